"""Laying out the axis x = ln(S / spot) of a model of one asset, and choosing its frame."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mpipint.arrays import Array
from mpipint.space.axis import NORMAL_CROWDING, Axis, BoundedAxis

if TYPE_CHECKING:
    from mpipint.pricing.schemes.one_asset import OneAssetScheme

NO_BARRIERS = -math.inf, math.inf
_FEW_JUMPS = 5
"""With fewer jumps than this to come, the paths without any keep the payoff's kink sharp."""
_NEAR = 3
"""The nodes crowd towards a barrier that is within so many deviations of the forward."""
_THINNEST = 0.02
"""The least width of a barrier's crowding, as a part of the usual one."""
_LONG_DRIFT = 3
"""In standard deviations. With dividends, a frame at rest cannot resolve a longer drift."""
_REMOTE = 4
"""A kink that lies so many standard deviations above the forward gets no crowding."""
_LARGEST_DROP = 3
"""The most that the logarithm of the frame falls at one dividend."""


class AxisDesign(NamedTuple):
    """`velocities` and `drops` are those of the frame. `log_barriers` are those within reach."""

    axis: Axis | BoundedAxis
    deviation: float
    velocities: Array
    drops: Array
    log_barriers: tuple[float, float] = NO_BARRIERS


class _PriceRange(NamedTuple):
    """The prices that matter during an option's life, as parts of the spot."""

    low: float
    high: float
    """Both relative to the frame."""
    drops: Array
    frame: float
    forward: float
    scatter: float
    """The standard deviation of the price. These three are at maturity, before any dividend."""


class AssetAxis:
    """For a diffusion that gives ln S this `variance` at maturity.

    The axis has `base` intervals, and is dense within `crowding` deviations of the strike.
    """

    def __init__(
        self, scheme: OneAssetScheme[Any], variance: float, crowding: float, base: int
    ) -> None:
        self.scheme, self.crowding, self.base = scheme, crowding, base
        self.carries = np.array([scheme.carry(period)[0] for period in range(len(scheme.lengths))])
        self.drifts = self.carries
        """Those that a moving frame follows."""
        if jumps := scheme.jumps:
            count = jumps.rate * scheme.contract.maturity
            # Jumps widen the region where the value bends only if most paths have several.
            added = 0.5 * math.expm1(-count / 2) ** 2 * count * jumps.mean_square
            variance += added
            self.crowding += (NORMAL_CROWDING - crowding) * added / variance
            if count < _FEW_JUMPS or scheme.wavelength < math.inf:  # kinks and ripples then rest
                self.drifts = self.carries - jumps.drift
        self.variance = variance
        self.drift = float(self.drifts @ scheme.lengths)
        self.deviation = max(math.sqrt(variance), scheme.narrowest)
        spot = scheme.model.spot
        self.payouts = np.array([(spot - date.after(spot)) / spot for date in scheme.dates[1:]])

    def design(self) -> AxisDesign:
        log_barriers = self._log_barriers()
        return (
            self._without_barriers()
            if log_barriers == NO_BARRIERS
            else self._with_barriers(log_barriers)
        )

    def _without_barriers(self) -> AxisDesign:
        scheme, contract, drift = self.scheme, self.scheme.contract, self.drift
        early = any(map(scheme.may_exercise, range(len(self.carries))))
        still = scheme.holds_still(drift, self.variance, early and contract.sign * drift <= 0)
        if self.payouts.any() and abs(drift) > _LONG_DRIFT * self.deviation:
            still = False  # the kinks that dividends make would have far to travel
        still |= scheme.at_rest
        velocities = np.zeros_like(self.drifts) if still else self.drifts
        follows = not still and self.payouts.sum() > self.deviation
        american_call = scheme.american and contract.sign > 0
        if scheme.edition > 1 and american_call:
            follows = False  # each dividend makes a kink near the strike, wherever the spot goes
        low, high, drops, frame, forward, scatter = self._price_range(velocities, follows)

        kink = contract.strike if american_call else scheme.dates[-1].before(contract.strike)
        kink /= scheme.model.spot
        remote = follows and scheme.edition > 1 and kink - forward > _REMOTE * scatter
        centre = math.log(kink / frame) if low < kink / frame < high and not remote else 0.0
        width = self.crowding * self.deviation
        if still and drift:
            # The value has a boundary layer of this width.
            variance = max(self.variance, scheme.narrowest**2) if scheme.at_rest else self.variance
            width = min(width, variance / abs(drift))
        axis = Axis.covering_origin(math.log(low), math.log(high), centre, width, self.base)
        return AxisDesign(axis, self.deviation, velocities, drops)

    def _log_barriers(self) -> tuple[float, float]:
        if not (barrier := self.scheme.contract.barrier):
            return NO_BARRIERS
        low, high, *_ = self._price_range(
            np.zeros_like(self.drifts), follows=False, to_barriers=True
        )
        below, above = (level / self.scheme.model.spot for level in barrier[1:])
        return (
            math.log(below) if below >= low else -math.inf,
            math.log(above) if above <= high else math.inf,
        )

    def _with_barriers(self, log_barriers: tuple[float, float]) -> AxisDesign:
        """The frame is at rest, and the barriers are ends of the axis."""
        scheme = self.scheme
        rest = np.zeros_like(self.drifts)
        ends = np.where(
            np.isfinite(log_barriers),
            log_barriers,
            np.log(self._price_range(rest, follows=False)[:2]),
        )
        near = _NEAR * self.deviation + abs(self.drift) + self.payouts.sum()
        centres = [x for x in log_barriers if abs(x) < near]
        kink = math.log(max(scheme.contract.strike / scheme.model.spot, 1e-300))
        centres.append(kink if ends[0] < kink < ends[1] and abs(kink) < near else 0.0)
        usual = self.crowding * self.deviation
        layer = self.variance / abs(self.drift) if self.drift else usual
        width = min(usual, max(layer, _THINNEST * usual))
        axis = BoundedAxis(ends[0], ends[1], tuple(centres), width, self.base)
        return AxisDesign(axis, self.deviation, rest, rest, log_barriers)

    def _price_range(
        self, velocities: Array, follows: bool, to_barriers: bool = False
    ) -> _PriceRange:
        """Follow the spot and the two ends of its range through the dates.

        A frame that `follows` falls with the spot at each dividend.
        """
        scheme, spot = self.scheme, self.scheme.model.spot
        down, up = scheme.reach(to_barriers)
        path = np.exp([min(scheme.log_spots) - down, 0, max(scheme.log_spots) + up])
        low = path[0]
        high = path[2]
        floor = math.exp(-scheme.tail_exponent)
        drops = np.zeros(len(velocities))
        frame = 1.0
        scatter = 0.0
        for period, (date, length) in enumerate(zip(scheme.dates[1:], scheme.lengths, strict=True)):
            growth = math.exp(self.carries[period] * length)
            path, scatter = path * growth, scatter * growth
            if scheme.edition > 1:
                share = length / scheme.contract.maturity
                scatter = math.hypot(scatter, path[1] * min(self.deviation * math.sqrt(share), 1))
            frame *= math.exp(velocities[period] * length)
            low = min(low, path[0] / frame)
            high = max(high, path[2] / frame)
            if period + 1 < len(velocities):
                before = path[1]
                path = np.maximum(date.after(path * spot) / spot, floor * frame)
                if follows:
                    # Once dividends have eaten up the mean, what is left of S is its scatter.
                    fall = max(before, scatter) / max(path[1], scatter * date.kept)
                    drops[period + 1] = min(math.log(fall), _LARGEST_DROP)
                    frame *= math.exp(-drops[period + 1])
                scatter *= date.kept
                low = min(low, path[0] / frame)
                high = max(high, path[2] / frame)
            elif to_barriers:
                low = min(low, date.after(path[0] * spot) / spot)
        return _PriceRange(low, high, drops, frame, path[1], scatter)
