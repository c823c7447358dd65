"""Constant elasticity of variance."""

import warnings
from dataclasses import dataclass, replace
from typing import Annotated, Self

from mpipint.finance.dynamics import Dynamics
from mpipint.finance.models.documented import documented
from mpipint.finance.models.one_asset import OneAsset
from mpipint.finance.parameters import BETA, VOL


@documented
@dataclass(frozen=True, kw_only=True)
class CEV(OneAsset):
    """dS = (r − q) S dt + σ (S / spot)^(β − 1) S dW. A price of 0 stays 0.

    Example:
        >>> model = mp.CEV(spot=100, rate=0.03, vol=0.2, beta=0.5)
        >>> round(mp.price(mp.Contract("put", 100, 1), model).price, 2)
        6.73
    """

    vol: Annotated[float, VOL]
    beta: Annotated[float, BETA]
    name = "cev"
    vol_follows_spot = True

    def dynamics(self, time: float) -> Dynamics:
        return self.asset(time, lambda t, s: [self.vol * (s / self.spot) ** (self.beta - 1) * s])

    @property
    def is_plain(self) -> bool:
        return not self.is_quanto

    def with_spot(self, spot: float) -> Self:
        vol = self.vol * (spot / self.spot) ** (self.beta - 1)
        with warnings.catch_warnings(action="ignore"):  # it is not the user's volatility
            return replace(self, spot=spot, vol=min(vol, VOL.high))
