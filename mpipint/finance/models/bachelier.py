"""Bachelier's model, in which prices are normal."""

from dataclasses import dataclass
from typing import Annotated

from mpipint.finance.curve import Term, value_at
from mpipint.finance.dynamics import Dynamics
from mpipint.finance.models.base import Dated
from mpipint.finance.models.documented import documented
from mpipint.finance.parameters import LARGEST_AMOUNT, RATE, SPOT, Parameter

_VOL = Parameter("amount", "SIGMA", "bachelier: volatility in units of price", 0, LARGEST_AMOUNT)


@documented
@dataclass(frozen=True, kw_only=True)
class Bachelier(Dated):
    """dF = normal_vol dW, for a futures price that is given as `spot`. It may be negative.

    Example:
        >>> model = mp.Bachelier(spot=-5, rate=0.03, normal_vol=20)
        >>> round(mp.price(mp.Contract("put", 0, 1), model).price, 2)
        10.49
    """

    spot: Annotated[float, SPOT._replace(low=-LARGEST_AMOUNT)]
    rate: Annotated[Term, RATE]
    normal_vol: Annotated[float, _VOL]
    name = "bachelier"
    vol_names = ("normal_vol",)
    is_positive = False

    def dynamics(self, time: float) -> Dynamics:
        return Dynamics(
            start={"spot": self.spot},
            drift=lambda t, f: [0.0],
            vols=lambda t, f: [self.normal_vol],
            rate=value_at(self.rate, time),
            carry=[0.0],
        )

    def size(self, maturity: float) -> float:
        return max(abs(self.spot), self.normal_vol * maturity**0.5) or 1.0
