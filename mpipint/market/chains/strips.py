"""Quotes that differ only in their strikes, as one request with an array."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mpipint.arrays import Array, Indices, Mask
from mpipint.market.chains.implied import invert_all
from mpipint.market.chains.quote_rows import Quote
from mpipint.market.inputs import parsing
from mpipint.market.outcomes import Outcome
from mpipint.parallel.farm import Farm, Poll
from mpipint.pricing.request import Request


class Strip(NamedTuple):
    """The numbers of some quotes in the order of their strikes, and the request for all of them."""

    numbers: Indices
    request: Request

    def some(self, chosen: Indices | Mask) -> "Strip":
        strikes: Any = self.request.contract.strike
        contract = replace(self.request.contract, strike=strikes[chosen])
        return Strip(self.numbers[chosen], replace(self.request, contract=contract))


def where(strips: Iterable[Strip], wanted: Mask) -> list[Strip]:
    """With only the quotes whose numbers are wanted."""
    return [strip.some(own) for strip in strips if (own := wanted[strip.numbers]).any()]


def strips_of(quotes: Sequence[Quote]) -> tuple[list[Strip], list[str]]:
    """Under Black-Scholes at volatility 0. And for each quote that is left out, why."""
    alike = defaultdict(list)
    for k, quote in enumerate(quotes):
        if not quote.fault:
            alike[tuple((quote.texts | {"strike": ""}).items())].append(k)
    strips, faults, said = [], [quote.fault for quote in quotes], set()
    waiting = [sorted(numbers, key=lambda k: quotes[k].strike) for numbers in alike.values()]
    for numbers in waiting:
        outcome, strikes = Outcome(), np.array([quotes[k].strike for k in numbers])
        with outcome.recording():
            for end in numbers[0], numbers[-1]:
                quotes[end].request()
            texts = quotes[numbers[0]].texts | {"vol": "0"}
            request = parsing.request(texts, arrays={"strike": strikes})
            strips.append(Strip(np.array(numbers), request))
        said.update(outcome.warnings)
        if outcome.error and len(numbers) > 1:
            waiting += numbers[: len(numbers) // 2], numbers[len(numbers) // 2 :]
        elif outcome.error:
            faults[numbers[0]] = outcome.error
    for warning in sorted(said):
        warnings.warn(warning, stacklevel=1)
    return strips, faults


def implied_vols(strips: Sequence[Strip], prices: Array, farm: Farm) -> tuple[Array, list[str]]:
    """For the `prices` of all quotes. One without a volatility gets NaN, and perhaps a reason."""
    vols, reasons = np.full(len(prices), np.nan), [""] * len(prices)
    tasks = ((s.numbers, (s.request, prices[s.numbers])) for s in where(strips, prices >= 0))
    for numbers, (found, said) in farm.map(_invert, tasks):
        vols[numbers] = found
        for k, reason in zip(numbers, said, strict=True):
            reasons[k] = reason
    return vols, reasons


def _invert(task: tuple[Request, Array], poll: Poll) -> tuple[Array, list[str]]:
    request, prices = task
    with warnings.catch_warnings(action="ignore"):  # the market's own have been given
        vols, _, reasons = invert_all([request], prices, poll)
    return vols, reasons
