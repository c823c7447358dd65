"""L_h in a window in which the dynamics vary in time."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mpipint.arrays import Array
from mpipint.pde.assemble import Assembler, Axes, cut
from mpipint.pde.charts import Coefficients
from mpipint.pde.timeline import Span
from mpipint.space.operator import Operator
from mpipint.space.stencil import Entry, Variation

_SAMPLES_IN_A_WINDOW = 9
_SAMPLES_OF_A_MEAN = np.array([1, 3, 5]) / 6
"""Where in a time step the coefficients are taken for their mean."""
_MARGIN = 1e-6
"""The part of a window's length that keeps a time on its own side of an abrupt change."""
_IN_CACHE = 2**17
"""The unknowns that are assembled at a time."""


class Varying:
    """`operator` lies halfway between the window's extremes at each node.

    `step_before` is the step that BDF2 looks back on from the window's first, or 0 if none.
    """

    def __init__(self, assembler: Assembler, span: Span, step: float, step_before: float) -> None:
        self._assembler, self._span = assembler, span
        self._step, self._step_before = step, step_before
        self._dimensions = len(assembler.axes)
        self._known: tuple[Array, tuple[Coefficients, list[Any]]] | None = None

    def operator(self) -> Operator:
        return self._assembler.operator_of(lambda axes: self._typical(axes)[0])

    def variation(self, to_maturity: Array, rows: range) -> Variation:
        """As `Window.variation`. Only the terms that vary are assembled."""
        assembler = self._assembler
        axes, own = assembler.strip(rows)
        typical, terms = self._typical(axes)
        usual = [(steps, -weights) for steps, weights in assembler.entries(axes, typical, terms)]
        offsets = tuple(sorted({steps for steps, _ in usual}))
        times = assembler.life.maturity - to_maturity
        together = max(_IN_CACHE // math.prod(map(len, axes)), 1)
        weights = np.zeros((len(times), 0, 1))
        for first in range(0, len(times), together):
            some = slice(first, first + together)
            entries = assembler.entries(axes, self.of_slices(times[some], axes), terms)
            part = self._summed(cut([*entries, *usual], own, len(axes)), offsets, len(times[some]))
            if not first:
                weights = np.empty((len(times), *part.shape[1:]))
            weights[some] = part
        return Variation(offsets, weights)

    def _summed(self, entries: list[Entry], offsets: Any, slices: int) -> Array:
        row = tuple(map(len, self._assembler.axes[1:]))
        shape = np.broadcast_shapes((slices, 1, *row), *(weights.shape for _, weights in entries))
        total = np.zeros((slices, len(offsets), *shape[1:]))
        for steps, weights in entries:
            total[:, offsets.index(steps)] += weights
        return total.reshape(slices, len(offsets), math.prod(shape[1:]))

    def _typical(self, axes: Axes) -> tuple[Coefficients, list[Any]]:
        """And the terms that vary. Those of the latest strip are kept."""
        if not (self._known and np.array_equal(self._known[0], axes[0])):
            self._known = axes[0], self._sampled(axes)
        return self._known[1]

    def _sampled(self, axes: Axes) -> tuple[Coefficients, list[Any]]:
        start, end = self._span.start, self._span.end
        margin = _MARGIN * (end - start)
        sampled = self._at(np.linspace(start + margin, end - margin, _SAMPLES_IN_A_WINDOW), axes)
        along = enumerate(zip(sampled.drifts, sampled.variances, strict=True))
        terms: list[Any] = [k for k, both in along if any(map(self._varies, both))]
        terms += [key for key, value in sampled.covariances.items() if self._varies(value)]
        terms += ["rate"] * self._varies(sampled.rate)
        return self._changed(sampled, lambda x: (x.min(axis=0) + x.max(axis=0)) / 2), terms

    def of_slices(self, times: Array, axes: Axes) -> Coefficients:
        """For slices whose `times` fall by a step, as BDF2's derivative of the integral in time.

        The steps then add up a variance exactly. Values at the slices' own times would make an
        erratic error wherever it has a kink in time, which extrapolation cannot remove.
        """
        edges, at_slices = self._steps(times)
        found = self._changed(self._means(edges, axes), at_slices)
        return found._replace(variances=[np.maximum(x, 0) for x in found.variances])

    def of_means(self, times: Array) -> tuple[Array, Array]:
        """The edges of the steps that those slices draw on, and the weights (slices, steps)."""
        edges, at_slices = self._steps(times)
        return edges, at_slices(np.eye(len(edges) - 1))

    def _steps(self, times: Array) -> tuple[Array, Callable[[Array], Array]]:
        step = self._step
        before = self._step_before if times[0] > self._span.end - 1.5 * step else step
        edges = np.append(times[::-1], times[0] + step)
        if before:
            edges = np.append(edges, edges[-1] + before)

        def at_slices(means: Array) -> Array:
            """Each step's mean is extrapolated from the middle of the step to its slice."""
            means = means[::-1]
            values = 1.5 * means[1:] - 0.5 * means[:-1]
            if not before:
                return np.concatenate([means[:1], values])
            values[0] = means[1] + (means[1] - means[0]) * step / (step + before)
            return values

        return edges.clip(0), at_slices

    def _means(self, edges: Array, axes: Axes) -> Coefficients:
        """Between each two increasing times."""
        assembler, lengths = self._assembler, np.diff(edges)
        if exact := assembler.dynamics.stepwise:
            return assembler.coefficients(exact(edges), self._shaped(edges[1:] - lengths / 2), axes)
        sampled = self._at((edges[:-1, None] + np.outer(lengths, _SAMPLES_OF_A_MEAN)).ravel(), axes)
        return self._changed(sampled, lambda x: x.reshape(len(lengths), -1, *x.shape[1:]).mean(1))

    def _at(self, times: Array, axes: Axes) -> Coefficients:
        return self._assembler.coefficients(self._assembler.dynamics, self._shaped(times), axes)

    def _shaped(self, times: Array) -> Array:
        return times.reshape(-1, *(1,) * self._dimensions)

    def _varies(self, coefficient: Any) -> bool:
        return np.ndim(coefficient) > self._dimensions

    def _changed(self, own: Coefficients, change: Callable[[Array], Array]) -> Coefficients:
        """With a change to those that have an axis of time."""

        def changed(coefficient: Any) -> Any:
            return change(coefficient) if self._varies(coefficient) else coefficient

        return Coefficients(
            list(map(changed, own.drifts)),
            list(map(changed, own.variances)),
            {key: changed(value) for key, value in own.covariances.items()},
            changed(own.rate),
        )
