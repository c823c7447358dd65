"""Checking a table of quotes against itself, on a sample of its rows, before it is trusted."""

import math
from collections import defaultdict
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from mpipint.errors import InputError
from mpipint.market.chains import units
from mpipint.market.chains.quote_rows import QuoteRows, Reading
from mpipint.market.inputs import clocks, columns
from mpipint.market.inputs.terms import number
from mpipint.tables.source import Cells

_MULTIPLE, _SMALLEST_CONTRACT = 4, 9.5
"""A price that is so many times its own mid or last price is suspect; and is for a contract."""
_SAME_PRICE = 1.1
"""The factor within which a last price and a settlement price agree."""
_FEWEST_STEPS = 4
"""From strike to strike, to tell whether prices rise or fall."""


class _Audit(NamedTuple):
    """A sample of rows, with the quotes that they give as the `rows` are now read."""

    rows: QuoteRows
    sample: list[Cells]
    readings: list[Reading]

    @property
    def places(self) -> dict[str, int]:
        return self.rows.sides[0].places

    def title(self, meaning: str) -> str:
        return self.rows.table.titles[self.places[meaning]]

    def is_guess(self, meaning: str) -> bool:
        return meaning in self.places and self.places[meaning] not in self.rows.table.chosen

    def rivals(self, meaning: str) -> dict[int, list[str]]:
        """The texts of the first side's other columns whose names have this meaning."""
        rows, other_side = self.rows, {k for side in self.rows.sides[1:] for k in side.own.values()}
        return {
            k: [rows.read([(meaning, k)], row.cells)[0].get(meaning, "") for row in self.sample]
            for k, name in enumerate(rows.table.names)
            if columns.meanings([name]) == {meaning}
            and k not in {self.places[meaning], *other_side}
        }

    def texts(self, meaning: str) -> list[str]:
        """Those of the first side."""
        return [each.texts.get(meaning, "") for each in self.readings[:: len(self.rows.sides)]]


def check(rows: QuoteRows, sample: list[Cells]) -> None:
    """Correct how the `rows` are read where the table proves it, and refuse what is absurd."""
    _check_cells(rows, sample)
    steps = _check_today, _check_price, _check_last, _check_sides, _check_units, _check_readable
    read_by, readings = None, []
    for step in steps if sample else ():
        if (now := repr((rows.sides, rows.strike_scale, rows.price_scale))) != read_by:
            with rows.on_trial():
                readings = [rows.reading(side, *row[1:]) for row in sample for side in rows.sides]
            read_by = now
        step(_Audit(rows, sample, readings))


def _check_cells(rows: QuoteRows, sample: list[Cells]) -> None:
    for side in rows.sides:
        texts = [rows.read(rows.filled(side, row.cells), row.cells)[0] for row in sample]
        rows.check_times(side.places, texts)
        if rows.quoted == ("implied_vol",) and "implied_vol" in side.places:
            rows.check_percent("implied_vol", side.places["implied_vol"], texts)


def _check_today(audit: _Audit) -> None:
    """Where the expiries have no time of day, prefer a column with today's date alone."""
    today = audit.texts("valuation_date")
    timed = any(clocks.has_time_of_day(r.quote.texts.get("expiry", "")) for r in audit.readings)
    if audit.is_guess("valuation_date") and any(map(clocks.has_time_of_day, today)) and not timed:
        for place, texts in audit.rivals("valuation_date").items():
            if texts == list(map(clocks.day_of, today)):
                for side in audit.rows.sides:
                    side.places["valuation_date"] = place


def _check_price(audit: _Audit) -> None:
    """A price against its bid and ask, or the last one. Some vendors' is for a whole contract."""
    rows, ratios = audit.rows, []
    for quote, texts, _ in audit.readings if audit.is_guess("price") else ():
        price, bid, ask, last = (number(texts.get(name, "")) for name in columns.PRICES)
        other = (bid + ask) / 2 if bid > 0 and ask > 0 else last
        is_the_spot = math.isclose(other, number(quote.texts.get("spot", "")), rel_tol=0.1)
        if price > 0 and other > 0 and not is_the_spot:
            ratios.append(price / other)
    if not ratios or 1 / _MULTIPLE < (ratio := median(ratios)) < _MULTIPLE:
        return
    title, quotes = audit.title("price"), units.Sample.of(audit.readings)
    found = f"the column {title!r} is about {ratio:.4g} times the table's other prices"
    if ratio > 1 and not quotes.is_tight() and (ratio > _SMALLEST_CONTRACT or quotes.absurdity()):
        for side in rows.sides:
            del side.places["price"]
        choice = rows.choice("price", title)
        rows.remark(f"{found}. It may be for a whole contract, and counts only with {choice}")
    else:
        rows.remark(f"{found}. It is used; for the others, give {rows.choice('price', '')}")


def _check_last(audit: _Audit) -> None:
    """A last price may be stale beside a settlement price."""
    if "last" not in audit.rows.quoted or "price" in audit.places or not audit.is_guess("last"):
        return
    for place, texts in audit.rivals("last").items():
        pairs = zip(map(number, texts), map(number, audit.texts("last")), strict=True)
        if any(min(pair) > 0 and max(pair) > _SAME_PRICE * min(pair) for pair in pairs):
            title = audit.rows.table.titles[place]
            audit.rows.remark(
                f"the prices are those of the column {audit.title('last')!r}, and {title!r} has "
                f"others; for those, give {audit.rows.choice('price', title)}"
            )


def _check_sides(audit: _Audit) -> None:
    """Calls get cheaper as the strike rises, and puts dearer."""
    rows, smiles = audit.rows, defaultdict(list)
    for quote, _, _ in audit.readings:
        if quote.price > 0 and quote.payoff in columns.RIGHTS:
            smiles[quote.expiry, quote.payoff].append((quote.strike, quote.price))
    wrong_way = [
        (later > price) == (payoff == "call")
        for (_, payoff), smile in smiles.items()
        for (strike, price), (higher, later) in pairwise(sorted(smile))
        if higher > strike and later != price
    ]
    if len(wrong_way) < _FEWEST_STEPS or sum(wrong_way) < 0.9 * len(wrong_way):
        return
    found = "the calls get dearer as the strike rises, or the puts cheaper"
    if len(rows.sides) == 1 or "payoff" in audit.places:
        rows.remark(f"{found}. Check which are which")
        return
    first, second = rows.sides
    rows.sides = [first._replace(payoff=second.payoff), second._replace(payoff=first.payoff)]
    rows.remark(f"the {second.payoff}s are taken to be on the left, since otherwise {found}")


def _check_units(audit: _Audit) -> None:
    rows, quotes = audit.rows, units.Sample.of(audit.readings)
    if "price_scale" in rows.flags and rows.price_scale == 1:
        return
    doubt, accept = quotes.absurdity(), rows.settings(price_scale=1)
    if doubt and rows.flags & {"strike_scale", "price_scale"}:
        rows.remark(f"even with the scales that are given, {doubt}")
        return
    if "maturity" in audit.places and quotes.looks_like_days():
        raise InputError(
            "the maturities are in years, but look like days; give "
            f"{rows.choice('days', audit.title('maturity'))} if they are, and else {accept}"
        )
    others = [(s, quotes.scaled(**s)) for s in quotes.scales() if not rows.flags & s.keys()]
    possible = [(scales, other) for scales, other in others if not other.absurdity()]
    possible.sort(key=lambda pair: pair[1].unevenness)
    proved = [scales for scales, other in possible if other.is_proved(quotes)]
    if len(proved) == 1:
        vars(rows).update(proved[0])
        reason = doubt or "the volatilities differ from the table's own"
        rows.remark(f"the table is read with {rows.settings(**proved[0])}. As it stands, {reason}")
    elif doubt:
        likely = rows.settings(**possible[0][0]) if possible else rows.settings(price_scale="X")
        raise InputError(
            f"the quotes cannot be right: {doubt}. Check the spot and the maturities. If the "
            f"strikes or prices are in other units, say so, as in {likely}; if they are not, give "
            f"{accept}"
        )
    elif quotes.differs_from_vendor():
        rows.remark(
            "most volatilities near the money differ from those in the column "
            f"{audit.title('implied_vol')!r} by more than a quarter. Check the spot, the dates and "
            "the units"
        )
    elif possible and possible[0][1].is_far_more_even(quotes):
        better = rows.settings(**possible[0][0])
        rows.remark(f"the smile is very steep, and would be flat with {better}. Check the units")


def _check_readable(audit: _Audit) -> None:
    quotes = [reading.quote for reading in audit.readings]
    if len(quotes) >= units.FEWEST and not any(quote.is_readable for quote in quotes):
        cause = quotes[0].fault or f"payoff must be put or call, not {quotes[0].payoff!r}"
        where = f"{audit.rows.table.unit} {audit.sample[0].line}"
        raise InputError(f"no quote of the table can be read. In {where}, {cause}")
