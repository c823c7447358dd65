"""Implied volatilities and Greeks of a table of quotes."""

import math
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from mpipint.market.chains import arbitrage, parity
from mpipint.market.chains.implied import BELOW_INTRINSIC, invert_all
from mpipint.market.chains.quote_rows import Quote
from mpipint.market.chains.quotes import DEFAULTS, ECHOED, Entry, Part, Quotes
from mpipint.market.inputs.job import Job, Workplace, call
from mpipint.market.inputs.progress import counting
from mpipint.market.outcomes import Outcome, price_all
from mpipint.parallel.farm import Poll
from mpipint.parallel.resources import Resources
from mpipint.pricing.request import Request
from mpipint.tables.writing import Packed, Packer

_VOLS = {"price": "implied_vol", "bid": "implied_vol_bid", "ask": "implied_vol_ask"}
_GREEKS = "delta", "gamma", "theta", "vega", "rho"
_NUMBERS = (*_VOLS.values(), "implied_vol_error", *_GREEKS)


class Inversion(NamedTuple):
    """What became of a quote. `note` says why a bid or an ask has no volatility."""

    outcome: Outcome
    note: list[str]


def chain(
    quotes: object,
    *,
    imply_yield: bool = False,
    imply_spot: bool = False,
    output: str | os.PathLike[str] | None = None,
    progress: bool = False,
    comm: MPI.Intracomm | None = None,
    **market: Any,
) -> Any:
    """Black-Scholes volatilities at the bid, the price and the ask, with Greeks at the price.

    Collective; only the table of rank 0 is read.

    Args:
        quotes: A path, a mapping of arrays, or a pandas or Polars frame, with `payoff`, `strike`,
            `maturity` or `expiry`, and `price` or `bid` and `ask`, under these names or a vendor's.
        imply_yield: Whether to fit each expiry's yield, so that puts and calls at the money agree.
        imply_spot: Whether to find the spot likewise, from the first expiry.
        output: A file to write, in the format that its name says. Then nothing is returned.
        progress: Whether to show how far it has come, on standard error.
        comm: As for `price`.
        **market: What the table lacks, of `spot`, `rate`, `zero_rates`, `dividend_yield`,
            `cash_dividends`, `proportional_dividends`, `valuation_date`, `exercise`, `payoff`,
            `maturity`, `expiry` and `expiry_time`; and `futures=True` for a futures price. And, for
            a table that does not show them, `columns`, `strike_scale`, `price_scale`, `encoding`,
            `decimal_mark` and `date_order`.

    Returns:
        A frame of the same kind, or else a dict of arrays, with a row for each option. A quote that
        has no volatility has NaN, and its reason in `error`.

    Example:
        >>> quotes = {"payoff": "put", "strike": [90, 100], "maturity": 1, "price": [1.9, 5.4]}
        >>> mp.chain(quotes, spot=100, rate=0.03)["implied_vol"].round(3).tolist()
        [0.167, 0.165]
    """
    task = partial(invert_rows, imply_yield=imply_yield, imply_spot=imply_spot)
    settings: dict[str, Any] = {"output": output, "solver": None, "progress": progress}
    return call(task, quotes, market, DEFAULTS, comm=comm, **settings)[0]


def invert_rows(
    job: Job, place: Workplace, *, imply_yield: bool, imply_spot: bool, keep: bool = False
) -> tuple[Any, int, int]:
    """The answer, how many quotes have no volatility, and how many there are."""
    quotes = Quotes(job, place, imply_spot=imply_spot)
    yields = quotes.implied_yields(place) if imply_yield else {}
    marks = arbitrage.marks_of(quotes.each(place, _offer_of))
    implied = ["implied_yield"] * bool(imply_yield) + ["implied_spot"] * bool(imply_spot)
    own = [*ECHOED, *_NUMBERS, *implied, "error", "note"]
    answer = quotes.answer(own, job, place, keep=keep)
    count = place.stack.enter_context(counting(quotes.size, "quote", job.progress))
    check = parity.Check()
    failed = 0
    inverter = _Inverter(quotes, yields if imply_yield else None, place.resources, answer.packer)
    tasks = (
        (None, (part, {line: marks[line] for line, *_ in part.rows if line in marks}))
        for _, part in quotes.parts(place)
    )
    for _, inverted in place.farm.map(inverter, tasks):
        quotes.rows.warn(inverted.warnings)
        answer.add(inverted.packed)
        for quote, outcome in inverted.outcomes:
            is_below = BELOW_INTRINSIC in outcome.error and _VOLS["ask"] not in outcome.numbers
            check.add(quote, outcome.numbers, is_below)
            failed += bool(outcome.error)
        count(len(inverted.outcomes))
    if not imply_yield:
        check.warn(job.label("imply_yield"))
    answer.save()
    return answer.table(), failed, quotes.size


def _offer_of(entry: Entry) -> tuple[arbitrage.Series, arbitrage.Offer] | None:
    return arbitrage.offer_of(entry.line, entry.quote)


class _Inverted(NamedTuple):
    packed: Packed
    outcomes: list[tuple[Quote, Outcome]]
    warnings: list[str]


@dataclass(frozen=True)
class _Inverter:
    """Takes rows from the table's text to the answer's, under any implied `yields`."""

    quotes: Quotes
    yields: Mapping[parity.Expiry, float] | None
    resources: Resources
    packer: Packer

    def __call__(self, task: tuple[Part, arbitrage.Marks], poll: Poll) -> _Inverted:
        part, marks = task
        entries, remarks = self.quotes.read(part, poll)
        said = list(remarks)
        quotes = [parity.with_yield(entry.quote, self.yields or {}) for entry in entries]
        rows, outcomes = [], []
        inversions = invert_quotes(self.resources, quotes, poll)
        for entry, (outcome, note) in zip(entries, inversions, strict=True):
            numbers = [outcome.numbers.get(name, math.nan) for name in _NUMBERS]
            if self.yields is not None:
                numbers.append(self.yields.get(entry.quote.expiry, math.nan))
            if spots := self.quotes.rows.spots:
                numbers.append(spots.get(entry.quote.day, math.nan))
            mark = marks.get(entry.line, {}).get(entry.quote.payoff, "")
            cells = [*entry.echo, *numbers, outcome.error, "; ".join(note), *entry.others, mark]
            rows.append((entry.line, cells))
            outcomes.append((entry.quote, outcome))
            said += outcome.warnings
        return _Inverted(self.packer(rows), outcomes, said)


def invert_quotes(resources: Resources, quotes: Sequence[Quote], poll: Poll) -> list[Inversion]:
    inversions = [Inversion(Outcome(), []) for _ in quotes]
    wanted: list[tuple[Request, float, str, Inversion]] = []
    for quote, inversion in zip(quotes, inversions, strict=True):
        if quote.has_market:
            with inversion.outcome.recording():
                request = quote.request()
                sides = {side: getattr(quote, side) for side in _VOLS}
                if quote.fault:
                    del sides["price"]
                given = {side: x for side, x in sides.items() if not math.isnan(x)}
                wanted += [(request, x, side, inversion) for side, x in given.items()]
        inversion.outcome.error = inversion.outcome.error or quote.fault

    found = invert_all([each[0] for each in wanted], np.array([each[1] for each in wanted]), poll)
    at_price = []
    for (request, value, side, inversion), vol, error, reason in zip(wanted, *found, strict=True):
        if reason and side == "price":
            inversion.outcome.error = f"the price {value:.10g} {reason}"
        elif reason:
            inversion.note.append(f"the {side} {value:.10g} {reason}")
        else:
            inversion.outcome.numbers[_VOLS[side]] = float(vol)
        if side == "price" and not reason:
            inversion.outcome.numbers["implied_vol_error"] = float(error)
            at_price.append((request, float(vol), inversion))
    _add_greeks(at_price, resources, poll)
    return inversions


def _add_greeks(
    found: list[tuple[Request, float, Inversion]], resources: Resources, poll: Poll
) -> None:
    with warnings.catch_warnings(action="ignore"):  # a market's volatility may well be above 5
        work = [
            (replace(request, model=request.model.shifted("vol", vol), greeks=True), Outcome())
            for request, vol, _ in found
        ]
    price_all(work, resources, poll)
    for (_, outcome), (*_, inversion) in zip(work, found, strict=True):
        inversion.outcome.numbers |= outcome.numbers
        if outcome.error:
            inversion.note.append(f"there are no Greeks: {outcome.error}")
