"""Following an operator that varies in time, from one step to the next."""

from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from mpipint.arrays import Array
from mpipint.parallel.failure import together
from mpipint.solver.problem import Window
from mpipint.space.operator import Operator

_STALE = 0.2
"""A preconditioner is made anew once a row of the step's matrix has changed by this part."""


class Varying:
    """`stencil` is that of the latest step, on some rows. A preconditioner is made for `prepared`.

    Collective.
    """

    def __init__(self, comm: MPI.Intracomm, window: Window, rows: range) -> None:
        self._comm, self._window, self._rows = comm, window, rows
        self.prepared = window.operator
        self._typical = window.operator.on(rows)
        self.stencil = self._typical.plus_diagonal(np.zeros(1))
        self._prepared_changes: Array | float = 0.0

    def through(self, steps: slice, weights: Array) -> Iterator[int]:
        """Take up each of some steps, whose time `weights` are given, and yield its number."""
        window = self._window
        assert window.variation
        with together(self._comm):  # a user's function may fail on one rank's rows alone
            variation = window.variation(window.times[steps], self._rows)
        for n, changes in enumerate(variation.weights):
            self.stencil = self._typical.varied(variation, n, self.stencil.near)
            moved = abs(changes - self._prepared_changes).sum(axis=0)
            sizes = weights[n, 0] + 2 * abs(self.stencil.diagonal).reshape(-1, max(len(moved), 1))
            if self._comm.allreduce(bool((moved > _STALE * sizes).any()), MPI.LOR):
                self.prepared = self._operator_at(steps.start + n)
                self._prepared_changes = changes
            yield n

    def _operator_at(self, step: int) -> Operator:
        typical, variation = self._window.operator, self._window.variation
        time = self._window.times[step : step + 1]
        assert variation
        operator = Operator(
            typical.axes, lambda rows: typical.on(rows).varied(variation(time, rows), 0)
        )
        return Operator.stored(operator.whole) if len(typical.axes) == 1 else operator
