"""A lognormal asset, or a lognormal futures price."""

from dataclasses import dataclass
from typing import Annotated

from mpipint.finance.curve import Term, value_at
from mpipint.finance.dynamics import Dynamics
from mpipint.finance.models.base import Dated
from mpipint.finance.models.documented import documented
from mpipint.finance.models.one_asset import OneAsset
from mpipint.finance.models.short_rates import ShortRate
from mpipint.finance.parameters import RATE, SPOT, VOL_CURVE


@dataclass(frozen=True, kw_only=True)
class _Lognormal(OneAsset):
    vol: Annotated[Term, VOL_CURVE]


@documented
@dataclass(frozen=True, kw_only=True)
class BlackScholes(ShortRate, _Lognormal):
    """dS = (r − q) S dt + σ S dW. `vol` may be a `Curve`.

    Example:
        >>> model = mp.BlackScholes(spot=100, rate=0.03, vol=0.2, cash_dividends=[(0.5, 2)])
        >>> round(mp.price(mp.Contract("put", 100, 1), model).price, 2)
        7.67
    """

    name = "bs"

    def dynamics(self, time: float) -> Dynamics:
        return self.with_short_rate(self.lognormal(time, self.vol), time)

    @property
    def is_homogeneous(self) -> bool:
        return not self.dividends

    @property
    def is_plain(self) -> bool:
        return not (self.short_rate or self.is_quanto)


@documented
@dataclass(frozen=True, kw_only=True)
class Black(Dated):
    """dF = σ F dW, for a futures price that is given as `spot`. `vol` may be a `Curve`.

    Example:
        >>> model = mp.Black(spot=100, rate=0.03, vol=0.2)
        >>> round(mp.price(mp.Contract("put", 100, 1), model).price, 2)
        7.78
    """

    spot: Annotated[float, SPOT]
    rate: Annotated[Term, RATE]
    vol: Annotated[Term, VOL_CURVE]
    name = "black"
    is_homogeneous = is_plain = True

    def dynamics(self, time: float) -> Dynamics:
        vol = value_at(self.vol, time)
        return Dynamics(
            start={"spot": self.spot},
            drift=lambda t, f: [0.0],
            vols=lambda t, f: [vol * f],
            rate=value_at(self.rate, time),
            positive=["spot"],
            carry=[0.0],
        )

    @property
    def yields(self) -> tuple[Term, ...]:
        """A futures price has no drift, like an asset that yields the rate."""
        return (self.rate,)
