"""The spatial operator L_h on a tensor grid of one or two axes."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mpipint.arrays import Array, Indices

if TYPE_CHECKING:
    from scipy import sparse


@dataclass(frozen=True, eq=False)
class Stencil:
    """L_h as couplings between neighbours, plus a list of entries for whatever else it holds.

    Nodes are numbered row by row, a row being one node of the first axis. `near` is (3, nodes) in
    1D and (9, nodes) in 2D, in the order of `jumps`, and is 0 where a neighbour lies beyond an
    edge. `far` is (2, entries): the other entries' rows, in ascending order, and their columns.
    Multigrid sees only `near`.
    """

    axes: tuple[Array, ...]
    near: Array
    far: Indices = field(default_factory=lambda: np.empty((2, 0), np.int64))
    far_values: Array = field(default_factory=lambda: np.empty(0))

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns of the grid. A 1D grid has one column."""
        return len(self.axes[0]), self.near.shape[1] // len(self.axes[0])

    @property
    def diagonal(self) -> Array:
        return self.near[len(self.near) // 2]

    @cached_property
    def jumps(self) -> Indices:
        """The neighbours' offsets in the node numbering."""
        steps = np.arange(-1, 2)
        return steps if len(self.axes) == 1 else np.add.outer(steps * self.shape[1], steps).ravel()

    @property
    def reach(self) -> int:
        """The most grid rows that an entry spans."""
        rows = self.far // self.shape[1]
        return int(np.abs(rows[1] - rows[0]).max(initial=1))

    @cached_property
    def row_growth(self) -> Array:
        """Each row's mass over that of the row before, for the masses that make L_h symmetric.

        It is 1 between rows that do not both depend on each other.
        """
        up, _, down = self.near.reshape(3, -1, *self.shape).sum(axis=(1, 3))
        mutual = (down[:-1] > 0) & (up[1:] > 0)
        return np.append(1.0, np.divide(down[:-1], up[1:], np.ones(len(mutual)), where=mutual))

    def plus_diagonal(self, values: Array) -> Stencil:
        near = self.near.copy()
        near[len(near) // 2] += values
        return Stencil(self.axes, near, self.far, self.far_values)

    def in_units_of(self, unit: Array) -> Stencil:
        """diag(unit)⁻¹ L_h diag(unit): the operator that acts on u / unit."""
        near = self.near / unit
        for coupling, jump in zip(near, self.jumps, strict=True):
            start, stop = max(0, -jump), min(len(unit), len(unit) - jump)
            coupling[start:stop] *= unit[start + jump : stop + jump]
        ratios = unit[self.far[1]] / unit[self.far[0]]
        return Stencil(self.axes, near, self.far, self.far_values * ratios)

    @classmethod
    def folded(cls, axes: tuple[Array, ...], near: Array, far: Indices, values: Array) -> Stencil:
        """The 2D operator near + far, with `near` changed in place to approximate all of it.

        Each far node is replaced by extrapolation from the neighbour in its direction. What that
        misses becomes the stencil's far entries.
        """
        columns = len(axes[1])
        (row, to_row), (column, to_column) = np.divmod(far, columns)
        down, right = np.sign(to_row - row), np.sign(to_column - column)
        distance = np.maximum(abs(to_row - row), abs(to_column - column))
        np.add.at(near, (4 + 3 * down + right, far[0]), distance * values)
        np.add.at(near[4], far[0], (1 - distance) * values)
        targets = np.column_stack([far[1], far[0] + down * columns + right, far[0]])
        missed = np.column_stack([values, -distance * values, (distance - 1) * values])
        return cls(axes, near, np.array([np.repeat(far[0], 3), targets.ravel()]), missed.ravel())

    def matrix(self) -> sparse.csr_matrix:
        """L_h assembled, with its whole diagonal stored."""
        from scipy import sparse  # slow to import, and most runs never assemble

        stored = self.near != 0
        stored[len(stored) // 2] = True
        which, rows = np.nonzero(stored)
        where = np.hstack([[rows, rows + self.jumps[which]], self.far])
        values = np.concatenate([self.near[stored], self.far_values])
        return sparse.csr_matrix((values, tuple(where)), shape=(self.near.shape[1],) * 2)

    @classmethod
    def from_matrix(cls, matrix: sparse.spmatrix, axes: tuple[Array, ...]) -> Stencil:
        entries = matrix.tocsr().astype(float).tocoo()
        entries.sum_duplicates()
        where = np.array([entries.row, entries.col], np.int64)
        (row, to_row), (column, to_column) = np.divmod(where, matrix.shape[0] // len(axes[0]))
        close = (abs(to_row - row) <= 1) & (abs(to_column - column) <= 1)
        which = 1 + to_row - row if len(axes) == 1 else 4 + 3 * (to_row - row) + to_column - column
        near = np.zeros((3 ** len(axes), matrix.shape[0]))
        near[which[close], where[0, close]] = entries.data[close]
        far = ~close & (entries.data != 0)
        build = cls if len(axes) == 1 else cls.folded
        return build(axes, near, np.ascontiguousarray(where[:, far]), entries.data[far])
