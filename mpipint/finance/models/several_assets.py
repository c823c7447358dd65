"""Correlated Black-Scholes assets."""

from collections.abc import Sequence, Sized
from dataclasses import dataclass
from typing import Annotated, Any

from mpipint import checks
from mpipint.errors import InputError
from mpipint.finance import correlation, parameters
from mpipint.finance.contract import Contract
from mpipint.finance.curve import Curve, Term, value_at
from mpipint.finance.dynamics import Dynamics
from mpipint.finance.models.base import MOST_VARIABLES, Dated, Model
from mpipint.finance.models.documented import documented
from mpipint.finance.parameters import RATE, RHO, SPOT, VOL, YIELD

_SPOTS = SPOT.described("amounts", "multi-asset: the prices of two to four assets")
_VOLS = VOL.described("fractions", "multi-asset: their volatilities")
_CORRELATION = RHO.described(
    "fractions", "multi-asset: one for all pairs, or the upper triangle row by row"
)
_YIELDS = YIELD.described(
    "terms", "multi-asset: their yields (default 0), or curves as UNTIL:VALUE+UNTIL:VALUE"
)


@documented
@dataclass(frozen=True, kw_only=True)
class TwoAsset(Dated):
    """Two Black-Scholes assets with constant volatilities.

    Example:
        >>> model = mp.TwoAsset(spot=100, spot2=90, rate=0.03, vol=0.2, vol2=0.3, rho=0.5)
        >>> round(mp.price(mp.Contract("spread-put", 10, 1), model).price, 2)
        9.53
    """

    spot: Annotated[float, SPOT]
    rate: Annotated[Term, RATE]
    vol: Annotated[float, VOL]
    spot2: Annotated[float, SPOT._replace(help="price of the second asset")]
    vol2: Annotated[float, VOL._replace(help="its volatility")]
    rho: Annotated[float, RHO]
    dividend_yield: Annotated[Term, YIELD] = 0.0
    dividend_yield2: Annotated[Term, YIELD._replace(help="its yield or a curve (default 0)")] = 0.0
    name = "two-asset"
    vol_names = "vol", "vol2"

    def dynamics(self, time: float) -> Dynamics:
        return _dynamics(self, time)

    @property
    def spots(self) -> tuple[float, ...]:
        return self.spot, self.spot2

    @property
    def vols(self) -> tuple[float, ...]:
        return self.vol, self.vol2

    @property
    def correlation(self) -> tuple[float, ...]:
        return (self.rho,)

    @property
    def yields(self) -> tuple[Term, ...]:
        return self.dividend_yield, self.dividend_yield2

    @property
    def underlyings(self) -> tuple[str, ...]:
        return "spread", "basket", "min", "max"

    def check(self, contract: Contract) -> None:
        super().check(contract)
        for name, values in (("weights", contract.weights), ("strike", [contract.strike])):
            if contract.underlying == "basket" and min(values or ()) < 0:
                raise InputError(
                    "of a basket may be negative only under the multi-asset model", name
                )


@documented
@dataclass(frozen=True, kw_only=True)
class MultiAsset(Model):
    """Two to four Black-Scholes assets with constant volatilities.

    Example:
        >>> model = mp.MultiAsset(spots=[100] * 3, vols=[0.2] * 3, correlation=0.5, rate=0.03)
        >>> round(mp.price(mp.Contract("basket-put", 100, 0.25), model).price, 2)
        2.94
    """

    spots: Annotated[Sequence[float], _SPOTS]
    vols: Annotated[Sequence[float], _VOLS]
    correlation: Annotated[Any, _CORRELATION]
    rate: Annotated[Term, RATE]
    dividend_yields: Annotated[Sequence[Term], _YIELDS] = ()
    name = "multi-asset"
    vol_names = ("vols",)

    def __post_init__(self) -> None:
        arrays = self.take_arrays({"rate": RATE})
        spots = checks.numbers("spots", self.spots, SPOT.low, SPOT.high)
        if not 2 <= len(spots) <= MOST_VARIABLES:
            why = "a grid for more would not fit in memory" if spots[1:] else "for one, use bs"
            raise InputError(
                f"must be those of 2 to {MOST_VARIABLES} assets, not {len(spots)}; {why}", "spots"
            )
        none_given = isinstance(self.dividend_yields, Sized) and len(self.dividend_yields) == 0
        yields = [0.0] * len(spots) if none_given else self.dividend_yields
        checks.store(
            self,
            spots=spots,
            vols=parameters.one_each("vols", self.vols, len(spots), VOL),
            correlation=correlation.checked(self.correlation, len(spots)),
            rate=RATE.checked("rate", self.rate),
            dividend_yields=parameters.one_each("dividend_yields", yields, len(spots), YIELD),
        )
        self.store_arrays(arrays)

    def dynamics(self, time: float) -> Dynamics:
        return _dynamics(self, time)

    @property
    def spot(self) -> float:
        return self.spots[0]

    @property
    def yields(self) -> Sequence[Term]:
        return self.dividend_yields

    @property
    def curves(self) -> list[Curve]:
        return [term for term in (self.rate, *self.yields) if isinstance(term, Curve)]

    @property
    def underlyings(self) -> tuple[str, ...]:
        any_number = "basket", "min", "max", "geometric"
        return ("spread", *any_number) if len(self.spots) == 2 else any_number


def _dynamics(model: TwoAsset | MultiAsset, time: float) -> Dynamics:
    rate = value_at(model.rate, time)
    carry = [rate - value_at(term, time) for term in model.yields]
    start = {f"spot{suffix}": s for suffix, s in zip(_suffixes(model), model.spots, strict=True)}
    return Dynamics(
        start=start,
        drift=lambda t, *prices: [each * s for each, s in zip(carry, prices, strict=True)],
        vols=lambda t, *prices: [vol * s for vol, s in zip(model.vols, prices, strict=True)],
        rate=rate,
        correlation=model.correlation,
        positive=list(start),
        carry=carry,
    )


def _suffixes(model: Model) -> list[str]:
    return ["", *map(str, range(2, len(model.spots) + 1))]
