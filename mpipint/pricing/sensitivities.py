"""Vega and rho, from solving again with a parameter moved and the grids held fixed.

The price is not smooth where a parameter changes the regime: where early exercise begins to pay
at all, and where the exercise boundary passes the spot. No difference reaches across such a change.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from mpipint.finance.curve import Curve
from mpipint.finance.models import Model
from mpipint.pricing.reading import Reading
from mpipint.pricing.schemes.base import Scheme

_RELATIVE_VOL_BUMP = 0.01
_RATE_BUMP = 5e-4
_LEAST_VOL_BUMP = 1e-5
_VOL_ROOM, _RATE_ROOM = 0.1, 0.02
"""A bump may add this part to the deviation that the grid is laid out for, or move the forward by
this part of the width of its dense region."""
_MOST_SHRINKING = 200
"""A bump is not made smaller by more than this, or round-off would swamp the difference."""


class Bump(NamedTuple):
    """A model with one parameter moved."""

    name: str
    model: Model
    tighter: float
    """By how much more exactly it must be solved, since the move is smaller than usual."""
    usual: bool
    """Whether it is one side of an ordinary central difference."""


def vega_and_rho(
    scheme: Scheme[Any], reading: Reading, reprice: Callable[[Bump], Reading]
) -> dict[str, float]:
    """A curve moves in parallel, and a volatility stays at or above 0."""
    result = scheme.vega_from(reading.greeks)
    vegas = {name.replace("vol", "vega"): name for name in scheme.vols}
    if reading.exercised:
        return result | dict.fromkeys([*vegas, "rho"], 0.0)
    for greek, name in vegas.items():
        vol = scheme.model.parameter(name)
        lowest = min(vol.values) if isinstance(vol, Curve) else vol
        usual = bump = max(_RELATIVE_VOL_BUMP * lowest, _LEAST_VOL_BUMP)
        if len(scheme.model.spots) > 1 and scheme.edition > 1:
            # Where the assets' risks cancel, a full bump would add far more than the grid is for.
            room = _VOL_ROOM * scheme.deviation / math.sqrt(scheme.contract.maturity)
            bump = min(usual, max(room, usual / _MOST_SHRINKING))
        slope = _Slope(scheme.model, name, reading, reprice, usual / bump)
        result[greek] = slope.central(min(bump, lowest), bump)
    result["rho"] = _rho(scheme, _Slope(scheme.model, "rate", reading, reprice))
    return result


@dataclass
class _Slope:
    """The derivative of the price by the parameter `name`."""

    model: Model
    name: str
    reading: Reading
    reprice: Callable[[Bump], Reading]
    tighter: float = 1.0

    def central(self, down: float, up: float) -> float:
        """Or one-sided, if one of the moves puts the spot in the exercise region."""
        usual = self.tighter == 1
        # In this order, since a checkpoint of format version 1 knows its solves by that alone.
        high, low = self._moved(up, usual), self._moved(-down, usual)
        if low.exercised and not high.exercised:
            return self.one_sided(up, high)
        if high.exercised and not low.exercised and down:
            return self.one_sided(-down, low)
        return (high.price - low.price) / (up + down)

    def one_sided(self, move: float, far: Reading | None = None) -> float:
        """Of second order, from half the move and from all of it, which gives `far`."""
        near = self._moved(move / 2)
        far = far or self._moved(move)
        return (4 * near.price - far.price - 3 * self.reading.price) / move

    def _moved(self, by: float, usual: bool = False) -> Reading:
        with warnings.catch_warnings(action="ignore"):  # the model's own have been given
            model = self.model.shifted(self.name, by)
        return self.reprice(Bump(f"{self.name} {by:+.3g}", model, self.tighter, usual))


def _rho(scheme: Scheme[Any], slope: _Slope) -> float:
    # With little volatility, a full bump would move the forward out of the grid.
    narrowest = min(axis.width for axis in scheme.axes[: len(scheme.model.spots)])
    usual = min(_RATE_BUMP, _RATE_ROOM * narrowest / scheme.contract.maturity)
    if scheme.contract.exercise != "american":
        return slope.central(usual, usual)

    # A higher rate makes a call's holder wait, and a lower one a put's. Coming from that side the
    # price is smooth up to a change of regime. On the other side it bends ever more sharply.
    waiting = math.copysign(1, scheme.contract.sign * scheme.contract.strike)
    distances = [waiting * distance for distance in _distances_to_regimes(scheme)]
    ahead = min((d for d in distances if d > 0), default=math.inf)
    behind = min((-d for d in distances if d <= 0), default=math.inf)
    bump = min(usual, max(ahead / 4, usual / _MOST_SHRINKING))
    slope.tighter = usual / bump
    if ahead < bump:
        return slope.one_sided(-waiting * bump)
    if behind < bump:
        return slope.one_sided(waiting * bump)
    return slope.central(bump, bump)


def _distances_to_regimes(scheme: Scheme[Any]) -> list[float]:
    """The shifts of the rate that bring it to 0, or to a negative yield, in some period."""
    return [
        min(value, 0) - scheme.rate(period)
        for period in range(len(scheme.middles))
        for value in (0.0, *scheme.yields(period))
    ]
