"""Reading the price and the Greeks off one grid's solution."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from mpipint.arrays import Array, Mask
from mpipint.finance.payoffs import Gain
from mpipint.parallel.layout import as_slice
from mpipint.pde.discretisation import Discretisation
from mpipint.pde.greeks import named, numbered
from mpipint.pde.grid import MeshGrid
from mpipint.solver.solution import Probe, Solved
from mpipint.solver.transposed import Seeds
from mpipint.space.interpolation import derivative_weights

_POINTS = 6
_ONE_SIDED_POINTS = 4
_CENTRED_POINTS = 3
"""The nodes along an axis that a polynomial is fitted to: usually, next to the free boundary, and
on a coarse axis that has a node at the spot."""
_SHIFTS = 0, 1, -1, 2, -2, 3, -3
"""By how many nodes the fit may be moved to avoid exercised ones, in the order of preference."""
_DOUBT = 0.4
"""In half cells: how far the boundary may be from where the premium's slope puts it."""


@dataclass(frozen=True)
class Reading:
    price: float
    greeks: dict[str, float]
    exercised: bool = False
    near_boundary: bool = False
    """Whether the free boundary is so close that errors do not follow the grid's spacing."""
    boundary_errors: tuple[float, ...] = ()
    """By axis, the error that not knowing the boundary's place within a cell can then cause."""
    exposure: float = 1.0
    """The part of the free boundary's errors that reaches the price. It is less than all if the
    premium is known to be smaller than they are."""
    seeds: Seeds | None = None
    """How the price was read off the grid, unless it is exercised."""

    def scaled(self, by: float) -> "Reading":
        """That of an option whose spot and strike are both so many times as large."""
        powers = {"delta": 0, "cross_gamma": 0, "cross_gamma13": 0, "gamma": -1}
        greeks = {name: x * by ** powers.get(name, 1) for name, x in self.greeks.items()}
        return replace(self, price=by * self.price, greeks=greeks)


def exercise_now(gain: Gain, state: Sequence[float]) -> Reading:
    greeks = named(*gain.derivatives(state)) | {"theta": 0.0}
    return Reading(float(gain.value(state)), greeks, exercised=True)


def read(own: Discretisation, solved: Solved, spots: Sequence[float]) -> Reading:
    """Fit a polynomial around the spot, from the side that is held if the boundary is near.

    Collective.
    """
    grid, gain, state = own.grid, own.grid.life.gain, own.grid.life.state(spots)
    patch = _Patch(grid, state)
    tail = solved.at(grid.numbers(patch.nodes))
    tail, exercised = patch.cut_at_kinks(tail, own.exercised(patch.nodes, tail[-1:])[1][0])
    unit = patch.nodes.unit
    patch.avoid(exercised)

    derivatives = patch.fit(tail[-1] * unit)
    value = float(derivatives.flat[0])
    greeks = grid.chart.greeks(derivatives, state)
    # The grid's own rate of change includes the frame's motion.
    deltas = [greeks[name] for name in numbered("delta", len(spots))]
    rate = patch.fit(solved.time_derivative(tail) * unit).flat[0]
    greeks["theta"] = -rate - grid.mesh.frame.velocities[0] @ np.multiply(spots, deltas)
    seeds = patch.seeds(solved.problem.steps - 1)
    if not patch.near_boundary:
        return Reading(value, greeks, seeds=seeds)

    # The premium touches 0 at the boundary, so its slope tells the side better than its size.
    premium = tail[-1] * unit - gain.exercise(patch.nodes.state)
    now = exercise_now(gain, state)
    _, slope, bend = (float(each.flat[0]) for each in patch.fit(premium))
    beyond = patch.side * slope < 0 if patch.side else not patch.any_held
    errors = () if patch.clear else _boundary_errors(grid, patch, premium)
    exposure = 1.0
    if patch.side and any(errors) and bend > 0 and grid.life.contract.is_plain:
        half_cells = patch.side * slope / math.sqrt(2 * bend * max(errors))
        exposure = min(max(half_cells + _DOUBT, 0.0), 1.0) ** 2
    if beyond and gain.may_be_taken(np.array(now.price)):
        reading, exposure = now, exposure if errors else 0.0
    else:
        reading = Reading(max(value, now.price), greeks, seeds=seeds)
    return replace(reading, near_boundary=True, boundary_errors=errors, exposure=exposure)


class _Patch:
    """The `nodes` around the spot, and those of them that it is read from.

    `side` is the way along the first axis in which they were moved to avoid exercised nodes.
    `closest` are the nodes next to the spot, and `clear` says that all of those are on one side.
    """

    def __init__(self, grid: MeshGrid, state: Sequence[float]) -> None:
        self._grid, chart = grid, grid.chart
        self._readable = axes = [chart.readable(k, z) for k, z in enumerate(grid.axes)]
        place = chart.locate(np.array(state)[:, None])[:, 0]
        self._point = [float(chart.readable(k, z)) for k, z in enumerate(place)]
        self._spot_cells = cells = [
            int(x.searchsorted(p, "right")) - 1 for x, p in zip(axes, self._point, strict=True)
        ]
        self._centred = grid.mesh.centred
        points = _POINTS + 2 * max(_SHIFTS), _CENTRED_POINTS if self._centred else _POINTS
        self._take(
            [range(len(x))[_around(cells[k], points[k > 0], len(x))] for k, x in enumerate(axes)]
        )

    def _take(self, parts: list[range]) -> None:
        self._parts, self.nodes = parts, self._grid.block(*parts)
        self._axes = [x[as_slice(part)] for x, part in zip(self._readable, parts, strict=True)]
        self._cells = [
            cell - part.start for cell, part in zip(self._spot_cells, parts, strict=True)
        ]

    def cut_at_kinks(self, tail: Array, exercised: Mask) -> tuple[Array, Mask]:
        """Keep to the spot's side of any kink of the payoff that is exercised.

        The value has a kink there too, and is smooth up to it.
        """
        rows, cell = self._parts[0], self._spot_cells[0]
        kinks = [i for i in self._grid.pinned if i in rows and exercised[i - rows.start].any()]
        if not kinks:
            return tail, exercised
        first = max((i for i in kinks if i <= cell), default=rows.start)
        last = min((i for i in kinks if i > cell), default=rows[-1])
        kept = range(first, last + 1)
        self._take([kept, *self._parts[1:]])
        exercised = exercised[as_slice(kept, rows.start)].copy()
        for end, inner in ((0, 1), (-1, -2)):
            if kept[end] in kinks:
                exercised[end] &= exercised[inner]
        return tail[:, as_slice(kept, rows.start)], exercised

    def avoid(self, exercised: Mask) -> None:
        """Choose the nodes to fit."""
        fitted = self._box(_POINTS)
        self.near_boundary = bool(exercised[fitted].any())
        if self.near_boundary:
            held = ~exercised
            self.closest = self._box(_ONE_SIDED_POINTS)
            self.side = 0
            # On axes with a node at the spot, only the line through it bears on the price.
            across = self._box(1 if self._centred else _ONE_SIDED_POINTS)[1:]
            lines = held[:, *across].reshape(len(held), -1)
            if not lines[fitted[0]].all() or not self._centred:
                rows, self.side = _held_rows(lines.all(axis=1), self._cells[0])
                fitted = rows, *self.closest[1:]
            cell = self._box(2)
            self.any_held = held[cell[0], *(across if self._centred else cell[1:])].any()
            self.clear = lines[self.closest[0]].all() or not lines[self.closest[0]].any()
        self._fitted = fitted
        self._weights = [
            derivative_weights(x[part], point)
            for x, part, point in zip(self._axes, fitted, self._point, strict=True)
        ]

    def fit(self, values: Array) -> Array:
        """Entry [a, b, ...] is the derivative of those orders along the axes, at the spot."""
        values = values[self._fitted]
        for weights in self._weights:
            values = values.reshape(weights.shape[1], -1).T @ weights.T
        return values.reshape((3,) * len(self._weights))

    def seeds(self, step: int) -> Seeds:
        """The weights of the unknowns in the value that `fit` gives."""
        weights = reduce(np.multiply.outer, (each[0] for each in self._weights))
        weights = weights * self.nodes.filled(self.nodes.unit)[self._fitted]
        numbers = self._grid.numbers(self.nodes)[self._fitted]
        return Seeds(Probe(np.array([step]), numbers.ravel()), weights.reshape(1, -1))

    def _box(self, points: int) -> tuple[slice, ...]:
        return tuple(
            _around(cell, points, len(x)) for cell, x in zip(self._cells, self._axes, strict=True)
        )


def _around(cell: int, points: int, size: int) -> slice:
    """An even number of points around a cell, or an odd number around its first node."""
    first = max(min(cell - (points - 1) // 2, size - points), 0)
    return slice(first, first + points)


def _held_rows(held: Mask, cell: int) -> tuple[slice, int]:
    """The nearest rows without exercise, and the way they were moved; else the nearest rows."""
    for shift in _SHIFTS:
        rows = _around(cell + shift, _ONE_SIDED_POINTS, len(held))
        if held[rows].all():
            return rows, int(np.sign(shift))
    return _around(cell, _ONE_SIDED_POINTS, len(held)), 0


def _boundary_errors(grid: MeshGrid, patch: _Patch, premium: Array) -> tuple[float, ...]:
    """The premium grows like γd²/2 from the boundary, and a grid misses up to γh²/8 of it.

    The bend of a minimum or maximum on a ridge Sᵢ = Sⱼ is the payoff's own, and in a known place.
    """
    nodes = patch.closest
    seconds = [abs(np.diff(premium[nodes], 2, axis)) for axis in range(premium.ndim)]
    underlying = grid.life.contract.underlying
    if underlying in ("min", "max") and premium.ndim > 1:
        ordered = np.sort(np.array(patch.nodes.state)[:, *nodes], axis=0)
        extreme, runner_up = ordered[[-1, -2] if underlying == "max" else [0, 1]]
        on_ridge = np.isclose(extreme, runner_up, rtol=1e-9, atol=0)
        for axis in range(1, premium.ndim) if grid.mesh.linked else [0]:
            seconds[axis][on_ridge.take(range(1, on_ridge.shape[axis] - 1), axis)] = 0
    return tuple(float(second.max(initial=0)) / 8 for second in seconds)
