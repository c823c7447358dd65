"""Heston's stochastic variance, with or without a leverage function."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

from mpipint.errors import InputError
from mpipint.finance.dynamics import Dynamics
from mpipint.finance.models.documented import documented
from mpipint.finance.models.one_asset import OneAsset
from mpipint.finance.models.short_rates import ShortRate
from mpipint.finance.parameters import RHO, XI, Parameter

_LEVERAGE = Parameter(
    "surface", "FILE", "heston: a table like --vol-surface, of factors on sqrt(v)"
)


@dataclass(frozen=True, kw_only=True)
class _Variance(OneAsset):
    v0: Annotated[float, Parameter("fraction", "V", "heston: initial variance", 0, 100)]
    kappa: Annotated[float, Parameter("amount", "KAPPA", "heston: speed of mean reversion", 0, 1e3)]
    eta: Annotated[float, Parameter("fraction", "V", "heston: long-run variance", 0, 100)]
    xi: Annotated[float, XI]
    rho: Annotated[float, RHO]


@documented
@dataclass(frozen=True, kw_only=True)
class Heston(ShortRate, _Variance):
    """dS = (r − q) S dt + L √v S dW, dv = κ (η − v) dt + ξ √v dZ, v(0) = v0, dW dZ = ρ dt.

    Example:
        >>> model = mp.Heston(spot=100, rate=0.03, v0=0.04, kappa=2, eta=0.05, xi=0.5, rho=-0.7)
        >>> round(mp.price(mp.Contract("put", 100, 1), model).price, 2)
        6.8
    """

    leverage: Annotated[Any, _LEVERAGE] = None
    name = "heston"
    vol_names = ("v0",)

    def check_together(self) -> None:
        super().check_together()
        if self.rho**2 + (self.rate_rho or 0) ** 2 > 1 + 1e-9:
            raise InputError(
                f"must be at most {math.sqrt(1 - self.rho**2):.4g} in size when rho is "
                f"{self.rho:g}, since the rate is not correlated with the variance",
                "rate_rho",
            )

    def dynamics(self, time: float) -> Dynamics:
        if not (surface := self.leverage):
            return self._levered(time, lambda t, s: 1.0, varies=False)
        return replace(
            self._levered(time, surface.at, surface.varies),
            stepwise=lambda edges: self._levered(time, surface.over(edges), varies=True),
        )

    def _levered(self, time: float, leverage: Callable[..., Any], varies: bool) -> Dynamics:
        asset = self.asset(time, lambda t, s, v: [leverage(t, s) * s * v**0.5, self.xi * v**0.5])
        both = replace(
            asset,
            start={"spot": self.spot, "variance": self.v0},
            drift=lambda t, s, v: [*asset.drift(t, s, v), self.kappa * (self.eta - v)],
            correlation=[self.rho],
            positive=["spot", "variance"],
            varies=varies,
            is_smooth=not self.leverage,
        )
        return self.with_short_rate(both, time)

    def abrupt_changes(self, maturity: float) -> Sequence[float]:
        return self.leverage.abrupt_changes(self.spot, maturity) if self.leverage else ()

    @property
    def is_homogeneous(self) -> bool:
        return not (self.dividends or self.leverage)

    @property
    def vega_factor(self) -> float:
        """Vega is by √v0."""
        return 2 * math.sqrt(self.v0)

    @property
    def volatility(self) -> float:
        return math.sqrt(self.v0)

    def with_vol_moved(self, by: float) -> Self:
        return self.moved("v0", None, max(by * (2 * self.volatility + by), -self.v0))

    def until(self, maturity: float) -> Self:
        if not self.leverage:
            return self
        return replace(self, leverage=self.leverage.sampled(self.spot, maturity))
