"""The mean of a function after a random step, E[u(x + Y)], on a stretched axis.

The function is interpolated to evenly spaced points, convolved there by the FFT, and interpolated
back. All three are of fourth order. Beyond the ends of the axis it is taken to be constant.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import fft, sparse

from mpipint.arrays import Array
from mpipint.space.interpolation import CUBIC, lagrange

Shortfall = Callable[[Array], Array]
"""E[max(y − Y, 0)] at each y. Its derivative is the distribution function of the step Y."""

_MOST_POINTS_PER_NODE = 8
_SUBDIVISION = 4
"""The step's law is first put on points that are so much closer together."""
_IN_CACHE = 2**17


class Convolution:
    """Σ factor(x) E[u(x + Y)], for `terms` that each have the law of a Y and its factors."""

    def __init__(self, x: Array, terms: Sequence[tuple[Shortfall, Array]]) -> None:
        extent = x[-1] - x[0]
        self._count = count = math.ceil(
            min(extent / np.diff(x).min(), _MOST_POINTS_PER_NODE * len(x))
        )
        even = np.linspace(x[0], x[-1], count + 1)
        self._length = fft.next_fast_len(2 * count + 1, real=True)
        self._to_even = lagrange(x, even[1:-1], CUBIC).matrix(len(x))
        back = lagrange(even, x, CUBIC).matrix(count + 1)

        self._terms = []
        self.ends = np.zeros((len(x), 2))
        """The weights of the values at the two ends, which stand for all that lies beyond."""
        for shortfall, factors in terms:
            weights = _weights(shortfall, extent / count, count)
            below = np.cumsum(weights)[count::-1]
            above = np.cumsum(weights[::-1])[: count + 1]
            scaled = sparse.diags(factors) @ back
            self.ends += scaled @ np.column_stack([below, above])
            # The point k of the result is the point count − 1 + k of the full convolution.
            taps = np.roll(np.pad(weights[::-1], (0, self._length - len(weights))), 1 - count)
            self._terms.append((fft.rfft(taps)[:, None], scaled))

    def __call__(self, lines: Array) -> Array:
        """`lines` is (nodes, any number)."""
        result: Array = self.ends @ lines[:: len(lines) - 1]
        together = max(_IN_CACHE // self._length, 1)
        for first in range(0, lines.shape[1], together):
            some = slice(first, first + together)
            spectra = fft.rfft(self._to_even @ lines[:, some], self._length, axis=0)
            for taps, back in self._terms:
                even = fft.irfft(taps * spectra, self._length, axis=0)
                result[:, some] += back @ even[: self._count + 1]
        return result

    def transposed(self, lines: Array) -> Array:
        to_even, terms = self._transposes
        result = np.zeros(lines.shape)
        result[:: len(lines) - 1] = self.ends.T @ lines
        together = max(_IN_CACHE // self._length, 1)
        for first in range(0, lines.shape[1], together):
            some = slice(first, first + together)
            parts = (taps * fft.rfft(x @ lines[:, some], self._length, axis=0) for taps, x in terms)
            result[:, some] += (
                to_even @ fft.irfft(sum(parts), self._length, axis=0)[: self._count - 1]
            )
        return result

    @cached_property
    def _transposes(self) -> tuple[sparse.spmatrix, list[tuple[Array, sparse.spmatrix]]]:
        return self._to_even.T, [(taps.conj(), back.T) for taps, back in self._terms]


def _weights(shortfall: Shortfall, spacing: float, count: int) -> Array:
    """Of the steps from −count to count times the spacing. The two ends take the tails.

    Second differences of the shortfall are the chances on the close points, with the exact mean.
    """
    close = np.linspace(-count, count, 2 * count * _SUBDIVISION + 1)
    below = np.diff(shortfall(spacing * close)) * (_SUBDIVISION / spacing)
    chances = np.diff(below, prepend=0.0, append=1.0)
    indices, shares = lagrange(close[::_SUBDIVISION], close, CUBIC)
    return np.bincount(indices.ravel(), (shares * chances[:, None]).ravel()).astype(float)
