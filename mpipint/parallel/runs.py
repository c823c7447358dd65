"""A space-time array that seldom changes from one row of the grid to the next, such as a policy.

Only its changes are kept. They are so few that every rank can have them all, and can then look up
any block without a message.
"""

import numpy as np
from mpi4py import MPI

from mpipint.arrays import AnyArray


class Runs:
    """It is filled by `add`, and can be read after `share`. It is false if it is all 0."""

    def __init__(self, columns: int) -> None:
        self._width = columns
        self._parts: list[tuple[AnyArray, ...]] = []

    def add(self, slices: range, rows: range, values: AnyArray) -> None:
        """A block that this rank holds, as (slices, rows, columns)."""
        zero = np.zeros((len(slices), 1, self._width), values.dtype)
        changes = np.diff(values, axis=1, prepend=zero, append=zero)
        places = np.flatnonzero(changes)
        when, row, column = np.unravel_index(places, changes.shape)
        self._parts.append((when + slices.start, row + rows.start, column, changes.ravel()[places]))

    def share(self, comm: MPI.Comm) -> "Runs":
        """Once all blocks have been added. Collective."""
        parts = [part for each in comm.allgather(self._parts) for part in each]
        when, *others = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(when, kind="stable")
        self._slice_of = when[order]
        self._row_of, self._column_of, self._changes = (each[order] for each in others)
        self._parts = []
        return self

    def __bool__(self) -> bool:
        return bool(len(self._slice_of))

    def on(self, slices: range, rows: range) -> AnyArray:
        """(slices, nodes)."""
        some = slice(*self._slice_of.searchsorted([slices.start, slices.stop]))
        changes = np.zeros((len(slices), len(rows) + 1, self._width), self._changes.dtype)
        row = (self._row_of[some] - rows.start).clip(0, len(rows))
        where = self._slice_of[some] - slices.start, row, self._column_of[some]
        np.add.at(changes, where, self._changes[some])
        values = changes[:, :-1].cumsum(axis=1, dtype=changes.dtype)
        return values.reshape(len(slices), len(rows) * self._width)
