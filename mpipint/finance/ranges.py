"""The values that the models' parameters may take, and the checks for them."""

import math
import warnings
from collections.abc import Iterable, Sequence, Sized
from typing import Any

from mpipint import checks, dates
from mpipint.errors import InputError
from mpipint.finance import curve
from mpipint.finance.contract import LARGEST_AMOUNT
from mpipint.finance.curve import Term

Dividends = Sequence[tuple[float, float]]
"""(time, amount) pairs."""

RANGES = {
    "spot": (1 / LARGEST_AMOUNT, LARGEST_AMOUNT),
    "rate": (-10, 10),
    "dividend_yield": (-10, 10),
    "vol": (0, 100),
    "rho": (-1, 1),
    "v0": (0, 100),
    "eta": (0, 100),
    "kappa": (0, 1000),
    "xi": (0, 100),
    "beta": (-10, 3),
    "foreign_rate": (-10, 10),
    "fx_vol": (0, 100),
    "fx_rho": (-1, 1),
    "jump_rate": (0, 1000),
    "jump_mean": (-10, 3),
    "jump_vol": (0, 3),
    "jump_up_probability": (0, 1),
    "jump_up_decay": (1.01, 1e6),
    "jump_down_decay": (0.01, 1e6),
}
_SUSPECT_ABOVE = {"vol": 5, "fx_vol": 5, "rate": 1, "foreign_rate": 1, "dividend_yield": 1}
"""A larger value was probably meant in percent."""


def checked(name: str, kind: str, value: Any, may_be_curve: bool) -> Term:
    if isinstance(value, curve.Curve) and not may_be_curve:
        raise InputError("must be one number under this model, and not a curve", name)
    check = curve.checked if may_be_curve else checks.number
    value = check(name, value, *RANGES.get(kind, (-math.inf, math.inf)))
    if kind in _SUSPECT_ABOVE:
        warn_if_percent(kind, curve.largest(value))
    return value


def warn_if_percent(kind: str, size: float) -> None:
    if size > _SUSPECT_ABOVE[kind]:
        what = "volatility" if kind.endswith("vol") else kind.replace("_", " ")
        advice = (
            f"{what} is a fraction: {size:g} means {size:.0%}; for {size:g}% give {size / 100:g}"
        )
        warnings.warn(advice, stacklevel=5)


def warn_if_today(time: dates.Time, years: float) -> None:
    """By the close of its ex-date, the spot has dropped by a dividend already."""
    if years == 0 and dates.is_moment(time):
        warnings.warn(
            "a dividend on the valuation date is taken as still to be paid; leave it out if the "
            "spot has gone ex-dividend",
            stacklevel=1,
        )


def one_each(name: str, values: object, assets: int, may_be_curve: bool) -> tuple[Term, ...]:
    listed = list(values) if isinstance(values, Iterable) else []
    if len(listed) != assets:
        raise InputError(f"must be one for each of the {assets} assets, not {values!r}", name)
    return tuple(checked(name, name.removesuffix("s"), value, may_be_curve) for value in listed)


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
