"""The linear solve of a policy iteration by sparse LU, on one rank."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI
from scipy import sparse
from scipy.sparse.linalg import splu

from mpipint.arrays import Array, Mask
from mpipint.errors import ConvergenceError
from mpipint.kernels import jit
from mpipint.parallel import meter
from mpipint.parallel.layout import Layout
from mpipint.parallel.partition import Partition
from mpipint.solver.policy import iteration
from mpipint.solver.policy.band import Band
from mpipint.solver.policy.rules import rule_for
from mpipint.solver.policy.system import System
from mpipint.solver.problem import Tolerance, Window
from mpipint.solver.solution import Work

_EXACT, _MOST_ITERATIONS = 1e-12, 1000


class Direct:
    """Gaussian elimination on the all-at-once matrix, which is block lower triangular in time."""

    reduced, truncates = True, False
    band: Band | None = None

    def __init__(self, partition: Partition, forcing: float | None) -> None:
        self.partition, self.forcing = partition, forcing
        self.rhs = self.correction = np.zeros(partition.block_shape)

    def load(self, system: System) -> None:
        self._system = system
        self._operator = system.stencil.matrix()

    def solve(self, target: float, new_policy: bool) -> tuple[int, bool]:
        """Overwrite the right-hand side with the exact correction."""
        earlier, before = np.zeros((2, self.rhs.shape[1]))
        factored = None
        with meter.DIRECT:
            for n, weights in enumerate(self._system.weights):
                free = self._system.free[n]
                key = weights[0], free.tobytes()
                if key != factored or self._system.variation:
                    block = weights[0] * sparse.identity(free.sum()) - self._local(n)[free][:, free]
                    factored, factors = key, _factorise(block)
                rhs = self.rhs[n] - weights[1] * before - weights[2] * earlier
                earlier = before
                before = self._solve_slice(factors, free, rhs)
                self.correction[n] = before
        return 0, False

    def _local(self, n: int) -> sparse.csr_matrix:
        """Slice n's L_h without its integral."""
        stencil, variation = self._system.stencil, self._system.variation
        return stencil.varied(variation, n).matrix() if variation else self._operator

    def _solve_slice(self, factors: sparse.linalg.SuperLU, free: Mask, rhs: Array) -> Array:
        """An integral is dense, so it is iterated on, and not factorised."""
        x = np.zeros_like(rhs)
        integral = self._system.window.integral
        x[free] = factors.solve(rhs[free])
        change = x.copy()
        for _ in range(_MOST_ITERATIONS):
            if not integral or abs(change).max() <= _EXACT * abs(x).max():
                break
            arrived = integral.apply(change.reshape(self.partition.shape[0], -1)).ravel()
            change[free] = factors.solve(arrived[free])
            x += change
        return x

    def strengthen(self) -> bool:
        return False

    def destroy(self) -> None:
        """Nothing is held outside Python."""


def single_step(
    window: Window, weights: Array, n: int, slices: Array, tolerance: Tolerance
) -> Work:
    """Fill slices[2] as step n of a window, from the two slices before it."""
    jit.load()
    end, work = float(window.times[n]), Work()
    step = replace(window, start=end - window.step, end=end, steps=1)
    partition = Partition(MPI.COMM_SELF, Layout(1, 1), 1, window.operator.shape)
    try:
        system = System(partition, step, weights[n : n + 1], slices[:2])
        direct = Direct(partition, forcing=0.0)  # None would select the paper's unscaled rule
        direct.load(system)
        slices[2] = slices[1]
        iteration.iterate(rule_for(system, direct, tolerance), slices[2:], work)
    finally:
        partition.destroy()
    return work


def _factorise(block: sparse.spmatrix) -> sparse.linalg.SuperLU:
    try:
        return splu(block.tocsc())
    except RuntimeError as error:
        raise ConvergenceError("the matrix of a time step is singular") from error
