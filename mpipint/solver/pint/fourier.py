"""The transforms along time that diagonalise an α-circulant matrix: Steps (a) and (c).

Each frequency is a root ρ of ρ^Nt = α. The transform of a series x_n is Σ ρ^n x_n, and it turns a
delay by one slice into a factor ρ. A real series needs only one root of each conjugate pair.

`forward` and `backward` take series as (slices, nodes) and spectra as (nodes, 2 × frequencies),
real and imaginary parts in turn, for at most `tile` nodes at a time.
"""

from collections.abc import Iterator

import numpy as np
import scipy.fft

from mpipint.arrays import AnyArray
from mpipint.solver.pint.frequencies import skew_radix


def _tile(steps: int, dtype: type) -> int:
    """The nodes whose series fit in a cache of 128 KiB, in whole SIMD vectors."""
    return max(64, 2**17 // (steps * np.dtype(dtype).itemsize) // 16 * 16)


class RealFourier:
    """For α > 0: scale slice n by α^(n/Nt) and take the real FFT. Nt//2 + 1 frequencies."""

    def __init__(self, steps: int, alpha: float, dtype: type) -> None:
        self.tile = _tile(steps, dtype)
        radius = alpha ** (1 / steps)
        self.roots = radius * np.exp(-2j * np.pi * np.arange(steps // 2 + 1) / steps)
        self._scales: AnyArray = (radius ** np.arange(steps)[:, None]).astype(dtype)
        self._complex = np.result_type(dtype, 1j)

    def forward(self, series: AnyArray, spectra: AnyArray) -> None:
        spectra.view(self._complex)[:] = scipy.fft.rfft((self._scales * series).T)

    def backward(self, spectra: AnyArray, series: AnyArray) -> None:
        scaled = scipy.fft.irfft(spectra.view(self._complex).T, len(series), axis=0)
        np.divide(scaled, self._scales, out=series)


class SkewFourier:
    """For α < 0 and even Nt, where no root is real: exactly Nt/2 frequencies.

    One Cooley-Tukey split, n = radix · n₁ + n₂, leaves two stages of small transforms. As matrix
    products they absorb the scaling and the transposition, and outrun a library FFT.
    """

    def __init__(self, steps: int, alpha: float, dtype: type, radix: int) -> None:
        self.tile = _tile(steps, dtype)
        self._radix = radix
        length = steps // radix
        turns = (np.arange(length // 2)[:, None] + 0.5 + length * np.arange(radix)) / steps
        roots = abs(alpha) ** (1 / steps) * np.exp(-2j * np.pi * turns)
        self.roots = roots.ravel()
        first = ((roots[:, 0] ** radix) ** np.arange(length)[:, None]).view(float).T
        powers = roots[:, None, :] ** np.arange(radix)[:, None]
        second = np.concatenate([powers, 1j * powers], axis=1).view(float)
        matrices: Iterator[AnyArray] = (
            np.ascontiguousarray(matrix, dtype)
            for matrix in (
                first,
                second,
                np.linalg.inv(first),
                np.linalg.inv(second).swapaxes(1, 2),
            )
        )
        self._first, self._second, self._undo_first, self._undo_second = matrices
        self._middle: AnyArray = np.empty((length, radix, self.tile), dtype)

    def forward(self, series: AnyArray, spectra: AnyArray) -> None:
        if self._radix == 1:
            np.matmul(series.T, self._first.T, out=spectra)
            return
        strands, by_strand, by_group, groups = self._views(series, spectra)
        np.matmul(self._first, strands, out=by_strand)
        np.matmul(by_group.swapaxes(1, 2), self._second, out=groups)

    def backward(self, spectra: AnyArray, series: AnyArray) -> None:
        if self._radix == 1:
            np.matmul(self._undo_first, spectra.T, out=series)
            return
        strands, by_strand, by_group, groups = self._views(series, spectra)
        np.matmul(self._undo_second, groups.swapaxes(1, 2), out=by_group)
        np.matmul(self._undo_first, by_strand, out=strands)

    def _views(self, series: AnyArray, spectra: AnyArray) -> tuple[AnyArray, ...]:
        """Series and middle stage by n₂; middle stage and spectra by the first stage's root."""
        radix, nodes = self._radix, len(spectra)
        middle = self._middle[:, :, :nodes]
        return (
            series.reshape(-1, radix, nodes).swapaxes(0, 1),
            middle.swapaxes(0, 1),
            middle.reshape(-1, 2 * radix, nodes),
            spectra.reshape(nodes, -1, 2 * radix).swapaxes(0, 1),
        )


def fourier_for(steps: int, alpha: float, dtype: type) -> RealFourier | SkewFourier:
    radix = skew_radix(steps, alpha)
    return (
        SkewFourier(steps, alpha, dtype, radix) if radix else RealFourier(steps, abs(alpha), dtype)
    )
