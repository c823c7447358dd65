"""The derivative of a price by the PDE's coefficients, at each node.

That by the drift along an axis is the density times the value's slope along it, and so on. Any
input then needs only the change that it makes in the coefficients.
"""

from collections import defaultdict
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from mpipint.arrays import Array
from mpipint.pde.assemble import Assembler, cut
from mpipint.pde.charts import Coefficients
from mpipint.pde.grid import MeshGrid
from mpipint.pde.life import Life

Term = tuple[str, Any]
"""A field of `Coefficients`, with an axis or a key."""
Offset = tuple[int, ...]
GHOSTS = 1


class Undamped(Assembler):
    """It leaves out the diffusion that is added only for the solver's sake, and has all pairs of
    axes. So L_h is linear in the coefficients, and follows any change in them."""

    _between_jumps = 0.0

    def __init__(self, life: Life, grid: MeshGrid, period: int) -> None:
        mesh = replace(grid.mesh, monotone=False, chart=grid.chart.with_all_pairs())
        super().__init__(life, mesh, grid.axes, period)


class Differences:
    """On some rows of a grid. Coefficients are given on `axes`, which have a margin."""

    def __init__(self, grid: MeshGrid, rows: range) -> None:
        self._assembler = Undamped(grid.life, grid, 0)
        self.axes, self._own = self._assembler.strip(rows)
        self.shape = len(rows), *grid.shape[1:]
        self.of = cache(self._of)

    def changes(self, before: Coefficients, after: Coefficients) -> dict[Term, Array]:
        """Of the terms that have any, on the rows."""
        old, new = _by_term(before), _by_term(after)
        found = ((term, np.subtract(new.get(term, 0), old.get(term, 0))) for term in old | new)
        return dict(self._cut([(term, change) for term, change in found if change.any()]))

    def _of(self, term: Term) -> dict[Offset, Array]:
        """The stencil of a term whose coefficient is 1."""
        name, key = term
        ones, zeros = [1.0] * len(self.axes), [0.0] * len(self.axes)
        drifts, variances = (ones, zeros) if name == "drifts" else (zeros, ones)
        unit = Coefficients(drifts, variances, {key: 1.0} if name == "covariances" else {}, 1.0)
        stencil: dict[Offset, Any] = defaultdict(float)
        for offset, weights in self._cut(self._assembler.entries(self.axes, unit, [key])):
            stencil[offset] = stencil[offset] + weights
        return stencil

    def _cut(self, entries: list[Any]) -> list[Any]:
        return cut(entries, self._own, len(self.axes))


class Moments:
    """Of some slices. `weights` are on the rows, and `values` have so many ghost rows `before`."""

    def __init__(
        self, differences: Differences, weights: Array, values: Array, before: int
    ) -> None:
        self._differences, self._weights = differences, weights
        shape = differences.shape
        self._strides = [int(np.prod(shape[axis + 1 :])) for axis in range(len(shape))]
        margin = sum(self._strides)
        self._values = np.zeros((len(values), values.shape[1] + 2 * margin))
        self._values[:, margin:-margin] = values
        self._first = margin + before * self._strides[0]
        self._products: dict[Offset, Array] = {}
        self._known: dict[tuple[Term, tuple[int, ...]], Array] = {}

    def total(self, changes: dict[Term, Array]) -> float:
        """What some changes in the coefficients add to the price."""
        return sum(float(np.vdot(self._summed(term, x.shape), x)) for term, x in changes.items())

    def by_slice_and_row(self, changes: dict[Term, Array]) -> Array:
        found = np.zeros((len(self._weights), self._differences.shape[0]))
        for term, change in changes.items():
            found += (self._by_slice(term) * change).reshape(*found.shape, -1).sum(axis=2)
        return found

    def _summed(self, term: Term, shape: tuple[int, ...]) -> Array:
        """Along all axes on which a change of this shape does not depend."""
        if (term, shape) not in self._known:
            is_steady = len(shape) <= len(self._strides)
            moment = self._of_all_slices(term) if is_steady else self._by_slice(term)
            sizes = (1,) * (moment.ndim - len(shape)) + shape
            axes = tuple(axis for axis, size in enumerate(sizes) if size == 1)
            self._known[term, shape] = moment.sum(axis=axes) if axes else moment
        return self._known[term, shape]

    def _of_all_slices(self, term: Term) -> Array:
        moment = np.zeros(self._differences.shape)
        for offset, weights in self._differences.of(term).items():
            if offset not in self._products:
                products = np.einsum("ni,ni->i", self._weights, self._shifted(offset))
                self._products[offset] = products.reshape(moment.shape)
            moment += weights * self._products[offset]
        return moment

    def _by_slice(self, term: Term) -> Array:
        shape = len(self._weights), *self._differences.shape
        if (term, shape) not in self._known:
            moment = np.zeros(shape)
            for offset, weights in self._differences.of(term).items():
                moment += weights * self._shifted(offset).reshape(shape)
            moment *= self._weights.reshape(shape)
            self._known[term, shape] = moment
        return self._known[term, shape]

    def _shifted(self, offset: Offset) -> Array:
        """A neighbour beyond an edge has no weight, so any value will do for it."""
        first = self._first + sum(map(int.__mul__, offset, self._strides))
        return self._values[:, first : first + self._weights.shape[1]]


def _by_term(coefficients: Coefficients) -> dict[Term, Any]:
    drifts, variances, covariances, rate = coefficients
    return {
        **{("drifts", axis): x for axis, x in enumerate(drifts)},
        **{("variances", axis): x for axis, x in enumerate(variances)},
        **{("covariances", key): x for key, x in covariances.items()},
        ("rate", "rate"): rate,
    }
