"""The KSP of the tuned solvers: λ − L_h as a shell matrix, and the solver as its preconditioner."""

from abc import abstractmethod
from types import SimpleNamespace
from typing import ClassVar

import numpy as np
from petsc4py import PETSc

from mpipint.arrays import AnyArray, Array
from mpipint.parallel.exchange import Exchange
from mpipint.parallel.layout import divided_up, nodes_of, widened
from mpipint.parallel.partition import Partition
from mpipint.parallel.transpose import Rows
from mpipint.solver.pint.step_b.base import StepB
from mpipint.solver.pint.vectors import Shells
from mpipint.space.operator import Operator

_LEAST_BATCH, _LEAST_SHARED_BATCH = 2**17, 2**18
"""A batch has about so many entries at least, so that the calls into PETSc cost little beside it.
The second is for space ranks, which exchange messages for each batch."""


class Tuned(StepB):
    """The KSP is called for one batch of shifts after another, so that its vectors stay in cache.

    They are (shifts of a batch, parts, nodes). The last batch is filled up with zeros, so the size
    is the one that needs the fewest of those.
    """

    lanes: ClassVar[int] = 1
    """The shifts that the solver takes together."""

    def __init__(self, partition: Partition, count: int, parts: int = 2) -> None:
        super().__init__(partition, count, parts)
        entries = _LEAST_BATCH if partition.space.size == 1 else _LEAST_SHARED_BATCH
        each = parts * len(partition.row_shares[0]) * partition.columns
        least = self.lanes * divided_up(entries, each * self.lanes)
        sizes = range(least, 2 * least, self.lanes)
        size = min(sizes, key=lambda size: -count % min(size, count))
        self.shape = min(size, count), parts, len(partition.nodes)
        self.batch = 0
        """The number of the batch that is being solved."""
        self.operator: Operator | None = None

    @abstractmethod
    def prepare(self, operator: Operator, smallest: float) -> None:
        """Follow new `shifts`, and an operator that may be new. `self.operator` is the old one."""

    @abstractmethod
    def precondition(self, b: Array, x: Array) -> None:
        """Solve the systems of this batch, more or less."""

    def set_operator(self, operator: Operator, shifts: AnyArray, smallest: float) -> None:
        if self.operator is None:  # here, where the caller expects PETSc to refuse options
            self._make_solver()
        size = self.shape[0]
        self.shifts = np.resize(shifts, (divided_up(self.count, size), size))
        """(batches, shifts of a batch)."""
        self.prepare(operator, smallest)
        self.operator = operator

    def solve(self, rows: Rows) -> None:
        size, parts, nodes = self.shape
        b, x = self.b.reshape(size * parts, nodes), self.x.reshape(size * parts, nodes)
        for batch, first in enumerate(range(0, self.count * parts, size * parts)):
            used = min(len(b), self.count * parts - first)
            rows.take(b[:used], first)
            b[used:] = 0
            self.batch = batch
            with self._shells:
                self.run_ksp()
            rows.put(x[:used], first)

    def destroy(self) -> None:
        super().destroy()
        vars(self).clear()  # PETSc's contexts point back here, and there is much memory to free
        self._owned = []

    def _make_solver(self) -> None:
        self.make_vectors(self.shape)
        self._shells = Shells(self.shape)
        sizes, comm = (self.sizes, self.sizes), self.partition.space
        context = SimpleNamespace(mult=self._shells.callback(self._multiply))
        matrix = self.own(PETSc.Mat().createPython(sizes, context, comm=comm))
        matrix.setUp()
        self.make_ksp(matrix)
        self.ksp.getPC().setType("python")
        shell = SimpleNamespace(apply=self._shells.callback(self.precondition), view=self._view)
        self.ksp.getPC().setPythonContext(shell)
        self.ksp.setFromOptions()

    def _view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if viewer.getType() == "ascii":
            size, precision = self.shape[0], self.dtype.__name__
            viewer.printfASCII(f"  mpipint's {type(self).__name__} in {precision}, {size} shifts\n")

    def _multiply(self, x: Array, y: Array) -> None:
        """y = (λ − L_h) x. Only monitors and inner iterations need it, so it is not tuned."""
        assert self.operator
        partition, (size, parts, nodes) = self.partition, self.shape
        rows, columns, lines = partition.shape[0], partition.columns, range(size * parts)
        strips = [widened(s, self.operator.reach, rows) for s in partition.row_shares]
        have = [(lines, nodes_of(s, columns)) for s in partition.row_shares]
        want = [(lines, nodes_of(s, columns)) for s in strips]
        ghosts = want[partition.space.rank][1]
        ghosted = np.empty((len(lines), len(ghosts)))
        Exchange(partition.space, have, want)(x.reshape(len(lines), nodes), ghosted)

        shifts = self.shifts[self.batch][:, None, None]
        y[:] = shifts.real * x
        if parts == 2:
            y += shifts.imag * x[:, ::-1] * np.array([[-1], [1]])
        stencil = self.operator.on(partition.rows)
        y -= stencil.applied(ghosted, partition.nodes.start - ghosts.start).reshape(self.shape)
