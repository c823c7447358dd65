"""A table of quotes, read as one option after another. They are streamed, like a book's rows."""

import math
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import timedelta
from typing import NamedTuple

from mpipint import checks
from mpipint.errors import InputError
from mpipint.finance import dates
from mpipint.finance.contract import BARRIERS
from mpipint.finance.models import QUANTO
from mpipint.market import parameters, parsing, vendors
from mpipint.market.job import Job, Workplace
from mpipint.market.near_misses import near_miss
from mpipint.market.parameters import IN_PLACE_OF, PARAMETERS
from mpipint.market.parsing import Reader
from mpipint.market.vendors import OptionColumns
from mpipint.pricing.request import Request
from mpipint.tables.conventions import Conventions, tidy
from mpipint.tables.source import Cell, Kind, RawRow
from mpipint.tables.table import Table

DEFAULTS = (*parameters.OF_QUOTES, "expiry_time")
_NUMBERS = "price", "bid", "ask", "last", "days"
ECHOED = "id", "payoff", "strike", "maturity", "price"
_EXOTIC = *BARRIERS, *QUANTO, "exercise_from", "model"
"""Columns that could change what a quote is the price of."""
_FRACTIONS = "rate", "dividend_yield"
_SURVEYED_SYMBOLS = 1000
"""No more are remembered, so that memory does not grow with the table."""
_STYLES = {"A": "american", "E": "european"}
_NO_VALUE = {"-", "--", "n/a", "na", "#n/a", "nan", "null", "none"}


@dataclass
class Quote:
    """One option. A number that is not given is NaN. `fault` says why it cannot be used."""

    texts: dict[str, str] = field(default_factory=dict)
    """Its parameters, but for the volatility."""
    underlying: str = ""
    payoff: str = ""
    strike: float = math.nan
    maturity: float = math.nan
    price: float = math.nan
    """The mid, if none is given."""
    bid: float = math.nan
    ask: float = math.nan
    fault: str = ""
    has_market: bool = False
    """Whether it can be used but for its price, so that a lone bid or ask has a volatility."""

    def request(self, **texts: str) -> Request:
        """For its Black-Scholes price at volatility 0, with any parameters replaced."""
        return parsing.request(self.texts | {"vol": "0"} | texts)

    @property
    def expiry(self) -> tuple[str, str, str]:
        """What the options of one smile have in common: the asset, today, and their last day."""
        end = self.texts.get("expiry") or repr(self.maturity)
        return self.underlying, self.texts.get("valuation_date", "")[:10], end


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
    given: set[str]
    """The meanings that their symbols give."""
    strikes: set[tuple[str, str]]
    """Each symbol with each of its strikes."""


class Quotes:
    """A copy on another rank can `read` the table's raw rows."""

    def __init__(self, job: Job, place: Workplace) -> None:
        self.table = table = Table(job.table, job.hints, vendors.known, place.stack)
        self._column_sets = vendors.column_sets(
            table.names, table.source.name, table.above_header()
        )
        self._label = job.label
        self._defaults = dict(job.defaults)
        self._said: set[str] = set()
        self._remarks: list[str] = []
        self._expiry_time = self._defaults.pop("expiry_time", "")
        self._exotic = [(k, name) for k, name in enumerate(table.names) if name in _EXOTIC]
        self._has_tickers = False
        """Whether the symbols name the asset and not the option, as one with two strikes shows."""
        self._take_preamble()
        self.warn(self._remarks)
        self.size, given = self._merged(place.survey(table, self._survey))
        if missing := self._missing(given):
            raise InputError(table.lacking(missing))
        first, *second = self._column_sets
        echoed = {first.places.get(meaning) for meaning in ECHOED}
        echoed |= {place for columns in second for place in columns.own.values()}
        titles = dict(enumerate(table.titles)) | {k: name for name, k in first.own.items()}
        self.passing = [(title, k) for k, title in titles.items() if title and k not in echoed]
        """The titles of the columns that pass through, and their places for the first option."""
        self._review_columns()
        self.warn(self._remarks)

    def parts(self, place: Workplace) -> Iterator[tuple[None, Part]]:
        """The table's rows as tasks."""
        before, sides = 0, len(self._column_sets)
        for rows in place.tasks(self.table.raw_rows(), self.size // sides, lambda _: True):
            yield None, Part(rows, before)
            before += sides * len(rows)

    def read(self, part: Part) -> tuple[list[Entry], list[str]]:
        """The options of some rows, and what rank 0 should `warn` of."""
        self._remarks = []
        return list(self._entries(part)), self._remarks

    def warn(self, messages: Iterable[str]) -> None:
        """Of each once."""
        for message in messages:
            if message not in self._said:
                self._said.add(message)
                warnings.warn(message, stacklevel=1)

    def _entries(self, part: Part) -> Iterator[Entry]:
        count = part.before
        kept = list(map(self._passing_places, self._column_sets))
        for line, cells, fault in map(self.table.cells_of, part.rows):
            for columns, places in zip(self._column_sets, kept, strict=True):
                count += 1
                quote, symbol = self._quote(columns, cells, fault or self._exotic_term(cells))
                label = cells[columns.places["id"]] if "id" in columns.places else symbol or count
                yield Entry(line, label, quote, ["" if k is None else cells[k] for k in places])

    @property
    def side_by_side(self) -> bool:
        return len(self._column_sets) > 1

    def _passing_places(self, columns: OptionColumns) -> list[int | None]:
        of_first = {place: name for name, place in self._column_sets[0].own.items()}
        return [columns.own.get(of_first[k]) if k in of_first else k for _, k in self.passing]

    def _exotic_term(self, cells: list[Cell]) -> str:
        """Why a row is not the quote of a plain option on a spot price, if it is not."""
        for place, name in self._exotic:
            text = tidy(cells[place]).lower()
            if name == "model" and text == "black":
                return "model black is not available for quotes; give the rate as dividend_yield"
            if name != "model" and text not in ("", "0", "0.0", *_NO_VALUE):
                return f"{name} is not available for quotes, which must be of plain options"
        return ""

    def _take_preamble(self) -> None:
        """Take the spot and the date from the lines above the header.

        The date keeps its time of day only if the expiries are given one too.
        """
        found = vendors.from_preamble(self.table.above_header(), bool(self._expiry_time))
        for name, text in found.items():
            if name not in self._defaults and name not in self._column_sets[0].places:
                self._defaults[name] = text
                self._warn(
                    f"{name} {text} is taken from the lines above the header, and may not be that "
                    f"of the quotes; {self._label(name)} overrides it"
                )

    def _survey(self, rows: list[RawRow]) -> _Survey:
        size = len(rows) * len(self._column_sets)
        found = _Survey(size, self.table.conventions.blank(), set(), set())
        for _, cells, _ in map(self.table.cells_of, rows):
            for columns in self._column_sets:
                filled = dict(_filled(columns, cells))
                for meaning, cell in filled.items():
                    found.conventions.learn(meaning, _kind(meaning, cell), cell)
                if symbol := tidy(filled.get("symbol", "")):
                    found.given.update(vendors.from_symbol(symbol))
                    found.strikes.add((symbol, tidy(filled.get("strike", ""))))
        return found

    def _merged(self, surveys: Iterable[_Survey]) -> tuple[int, set[str]]:
        """The number of options, and the meanings that are given in any way."""
        size, strikes = 0, set[tuple[str, str]]()
        given = {*self._defaults, *self._column_sets[0].places}
        for survey in surveys:
            size += survey.size
            self.table.conventions.merge(survey.conventions)
            given |= survey.given
            if len(strikes) < _SURVEYED_SYMBOLS:
                strikes |= survey.strikes
        self._has_tickers = len(dict(strikes)) < len(strikes)
        return size, given | ({"payoff"} if self.side_by_side else set())

    def _missing(self, given: set[str]) -> list[str]:
        def either(name: str) -> str:
            return f"{name} (a column, or give {self._label(name)})"

        dated = "expiry" in given and not {"maturity", "days"} & given
        needs = {
            "payoff (put or call)": "payoff" in given,
            "strike": "strike" in given,
            "maturity or expiry": bool({"maturity", "expiry", "days"} & given),
            "price, or bid and ask": bool({"price", "last"} & given) or {"bid", "ask"} <= given,
            either("spot"): "spot" in given,
            either("rate"): bool({"rate", "zero_rates"} & given),
            either("valuation_date"): "valuation_date" in given or not dated,
        }
        return [what for what, there in needs.items() if not there]

    def _quote(self, columns: OptionColumns, cells: list[Cell], fault: str) -> tuple[Quote, str]:
        """With its OCC symbol, if it has one."""
        quote = Quote(fault=fault)
        texts = {"payoff": columns.payoff} if columns.payoff else {}
        for meaning, cell in _filled(columns, cells):
            try:
                texts[meaning] = self._text(meaning, columns.places[meaning], cell)
            except InputError as error:
                quote.fault = quote.fault or str(error)
        symbol = texts.get("symbol", "")
        in_symbol = vendors.from_symbol(symbol)
        if contradicted := vendors.contradicted(in_symbol, texts):
            title = self.table.titles[columns.places[contradicted]]
            self._warn(
                f"the column {title!r} is used, although some symbols give another {contradicted}"
            )
        texts = in_symbol | texts
        strike = texts.get("strike", "").partition(".")[0]
        names_the_option = bool(in_symbol) or (strike in symbol and not self._has_tickers)
        quote.underlying = texts.get("underlying", "" if names_the_option else symbol)
        try:
            quote.texts = self._parameters(texts)
            _read_contract(quote)
            has_sides = {"bid", "ask"} <= columns.places.keys()
            _read_prices(quote, texts, has_sides)
            quote.has_market = not quote.fault and quote.maturity > 0
            _take_mid(quote, has_sides)
        except InputError as error:
            quote.fault = quote.fault or str(error)
        if quote.maturity <= 0:
            quote.fault = "the option has expired"
        if quote.price < quote.bid or quote.price > quote.ask:
            self._warn(
                "some prices lie outside their own bid and ask, and may be stale. They are used; "
                "remove the price column to use the mids"
            )
        root = in_symbol.get("underlying", quote.underlying.lstrip("^$"))
        if root in vendors.EUROPEAN_ROOTS and "exercise" not in quote.texts:
            exercise = self._label("exercise")
            self._warn(f"{root} options are European, but are taken as American; give {exercise}")
        return quote, symbol if in_symbol else ""

    def _parameters(self, texts: dict[str, str]) -> dict[str, str]:
        """Of the ways to give the maturity, years come first, then dates, then days."""
        own = {name: text for name, text in texts.items() if name in PARAMETERS}
        dated = "expiry" in own and "valuation_date" in own | self._defaults
        if "days" in texts and not dated:
            own.setdefault("maturity", repr(Reader(own).amount("days", texts["days"]) / 365))
        if "maturity" in own:
            own.pop("expiry", None)
        merged = parameters.with_defaults(self._defaults, own)
        name = "expiry" if "expiry" in merged else "maturity"
        day = dates.ISO.fullmatch(end := merged.get(name, ""))
        if day and not _has_time_of_day(end):
            if self._expiry_time:
                merged[name] = f"{end[: day.end(4)]}T{self._expiry_time}"
            elif _has_time_of_day(merged.get("valuation_date", "")):
                self._warn(
                    "the valuation date has a time of day and the expiry has none, so the options "
                    "end at the midnight that begins their last day; give "
                    + self._label("expiry_time")
                )
        elif self._expiry_time and not day:
            self._warn(f"{self._label('expiry_time')} is ignored where the expiry is not a date")
        return merged

    def _text(self, meaning: str, place: int, cell: Cell) -> str:
        if meaning == "days" and isinstance(cell, timedelta):
            cell = cell / timedelta(days=1)
        text = self.table.conventions.normalised(meaning, _kind(meaning, cell), cell)
        if meaning in _FRACTIONS and "%" in self.table.titles[place] and "%" not in text:
            return " ".join(f"{word}%" for word in parsing.words(text))
        return _STYLES.get(text.upper(), text) if meaning == "exercise" else text

    def _review_columns(self) -> None:
        """Warn of columns that override an argument, or that look like misspelt parameters."""
        places = self._column_sets[0].places
        rivals = IN_PLACE_OF | {usual: name for name, usual in IN_PLACE_OF.items()}
        for name in self._defaults:
            if (place := places.get(name, places.get(rivals.get(name, "")))) is not None:
                title = self.table.titles[place]
                self._warn(
                    f"the column {title!r} is used, and {self._label(name)} only where it is empty"
                )
        lacking = {*parameters.OF_QUOTES} - places.keys() - self._defaults.keys()
        for title, place in self.passing:
            if place not in places.values() and (meant := near_miss(title, lacking - {"maturity"})):
                self._warn(f"column {title!r} only passes through; did you mean {meant}?")

    def _warn(self, message: str) -> None:
        if message not in self._remarks:
            self._remarks.append(message)


def _has_time_of_day(text: str) -> bool:
    found = dates.ISO.fullmatch(text)
    return bool(found and found[5] and not found[5].startswith("00:00"))


def _filled(columns: OptionColumns, cells: list[Cell]) -> Iterator[tuple[str, Cell]]:
    for meaning, place in columns.places.items():
        text = tidy(cells[place])
        if text and not (meaning in _NUMBERS and text.lower() in _NO_VALUE):
            yield meaning, cells[place]


def _kind(meaning: str, cell: Cell) -> Kind:
    if meaning in PARAMETERS:
        return parameters.kind_of_cell(meaning, cell)
    return "number" if meaning in _NUMBERS else "text"


def _read_contract(quote: Quote) -> None:
    reader = Reader(quote.texts)
    for name in ("payoff", "strike"):
        if name not in quote.texts:
            raise InputError("is missing", name)
        setattr(quote, name, reader.read(name))
    quote.maturity = checks.number("maturity", reader.maturity())


def _read_prices(quote: Quote, texts: dict[str, str], has_sides: bool) -> None:
    """A last price may be days old, so it counts only in a table without bids and asks."""
    price = "price" if "price" in texts or has_sides else "last"
    for attribute, name in (("bid", "bid"), ("ask", "ask"), ("price", price)):
        if name in texts:
            value = checks.number(name, Reader(texts).amount(name, texts[name]), 0)
            setattr(quote, attribute, value if value or attribute == "price" else math.nan)
    if quote.bid > quote.ask:
        raise InputError(
            f"the quote is crossed: the bid {quote.bid:g} is above the ask {quote.ask:g}"
        )


def _take_mid(quote: Quote, has_sides: bool) -> None:
    if math.isnan(quote.price):
        if absent := [name for name in ("bid", "ask") if math.isnan(getattr(quote, name))]:
            raise InputError("there is no " + (" and no ".join(absent) if has_sides else "price"))
        quote.price = round((quote.bid + quote.ask) / 2, 12)
