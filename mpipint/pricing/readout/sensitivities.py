"""Vega and rho, from solving again with a parameter moved and the grids held fixed.

The price is not smooth where a parameter changes the regime: where early exercise begins to pay
at all, and where the exercise boundary passes the spot. No difference reaches across such a change.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

from mpipint.finance.curve import Curve
from mpipint.finance.models import Model
from mpipint.pde.greeks import numbered
from mpipint.pde.life import Life
from mpipint.pde.mesh import Mesh
from mpipint.pricing.readout.reading import Reading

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


Reprice = Callable[[Sequence[Bump]], list[Reading]]


def vega_and_rho(life: Life, mesh: Mesh, reading: Reading, reprice: Reprice) -> dict[str, float]:
    """A curve moves in parallel, and a volatility stays at or above 0."""
    model = life.model
    known = model.slopes_from(reading.greeks)
    result = dict.fromkeys([*numbered("vega", len(model.spots)), "rho"], 0.0) | known
    if reading.exercised:
        return result
    slopes = {}
    weights = life.contract.weights or [1] * len(model.vegas)
    for greek, name in compress(model.vegas.items(), weights):
        vol = model.parameter(name)
        lowest = min(vol.values) if isinstance(vol, Curve) else vol
        usual = bump = max(_RELATIVE_VOL_BUMP * lowest, _LEAST_VOL_BUMP)
        if len(model.spots) > 1:
            # Where the assets' risks cancel, a full bump would add far more than the grid is for.
            room = _VOL_ROOM * mesh.deviation / math.sqrt(life.maturity)
            bump = min(usual, max(room, usual / _MOST_SHRINKING))
        slopes[greek] = _Slope(model, name, bump, min(bump, lowest), usual / bump)
    if "rho" not in known:
        slopes["rho"] = _rho(life, mesh)
    readings = iter(reprice([bump for slope in slopes.values() for bump in slope.bumps]))
    for greek, slope in slopes.items():
        result[greek] = slope.value(reading, next(readings), next(readings), reprice)
    return result


@dataclass(frozen=True)
class _Slope:
    """The derivative of the price by the parameter `name`, from a `move` and one as far `back`.

    Without a move back it is one-sided, of second order, from half the move and all of it.
    """

    model: Model
    name: str
    move: float
    back: float | None
    tighter: float = 1.0

    @property
    def bumps(self) -> tuple[Bump, Bump]:
        """In this order, since a checkpoint of format version 1 knows its solves by that alone."""
        if self.back is None:
            return self._bump(self.move / 2), self._bump(self.move)
        return self._bump(self.move), self._bump(-self.back)

    def value(self, unmoved: Reading, first: Reading, second: Reading, reprice: Reprice) -> float:
        """From the readings under `bumps`. If one of them is exercised, its side is left out."""
        if self.back is None:
            return _one_sided(unmoved, first, second, self.move)
        if first.exercised != second.exercised and (self.back or second.exercised):
            move, far = (self.move, first) if second.exercised else (-self.back, second)
            (near,) = reprice([self._bump(move / 2)])
            return _one_sided(unmoved, near, far, move)
        return (first.price - second.price) / (self.move + self.back)

    def _bump(self, by: float) -> Bump:
        with warnings.catch_warnings(action="ignore"):  # the model's own have been given
            model = self.model.shifted(self.name, by)
        return Bump(f"{self.name} {by:+.3g}", model, self.tighter)


def _one_sided(unmoved: Reading, near: Reading, far: Reading, move: float) -> float:
    return (4 * near.price - far.price - 3 * unmoved.price) / move


def _rho(life: Life, mesh: Mesh) -> _Slope:
    # With little volatility, a full bump would move the forward out of the grid.
    narrowest = min(axis.width for axis in mesh.axes[: len(life.model.spots)])
    usual = min(_RATE_BUMP, _RATE_ROOM * narrowest / life.contract.maturity)
    if life.contract.exercise != "american" or not life.contract.is_vanilla:
        return _Slope(life.model, "rate", usual, usual)

    # A higher rate makes a call's holder wait, and a lower one a put's. Coming from that side the
    # price is smooth up to a change of regime. On the other side it bends ever more sharply.
    waiting = math.copysign(1, life.contract.sign * life.contract.strike)
    distances = [waiting * distance for distance in _distances_to_regimes(life)]
    ahead = min((d for d in distances if d > 0), default=math.inf)
    behind = min((-d for d in distances if d <= 0), default=math.inf)
    bump = min(usual, max(ahead / 4, usual / _MOST_SHRINKING))
    if min(ahead, behind) < bump:
        move = -waiting * bump if ahead < bump else waiting * bump
        return _Slope(life.model, "rate", move, None, usual / bump)
    return _Slope(life.model, "rate", bump, bump, usual / bump)


def _distances_to_regimes(life: Life) -> list[float]:
    """The shifts of the rate that bring it to 0, or to a negative yield, in some period."""
    distances = []
    for period, dynamics in enumerate(life.dynamics):
        rate = life.rate(period)
        yields = (rate - carry for carry in dynamics.carry or ())
        distances += [min(value, 0) - rate for value in (0.0, *yields)]
    return distances
