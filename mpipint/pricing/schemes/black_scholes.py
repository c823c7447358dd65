"""Black-Scholes: L u = ½σ²S² u_SS + (r − q) S u_S − r u."""

from typing import ClassVar

import numpy as np

from mpipint.arrays import AnyArray, Array
from mpipint.finance.curve import value_at
from mpipint.finance.models import BlackScholes
from mpipint.pricing.schemes.one_asset import BASE_IN_1D, OneAssetScheme
from mpipint.space.axis import NORMAL_CROWDING
from mpipint.space.stencil import Stencil


class BlackScholesScheme(OneAssetScheme[BlackScholes]):
    vols = ("vol",)
    constant_vol = True
    unknowns: ClassVar = {"vol": (0.001, 5.0)}

    @classmethod
    def guesses(cls, short_vol: float, long_vol: float) -> list[dict[str, float]]:
        return [{"vol": long_vol}]

    @classmethod
    def cumulants(cls, model: BlackScholes, maturities: Array, powers: AnyArray) -> AnyArray:
        return 0.5 * value_at(model.vol, 0) ** 2 * maturities * powers * (powers - 1)

    def typical_vol(self, period: int) -> float:
        return value_at(self.model.vol, self.middles[period])

    def design(self) -> None:
        self.variance = float(
            self.lengths @ [value_at(self.model.vol, t) ** 2 for t in self.middles]
        )
        self.axes = [self.asset_axis(self.variance, NORMAL_CROWDING, BASE_IN_1D)]

    def log_moments(self, powers: Array) -> Array:
        return 0.5 * self.variance * powers * (powers - 1)

    def stencil(self, axes: tuple[Array, ...], period: int) -> Stencil:
        s = np.exp(axes[0])
        vol = self.typical_vol(period)
        near = self.along_asset(s, 0.5 * (vol * s) ** 2, period, monotone=True)
        near[1] -= self.rate(period)
        return Stencil(axes, near)
