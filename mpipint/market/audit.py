"""Checking a table of quotes against itself, on a sample of its rows, before it is trusted."""

import math
from collections import defaultdict
from contextlib import suppress
from datetime import date
from itertools import pairwise
from statistics import median

from mpipint.errors import InputError
from mpipint.market import columns, terms, units, vendors
from mpipint.market.quote_rows import QuoteRows, Reading
from mpipint.tables.source import Cells

_MULTIPLE = 4
"""A price that is so many times its own mid or last price is in other units."""
_DAYS_APART = 3.5
"""Vendors count the days to an expiry in ways that differ by less."""
_FEWEST_STEPS = 4
"""From strike to strike, to tell whether prices rise or fall."""
_PERCENT = 3
"""Volatilities whose median is above this are in percent."""


def check(rows: QuoteRows, sample: list[Cells]) -> None:
    """Correct how the `rows` are read where the table proves it, and refuse what is absurd."""
    for step in (_check_time_of_day, _check_days, _check_price_column, _check_sides, _check_units):
        remarks = rows.take_remarks()
        readings = [rows.reading(side, *row[1:]) for row in sample for side in rows.sides]
        rows.remarks = remarks  # without those of a reading that may be about to change
        if readings:
            step(rows, readings, sample)


def _check_time_of_day(rows: QuoteRows, readings: list[Reading], sample: list[Cells]) -> None:
    """Where the expiries have no time of day, prefer a column with today's date alone."""
    today = [reading.texts.get("valuation_date", "") for reading in readings[:: len(rows.sides)]]
    timed = any(terms.has_time_of_day(r.quote.texts.get("expiry", "")) for r in readings)
    if timed or not any(map(terms.has_time_of_day, today)):
        return
    if rows.sides[0].places["valuation_date"] in rows.table.chosen:
        return
    for place, name in enumerate(rows.table.names):
        if columns.meaning_of(name) == "valuation_date":
            found = (rows.read([("valuation_date", place)], row.cells)[0] for row in sample)
            if [texts.get("valuation_date") for texts in found] == list(map(terms.day_of, today)):
                for side in rows.sides:
                    side.places["valuation_date"] = place
                return


def _check_days(rows: QuoteRows, readings: list[Reading], sample: list[Cells]) -> None:
    """An expiry against the days to it. A column that may mean the ex-dividend day gives way."""
    places, table = rows.sides[0].places, rows.table
    if "expiry" not in places:
        return
    gaps: list[float] = []
    for quote, texts, symbol in readings:
        with suppress(KeyError, ValueError):
            if symbol:
                days = (date.fromisoformat(text[:10]) for text in (symbol.expiry, texts["expiry"]))
                gaps.append(abs(next(days) - next(days)).days)
            gaps.append(abs(365 * quote.maturity - float(texts["days"])))
    if sum(gap > _DAYS_APART for gap in gaps) <= len(gaps) / 4:
        return
    place = places["expiry"]
    expiry, other = table.titles[place], table.titles[places.get("days", places.get("symbol", 0))]
    disagree = f"the columns {expiry!r} and {other!r} disagree, by up to {max(gaps):.0f} days"
    if (
        columns.squeezed(table.names[place]) == vendors.ALSO_EX_DIVIDEND
        and place not in table.chosen
    ):
        _drop(rows, "expiry")
        choice = rows.choice("expiry", expiry)
        rows.remark(f"{disagree}. The first may be a dividend's, and counts only with {choice}")
    elif "days" in places:
        choice = rows.choice("days", other)
        rows.remark(f"{disagree}. The first is used; check the valuation date, or give {choice}")


def _check_price_column(rows: QuoteRows, readings: list[Reading], sample: list[Cells]) -> None:
    """A price against its bid and ask, or the last one. Some vendors' is for a whole contract."""
    places = rows.sides[0].places
    if "price" not in places or places["price"] in rows.table.chosen:
        return
    ratios = []
    for _, texts, _ in readings:
        price, bid, ask, last = (units.number(texts, name) for name in columns.PRICES)
        other = (bid + ask) / 2 if bid > 0 and ask > 0 else last
        if price > 0 and other > 0:
            ratios.append(price / other)
    if not ratios or 1 / _MULTIPLE < (ratio := median(ratios)) < _MULTIPLE:
        return
    title = rows.table.titles[places["price"]]
    found = f"the column {title!r} is about {ratio:.4g} times the table's other prices"
    if ratio < 1:
        either = f"{rows.choice('price', title)} or {rows.choice('price', '')}"
        raise InputError(f"{found}; give {either}")
    _drop(rows, "price")
    rows.remark(f"{found}, and so is taken to be for a whole contract, and is not used")


def _check_sides(rows: QuoteRows, readings: list[Reading], sample: list[Cells]) -> None:
    """Calls get cheaper as the strike rises, and puts dearer."""
    smiles = defaultdict(list)
    for quote, _, _ in readings:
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
    if len(rows.sides) == 1 or "payoff" in rows.sides[0].places:
        rows.remark(f"{found}. Check which are which")
        return
    first, second = rows.sides
    rows.sides = [first._replace(payoff=second.payoff), second._replace(payoff=first.payoff)]
    rows.remark(f"the {second.payoff}s are taken to be on the left, since otherwise {found}")


def _check_units(rows: QuoteRows, readings: list[Reading], sample: list[Cells]) -> None:
    if rows.quoted == ("implied_vol",):
        vols = [reading.quote.vol for reading in readings if not math.isnan(reading.quote.vol)]
        if vols and median(vols) > _PERCENT and "%" not in readings[0].texts.get("implied_vol", ""):
            rows.vol_scale = 0.01
            rows.remark(f"the volatilities, of about {median(vols):g}, are taken to be in percent")
    quotes = units.Sample.of(readings)
    doubt = quotes.absurdity() if not {"strike_scale", "price_scale"} & rows.flags else ""
    if not (doubt or quotes.differs_from_vendor()):
        return
    scales = [("strike_scale", scale) for scale in vendors.STRIKE_SCALES]
    others = {
        (name, scale): quotes.scaled(name, scale)
        for name, scale in scales + [("price_scale", scale) for scale in vendors.PRICE_SCALES]
        if name not in rows.flags
    }
    possible = [key for key, other in others.items() if not other.absurdity()]
    proved = [
        key
        for key in possible
        if others[key].agrees_with_vendor()
        or (doubt and others[key].is_tight())
        or (key[0] == "strike_scale" and others[key].agrees_with_symbols())
    ]
    if len(proved) == 1:
        setattr(rows, *proved[0])
        reason = doubt or "the volatilities differ from the table's own"
        rows.remark(f"the table is read with {rows.setting(*proved[0])}. As it stands, {reason}")
    elif doubt:
        likely = (proved or possible or [("price_scale", "X")])[0]
        raise InputError(
            f"the quotes cannot be right: {doubt}. Check the spot and the maturities. If the "
            f"strikes or prices are in other units, say so, as in {rows.setting(*likely)}; if they "
            f"are not, give {rows.setting('price_scale', 1)}"
        )
    else:
        title = rows.table.titles[rows.sides[0].places["implied_vol"]]
        rows.remark(
            f"most volatilities near the money differ from those in the column {title!r} by more "
            "than a quarter. Check the spot, the dates and the units"
        )


def _drop(rows: QuoteRows, meaning: str) -> None:
    for side in rows.sides:
        side.places.pop(meaning, None)
