"""The parameters of models. A model's field is annotated with one, and that makes it a checked
keyword, a flag and a column of books. Those that several models share are here."""

import math
import warnings
from collections.abc import Iterable, Sequence, Sized
from dataclasses import fields
from functools import cache
from typing import Annotated, Any, NamedTuple

from mpipint import checks, dates
from mpipint.errors import InputError
from mpipint.finance import curve, elements
from mpipint.finance.curve import Term

LARGEST_AMOUNT = 1e15
Dividends = Sequence[tuple[float, float]]
"""(time, amount) pairs."""


class Parameter(NamedTuple):
    kind: str
    """The method of `parsing.Reader` that reads it. A "term" may be a curve."""
    metavar: str
    help: str
    low: float = -math.inf
    high: float = math.inf
    fraction_of: str = ""
    """What to call it in the warning that it was probably meant in percent."""

    @property
    def is_number(self) -> bool:
        """Whether it may be one, and so an array."""
        return self.kind in ("amount", "fraction", "term")

    def checked_array(self, name: str, given: Any) -> Any:
        values = elements.checked(name, given, self.low, self.high)
        if self.fraction_of:
            self.warn_if_percent(abs(values).max())
        return values

    def checked(self, name: str, value: Any) -> Term:
        if isinstance(value, curve.Curve) and self.kind != "term":
            raise InputError("must be one number under this model, and not a curve", name)
        term = curve.checked(name, value, self.low, self.high)
        if self.fraction_of:
            self.warn_if_percent(curve.largest(term))
        return term

    def warn_if_percent(self, size: float) -> None:
        if size > (5 if self.fraction_of == "volatility" else 1):
            advice = f"{size:g} means {size:.0%}; for {size:g}% give {size / 100:g}"
            warnings.warn(f"{self.fraction_of} is a fraction: {advice}", stacklevel=5)

    def described(self, kind: str, help: str) -> "Parameter":
        """Another with the same range."""
        return self._replace(kind=kind, help=help)


SPOT = Parameter(
    "amount",
    "S",
    "today's price of the asset, or of the futures",
    1 / LARGEST_AMOUNT,
    LARGEST_AMOUNT,
)
RATE = Parameter(
    "term", "R", "continuous rate as a fraction, or a curve of UNTIL:VALUE pairs", -10, 10, "rate"
)
YIELD = Parameter("term", "Q", "continuous yield or a curve (default 0)", -10, 10, "dividend yield")
VOL_CURVE = Parameter(
    "term",
    "SIGMA",
    "volatility as a fraction; under bs, black, merton, kou also a curve",
    0,
    100,
    "volatility",
)
VOL = VOL_CURVE._replace(kind="fraction")
RHO = Parameter(
    "fraction", "RHO", "correlation of the assets, or of the asset and its volatility", -1, 1
)
XI = Parameter("fraction", "XI", "heston: volatility of variance; sabr: of volatility", 0, 100)
BETA = Parameter(
    "amount", "BETA", "cev, sabr: the volatility is vol x (S / spot)^(beta - 1)", -10, 3
)

CashDividends = Annotated[
    Dividends, Parameter("pairs", "TIME:AMOUNT", "a cash dividend; repeatable")
]
ProportionalDividends = Annotated[
    Dividends,
    Parameter(
        "fraction_pairs", "TIME:FRACTION", "a dividend that is a part of the spot; repeatable"
    ),
]


def declared(model: Any) -> dict[str, Parameter]:
    """Those of a model's class, by name."""
    return _declared(model)


@cache
def _declared(model: Any) -> dict[str, Parameter]:
    notes = {field.name: getattr(field.type, "__metadata__", ()) for field in fields(model)}
    return {name: note[0] for name, note in notes.items() if note}


def warn_if_today(time: dates.Time, years: float) -> None:
    """By the close of its ex-date, the spot has dropped by a dividend already."""
    if years == 0 and dates.is_moment(time):
        warnings.warn(
            "a dividend on the valuation date is taken as still to be paid; leave it out if the "
            "spot has gone ex-dividend",
            stacklevel=1,
        )


def one_each(name: str, values: object, assets: int, each: Parameter) -> tuple[Term, ...]:
    listed = list(values) if isinstance(values, Iterable) else []
    if len(listed) != assets:
        raise InputError(f"must be one for each of the {assets} assets, not {values!r}", name)
    return tuple(each.checked(name, value) for value in listed)


def checked_dividends(name: str, given: Any, valuation_date: dates.Moment) -> Dividends:
    """From pairs, or from a mapping such as a pandas series."""
    if isinstance(given, tuple) and not given:
        return ()
    pairs = given.items() if hasattr(given, "items") else given
    pairs = checks.listed(name, pairs) if isinstance(checks.native(pairs), Iterable) else [pairs]
    paired = all(isinstance(checks.native(pair), Sized) and len(pair) == 2 for pair in pairs)
    if not paired or hasattr(given, "columns"):
        raise InputError(f"must be (time, amount) pairs, not {given!r}", name)
    checked = [
        (
            checks.number(name, dates.years(name, time, valuation_date)),
            checks.number(name, amount, 0, LARGEST_AMOUNT),
        )
        for time, amount in pairs
    ]
    for (time, _), (years, _) in zip(pairs, checked, strict=True):
        warn_if_today(time, years)
    return tuple(sorted(pair for pair in checked if pair[0] >= 0))
