"""Puts and calls of one strike must have one volatility. That checks the forward, or gives it.

American options have no parity formula, so their volatilities are compared instead.
"""

import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from statistics import median
from typing import Generic, TypeVar

import numpy as np

from mpipint.arrays import Array
from mpipint.errors import InputError
from mpipint.market.chains.implied import invert_all
from mpipint.market.chains.implied_bulk import ACCURACY
from mpipint.market.chains.quote_rows import Day, Quote
from mpipint.market.inputs.terms import number
from mpipint.parallel.farm import Farm, Poll
from mpipint.pricing.bulk.options import Options

Value = TypeVar("Value")
Expiry = tuple[str, str, str]
Pair = tuple[Quote, Quote]
"""The call and the put of one strike."""

_PAIRS = 5
"""An expiry's yield is the median of those of so many strikes next to the spot."""
_CANDIDATES = 50
"""The nearest strikes that are kept while the table is read. Some will lack a put or a call."""
_YIELD_ACCURACY, _LARGEST_YIELD = 2e-5, 5.0
_MOST_STEPS = 20
_EARLIEST = 3
"""The expiries that are kept for the spot, in case the first has no pair."""
_SUSPECT_YIELD = 0.1
_SUSPECT_GAP = 0.02
"""A gap between the volatilities of a put and a call, beyond their spreads, that gets a warning."""


class _NearTheMoney(Generic[Value]):
    """Keeps a value for the options next to the spot, so that memory goes by the expiries."""

    def __init__(self) -> None:
        self._strikes: dict[Expiry, dict[float, dict[str, Value]]] = defaultdict(dict)
        self._spots: dict[Expiry, float] = {}

    def add(self, quote: Quote, value: Value) -> None:
        expiry = quote.expiry
        strikes = self._strikes[quote.expiry]
        if expiry not in self._spots:
            self._spots[expiry] = number(quote.texts.get("spot", ""))
        strikes.setdefault(quote.strike, {})[quote.payoff] = value
        if len(strikes) > 2 * _CANDIDATES:
            self._strikes[expiry] = {k: strikes[k] for k in self._nearest(expiry)[:_CANDIDATES]}

    def pairs(self) -> dict[Expiry, list[tuple[Value, Value]]]:
        """For each expiry, the calls and puts of the nearest strikes that have both."""
        result = {}
        for expiry, strikes in self._strikes.items():
            nearest = (strikes[k] for k in self._nearest(expiry))
            both = [each for each in nearest if each.keys() >= {"call", "put"}]
            result[expiry] = [(pair["call"], pair["put"]) for pair in both[:_PAIRS]]
        return result

    def _nearest(self, expiry: Expiry) -> list[float]:
        return sorted(self._strikes[expiry], key=lambda strike: abs(strike - self._spots[expiry]))


class Check:
    """Notices when the spot, the rate or the dividends cannot be those of the quotes."""

    def __init__(self) -> None:
        self._vols = _NearTheMoney[tuple[float, float]]()

    def add(self, quote: Quote, numbers: Mapping[str, float], is_below: bool) -> None:
        """A quote that `is_below` its intrinsic value counts as having the volatility 0."""
        if is_below:
            self._vols.add(quote, (0.0, 0.0))
        if vol := numbers.get("implied_vol"):
            ends = numbers.get("implied_vol_bid", vol), numbers.get("implied_vol_ask", vol)
            self._vols.add(quote, ends)

    def warn(self, remedy: str) -> None:
        gaps = [
            median(max(call[0] - put[1], put[0] - call[1]) for call, put in pairs)
            for pairs in self._vols.pairs().values()
            if pairs
        ]
        if (gap := max(gaps, default=0)) > _SUSPECT_GAP:
            warnings.warn(
                f"puts and calls near the money differ by up to {gap:.3f} in volatility, beyond "
                f"their spreads. Check the spot, the rate and the dividends, or give {remedy}",
                stacklevel=1,
            )


def with_yield(quote: Quote, yields: Mapping[Expiry, float]) -> Quote:
    if quote.expiry not in yields:
        return quote
    return replace(quote, texts=quote.texts | {"dividend_yield": repr(yields[quote.expiry])})


def implied_yields(
    quotes: Iterable[Quote], farm: Farm, *, warn_of_each: bool = True
) -> dict[Expiry, float]:
    """The constant yield of each expiry, besides any cash dividends.

    `warn_of_each` is for the expiries that have none.
    """
    near = _NearTheMoney[Quote]()
    for quote in quotes:
        if not quote.fault:
            near.add(quote, quote)
    expiries = {expiry: _valid(pairs) for expiry, pairs in near.pairs().items()}
    found = farm.map(_yield_of, ((key, pairs) for key, pairs in expiries.items() if pairs))
    yields = {expiry: value for expiry, value in found if not math.isnan(value)}
    largest = max(yields.values(), key=abs, default=0.0)
    if abs(largest) > _SUSPECT_YIELD:
        warnings.warn(
            f"an implied yield is {largest:.0%}. Unless the asset is that hard to borrow, the spot "
            "or a dividend is wrong, and a yield makes up for that only near the money",
            stacklevel=1,
        )
    if warn_of_each and (lacking := sorted(end for *_, end in expiries.keys() - yields.keys())):
        warnings.warn(
            f"no yield can be implied for {len(lacking)} of {len(expiries)} expiries, the first at "
            f"{lacking[0]}: that takes a put and a call of one strike, both with time "
            "value. They keep the yield that was given",
            stacklevel=1,
        )
    return yields


def implied_spots(quotes: Iterable[Quote], farm: Farm) -> dict[Day, float]:
    """That of each asset on each day, from its first expiry with a put and a call of one strike."""
    days: dict[Day, dict[float, dict[float, dict[str, Quote]]]] = defaultdict(dict)
    for quote in quotes:
        if not quote.fault:
            smiles = days[quote.day]
            smile = smiles.setdefault(quote.maturity, {})
            smile.setdefault(quote.strike, {})[quote.payoff] = quote
            if len(smiles) > _EARLIEST:
                del smiles[max(smiles)]
    tasks = ((day, [smiles[t] for t in sorted(smiles)]) for day, smiles in days.items())
    spots = dict(farm.map(_spot_of, tasks))
    if not spots or any(map(math.isnan, spots.values())):
        raise InputError(
            "needs a put and a call of one strike, both with time value, in one of the first "
            f"{_EARLIEST} expiries",
            "imply_spot",
        )
    return spots


def _spot_of(smiles: Sequence[Mapping[float, Mapping[str, Quote]]], poll: Poll) -> float:
    for smile in smiles:
        both = [(x["call"], x["put"]) for x in smile.values() if x.keys() == {"call", "put"}]
        pairs = sorted(both, key=lambda pair: abs(pair[0].price - pair[1].price))[:_PAIRS]
        if pairs and not math.isnan(spot := _spot_by(pairs, poll)):
            return spot
    return math.nan


def _spot_by(pairs: Sequence[Pair], poll: Poll) -> float:
    """It is sought as a yield is, from the rough spot that parity gives without any carry."""
    rough = median(call.strike + call.price - put.price for call, put in pairs)
    maturity = pairs[0][0].maturity

    def market(loss: float) -> dict[str, str]:
        return {"spot": repr(rough * math.exp(-loss * maturity))}

    pairs = _valid(pairs, **market(0.0))
    return rough * math.exp(-_balance(pairs, market, poll) * maturity) if pairs else math.nan


def _valid(pairs: Iterable[Pair], **texts: str) -> list[Pair]:
    def is_valid(quote: Quote) -> bool:
        try:
            with warnings.catch_warnings(action="ignore"):
                quote.request(**texts)
        except InputError:
            return False
        return True

    return [pair for pair in pairs if all(map(is_valid, pair))]


def _yield_of(pairs: Sequence[Pair], poll: Poll) -> float:
    return _balance(pairs, lambda value: {"dividend_yield": repr(value)}, poll)


def _balance(pairs: Sequence[Pair], market: Callable[[float], dict[str, str]], poll: Poll) -> float:
    """The yield whose `market` gives the put and the call one volatility, or NaN.

    It is the median of what the secant method finds for each strike, from European parity.
    """
    maturity = pairs[0][0].maturity
    accuracy = min(_YIELD_ACCURACY * math.sqrt(maturity), ACCURACY)

    def gaps(some: Sequence[Pair], yields: Array) -> Array:
        quotes = [(q, market(float(y))) for pair, y in zip(some, yields, strict=True) for q in pair]
        requests = [quote.request(**texts) for quote, texts in quotes]
        vols = invert_all(requests, np.array([q.price for q, _ in quotes]), poll, accuracy).vols
        return vols[::2] - vols[1::2]

    with warnings.catch_warnings(action="ignore"):  # about the yields that are tried
        yields = _by_european_parity(pairs, market(0.0))
        last_yields, last_gaps = np.full((2, len(pairs)), np.nan)
        left = np.flatnonzero(abs(yields) < _LARGEST_YIELD)
        found = []
        for _ in range(_MOST_STEPS):
            if not len(left):
                break
            gap = gaps([pairs[k] for k in left], yields[left])
            # At the money, a yield moves each volatility by about √(πT/2) times itself.
            slope = (gap - last_gaps[left]) / (yields[left] - last_yields[left])
            step = -gap / np.where(slope > 0, slope, math.sqrt(2 * math.pi * maturity))
            overshot = np.isnan(gap)  # so far that a price has no volatility
            step[overshot] = (last_yields[left] - yields[left])[overshot] / 2
            last_yields[left[~overshot]] = yields[left[~overshot]]
            last_gaps[left[~overshot]] = gap[~overshot]
            yields[left] += step
            found += yields[left[~overshot & (abs(step) <= _YIELD_ACCURACY)]].tolist()
            left = left[(abs(step) > _YIELD_ACCURACY) & (abs(yields[left]) < _LARGEST_YIELD)]
    return median(found) if found else math.nan


def _by_european_parity(pairs: Sequence[Pair], market: Mapping[str, str]) -> Array:
    options = Options.of(call.request(**market) for call, _ in pairs)
    _, forward, discount, maturity = options.without_risk()
    implied = options.terms["strike"] + np.array([c.price - p.price for c, p in pairs]) / discount
    return np.asarray(np.log(forward / implied) / maturity)
