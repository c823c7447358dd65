"""Step (b) by PETSc's own solvers, on assembled matrices in double precision.

Complex entries are stored as 2 × 2 blocks [[re, −im], [im, re]], so that a real build of PETSc
suffices. Block ILU on them is linear over the complex numbers. Scalar ILU is not, and Step (c)
would magnify its error by 1/α.
"""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from mpipint.arrays import AnyArray
from mpipint.parallel.layout import as_slice, nodes_of
from mpipint.parallel.transpose import Rows
from mpipint.solver.pint.step_b.base import StepB
from mpipint.space.coarsening import coarse_shares, hierarchy, kronecker
from mpipint.space.interpolation import Transfer
from mpipint.space.operator import Operator
from mpipint.space.stencil import Stencil


class AssembledLU(StepB):
    """Sparse LU. Space ranks each factorise the whole of their frequencies' systems."""

    def set_operator(self, operator: Operator, shifts: AnyArray, smallest: float) -> None:
        self.destroy()
        stencil = operator.whole
        self.make_vectors((len(self.partition.nodes), 2 * self.count))
        self.make_ksp(self._shifted(stencil, shifts, self.partition.row_shares))
        self._configure(stencil, shifts, smallest)
        self.ksp.setFromOptions()
        self.ksp.setUp()

    def solve(self, rows: Rows) -> None:
        values = np.empty((self.count * self.parts, len(self.b)))
        rows.take(values)
        self.b[:, : len(values)] = values.T
        self.run_ksp()
        values[:] = self.x[:, : len(values)].T
        rows.put(values)

    def _configure(self, operator: Stencil, shifts: AnyArray, smallest: float) -> None:
        self._use_lu(self.ksp.getPC())

    def _use_lu(self, pc: PETSc.PC) -> None:
        pc.setType("lu" if self.partition.space.size == 1 else "redundant")
        pc.setFactorOrdering("nd")

    def _my_nodes(self, operator: Stencil, shares: list[range]) -> range:
        return nodes_of(shares[self.partition.space.rank], operator.columns)

    def _shifted(self, operator: Stencil, shifts: AnyArray, shares: list[range]) -> PETSc.Mat:
        """I ⊗ diag(shifts) − L_h ⊗ I."""
        nodes = self._my_nodes(operator, shares)
        rows = _interleaved(-operator.matrix()[as_slice(nodes)], len(shifts))
        row = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
        entries = rows.data.astype(complex)
        entries[rows.indices == row + nodes.start * len(shifts)] += np.tile(shifts, len(nodes))
        blocks = np.column_stack([entries.real, -entries.imag, entries.imag, entries.real])
        size = 2 * rows.shape[0], 2 * rows.shape[1]
        csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), blocks.ravel()
        return self.own(PETSc.Mat().createBAIJ((size, size), 2, csr=csr, comm=self.partition.space))


class AssembledMultigrid(AssembledLU):
    """One PCMG V(1,1) cycle with a block ILU(0) smoother."""

    def _configure(self, operator: Stencil, shifts: AnyArray, smallest: float) -> None:
        coarsenings = hierarchy(operator, smallest)
        pc = self.ksp.getPC()
        shares = self.partition.row_shares
        matrix = self.ksp.getOperators()[0]
        pc.setType("mg")
        pc.setMGLevels(len(coarsenings) + 1)
        for number, coarsening in zip(range(len(coarsenings), 0, -1), coarsenings, strict=True):
            smoother = pc.getMGSmoother(number)
            smoother.setOperators(matrix)
            smoother.setType("richardson")
            smoother.setTolerances(max_it=1)
            smoother.getPC().setType("ilu" if self.partition.space.size == 1 else "asm")

            fine = self._my_nodes(operator, shares)
            operator = coarsening.operator
            shares = coarse_shares(coarsening, shares)
            coarse = self._my_nodes(operator, shares)
            down, up = zip(*((a.restriction, a.prolongation) for a in coarsening.axes), strict=True)
            pc.setMGRestriction(number, self._transfer(down, coarse, fine))
            pc.setMGInterpolation(number, self._transfer(up, fine, coarse))
            matrix = self._shifted(operator, shifts, shares)
        pc.getMGCoarseSolve().setOperators(matrix)
        self._use_lu(pc.getMGCoarseSolve().getPC())

    def _transfer(self, axes: tuple[Transfer, ...], targets: range, sources: range) -> PETSc.Mat:
        width = 2 * self.count
        mine = _interleaved(kronecker(axes)[as_slice(targets)], width)
        sizes = (len(targets) * width, None), (len(sources) * width, None)
        csr = mine.indptr.astype(PETSc.IntType), mine.indices.astype(PETSc.IntType), mine.data
        return self.own(PETSc.Mat().createAIJ(sizes, csr=csr, comm=self.partition.space))


def _interleaved(matrix: sparse.csr_matrix, copies: int) -> sparse.csr_matrix:
    """matrix ⊗ I, with its stored zeros."""
    entries = matrix.tocoo()
    lane = np.arange(copies)
    where = [
        np.add.outer(copies * i.astype(np.int64), lane).ravel() for i in (entries.row, entries.col)
    ]
    shape = copies * matrix.shape[0], copies * matrix.shape[1]
    return sparse.csr_matrix((np.repeat(entries.data, copies), tuple(where)), shape=shape)
