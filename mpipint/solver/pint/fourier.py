"""The transforms along time that diagonalise an α-circulant matrix: Steps (a) and (c).

Each frequency is a root ρ of ρ^Nt = α. The transform of a series x_n is Σ ρ^n x_n, and it turns a
delay by one slice into a factor ρ. A real series needs only one root of each conjugate pair.

`forward` and `backward` work in place, on an array with a column for each node. Its rows are the
slices, or else the real and the imaginary part of each frequency in turn.
"""

import numpy as np
import scipy.fft

from mpipint.arrays import AnyArray
from mpipint.kernels import fourier
from mpipint.solver.frequencies import skew_radix

_IN_CACHE = 2**15
"""The entries that SciPy transforms at a time."""


class RealFourier:
    """For α > 0: scale slice n by α^(n/Nt) and take the real FFT. Nt//2 + 1 frequencies."""

    def __init__(self, steps: int, alpha: float, dtype: type) -> None:
        radius = alpha ** (1 / steps)
        self.roots = radius * np.exp(-2j * np.pi * np.arange(steps // 2 + 1) / steps)
        self._scales: AnyArray = (radius ** np.arange(steps)[:, None]).astype(dtype)
        self._steps = steps

    def forward(self, values: AnyArray) -> None:
        for tile in self._tiles(values):
            spectra = scipy.fft.rfft(self._scales * tile[: self._steps], axis=0)
            tile[0::2], tile[1::2] = spectra.real, spectra.imag

    def backward(self, values: AnyArray) -> None:
        for tile in self._tiles(values):
            scaled = scipy.fft.irfft(tile[0::2] + 1j * tile[1::2], self._steps, axis=0)
            tile[: self._steps] = scaled / self._scales

    def _tiles(self, values: AnyArray) -> list[AnyArray]:
        width = max(_IN_CACHE // self._steps, 64)
        return [values[:, first : first + width] for first in range(0, values.shape[1], width)]


class SkewFourier:
    """For α < 0 and even Nt, where no root is real: exactly Nt/2 frequencies.

    One Cooley-Tukey split, n = radix · n₁ + n₂, leaves two stages of small transforms: over n₁ for
    each n₂, and then over n₂ for each root of the first stage. As matrix products they absorb the
    scaling, and outrun a library FFT.
    """

    def __init__(self, steps: int, alpha: float, dtype: type, radix: int) -> None:
        length = steps // radix
        turns = (np.arange(length // 2)[:, None] + 0.5 + length * np.arange(radix)) / steps
        roots = abs(alpha) ** (1 / steps) * np.exp(-2j * np.pi * turns)
        self.roots = roots.ravel()
        first = ((roots[:, 0] ** radix) ** np.arange(length)[:, None]).view(float).T
        powers = roots[:, None, :] ** np.arange(radix)[:, None]
        second = np.concatenate([powers, 1j * powers], axis=1).view(float).swapaxes(1, 2)
        stages = np.array([first] * radix), second
        self._forth: list[AnyArray] = [np.ascontiguousarray(m, dtype) for m in stages]
        self._back: list[AnyArray] = [np.ascontiguousarray(np.linalg.inv(m), dtype) for m in stages]

    def forward(self, values: AnyArray) -> None:
        fourier.transform(self._forth[0], self._forth[1], True, values)

    def backward(self, values: AnyArray) -> None:
        fourier.transform(self._back[0], self._back[1], False, values)


def fourier_for(steps: int, alpha: float, dtype: type) -> RealFourier | SkewFourier:
    radix = skew_radix(steps, alpha)
    return (
        SkewFourier(steps, alpha, dtype, radix) if radix else RealFourier(steps, abs(alpha), dtype)
    )
