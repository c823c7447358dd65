"""Piecewise-constant term structures."""

import math
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

from mpipint import checks
from mpipint.errors import InputError


@dataclass(frozen=True)
class Curve:
    """values[i] holds up to times[i], in years from today. The last value also holds after that."""

    times: tuple[float, ...]
    values: tuple[float, ...]

    def __init__(self, times: Iterable[float], values: Iterable[float]) -> None:
        times = checks.numbers("times", times, 0, above=True)
        checks.settle(self, times=times, values=checks.numbers("values", values))
        if not self.times or len(self.times) != len(self.values):
            raise InputError("must be as many as the times, and at least one", "values")
        if any(a >= b for a, b in pairwise(self.times)):
            raise InputError(f"must increase, unlike {self.times}", "times")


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
    return max(map(math.fabs, term.values if isinstance(term, Curve) else [term]))


def shifted(term: Term, by: float) -> Term:
    return (
        Curve(term.times, [v + by for v in term.values]) if isinstance(term, Curve) else term + by
    )
