"""The laws of a jump Y in ln S. Each serves any model of one asset."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mpipint.arrays import AnyArray, Array

_LARGEST_EXPONENT = 500


@dataclass(frozen=True)
class Jumps(ABC):
    """`rate` jumps a year."""

    rate: float

    @abstractmethod
    def moments(self, powers: AnyArray) -> AnyArray:
        """E[e^(pY)], or infinity. The powers may be complex."""

    @abstractmethod
    def shortfall(self, y: Array) -> Array:
        """E[max(y − Y, 0)]."""

    @abstractmethod
    def tilted(self) -> Self:
        """The law whose density is this one's times e^y, scaled to add up to 1."""

    @property
    @abstractmethod
    def mean_square(self) -> float: ...

    def ripple(self, maturity: float) -> tuple[float, float]:
        """Jumps of nearly one size make the density of ln S ripple. Returns the wavelength, and
        the amplitude as a part of the density, before any diffusion smooths it."""
        return math.inf, 0.0

    @property
    def if_any(self) -> Self | None:
        """None if they never happen, or have no size."""
        return self if self.rate and self.mean_square else None

    @property
    def growth(self) -> float:
        """E[e^Y]."""
        return float(self.moments(np.ones(1))[0])

    @property
    def drift(self) -> float:
        """What the jumps add to the asset's mean return, which its drift must make up for."""
        return self.rate * (self.growth - 1)

    def cumulants(self, powers: AnyArray) -> AnyArray:
        """What the jumps add to ln E[(S_T / forward)^p] in a year."""
        return self.rate * (self.moments(powers) - 1) - powers * self.drift


@dataclass(frozen=True)
class Normal(Jumps):
    """Merton's."""

    mean: float
    deviation: float

    def moments(self, powers: AnyArray) -> AnyArray:
        exponents = powers * (self.mean + 0.5 * self.deviation**2 * powers)
        return np.exp(np.where(exponents.real < _LARGEST_EXPONENT, exponents, np.inf))

    def shortfall(self, y: Array) -> Array:
        from scipy.special import ndtr  # a price without jumps should not wait for SciPy

        deviation = max(self.deviation, 1e-30)
        z = (y - self.mean) / deviation
        return np.asarray(deviation * (z * ndtr(z) + np.exp(-0.5 * z**2) / math.sqrt(2 * math.pi)))

    def ripple(self, maturity: float) -> tuple[float, float]:
        if abs(self.mean) <= self.deviation:
            return super().ripple(maturity)
        in_phase = math.exp(-2 * (math.pi * self.deviation / self.mean) ** 2)
        count = self.rate * maturity
        return abs(self.mean), 2 * (math.exp(count * (in_phase - 1)) - math.exp(-count))

    def tilted(self) -> Self:
        return replace(self, mean=self.mean + self.deviation**2)

    @property
    def mean_square(self) -> float:
        return self.mean**2 + self.deviation**2


@dataclass(frozen=True)
class DoubleExponential(Jumps):
    """Kou's. The part `up` of the jumps go up."""

    up: float
    up_decay: float
    down_decay: float

    def moments(self, powers: AnyArray) -> AnyArray:
        total = np.zeros_like(powers)
        for share, decay, side in (self.up, self.up_decay, 1), (1 - self.up, self.down_decay, -1):
            if share:
                room = decay - side * powers
                infinite = np.full_like(total, np.inf)
                total += np.divide(share * decay, room, out=infinite, where=room.real > 0)
        return total

    def shortfall(self, y: Array) -> Array:
        rises = np.maximum(y, 0)
        falls = np.minimum(y, 0)
        ups = self.up / self.up_decay * np.expm1(-self.up_decay * rises)
        return rises + ups + (1 - self.up) / self.down_decay * np.exp(self.down_decay * falls)

    def tilted(self) -> Self:
        up = self.up * self.up_decay / (self.up_decay - 1) / self.growth
        return replace(self, up=up, up_decay=self.up_decay - 1, down_decay=self.down_decay + 1)

    @property
    def mean_square(self) -> float:
        return 2 * self.up / self.up_decay**2 + 2 * (1 - self.up) / self.down_decay**2
