"""The α-circulant matrix M_α = B_α ⊗ I − I ⊗ L_h, and solving with it in three steps."""

from contextlib import nullcontext

from mpipint.arrays import Array
from mpipint.kernels.fourier import WIDTH
from mpipint.parallel import meter
from mpipint.parallel.failure import together
from mpipint.parallel.layout import as_slice, shares
from mpipint.parallel.partition import Partition
from mpipint.parallel.transpose import Transpose
from mpipint.solver import options
from mpipint.solver.pint.fourier import fourier_for
from mpipint.solver.pint.step_b.base import StepB
from mpipint.space.operator import Operator


class Circulant:
    """Solves M_α z = r, in place in `slices`. All methods are collective.

    Among the time ranks the data passes through three arrangements: a rank has some slices of all
    its nodes, then all slices of some nodes for the FFT, then some frequencies of all its nodes.
    """

    def __init__(self, partition: Partition, alpha: float, kind: type[StepB]) -> None:
        self._comm = partition.comm
        self._fourier = fourier_for(partition.steps, alpha, kind.dtype)
        nodes = shares(len(partition.nodes), partition.time.size)
        frequencies = shares(len(self._fourier.roots), partition.time.size)
        parts = [range(2 * share.start, 2 * share.stop) for share in frequencies]
        copies = partition.space.size  # every time communicator makes one
        self._transpose = Transpose(
            partition.time, [partition.slice_shares, parts], nodes, kind.dtype, WIDTH, copies
        )
        self.slices, self._spectra = self._transpose.rows
        self._roots = self._fourier.roots[as_slice(frequencies[partition.time.rank])]
        self._step_b = kind(partition, len(self._roots)) if len(self._roots) else None

    def set_operator(self, operator: Operator, weights: Array) -> None:
        """Set up Step (b) for L_h, and for a B_α whose rows all have these three weights."""
        # A rank without frequencies must learn of options that PETSc refuses.
        agreement = together(self._comm) if options.given(options.STEP_B) else nullcontext()
        with meter.SETUP, agreement, options.blamed(options.STEP_B):
            if self._step_b:
                own, before, earlier = weights
                roots, radius = self._roots, abs(self._roots[0])
                shifts = own + roots * (before + roots * earlier)
                smallest = float(own + radius * (before + radius * earlier))
                self._step_b.set_operator(operator, shifts, smallest)

    def solve(self) -> None:
        with meter.STEP_A:
            self.slices.to_columns()
            self._fourier.forward(self._transpose.columns)
            self._spectra.from_columns()
        with meter.STEP_B, options.blamed(options.STEP_B):
            if self._step_b:
                self._step_b.solve(self._spectra)
        with meter.STEP_C:
            self._spectra.to_columns()
            self._fourier.backward(self._transpose.columns)
            self.slices.from_columns()

    def destroy(self) -> None:
        if self._step_b:
            self._step_b.destroy()
        self._transpose.destroy()
