"""The tuned mesh of one asset: its axis x = ln(S / spot), and its frame."""

import math
from typing import NamedTuple

import numpy as np

from mpipint.arrays import Array
from mpipint.pde.charts import Direct, Scale
from mpipint.pde.mesh import NO_WALLS, Frame, Mesh
from mpipint.pde.meshes import kinks
from mpipint.pde.meshes.resting import Reach, resting_axis, walls_within
from mpipint.pde.meshes.spread import Spread
from mpipint.space.axis import NORMAL_CROWDING, AnyAxis, Axis

_FEW_JUMPS = 5
"""With fewer jumps than this to come, the paths without any keep the payoff's kink sharp."""
_LONG_DRIFT = 3
"""In standard deviations. With dividends, a frame at rest cannot resolve a longer drift."""
_REMOTE = 4
"""A kink that lies so many standard deviations above the forward gets no crowding."""
_LARGEST_DROP = 3
"""The most that the logarithm of the frame falls at one dividend."""
_CELLS_IN_A_WAVE, _STEPS_IN_A_WAVE = 32, 64
"""With fewer, the differences would damp the jumps' ripple away while it travels over the grid."""


class PriceRange(NamedTuple):
    """The prices that matter during an option's life, as parts of the spot."""

    low: float
    high: float
    """Both relative to the frame."""
    drops: Array
    frame: float
    forward: float
    scatter: float
    """The standard deviation of the price. These three are at maturity, before any dividend."""


class AssetDesign:
    def __init__(self, spread: Spread) -> None:
        self.spread, self.life, self.margins = spread, spread.life, spread.margins
        self.variance, self.crowding = spread.variance, spread.crowding
        self.drifts = spread.carries
        """Those that a moving frame follows."""
        if jumps := spread.jumps:
            count = jumps.rate * self.life.maturity
            # Jumps widen the region where the value bends only if most paths have several.
            added = 0.5 * math.expm1(-count / 2) ** 2 * count * jumps.mean_square
            self.variance += added
            self.crowding += (NORMAL_CROWDING - self.crowding) * added / self.variance
            if count < _FEW_JUMPS or spread.wavelength < math.inf:  # kinks and ripples then rest
                self.drifts = spread.carries - jumps.drift
        self.drift = float(self.drifts @ self.life.lengths)
        self.deviation = max(math.sqrt(self.variance), self.margins.narrowest)
        spot = self.life.model.spot
        self.payouts = np.array([(spot - date.after(spot)) / spot for date in self.life.dates[1:]])

    def mesh(self) -> Mesh:
        life, contract, scale = self.life, self.life.contract, Scale(True, self.life.model.spot)
        is_smooth = contract.is_vanilla and not contract.barrier_times
        walls = (
            walls_within(life, scale, self._ends(to_barriers=True))
            if contract.barrier
            else NO_WALLS
        )
        if is_smooth and walls == NO_WALLS:
            axis, frame = self._moving()
        else:
            travel = abs(self.drift) + self.payouts.sum()
            ends = self._ends(to_barriers=not is_smooth)
            reach = Reach(ends, self.deviation, self.crowding, self.drift, travel)
            axis, frame = resting_axis(life, scale, reach, walls, self.spread.base), Frame.of(life)
        others = self.spread.other_axes()
        scales = (
            scale._replace(grows=kinks.grows(life, 0, scale, axis)),
            *[Scale(False)] * len(others),
        )
        return Mesh(
            chart=Direct(scales, life.maturity),
            axes=(axis, *others),
            frame=frame,
            walls=walls,
            scale=self.margins.scale,
            deviation=self.deviation,
            monotone=not others,
            is_tuned=is_smooth,
            is_rough=self.spread.is_rough,
            resolves=lambda x: self.spread.resolves(x) and self._resolves_ripples(frame, x),
            least_steps=self._least_steps(frame),
        )

    def may_follow_dividends(self) -> bool:
        """Each gives an American call a kink near the strike, wherever the spot goes."""
        return not (self.life.american and self.life.contract.sign > 0)

    def scattered(self, scatter: float, price: float, length: float) -> float:
        """The standard deviation of a price after a further time, if this is its mean then."""
        deviation = self.deviation * math.sqrt(length / self.life.maturity)
        return math.hypot(scatter, price * min(deviation, 1))

    def is_remote(self, kink: float, prices: PriceRange) -> bool:
        return kink - prices.forward > _REMOTE * prices.scatter

    def _moving(self) -> tuple[AnyAxis, Frame]:
        """For a put or a call without barriers. The frame moves where that helps."""
        life, contract, drift = self.life, self.life.contract, self.drift
        early = any(map(life.may_exercise, life.periods))
        still = self.margins.holds_still(drift, self.variance, early and contract.sign * drift <= 0)
        if self.payouts.any() and abs(drift) > _LONG_DRIFT * self.deviation:
            still = False  # the kinks that dividends make would have far to travel
        still |= self.spread.at_rest
        velocities = np.zeros_like(self.drifts) if still else self.drifts
        follows = not still and self.payouts.sum() > self.deviation and self.may_follow_dividends()
        prices = self._price_range(velocities, follows)

        american_call = life.american and contract.sign > 0
        kink = contract.strike if american_call else life.dates[-1].before(contract.strike)
        kink /= life.model.spot
        inside = prices.low < kink / prices.frame < prices.high
        remote = follows and self.is_remote(kink, prices)
        centre = math.log(kink / prices.frame) if inside and not remote else 0.0
        width = self.crowding * self.deviation
        if still and drift:
            # The value has a boundary layer of this width.
            least = self.margins.narrowest**2 if self.spread.at_rest else 0
            width = min(width, max(self.variance, least) / abs(drift))
        low, high = math.log(prices.low), math.log(prices.high)
        axis = Axis.covering_origin(low, high, centre, width, self.spread.base)
        return axis, Frame.of(life, velocities[:, None], prices.drops[:, None])

    def _ends(self, *, to_barriers: bool) -> tuple[float, float]:
        """In a frame at rest."""
        low, high, *_ = self._price_range(np.zeros_like(self.drifts), False, to_barriers)
        return math.log(low) if low > 0 else -self.margins.tail_exponent, math.log(high)

    def _price_range(
        self, velocities: Array, follows: bool, to_barriers: bool = False
    ) -> PriceRange:
        """Follow the spot and the two ends of its range through the dates.

        A frame that `follows` falls with the spot at each dividend.
        """
        life, spread, spot = self.life, self.spread, self.life.model.spot
        down, up = spread.reach(to_barriers)
        path = np.exp([min(spread.log_spots) - down, 0, max(spread.log_spots) + up])
        low = path[0]
        high = path[2]
        floor = math.exp(-self.margins.tail_exponent)
        drops = np.zeros(len(velocities))
        frame = 1.0
        scatter = 0.0
        for period, (date, length) in enumerate(zip(life.dates[1:], life.lengths, strict=True)):
            growth = math.exp(spread.carries[period] * length)
            path = path * growth
            scatter = self.scattered(scatter * growth, path[1], length)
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
        return PriceRange(low, high, drops, frame, path[1], scatter)

    def _resolves_ripples(self, frame: Frame, x: Array) -> bool:
        if self.spread.wavelength == math.inf:
            return True
        # Today's spot is at 0, and the forward moves away from it if the frame does not follow.
        travel = self.life.lengths @ (self.spread.carries - frame.velocities[:, 0])
        ends = min(travel, 0) - self.deviation, max(travel, 0) + self.deviation
        widest = np.interp(ends, x, np.gradient(x)).max()
        return bool(widest <= self.spread.wavelength / _CELLS_IN_A_WAVE)

    def _least_steps(self, frame: Frame) -> float:
        spread = self.spread
        if not spread.jumps:
            return 0.0
        speeds = abs(spread.carries - frame.velocities[:, 0] - spread.jumps.drift)
        return float(_STEPS_IN_A_WAVE * (self.life.lengths @ speeds) / spread.wavelength)
