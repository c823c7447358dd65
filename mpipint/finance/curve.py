"""Piecewise-constant term structures."""

import operator
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise, repeat
from typing import cast

from mpipint import checks, dates
from mpipint.errors import InputError


@dataclass(frozen=True)
class Curve:
    """A rate, a yield or a volatility that is constant in pieces.

    Args:
        times: Where the pieces end, in years from today, or as dates.
        values: That of each piece. The last one also holds after its time.
        valuation_date: Today, if there are dates. What has ended by then is left out.

    Example:
        >>> rising = mp.Curve([0.5, 1], [0.15, 0.25])
        >>> model = mp.BlackScholes(spot=100, rate=0.03, vol=rising)
        >>> round(mp.price(mp.Contract("put", 100, 1), model).price, 2)
        6.86
    """

    times: tuple[float, ...]
    values: tuple[float, ...]

    def __init__(
        self,
        times: Iterable[dates.Time],
        values: Iterable[float],
        *,
        valuation_date: dates.Moment = None,
    ) -> None:
        given = checks.listed("times", times)
        values = checks.numbers("values", values)
        if not given or len(given) != len(values):
            raise InputError("must be as many as the times, and at least one", "values")
        years = [dates.years("times", time, valuation_date) for time in given]
        ended = 0
        while ended + 1 < len(given) and dates.is_moment(given[ended]) and years[ended] <= 0:
            ended += 1
        checks.store(
            self, times=checks.numbers("times", years[ended:], 0, above=True), values=values[ended:]
        )
        if any(map(dates.is_moment, given)):
            dates.remember(self, valuation_date)
        if any(a >= b for a, b in pairwise(self.times)):
            raise InputError(f"must increase, unlike {self.times}", "times")

    @classmethod
    def from_zero_rates(
        cls,
        times: Iterable[dates.Time],
        rates: Iterable[float],
        *,
        valuation_date: dates.Moment = None,
    ) -> "Curve":
        """The flat forward rates between continuously compounded zero `rates` at these `times`."""
        zeros = cls(times, rates, valuation_date=valuation_date)
        points = [(0.0, 0.0), *zip(zeros.times, zeros.values, strict=True)]
        forwards = [(t * r - s * q) / (t - s) for (s, q), (t, r) in pairwise(points)]
        curve = cls(zeros.times, forwards)
        dates.remember(curve, getattr(zeros, "valuation_date", None))
        return curve


Term = float | Curve
"""A parameter that is constant, or a curve."""


def checked(name: str, term: Term, low: float, high: float) -> Term:
    if isinstance(term, Curve):
        checks.numbers(name, term.values, low, high)
        return term
    return checks.number(name, term, low, high)


def value_at(term: Term, time: float) -> float:
    if isinstance(term, Curve):
        return term.values[min(bisect_left(term.times, time), len(term.times) - 1)]
    return term


def knots(term: Term) -> tuple[float, ...]:
    """The times at which the value changes."""
    if not isinstance(term, Curve):
        return ()
    return tuple(t for t, (a, b) in zip(term.times, pairwise(term.values), strict=False) if a != b)


def largest(term: Term) -> float:
    """The largest size that it takes."""
    return max(map(abs, term.values)) if isinstance(term, Curve) else abs(term)


def shifted(term: Term, by: float | Iterable[float]) -> Term:
    """A curve may move by one amount for each piece."""
    if not isinstance(term, Curve):
        return term + cast(float, by)
    moves = by if isinstance(by, Iterable) else repeat(by)
    return Curve(term.times, map(operator.add, term.values, moves))


def later(curve: Curve, years: float, shortest: float) -> Term:
    """As it is seen so much later, without a first piece that is shorter than this."""
    pieces = zip(curve.times, curve.values, strict=True)
    ahead = [(time - years, value) for time, value in pieces if time > years + shortest]
    return Curve(*zip(*ahead, strict=True)) if ahead else curve.values[-1]


def then_the_mean(curve: Curve) -> Curve:
    """With its mean value after its last time. A short last piece may be mostly noise."""
    lengths = (b - a for a, b in pairwise((0, *curve.times)))
    mean = sum(map(operator.mul, lengths, curve.values)) / curve.times[-1]
    return Curve((*curve.times, 2 * curve.times[-1]), (*curve.values, mean))
