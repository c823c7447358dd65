"""Sequential time steps on two or more axes, on one rank that holds the whole slice."""

import math

import numpy as np

from mpipint.arrays import AnyArray, Array
from mpipint.kernels import dealt, jit, slice_multigrid, whole_steps
from mpipint.kernels.dealt import Dealt
from mpipint.kernels.lanes import REAL_LANES
from mpipint.kernels.slice_multigrid import Levels
from mpipint.parallel.layout import divided_up
from mpipint.solver.stepping.base import Fields, Stepper, at_step
from mpipint.solver.stepping.varying import Varying
from mpipint.space.operator import Operator
from mpipint.space.semicoarsening import row_levels
from mpipint.space.stencil import Stencil

_CACHE_LINE = 64


class WholeStepper(Stepper):
    def __post_init__(self) -> None:
        window = self.window
        self._stencil = stencil = window.operator.whole
        self._varying = window.variation and Varying(self.comm, window, range(stencil.shape[0]))
        self._prepared: Operator | None = None
        if window.operator not in self.tables:
            self.tables.clear()
            self.tables[window.operator] = _deal(stencil, bool(self._varying)), _lay_out(stencil)
        self._dealt, self._usual_levels = self.tables[window.operator]

    def advance(self, steps: slice, fields: Fields, values: Array, guessed: bool = False) -> None:
        if not (varying := self._varying):
            self._prepare(self.window.operator)
            self._advance(steps, fields, values, guessed)
            return
        for n in varying.through(steps, self.weights[steps]):
            self._prepare(varying.prepared)
            dealt.take_stencil(self._dealt, varying.stencil.near)
            step = slice(steps.start + n, steps.start + n + 1)
            own = at_step(fields[0], n), at_step(fields[1], n)
            self._advance(step, own, values[n : n + 4], guessed)

    def _prepare(self, operator: Operator) -> None:
        if operator is not self._prepared:
            self._prepared = operator
            is_usual = operator is self.window.operator
            levels = self._usual_levels if is_usual else _lay_out(operator.whole)
            depth = len(row_levels(operator.whole, self.weights[-1, 0]))
            self._levels = levels._replace(starts=levels.starts[:depth])
            self._clear()  # or the last level would start from what a deeper one has left

    def _clear(self) -> None:
        self._levels.fields[:] = self._levels.held[:] = 0

    def _advance(self, steps: slice, fields: Fields, values: Array, guessed: bool) -> None:
        weights, n = self.weights[steps], 0
        arguments = self._dealt, self._levels, weights, *fields, *self.tolerance, steps.start
        while n < len(weights):
            n, cycles, residual = whole_steps.advance(*arguments, guessed, n, values)
            self.note(cycles, residual)
            if n < len(weights):
                self._clear()
                self._dealt.fields[:] = 0  # all of them may hold overflows
                own = at_step(fields[0], n), at_step(fields[1], n)
                self._step_sturdily(steps.start + n, own, values[n : n + 4])
                n += 1

    def _step_sturdily(self, step: int, fields: Fields, values: Array) -> None:
        """By LU, or by GMRES on more than two axes, where the factors would be too large."""
        if len(self._stencil.axes) == 2:
            self.step_by_lu(step, fields[0][0], values[1:])
            return
        from mpipint.solver.stepping.strips import StripStepper  # few runs need its kernels

        jit.load()
        self.work.fallbacks += 1
        stepper = StripStepper(self.comm, self.window, self.weights, self.tolerance, self.work)
        try:
            stepper.advance(slice(step, step + 1), fields, values)
        finally:
            stepper.destroy()


def _deal(stencil: Stencil, varies: bool) -> Dealt:
    """Neighbours without any weight are left out, in opposite pairs."""
    rows, columns = stencil.shape[0], stencil.columns
    is_used = stencil.near.any(axis=1) | varies
    is_used[len(is_used) // 2] = True
    (entries,) = np.nonzero(is_used | is_used[::-1])
    width = divided_up(rows, 2 * REAL_LANES) * REAL_LANES
    steps = np.array(stencil.offsets)[entries, 0]
    within = (stencil.hops[entries] - steps * columns) * width
    half, margin = columns * width, within.max() + REAL_LANES
    hops = within + np.array([abs(steps) * half - (steps < 0), (steps > 0) - abs(steps) * half])
    i, size = np.arange(rows)[:, None], 2 * (half + margin)
    places = (margin + i % 2 * half + i // 2 + width * np.arange(columns)).ravel()
    weights = _aligned((size // REAL_LANES, len(entries), REAL_LANES), np.float64)
    far, fields = places[stencil.far].copy(), _aligned((dealt.FIELDS, size), np.float64)
    result = Dealt(places, columns, width, entries, hops, weights, far, stencil.far_values, fields)
    dealt.take_stencil(result, stencil.near)
    return result


def _aligned(shape: tuple[int, ...], dtype: type) -> AnyArray:
    """Zeros. Vectors are slower to load if they lie across two lines of the cache."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.zeros(size + _CACHE_LINE, np.uint8)
    first = -room.__array_interface__["data"][0] % _CACHE_LINE
    return room[first : first + size].view(dtype).reshape(shape)


def _lay_out(stencil: Stencil) -> Levels:
    """With all the levels that a long step could need."""
    grids, columns = row_levels(stencil, 0.0), stencil.columns
    lines = grids[0].lines
    sizes = np.array([(len(grid.x) + 1) // 2 for grid in grids])
    pair = 2 * REAL_LANES
    widths = (sizes // pair + 1) * pair  # with at least one unused place after each
    starts = REAL_LANES + np.cumsum(widths) - widths
    places = widths.sum() + 2 * REAL_LANES
    vectors = 2 * columns * ((sizes + REAL_LANES - 1) // REAL_LANES)
    levels = Levels(
        starts=starts,
        sizes=sizes,
        tables=_aligned((vectors.sum(), lines.entries, REAL_LANES), np.float32),
        first_vectors=np.cumsum(vectors) - vectors,
        restrictions=np.zeros((3, places), np.float32),
        held=_aligned((2, columns, places), np.float32),
        fields=_aligned((4, columns + 2 * lines.hops[-1], places), np.float32),
        lines=lines,
    )
    for level, grid in enumerate(grids):
        slice_multigrid.tabulate(grid.table, level, levels)
    for grid, start, size in zip(grids[:-1], starts, sizes, strict=False):
        levels.restrictions[:, start : start + size] = grid.coarser[0].T
    return levels
