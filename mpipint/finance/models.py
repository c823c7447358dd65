"""Market models. Rates, yields and volatilities are continuous, per year, and fractions."""

import math
import warnings
from collections.abc import Iterable, Sequence, Sized
from dataclasses import dataclass, fields
from typing import ClassVar

from mpipint import checks
from mpipint.errors import InputError
from mpipint.finance import curve
from mpipint.finance.contract import LARGEST_AMOUNT, Contract
from mpipint.finance.curve import Term

Dividends = Sequence[tuple[float, float]]

_RANGES = {
    "spot": (1 / LARGEST_AMOUNT, LARGEST_AMOUNT),
    "rate": (-10, 10),
    "dividend_yield": (-10, 10),
    "vol": (0, 100),
    "rho": (-1, 1),
    "v0": (0, 100),
    "eta": (0, 100),
    "kappa": (0, 1000),
    "xi": (0, 100),
}
_SUSPECT_ABOVE = {"vol": 5, "rate": 1, "dividend_yield": 1}


@dataclass(frozen=True, kw_only=True)
class Model:
    """What all models have. `rate` and `dividend_yield` may be curves."""

    spot: float
    rate: Term
    dividend_yield: Term = 0.0

    name: ClassVar[str]

    def __post_init__(self) -> None:
        for field in fields(self):
            name, kind, value = field.name, field.name.removesuffix("2"), getattr(self, field.name)
            if field.type is Dividends:
                value = _checked_dividends(value)
            else:
                check = curve.checked if field.type is Term else checks.number
                value = check(name, value, *_RANGES.get(kind, (-math.inf, math.inf)))
            if kind in _SUSPECT_ABOVE and (size := curve.largest(value)) > _SUSPECT_ABOVE[kind]:
                what = "volatility" if kind == "vol" else kind.replace("_", " ")
                advice = (
                    f"{what} is a fraction: {size:g} means {size:.0%}; for {size:g}% give "
                    f"{size / 100:g}"
                )
                warnings.warn(advice, stacklevel=3)
            checks.settle(self, **{name: value})

    @property
    def spots(self) -> tuple[float, ...]:
        return (self.spot,)

    @property
    def yields(self) -> tuple[Term, ...]:
        return (self.dividend_yield,)

    @property
    def dividends(self) -> Dividends:
        return getattr(self, "cash_dividends", ())

    @property
    def knots(self) -> set[float]:
        """The times at which a curve changes."""
        return {time for value in vars(self).values() for time in curve.knots(value)}

    def check(self, contract: Contract) -> None:
        """Refuse a contract on another number of assets."""
        if bool(contract.underlying) != (len(self.spots) == 2):
            allowed = (
                "put or call"
                if contract.underlying
                else "a spread-, basket-, min- or max- put or call"
            )
            raise InputError(
                f"must be {allowed} under the {self.name} model, not {contract.payoff}", "payoff"
            )


@dataclass(frozen=True, kw_only=True)
class BlackScholes(Model):
    """dS = (r − q) S dt + σ S dW. `vol` may be a curve.

    cash_dividends: (time, amount) pairs. The spot drops by the amount, but not below 0.
    """

    vol: Term
    cash_dividends: Dividends = ()
    name = "bs"


@dataclass(frozen=True, kw_only=True)
class Heston(Model):
    """dS = (r − q) S dt + √v S dW, dv = κ (η − v) dt + ξ √v dZ, v(0) = v0, dW dZ = ρ dt."""

    v0: float
    kappa: float
    eta: float
    xi: float
    rho: float
    cash_dividends: Dividends = ()
    name = "heston"


@dataclass(frozen=True, kw_only=True)
class TwoAsset(Model):
    """Two Black-Scholes assets with constant volatilities and correlation `rho`."""

    vol: float
    spot2: float
    vol2: float
    rho: float
    dividend_yield2: Term = 0.0
    name = "two-asset"

    @property
    def spots(self) -> tuple[float, ...]:
        return self.spot, self.spot2

    @property
    def yields(self) -> tuple[Term, ...]:
        return self.dividend_yield, self.dividend_yield2


MODELS: dict[str, type[Model]] = {model.name: model for model in (BlackScholes, Heston, TwoAsset)}


def _checked_dividends(dividends: object) -> Dividends:
    pairs = list(dividends) if isinstance(dividends, Iterable) else [dividends]
    if not all(isinstance(pair, Sized) and len(pair) == 2 for pair in pairs):
        raise InputError(f"must be (time, amount) pairs, not {dividends!r}", "cash_dividends")
    checked = [checks.numbers("cash_dividends", pair, 0, LARGEST_AMOUNT) for pair in pairs]
    return tuple(sorted((time, amount) for time, amount in checked))
