"""The transpose of a solved obstacle problem, which is an obstacle problem too.

Once the policy is known, the problem is linear. Its transposed matrix is block lower triangular
again if time is reversed, and has L_hᵀ in place of L_h. The solution must be 0 on the exercised
nodes. So there it gets an obstacle of 0, and a source that pins it to that. Every method and every
layout then solves it as it would any other problem.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from mpipint.arrays import Array, Mask
from mpipint.kernels.scalars import NO_OBSTACLE, PINNING
from mpipint.parallel.layout import rows_of, widened
from mpipint.parallel.runs import Runs
from mpipint.solver.problem import Integral, Problem, StepCondition, Tolerance, Window
from mpipint.solver.solution import Probe
from mpipint.space.operator import Operator
from mpipint.space.stencil import Variation

_LAST, _EARLIER = 1, 2
"""The columns of `Problem.weights` for the two slices before a step's own."""
_NO_CHANGE = StepCondition(lambda rows: rows, lambda values, rows: values)


class Frozen(NamedTuple):
    """What the transpose of a window needs besides the window. Slices count as in the original."""

    exercised: Runs | None
    diagonal: Runs | None
    """What is added to that of L_h."""
    condition: StepCondition | None
    """The transpose of the window's own, which maps the slice before the window."""


class Seeds(NamedTuple):
    """A figure whose derivatives are wanted, as the weights of some unknowns in it."""

    probe: Probe
    weights: Array
    """Of the probe's shape."""


def transposed(
    problem: Problem, frozen: Sequence[Frozen], seeds: Seeds, tolerance: Tolerance
) -> Problem:
    """Its windows and slices come in the reverse order. Each slice is the multiplier of its
    equation over its time step, and so a density."""
    weights, lengths = _of_steps(problem, range(len(problem.windows)))
    operator_of = cache(Operator.transposed)
    windows: list[Window] = []
    end = problem.steps
    for index, own in reversed(list(enumerate(problem.windows))):
        n = np.arange(end - own.steps, end)[::-1]
        # Slice n enters the equations n, n + 1 and n + 2, each weighted by its step's length.
        backwards = np.column_stack([weights[n + k, k] * lengths[n + k] for k in range(3)])
        condition = None
        if windows and not weights[end, _EARLIER]:  # the next window begins afresh, from one slice
            backwards[0, 1:] = -1.0, 0.0
            condition = frozen[index + 1].condition or _NO_CHANGE
            condition = condition._replace(mix=carried(problem, index + 1))
        end -= own.steps
        window = _Reversed(own, frozen[index], seeds, end)
        windows.append(window.window(backwards / own.step, condition, operator_of))

    def initial(rows: range) -> Array:
        return np.zeros(len(rows) * problem.columns)

    return Problem(initial, tuple(windows), problem.order, tolerance)


def carried(problem: Problem, index: int) -> tuple[float, float]:
    """For a window that begins afresh: the derivative by the slice before it has these weights on
    the transposed solution, at the second step from there and at the first."""
    weights, lengths = _of_steps(problem, range(len(problem.windows))[index : index + 2])
    return -weights[1, _EARLIER] * lengths[1], -weights[0, _LAST] * lengths[0]


def _of_steps(problem: Problem, windows: range) -> tuple[Array, Array]:
    """The weights in time and the lengths of the steps in some windows, and then two of zeros."""
    weights = [*map(problem.weights, windows), np.zeros((2, 3))]
    lengths = [np.full(problem.windows[k].steps, problem.windows[k].step) for k in windows]
    return np.concatenate(weights), np.concatenate([*lengths, np.zeros(2)])


class _Reversed:
    """A window whose times are the negatives of the original's, which has steps `before` it."""

    def __init__(self, original: Window, frozen: Frozen, seeds: Seeds, before: int) -> None:
        self._original, self._frozen, self._seeds, self._before = original, frozen, seeds, before
        self._columns = math.prod(original.operator.shape[1:])

    def window(
        self,
        weights: Array,
        condition: StepCondition | None,
        operator_of: Callable[[Operator], Operator],
    ) -> Window:
        original, frozen, integral = self._original, self._frozen, self._original.integral
        is_seeded = len(self._seeds.probe.among(self._before, original.steps)[1]) > 0
        if integral:
            nearby = operator_of(integral.as_diffusion)
            integral = Integral(integral.transposed, integral.rate, nearby, integral.apply)
        return Window(
            start=-original.end,
            end=-original.start,
            steps=original.steps,
            operator=operator_of(original.operator),
            obstacle=self._obstacle if frozen.exercised else None,
            source=self._source if frozen.exercised or is_seeded else None,
            condition=condition,
            integral=integral,
            variation=self._variation if original.variation or frozen.diagonal else None,
            weights=weights,
        )

    def _slices(self, times: Array) -> range:
        """Those of the original at some consecutive times."""
        original = self._original
        done = round((times[0] + original.end) / original.step) - 1 if len(times) else 0
        return range(original.steps - done - len(times), original.steps - done)

    def _exercised(self, times: Array, nodes: slice) -> Mask:
        assert self._frozen.exercised
        rows = rows_of(nodes, self._columns)
        return self._frozen.exercised.on(self._slices(times), rows)[::-1].view(bool)

    def _obstacle(self, times: Array, nodes: slice) -> Array:
        return np.where(self._exercised(times, nodes), 0.0, NO_OBSTACLE)

    def _source(self, times: Array, nodes: slice) -> Array:
        probe, weights = self._seeds
        source = np.zeros((len(times), nodes.stop - nodes.start))
        some, steps = probe.among(self._before + self._slices(times).start, len(times))
        mine = slice(*probe.nodes.searchsorted([nodes.start, nodes.stop]))
        places = np.ix_(len(times) - 1 - steps, probe.nodes[mine] - nodes.start)
        source[places] = weights[some, mine] / self._original.step
        if self._frozen.exercised:
            np.copyto(source, PINNING, where=self._exercised(times, nodes))
        return source

    def _variation(self, times: Array, rows: range) -> Variation:
        original, diagonal, slices = self._original, self._frozen.diagonal, self._slices(times)
        shape = original.operator.shape
        found = Variation(((0,) * len(shape),), np.zeros((len(times), 1, self._columns)))
        if original.variation:
            wider = widened(rows, 1, shape[0])
            found = original.variation(original.times[slices.start : slices.stop], wider)
            found = found.transposed(shape, wider, rows)
        if diagonal:
            found = found.plus_diagonal(diagonal.on(slices, rows))
        return found._replace(weights=np.ascontiguousarray(found.weights[::-1]))
