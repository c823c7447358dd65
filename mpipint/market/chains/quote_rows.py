"""From the cells of a row to a quote."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from mpipint import checks
from mpipint.errors import InputError
from mpipint.finance.contract import BARRIERS
from mpipint.finance.models import QUANTO
from mpipint.market.inputs import columns, parsing, terms, vendors
from mpipint.market.inputs.columns import OptionColumns
from mpipint.market.inputs.job import Job
from mpipint.market.inputs.parsing import Reader
from mpipint.market.inputs.symbols import Symbol
from mpipint.market.inputs.terms import PAYOUTS, Terms
from mpipint.pricing.request import Request
from mpipint.tables.conventions import tidy
from mpipint.tables.source import Cell
from mpipint.tables.table import Table
from mpipint.tables.values import NO_VALUE

_EXOTIC = *BARRIERS, *QUANTO, "exercise_from", "model"
"""Columns that could change what a quote is the price of."""

Day = tuple[str, str]
"""An asset and a valuation date."""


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
    vol: float = math.nan
    """Only in a table that has no prices."""
    fault: str = ""
    has_market: bool = False
    """Whether it can be used but for its price, so that a lone bid or ask has a volatility."""

    def request(self, **texts: str) -> Request:
        """For its Black-Scholes price at volatility 0, with any parameters replaced."""
        return parsing.request(self.texts | {"vol": "0"} | texts)

    @property
    def is_readable(self) -> bool:
        """Whether its cells make sense, even if it has expired or lacks a price."""
        is_usual = self.has_market or self.maturity <= 0 or self.bid > self.ask
        return is_usual and self.payoff in columns.RIGHTS

    @property
    def day(self) -> Day:
        """A W marks the weekly options of an index, as in SPXW. A share's name may end in one."""
        name = self.underlying
        name = name.removesuffix("W") if name in vendors.EUROPEAN_ROOTS else name
        return name, self.texts.get("valuation_date", "")[:10]

    @property
    def expiry(self) -> tuple[str, str, str]:
        """What the options of one smile have in common: the asset, today, and their last day."""
        end = self.texts.get("expiry") or repr(self.maturity)
        return self.underlying, self.texts.get("valuation_date", "")[:10], end


class Reading(NamedTuple):
    """A quote, with all the cells that have a meaning, and its symbol if it has one."""

    quote: Quote
    texts: dict[str, str]
    symbol: Symbol | None


class QuoteRows(Terms):
    """The `sides` and the scales are first guesses, which `audit` may correct."""

    def __init__(self, job: Job, table: Table) -> None:
        super().__init__(job, table)
        self.check_choices(job.hints.columns, list(vendors.NAMES | vendors.FURTHER_NAMES))
        self.price_scale: float | str = parsing.price_scale(self.defaults.pop("price_scale", "1"))
        unwanted = {*self.off, "vol", *(PAYOUTS if self.futures else ())}
        self.sides = columns.column_sets(table, self.flags, unwanted)
        self.has_tickers = False
        """Whether the symbols name the asset and not the option, as one with two strikes shows."""
        self.spots: dict[Day, float] = {}
        """Those that parity has given. They overrule any other."""
        self._exotic = [(k, name) for k, name in enumerate(table.names) if name in _EXOTIC]

    @property
    def quoted(self) -> tuple[str, ...]:
        """The meanings that the prices come from. A last price may be days old, so comes late."""
        places = self.sides[0].places
        sides = ("bid", "ask") if {"bid", "ask"} <= places.keys() else ()
        others = ("price",) if sides else ("price", "last")
        prices = (*(name for name in others if name in places), *sides)
        return prices or tuple({"implied_vol"} & places.keys())

    def filled(self, side: OptionColumns, cells: list[Cell]) -> Iterator[tuple[str, int]]:
        return ((name, k) for name, k in side.places.items() if terms.is_filled(name, cells[k]))

    def reading(self, side: OptionColumns, cells: list[Cell], fault: str) -> Reading:
        texts, bad_cell = self.read(self.filled(side, cells), cells)
        if side.payoff:
            texts.setdefault("payoff", side.payoff)
        symbol, contradiction = self.with_symbol(texts, side.places)
        quote = Quote(fault=fault or self._exotic_term(cells) or bad_cell or contradiction)
        quote.underlying = texts.get("underlying", symbol.root if symbol else self._ticker(texts))
        root = symbol.root if symbol else self._root(texts, side)
        if "maturity" in texts:
            texts.pop("expiry", None)
        try:
            quote.texts = self.parameters(texts, side.places, root)
            if self.spots and quote.day in self.spots:
                quote.texts["spot"] = repr(self.spots[quote.day])
            _read_contract(quote)
            self._read_prices(quote, texts)
            quote.has_market = not quote.fault and quote.maturity > 0
            self._take_mid(quote)
        except InputError as error:
            quote.fault = quote.fault or str(error)
        if quote.maturity <= 0:
            quote.fault = "the option has expired"
        if quote.price < quote.bid or quote.price > quote.ask:
            self.remark(
                "some prices lie outside their own bid and ask, and may be stale. They are used; "
                f"to use the mids, give {self.choice('price', '')}"
            )
        if (index := quote.underlying.lstrip("^$")) in vendors.EUROPEAN_ROOTS and quote.texts:
            self.expect_european(index, quote.texts)
        return Reading(quote, texts, symbol)

    def _ticker(self, texts: dict[str, str]) -> str:
        """The symbol, unless it names the option in a way that is not known."""
        symbol, strike = texts.get("symbol", ""), texts.get("strike", "").partition(".")[0]
        return "" if strike in symbol and not self.has_tickers else symbol

    def _root(self, texts: dict[str, str], side: OptionColumns) -> str:
        """An underlying of SPX covers its weekly options too, which a root of SPX does not."""
        named = (m for m in ("underlying", "symbol") if m in texts)
        return next((texts[m] for m in named if "root" in self.table.names[side.places[m]]), "")

    def _exotic_term(self, cells: list[Cell]) -> str:
        """Why a row is not the quote of a plain option, if it is not."""
        for place, name in self._exotic:
            text = tidy(cells[place]).lower()
            if name == "model" and text == "black" and not self.futures:
                return f"model black is for options on futures; give {self.label('futures')}"
            if name != "model" and text not in ("0", "0.0", *NO_VALUE):
                return f"{name} is not available for quotes, which must be of plain options"
        return ""

    def _read_prices(self, quote: Quote, texts: dict[str, str]) -> None:
        reader, quoted = Reader(quote.texts), self.quoted
        if quoted == ("implied_vol",) and "implied_vol" in texts:
            vol = reader.fraction("implied_vol", texts["implied_vol"])
            quote.vol = checks.number("implied_vol", vol, 0, above=True)
        scale = self.price_scale
        if isinstance(scale, str):
            scale = reader.amount("spot", quote.texts.get("spot", ""))
        price = "last" if "last" in quoted and "price" not in texts else "price"
        for attribute, name in (("bid", "bid"), ("ask", "ask"), ("price", price)):
            if name in texts:
                text = texts[name] if scale == 1 else terms.scaled(texts[name], scale)
                value = checks.number(name, reader.amount(name, text), 0)
                setattr(quote, attribute, value if value or attribute == "price" else math.nan)
        if quote.bid > quote.ask:
            raise InputError(
                f"the quote is crossed: the bid {quote.bid:g} is above the ask {quote.ask:g}"
            )

    def _take_mid(self, quote: Quote) -> None:
        if math.isnan(quote.price) and math.isnan(quote.vol):
            if absent := [name for name in ("bid", "ask") if math.isnan(getattr(quote, name))]:
                lacking = " and no ".join(absent) if "bid" in self.quoted else "price"
                raise InputError(f"there is no {lacking}")
            quote.price = min(max(round((quote.bid + quote.ask) / 2, 12), quote.bid), quote.ask)


def _read_contract(quote: Quote) -> None:
    reader = Reader(quote.texts)
    for name in ("payoff", "strike"):
        if name not in quote.texts:
            raise InputError("is missing", name)
        setattr(quote, name, reader.read(name))
    if quote.payoff.startswith("digital"):
        raise InputError(f"must be put or call for a quote, not {quote.payoff}", "payoff")
    quote.maturity = checks.number("maturity", reader.maturity())
