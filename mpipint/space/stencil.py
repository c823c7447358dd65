"""The entries of the spatial operator L_h on a tensor grid with any number of axes.

Nodes are numbered with the last axis running fastest. A row of the grid is all the nodes that share
one node of the first axis, and the nodes within a row are its columns.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpipint.arrays import Array, Indices, Mask

if TYPE_CHECKING:
    from scipy import sparse

Offsets = tuple[tuple[int, ...], ...]
"""The steps along each axis that lead to a node's neighbours and itself, in ascending order."""
Entry = tuple[tuple[int, ...], Array]
"""An offset, with weights that broadcast to the grid."""


@cache
def usual_offsets(dimensions: int) -> Offsets:
    """On one or two axes all neighbours, as the kernels tuned for those expect. On more, only the
    neighbours along an axis."""
    every = product((-1, 0, 1), repeat=dimensions)
    return tuple(steps for steps in every if dimensions <= 2 or sum(map(abs, steps)) <= 1)


class Variation(NamedTuple):
    """What must be added to a stencil at each of some times.

    `weights` is (times, offsets, nodes). If all rows of the grid are alike, it has only one row.
    """

    offsets: Offsets
    weights: Array

    def transposed(self, shape: tuple[int, ...], own: range, rows: range) -> Variation:
        """On some `rows` of a grid. Its `own` must include their neighbours."""
        columns = math.prod(shape[1:])
        weights = _transposed(self.weights, np.array(self.offsets) @ _strides(shape))
        if weights.shape[-1] > columns:
            weights = weights[..., (rows.start - own.start) * columns :][..., : len(rows) * columns]
        return Variation(self.offsets, weights)

    def plus_diagonal(self, values: Array) -> Variation:
        """`values` is (times, nodes)."""
        weights = np.tile(self.weights, values.shape[1] // self.weights.shape[2])
        weights[:, len(self.offsets) // 2] += values
        return Variation(self.offsets, weights)


@dataclass(frozen=True, eq=False)
class Stencil:
    """L_h as couplings between neighbours, plus a list of entries for whatever else it holds.

    `near` is (offsets, nodes), and is 0 where a neighbour lies beyond an edge. `far` is
    (2, entries): the other entries' rows, in ascending order, and their columns. Multigrid sees
    only `near`.
    """

    axes: tuple[Array, ...]
    near: Array
    far: Indices = field(default_factory=lambda: np.empty((2, 0), np.int64))
    far_values: Array = field(default_factory=lambda: np.empty(0))
    offsets: Offsets = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "offsets", self.offsets or usual_offsets(len(self.axes)))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def columns(self) -> int:
        return math.prod(self.shape[1:])

    @property
    def diagonal(self) -> Array:
        return self.near[len(self.near) // 2]

    @cached_property
    def hops(self) -> Indices:
        """The offsets, as differences between the numbers of nodes."""
        return np.array(self.offsets) @ _strides(self.shape)

    @property
    def reach(self) -> int:
        """The most grid rows that an entry spans."""
        if not len(self.far_values):
            return 1
        rows = self.far // self.columns
        return int(np.abs(rows[1] - rows[0]).max(initial=1))

    def neighbour(self, axis: int, step: int) -> Array:
        """The coupling to the node so many steps along an axis, as a view with the grid's shape."""
        steps = tuple(step * (k == axis) for k in range(len(self.axes)))
        return self.near[self.offsets.index(steps)].reshape(self.shape)

    def towards(self, axis: int, step: int) -> Array:
        """The sum of all couplings that go this step along an axis, with the grid's shape."""
        terms = (self.near[k] for k, steps in enumerate(self.offsets) if steps[axis] == step)
        return sum(terms, np.zeros(self.near.shape[1])).reshape(self.shape)

    @cached_property
    def row_couplings(self) -> Array:
        """(rows, 2): how strongly each row depends on the one before, and on the one after."""
        totals = self.near.reshape(len(self.near), len(self.axes[0]), self.columns).sum(axis=2)
        steps = np.array(self.offsets)[:, 0]
        return np.column_stack([totals[steps == side].sum(axis=0) for side in (-1, 1)])

    @cached_property
    def diffusive(self) -> Mask:
        """Whether each node depends on both its neighbours along the first axis."""
        return ((self.neighbour(0, -1) > 0) & (self.neighbour(0, 1) > 0)).ravel()

    def cut(self, rows: range) -> Stencil:
        """On some rows, numbered from the first. They keep their couplings to the others."""
        if len(rows) == len(self.axes[0]):
            return self
        first = rows.start * self.columns
        last = rows.stop * self.columns
        kept = (first <= self.far[0]) & (self.far[0] < last)
        return Stencil(
            (self.axes[0][rows.start : rows.stop], *self.axes[1:]),
            self.near[:, first:last].copy(),
            self.far[:, kept] - first,
            self.far_values[kept],
            self.offsets,
        )

    def transposed(self) -> Stencil:
        """It is right but for the first and the last row of a strip that has rows beyond them."""
        assert not len(self.far_values)
        return replace(self, near=_transposed(self.near, self.hops))

    def varied(self, variation: Variation, n: int, near: Array | None = None) -> Stencil:
        """At the variation's time n. `near` may be that of an earlier result, to write into."""
        near = self.near.copy() if near is None else near
        for steps, change in zip(variation.offsets, variation.weights[n], strict=True):
            k, shape = self.offsets.index(steps), (-1, max(len(change), 1))
            np.add(self.near[k].reshape(shape), change, out=near[k].reshape(shape))
        return replace(self, near=near)

    def plus_diagonal(self, values: Array) -> Stencil:
        near = self.near.copy()
        near[len(near) // 2] += values
        return replace(self, near=near)

    def with_far(self, far: Indices, values: Array) -> Stencil:
        """With these entries added, and `near` changed in place to approximate them too.

        Each far node is replaced by extrapolation from the neighbour in its direction. What that
        misses becomes the stencil's far entries.
        """
        steps = _steps(far, self.shape)
        distance = abs(steps).max(axis=0)
        hops = _strides(self.shape) @ np.sign(steps)
        np.add.at(self.near, (self.hops.searchsorted(hops), far[0]), distance * values)
        np.add.at(self.diagonal, far[0], (1 - distance) * values)
        targets = np.column_stack([far[1], far[0] + hops, far[0]])
        missed = np.column_stack([values, -distance * values, (distance - 1) * values])
        where = np.array([np.repeat(far[0], 3), targets.ravel()])
        return replace(self, far=where, far_values=missed.ravel())

    def applied(self, x: Array, first: int) -> Array:
        """L_h times each row of x, whose entry `first` is at this stencil's first node."""
        nodes = first + np.arange(self.near.shape[1])
        y = np.zeros((len(x), len(nodes)))
        for weights, hop in zip(self.near, self.hops, strict=True):
            y += weights * x.take(nodes + hop, axis=1, mode="clip")
        np.add.at(y.T, self.far[0], (self.far_values * x[:, first + self.far[1]]).T)
        return y

    def matrix(self) -> sparse.csr_matrix:
        """L_h assembled, with its whole diagonal stored."""
        from scipy import sparse  # slow to import, and most runs never assemble

        stored = self.near != 0
        stored[len(stored) // 2] = True
        which, rows = np.nonzero(stored)
        where = np.hstack([[rows, rows + self.hops[which]], self.far])
        values = np.concatenate([self.near[stored], self.far_values])
        return sparse.csr_matrix((values, tuple(where)), shape=(self.near.shape[1],) * 2)

    @classmethod
    def from_matrix(cls, matrix: sparse.spmatrix, axes: tuple[Array, ...]) -> Stencil:
        rows = matrix.tocsr().astype(float)
        rows.sum_duplicates()
        rows.eliminate_zeros()
        entries = rows.tocoo()
        shape = tuple(map(len, axes))
        where = np.array([entries.row, entries.col], np.int64)
        steps = _steps(where, shape)
        close = abs(steps).max(axis=0) <= 1

        hops = _strides(shape) @ np.sign(steps)
        used = set(np.unique(abs(hops)))
        usual = usual_offsets(len(axes))
        every = product((-1, 0, 1), repeat=len(axes))
        offsets = tuple(s for s in every if s in usual or abs(_strides(shape) @ s) in used)
        stencil = cls(axes, np.zeros((len(offsets), matrix.shape[0])), offsets=offsets)
        which = stencil.hops.searchsorted(hops[close])
        stencil.near[which, where[0, close]] = entries.data[close]
        far = np.ascontiguousarray(where[:, ~close])
        values = entries.data[~close]
        if len(axes) == 1:  # nothing there uses the approximation
            return replace(stencil, far=far, far_values=values)
        return stencil.with_far(far, values)

    @classmethod
    def of_entries(cls, axes: tuple[Array, ...], entries: Sequence[Entry]) -> Stencil:
        """Their sum. They must come with their opposite offsets."""
        offsets = usual_offsets(len(axes))
        if len(axes) > 2:
            offsets = tuple(sorted({*offsets, *(steps for steps, _ in entries)}))
        near = np.zeros((len(offsets), *map(len, axes)))
        for steps, weights in entries:
            near[offsets.index(steps)] += weights
        return cls(axes, near.reshape(len(offsets), -1), offsets=offsets)


def _transposed(weights: Array, hops: Indices) -> Array:
    """(..., offsets, nodes). What a node gives its neighbour is what that takes from it."""
    result, size = np.zeros_like(weights), weights.shape[-1]
    for k, hop in enumerate(hops):
        first, end = max(-hop, 0), min(size - hop, size)
        result[..., k, first:end] = weights[..., -1 - k, first + hop : end + hop]
    return result


def _strides(shape: tuple[int, ...]) -> Indices:
    return np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))])


def _steps(where: Indices, shape: tuple[int, ...]) -> Indices:
    """(axes, entries): from the node of each entry's row to that of its column."""
    return np.subtract(np.unravel_index(where[1], shape), np.unravel_index(where[0], shape))
