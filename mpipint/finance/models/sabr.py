"""The SABR model of Hagan, Kumar, Lesniewski and Woodward (2002)."""

import warnings
from dataclasses import dataclass, replace
from typing import Annotated, Self

from mpipint.finance.curve import Term, value_at
from mpipint.finance.dynamics import Dynamics
from mpipint.finance.models.base import Dated
from mpipint.finance.models.documented import documented
from mpipint.finance.parameters import BETA, RATE, RHO, SPOT, VOL, XI


@documented
@dataclass(frozen=True, kw_only=True)
class SABR(Dated):
    """dF = σ (F / spot)^(β − 1) F dW, dσ = ξ σ dZ, σ(0) = `vol`, dW dZ = ρ dt.

    F is a futures price, given as `spot`. A price of 0 stays 0. The usual α is vol × spot^(1 − β).

    Example:
        >>> model = mp.SABR(spot=100, rate=0.03, vol=0.2, beta=0.7, xi=0.4, rho=-0.3)
        >>> round(mp.price(mp.Contract("put", 100, 1), model).price, 2)
        7.83
    """

    spot: Annotated[float, SPOT]
    rate: Annotated[Term, RATE]
    vol: Annotated[float, VOL]
    beta: Annotated[float, BETA._replace(high=1)]
    xi: Annotated[float, XI]
    rho: Annotated[float, RHO]
    name = "sabr"

    def dynamics(self, time: float) -> Dynamics:
        return Dynamics(
            start={"spot": self.spot, "vol": self.vol},
            drift=lambda t, f, vol: [0.0, 0.0],
            vols=lambda t, f, vol: [vol * self.spot * (f / self.spot) ** self.beta, self.xi * vol],
            rate=value_at(self.rate, time),
            correlation=[self.rho],
            positive=["spot", "vol"],
            is_smooth=True,
            carry=[0.0],
        )

    def with_spot(self, spot: float) -> Self:
        vol = self.vol * (spot / self.spot) ** (self.beta - 1)
        with warnings.catch_warnings(action="ignore"):  # it is not the user's volatility
            return replace(self, spot=spot, vol=min(vol, VOL.high))
