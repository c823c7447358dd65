"""A table of quotes, read as one option after another. They are streamed, like a book's rows."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

from mpipint.errors import InputError
from mpipint.market.chains import audit, parity
from mpipint.market.chains.quote_rows import Quote, QuoteRows
from mpipint.market.inputs import columns, parameters, symbols, terms, vendors
from mpipint.market.inputs.columns import OptionColumns
from mpipint.market.inputs.job import Job, Workplace
from mpipint.market.inputs.near_misses import near_miss
from mpipint.market.outcomes import Outcome, price_all
from mpipint.parallel.farm import Poll
from mpipint.tables import dates
from mpipint.tables.conventions import Conventions, tidy
from mpipint.tables.source import Cell, Cells, RawRow
from mpipint.tables.table import Table
from mpipint.tables.writing import Answer

Value = TypeVar("Value")

DEFAULTS = (*parameters.OF_QUOTES, "expiry_time", "strike_scale", "futures", "price_scale")
ECHOED = "id", "payoff", "strike", "maturity", "price"
_SURVEYED_SYMBOLS, _SAMPLE = 1000, 128
"""No more symbols and rows are remembered, so that memory does not grow with the table."""
_QUOTE = attrgetter("quote")
_TOL_FROM_VOL = 2e-7
"""As a part of the spot, for the price of a quote that is given as a volatility."""


@dataclass
class Entry:
    """A quote in its table."""

    line: int
    id: Cell
    quote: Quote
    others: list[Cell]

    @property
    def echo(self) -> list[Cell]:
        """The first cells of a row of any answer."""
        quote = self.quote
        return [self.id, quote.payoff, quote.strike, quote.maturity, quote.price]


class Part(NamedTuple):
    """Some rows of the table, and how many options come before them."""

    rows: list[RawRow]
    before: int


class _Survey(NamedTuple):
    """What some rows show of the table."""

    size: int
    conventions: Conventions
    has_symbols: bool
    strikes: set[tuple[str, str]]
    """Each symbol with each of its strikes."""
    sample: list[Cells]
    skipped: list[Cells]
    """The first two rows that are titles."""
    lines: list[int]
    """The first and the last that are quotes."""


class Quotes:
    """A copy on another rank can `read` the table's raw rows."""

    def __init__(self, job: Job, place: Workplace, *, imply_spot: bool = False) -> None:
        self.table = table = Table(job.table, job.hints, columns.known, place.stack)
        self.rows = rows = QuoteRows(job, table)
        self._resources = place.resources
        self._take_preamble(imply_spot)
        rows.warn(rows.take_remarks())
        survey = self._merged(place.survey(table, self._survey))
        self.size = survey.size
        job.output.format.check(self.size)
        missing = self._missing(survey)
        needs_spot = imply_spot and bool(missing.pop("spot", ""))
        if missing:
            raise rows.lacking(missing, rows.sides[0].places.values())
        self._check_sections(survey)
        self.passing: list[tuple[str, int]] = []
        """The titles of the columns that pass through, and their places for the first option."""
        if needs_spot:  # for the audit, which may then change how the table is read
            self._imply_spots(place)
        audit.check(rows, survey.sample)
        if imply_spot:
            self._imply_spots(place)
        first, *second = rows.sides
        echoed = {first.places.get(meaning) for meaning in ECHOED}
        echoed |= {place for side in second for place in side.own.values()}
        titles = dict(enumerate(table.titles[: table.width]))
        titles |= {k: name for name, k in first.own.items()}
        self.passing = [(title, k) for k, title in titles.items() if title and k not in echoed]
        self._review(survey)
        rows.warn(rows.take_remarks())

    @property
    def side_by_side(self) -> bool:
        return len(self.rows.sides) > 1

    def parts(self, place: Workplace) -> Iterator[tuple[None, Part]]:
        """The table's rows as tasks."""
        before, sides = 0, len(self.rows.sides)
        for rows in place.tasks(self.table.raw_rows(), self.size // sides, lambda _: True):
            yield None, Part(rows, before)
            before += sides * len(rows)

    def read(self, part: Part, poll: Poll) -> tuple[list[Entry], list[str]]:
        """The options of some rows, and what rank 0 should warn of."""
        return self._priced(part, poll), self.rows.take_remarks()

    def each(self, place: Workplace, seen: Callable[[Entry], Value]) -> Iterator[Value]:
        """One more pass through the table, for what is `seen` in each option."""
        for _, values in place.farm.map(partial(self._seen_in, seen), self.parts(place)):
            yield from values

    def implied_yields(self, place: Workplace) -> dict[parity.Expiry, float]:
        self.check_has_yield()
        return parity.implied_yields(self.each(place, _QUOTE), place.farm)

    def check_has_yield(self) -> None:
        if self.rows.futures:
            raise InputError("does not apply to a futures price, which has no yield", "imply_yield")

    def answer(self, own: list[str], job: Job, place: Workplace, *, keep: bool) -> Answer:
        """For rows with these columns of their `own`, and `arbitrage` after all others."""
        shape: dict[str, Any] = {"keep": keep, "rearranged": self.side_by_side, "last": "arbitrage"}
        return Answer(self.table, own, self.passing, job.output, place.stack, **shape)

    def _seen_in(self, seen: Callable[[Entry], Value], part: Part, poll: Poll) -> list[Value]:
        with self.rows.on_trial():
            return list(map(seen, self._priced(part, poll)))

    def _priced(self, part: Part, poll: Poll) -> list[Entry]:
        entries = list(self._entries(part))
        self._price([e.quote for e in entries if e.quote.has_market and e.quote.vol > 0], poll)
        return entries

    def _imply_spots(self, place: Workplace) -> None:
        if self.rows.quoted == ("implied_vol",):
            raise InputError("needs prices, and the quotes are volatilities", "imply_spot")
        self.rows.spots = parity.implied_spots(self.each(place, _QUOTE), place.farm)

    def _entries(self, part: Part) -> Iterator[Entry]:
        sides = self.rows.sides
        kept = list(map(self._passing_places, sides))
        passers = [
            self.table.conventions.passer(*(k for k in places if k is not None))
            for places in zip(*kept, strict=True)
        ]
        for number, (line, cells, fault) in enumerate(map(self.table.cells_of, part.rows)):
            if self._is_no_quote(line, cells):
                continue
            first = part.before + number * len(sides) + 1
            for count, (side, places) in enumerate(zip(sides, kept, strict=True), first):
                quote, texts, symbol = self.rows.reading(side, cells, fault)
                label = texts["symbol"] if symbol and symbol.is_occ else count
                label = cells[side.places["id"]] if "id" in side.places else label
                pairs = zip(passers, places, strict=True)
                others = [passer("" if k is None else cells[k]) for passer, k in pairs]
                yield Entry(line, label, quote, others)

    def _price(self, quotes: list[Quote], poll: Poll) -> None:
        """Those that are given as volatilities."""
        work, outcomes = [], [Outcome() for _ in quotes]
        for quote, outcome in zip(quotes, outcomes, strict=True):
            with outcome.recording():
                request = quote.request(vol=repr(quote.vol))
                work.append((replace(request, tol=_TOL_FROM_VOL * request.model.spot), outcome))
        price_all(work, self._resources, poll)
        for quote, outcome in zip(quotes, outcomes, strict=True):
            quote.price, quote.fault = outcome.numbers.get("price", math.nan), outcome.error

    def _passing_places(self, side: OptionColumns) -> list[int | None]:
        of_first = {place: name for name, place in self.rows.sides[0].own.items()}
        return [side.own.get(of_first[k]) if k in of_first else k for _, k in self.passing]

    def _is_no_quote(self, line: int, cells: list[Cell]) -> bool:
        """Whether a row is a footer, or the title or the header of a section."""
        titles, places = self.table.titles, self.rows.sides[0].places
        key = titles[places.get("strike", places.get("symbol", 0))]
        words = [cell.strip() for cell in cells if isinstance(cell, str)]
        if key and key in words and len(columns.meanings(map(str.lower, words))) > 1:
            if words != titles:
                raise InputError(
                    f"{self.table.unit} {line} begins a section with other columns than the first; "
                    "give each section a file of its own"
                )
            return True
        filled = list(filter(None, words))
        is_alone = len(words) == len(cells) and len(filled) == 1
        return is_alone and " " in filled[0] and not symbols.parse(filled[0])

    def _take_preamble(self, imply_spot: bool) -> None:
        """Take the spot and the date from the lines above the header.

        The date keeps its time of day only if the expiries are given one too.
        """
        rows = self.rows
        for cell in self.table.above_header():
            for name, pattern in vendors.PREAMBLE.items():
                found = re.fullmatch(pattern, cell)
                place = rows.sides[0].places.get(name)
                is_free = place is None or (
                    place not in self.table.chosen and columns.is_further(self.table.names[place])
                )
                if found and is_free and name not in rows.defaults:
                    for side in rows.sides:
                        side.places.pop(name, None)
                    text = found[1] + (found[2] if found[2] and rows.expiry_time else "")
                    if name == "valuation_date":
                        text = dates.normalised(name, text, None)
                    rows.defaults[name] = text
                    if imply_spot and name == "spot":
                        continue
                    rows.remark(
                        f"{name} {text} is taken from the lines above the header, and may not be "
                        f"that of the quotes; {rows.label(name)} overrides it"
                    )

    def _survey(self, raw: list[RawRow]) -> _Survey:
        conventions, strikes = self.table.conventions.blank(), set()
        quotes: list[Cells] = []
        skipped: list[Cells] = []
        for row in map(self.table.cells_of, raw):
            (skipped if self._is_no_quote(row.line, row.cells) else quotes).append(row)
        for _, cells, _ in quotes:
            for side in self.rows.sides:
                filled = {name: cells[place] for name, place in self.rows.filled(side, cells)}
                for meaning, cell in filled.items():
                    terms.learn(conventions, meaning, cell)
                if symbol := tidy(filled.get("symbol", "")):
                    strikes.add((symbol, tidy(filled.get("strike", ""))))
        self.table.learn_passing(conventions, quotes)
        has_symbols = any(symbols.parse(symbol) for symbol, _ in strikes)
        size = len(quotes) * len(self.rows.sides)
        lines = [row.line for row in quotes[:1] + quotes[-1:]]
        return _Survey(
            size, conventions, has_symbols, strikes, _thinned(quotes), skipped[:2], lines
        )

    def _merged(self, surveys: Iterable[_Survey]) -> _Survey:
        size, has_symbols, strikes = 0, False, set[tuple[str, str]]()
        sample: list[Cells] = []
        skipped: list[Cells] = []
        lines: list[int] = []
        for count, survey in enumerate(surveys, 1):
            size += survey.size
            self.table.conventions.merge(survey.conventions)
            has_symbols |= survey.has_symbols
            if len(strikes) < _SURVEYED_SYMBOLS:
                strikes |= survey.strikes
            sample = _thinned(sample + survey.sample[:: 2 * count - 1])
            skipped = (skipped + survey.skipped)[:2]
            lines = (lines + survey.lines)[:1] + (lines + survey.lines)[-1:]
        self.rows.has_tickers = len(dict(strikes)) < len(strikes)
        return _Survey(size, self.table.conventions, has_symbols, strikes, sample, skipped, lines)

    def _missing(self, survey: _Survey) -> dict[str, str]:
        rows = self.rows
        given = {*rows.defaults, *rows.sides[0].places}
        given |= {"payoff", "strike", "expiry"} if survey.has_symbols else set()
        for _, cells, _ in survey.sample[:1]:  # a strike may carry its right
            given |= rows.read(rows.filled(rows.sides[0], cells), cells)[0].keys()
        given |= {"payoff"} if self.side_by_side else set()
        dated = "expiry" in given and not {"maturity", "days"} & given
        needs = {
            "payoff": ("payoff (put or call)", "payoff" in given),
            "strike": ("strike", "strike" in given),
            "expiry": ("maturity or expiry", {"maturity", "expiry", "days"} & given),
            "price": ("price, or bid and ask", rows.quoted and not self._overlooks_prices()),
            "spot": ("", "spot" in given),
            "rate": ("", {"rate", "zero_rates"} & given),
            "valuation_date": ("", "valuation_date" in given or not dated),
        }
        return {
            name: what or f"{name} (a column, or give {rows.label(name)})"
            for name, (what, there) in needs.items()
            if not there
        }

    def _overlooks_prices(self) -> bool:
        """Whether the quotes would be a vendor's volatilities, though it may give prices too."""
        rows, table = self.rows, self.table
        if rows.quoted != ("implied_vol",) or rows.sides[0].places["implied_vol"] in table.chosen:
            return False
        return all(columns.likely_title(name, table.titles) for name in ("bid", "ask"))

    def _check_sections(self, survey: _Survey) -> None:
        """The titles of sections may be all that gives their expiries."""
        places, table = self.rows.sides[0].places, self.table
        is_dated = survey.has_symbols or columns.TIMES & places.keys()
        for line, cells, _ in survey.skipped:
            text = next(filter(None, map(tidy, cells)))[:60]
            if not is_dated and survey.lines and survey.lines[0] < line < survey.lines[-1]:
                raise InputError(
                    f"{table.unit} {line} begins another section, and no column gives the "
                    "expiries; add one, or give each section a file of its own"
                )
            if line == survey.skipped[0].line:
                self.rows.remark(f"titles are skipped, such as {text!r} in {table.unit} {line}")

    def _review(self, survey: _Survey) -> None:
        """Tell what was guessed and warn of misspelt parameters."""
        rows, places = self.rows, self.rows.sides[0].places
        unused = {*columns.PRICES, "implied_vol"} - {*rows.quoted} | {"underlying"}
        unused |= set() if survey.has_symbols else {"symbol"}
        unused |= set() if rows.expiry_time else {"valuation_time", "settles_at_open"}
        if "expiry" in places and "valuation_date" in {*places, *rows.defaults}:
            unused.add("days")
        read = {name: place for name, place in places.items() if name not in unused}
        rows.review(read, (place for _, place in self.passing if place not in places.values()))
        if (
            rows.quoted == ("implied_vol",)
            and self.table.names[read["implied_vol"]] != "implied_vol"
        ):
            title = self.table.titles[read["implied_vol"]]
            rows.remark(f"the table has no prices, so they are made from the column {title!r}")
        lacking = {*parameters.OF_QUOTES} - places.keys() - rows.defaults.keys() - {"maturity"}
        used = set(places.values())
        for title, place in self.passing:
            if place not in used and (meant := near_miss(title, lacking)):
                rows.remark(f"column {title!r} only passes through; did you mean {meant}?")


def _thinned(rows: list[Cells]) -> list[Cells]:
    """An odd stride keeps both puts and calls where they take turns."""
    return rows[:: (math.ceil(len(rows) / _SAMPLE) or 1) | 1]
