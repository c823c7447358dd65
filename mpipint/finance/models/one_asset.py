"""What the models of one share, index or currency have in common."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

from mpipint.errors import InputError
from mpipint.finance.curve import Term, value_at
from mpipint.finance.dynamics import ByVariable, Dynamics
from mpipint.finance.models.base import Dated
from mpipint.finance.parameters import (
    RATE,
    RHO,
    SPOT,
    VOL,
    YIELD,
    CashDividends,
    ProportionalDividends,
)

QUANTO = "foreign_rate", "fx_vol", "fx_rho"
_FOREIGN_RATE = RATE._replace(
    help="quanto: the rate in the asset's own currency", fraction_of="foreign rate"
)
_FX_VOL = VOL._replace(help="quanto: volatility of the exchange rate")
_FX_RHO = RHO._replace(help="quanto: correlation of the asset and the rate in domestic per foreign")


@dataclass(frozen=True, kw_only=True)
class OneAsset(Dated):
    """What all models of one asset have."""

    spot: Annotated[float, SPOT]
    rate: Annotated[Term, RATE]
    dividend_yield: Annotated[Term, YIELD] = 0.0
    cash_dividends: CashDividends = ()
    proportional_dividends: ProportionalDividends = ()
    foreign_rate: Annotated[Term | None, _FOREIGN_RATE] = None
    fx_vol: Annotated[float | None, _FX_VOL] = None
    fx_rho: Annotated[float | None, _FX_RHO] = None

    def check_together(self) -> None:
        lacking = [name for name in QUANTO if getattr(self, name) is None]
        if 0 < len(lacking) < len(QUANTO):
            raise InputError(f"is missing: a quanto needs all of {', '.join(QUANTO)}", lacking[0])

    @property
    def yields(self) -> tuple[Term, ...]:
        return (self.dividend_yield,)

    @property
    def is_quanto(self) -> bool:
        return self.fx_vol is not None

    @property
    def fx_covariance(self) -> float:
        """The covariance of the asset with a quanto's exchange rate, per unit of volatility."""
        return (self.fx_rho or 0.0) * (self.fx_vol or 0.0)

    def carry(self, time: float, vol: float) -> float:
        """The asset's mean return at a volatility. A quanto's is that in its own currency, less its
        covariance with the exchange rate."""
        carry = value_at(self.growth_rate, time) - value_at(self.dividend_yield, time)
        return carry - self.fx_covariance * vol

    def asset(self, time: float, vols: ByVariable) -> Dynamics:
        """The dynamics of the asset alone. Its `vols` may take the model's further variables."""
        carry, quanto = self.carry(time, 0.0), self.fx_covariance

        def drift(t: Any, s: Any, *others: Any) -> list[Any]:
            return [carry * s - quanto * vols(t, s, *others)[0] if quanto else carry * s]

        return Dynamics(
            start={"spot": self.spot},
            drift=drift,
            vols=vols,
            rate=value_at(self.rate, time),
            positive=["spot"],
            carry=None if quanto else [carry],
        )

    def lognormal(self, time: float, term: Term) -> Dynamics:
        """Those of an asset whose volatility is a number or a curve."""
        vol = value_at(term, time)
        asset = self.asset(time, lambda t, s: [vol * s])
        return replace(asset, is_smooth=True, carry=[self.carry(time, vol)])
