"""The α-circulant matrix M_α = B_α ⊗ I − I ⊗ L_h, and solving with it in three steps."""

from collections.abc import Iterator
from contextlib import nullcontext

import numpy as np

from mpipint.arrays import AnyArray, Array
from mpipint.parallel import meter
from mpipint.parallel.failure import together
from mpipint.parallel.layout import as_slice, shares
from mpipint.parallel.partition import Partition
from mpipint.parallel.transpose import Transpose
from mpipint.solver.pint import options
from mpipint.solver.pint.fourier import fourier_for
from mpipint.solver.pint.step_b.base import StepB
from mpipint.space.operator import Operator


class Circulant:
    """Solves M_α z = r, in place in the slices of `buffer`. All methods are collective.

    Among the time ranks the data passes through three arrangements: a rank has some slices of all
    its nodes, then all slices of some nodes for the FFT, then some frequencies of all its nodes.
    """

    def __init__(self, partition: Partition, alpha: float, kind: type[StepB]) -> None:
        self._comm = partition.comm
        self.fourier = fourier_for(partition.steps, alpha, kind.dtype)
        nodes = shares(len(partition.nodes), partition.time.size)
        frequencies = shares(len(self.fourier.roots), partition.time.size)
        parts = [range(2 * share.start, 2 * share.stop) for share in frequencies]
        copies = 2 * partition.space.size  # every time communicator makes these two
        self.buffer = Transpose(
            partition.time, partition.slice_shares, nodes, kind.dtype, 1, copies
        )
        self._spectra = Transpose(partition.time, nodes, parts, kind.dtype, 2 * kind.lanes, copies)
        self._room: AnyArray = np.empty((self.fourier.tile, parts[-1].stop), kind.dtype)
        self._roots = self.fourier.roots[as_slice(frequencies[partition.time.rank])]
        self._step_b = kind(partition, self._spectra.columns) if len(self._roots) else None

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
            self.buffer.forward()
            for first, series, spectra in self._tiles():
                self.fourier.forward(series, spectra)
                self._spectra.put(spectra, first)
            self._spectra.forward()
        with meter.STEP_B, options.blamed(options.STEP_B):
            if self._step_b:
                self._step_b.solve()
        with meter.STEP_C:
            self._spectra.backward()
            for first, series, spectra in self._tiles():
                self._spectra.take(spectra, first)
                self.fourier.backward(spectra, series)
            self.buffer.backward()

    def destroy(self) -> None:
        if self._step_b:
            self._step_b.destroy()
        self.buffer.destroy()
        self._spectra.destroy()

    def _tiles(self) -> Iterator[tuple[int, AnyArray, AnyArray]]:
        """The nodes in pieces that fit in cache: the first, their series, room for spectra."""
        for first in range(0, self.buffer.columns.shape[1], self.fourier.tile):
            series = self.buffer.columns[:, first : first + self.fourier.tile]
            yield first, series, self._room[: series.shape[1]]
