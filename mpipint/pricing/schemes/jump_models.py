"""Black-Scholes and Heston with jumps. The schemes add any model's jumps by themselves, so these
only say how to calibrate."""

from typing import ClassVar

from mpipint.pricing.schemes.black_scholes import BlackScholesScheme
from mpipint.pricing.schemes.heston import HestonScheme

_RATE = {"jump_rate": (0.001, 30.0)}
_NORMAL = _RATE | {"jump_mean": (-2.0, 1.0), "jump_vol": (0.001, 1.5)}
_NORMAL_GUESSES = [
    {"jump_rate": rate, "jump_mean": mean, "jump_vol": vol}
    for rate, mean, vol in ((0.3, -0.25, 0.2), (3.0, -0.04, 0.06), (0.7, 0.1, 0.15))
]
"""Rare crashes, frequent small jumps, and jumps that tend to go up."""
_DIFFUSIVE = 0.8
"""The part of the quotes' volatility that a guess leaves to the diffusion."""


class MertonScheme(BlackScholesScheme):
    unknowns: ClassVar = {"vol": (0.01, 5.0)} | _NORMAL

    @classmethod
    def guesses(cls, short_vol: float, long_vol: float) -> list[dict[str, float]]:
        return [{"vol": _DIFFUSIVE * short_vol} | jumps for jumps in _NORMAL_GUESSES]


class KouScheme(BlackScholesScheme):
    unknowns: ClassVar = {
        "vol": (0.01, 5.0),
        **_RATE,
        "jump_up_probability": (0.0, 1.0),
        "jump_up_decay": (1.5, 200.0),
        "jump_down_decay": (0.5, 200.0),
    }

    @classmethod
    def guesses(cls, short_vol: float, long_vol: float) -> list[dict[str, float]]:
        jumps = (0.4, 0.3, 8.0, 4.0), (3.0, 0.35, 25.0, 15.0), (1.0, 0.6, 8.0, 12.0)
        points = ((_DIFFUSIVE * short_vol, *each) for each in jumps)
        return [dict(zip(cls.unknowns, point, strict=True)) for point in points]


class BatesScheme(HestonScheme):
    unknowns: ClassVar = HestonScheme.unknowns | _NORMAL

    @classmethod
    def guesses(cls, short_vol: float, long_vol: float) -> list[dict[str, float]]:
        diffusions = super().guesses(_DIFFUSIVE * short_vol, _DIFFUSIVE * long_vol)
        return [diffusion | jumps for diffusion in diffusions[:2] for jumps in _NORMAL_GUESSES]
