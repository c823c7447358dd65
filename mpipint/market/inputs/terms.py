"""From the cells of a row to the texts of its parameters. Books and chains both read this way."""

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import timedelta
from decimal import Decimal
from statistics import median

from mpipint import checks, dates
from mpipint.errors import InputError
from mpipint.market.inputs import clocks, columns, parameters, parsing, progress, symbols, vendors
from mpipint.market.inputs.advice import Advice
from mpipint.market.inputs.columns import TIMES
from mpipint.market.inputs.job import Job
from mpipint.market.inputs.model_texts import texts_in
from mpipint.market.inputs.parameters import PARAMETERS
from mpipint.market.inputs.parsing import Reader
from mpipint.market.inputs.symbols import Symbol
from mpipint.tables import numbers
from mpipint.tables.conventions import Conventions, tidy
from mpipint.tables.source import Cell, Kind
from mpipint.tables.table import Table
from mpipint.tables.values import NO_VALUE, Percentage

NUMBERS = (*columns.PRICES, "days", "implied_vol", "quantity", "multiplier")
"""The meanings that are numbers, but no parameters."""
PAYOUTS = "dividend_yield", "cash_dividends", "proportional_dividends"
_SUSPECT_ABOVE = {"rate": 0.3, "dividend_yield": 0.3, "vol": 3, "implied_vol": math.inf}
"""The fractions. In a vendor's column, a larger one may well be in percent."""
_AMOUNTS = {*parameters.AMOUNTS, *columns.PRICES}
_DAYS_APART, _PART_APART = 3.5, 0.03
"""Ways to count the time to an expiry differ by less than so many days, and this part of it."""


class Terms(Advice):
    def __init__(self, job: Job, table: Table) -> None:
        super().__init__(job.label)
        self.table = table
        self.defaults = parameters.with_defaults(job.beneath, job.defaults)
        self.flags = set(job.defaults)
        """The defaults that the user has named."""
        ruled_out = (name for name, title in job.hints.columns.items() if not title)
        self.off = {columns.meaning_of(name) or name for name in ruled_out}
        """The meanings that the user wants no column for."""
        self.expiry_time = self.defaults.pop("expiry_time", "")
        self.strike_scale = float(self.defaults.pop("strike_scale", 1))
        self.futures = checks.truth("futures", self.defaults.pop("futures", False))
        if self.futures and (rivals := self.flags & {*PAYOUTS, "model"}):
            raise InputError(f"does not go with {self.label(min(rivals))}", "futures")
        self.defaults |= {"model": "black"} if self.futures else {}
        self._in_percent = {k for k, title in enumerate(table.titles) if "%" in title}
        self._on_terminal = job.progress
        self._by_fit: dict[str, dict[str, str]] = {}

    def defaults_under(self, model_file: str) -> Mapping[str, str]:
        """A row that names a saved fit takes its model from that alone, and not from the flags."""
        if not model_file:
            return self.defaults
        of_models = {"model", "zero_rates", *parameters.OF_MODELS}
        given = self.flags & self.defaults.keys()
        if unused := ", ".join(map(self.label, sorted(given & of_models))):
            self.remark(f"rows with a model_file ignore {unused}; only a column overrules a fit")
        if model_file not in self._by_fit:
            kept = {name: self.defaults[name] for name in given - of_models}
            self._by_fit[model_file] = texts_in(model_file) | kept
        return self._by_fit[model_file]

    def read(
        self, places: Iterable[tuple[str, int]], cells: list[Cell]
    ) -> tuple[dict[str, str], str]:
        """The texts of some filled cells by their meanings, and why the first bad one is bad."""
        texts, fault = {}, ""
        for meaning, place in places:
            try:
                texts[meaning] = self._text(meaning, place, cells[place])
            except InputError as error:
                if meaning != "implied_vol":  # which mostly serves as a check
                    fault = fault or str(error)
        if found := re.fullmatch(vendors.STRIKE_AND_RIGHT, texts.get("strike", "")):
            texts["strike"] = found[1]
            texts.setdefault("payoff", found[2])
        return texts, fault

    def with_symbol(
        self, texts: dict[str, str], places: Mapping[str, int]
    ) -> tuple[Symbol | None, str]:
        """Scale the strike, and add what a symbol says. Returns that, and any fault of the row."""
        symbol, fault = symbols.parse(texts["symbol"]) if "symbol" in texts else None, ""
        if symbol and (term := symbol.contradicted(texts, self.strike_scale)):
            place = places.get(term, places["symbol"])
            if place not in self.table.chosen:
                title = self.table.titles[place]
                fault = f"the symbol and the column {title!r} give different {term}s"
                self.remark(
                    f"some rows fail, since {fault}. Give {self.choice(term, title)} to trust the "
                    f"column, or {self.choice(term, '')} to trust the symbol"
                )
        if symbol and not symbol.is_occ:
            texts.setdefault("strike", repr(symbol.strike))
        if self.strike_scale != 1 and "strike" in texts:
            texts["strike"] = scaled(texts["strike"], self.strike_scale)
        if symbol:
            for name in ("expiry", "payoff", "strike"):
                texts.setdefault(name, str(getattr(symbol, name)))
        return symbol, self.adjustment(symbol) or fault

    def adjustment(self, symbol: Symbol | None) -> str:
        """Why the option is no plain one, if its root says so. A future's root has its year."""
        if symbol and symbol.is_adjusted and not self.futures:
            return f"{symbol.root} is an adjusted option, which does not deliver 100 plain shares"
        return ""

    def parameters(
        self, texts: dict[str, str], places: Mapping[str, int], root: str
    ) -> dict[str, str]:
        """With the defaults. Of the ways to give the maturity, days come last."""
        own = {name: text for name, text in texts.items() if name in PARAMETERS}
        defaults = self.defaults_under(texts.get("model_file", ""))
        if "days" in texts and not ("expiry" in own and "valuation_date" in {*own, *defaults}):
            own.pop("expiry", None)
            own.setdefault("maturity", repr(Reader(own).amount("days", texts["days"]) / 365))
        merged = parameters.with_defaults(defaults, own)
        name = "expiry" if "expiry" in merged else "maturity"
        if dates.ISO.fullmatch(merged.get(name, "")):
            at_open = texts.get("settles_at_open", "").lower() in ("1", "1.0", "am", "yes", "true")
            self._time_the_end(merged, name, at_open or root in vendors.MORNING_ROOTS)
            if clocks.has_time_of_day(merged[name]) and "valuation_date" in merged:
                merged["valuation_date"] = self._timed_today(
                    merged["valuation_date"], texts, places
                )
        elif self.expiry_time:
            self.remark(f"{self.label('expiry_time')} is ignored where the expiry is not a date")
        if root in vendors.EUROPEAN_ROOTS:
            self.expect_european(root, merged)
        return merged

    def expect_european(self, root: str, texts: Mapping[str, str]) -> None:
        if "exercise" not in texts and "european" not in texts.get("payoff", "").lower():
            exercise = self.label("exercise")
            self.remark(f"{root} options are European, but are taken as American; give {exercise}")

    def check_times(self, places: dict[str, int], sample: Sequence[dict[str, str]]) -> None:
        """Compare the columns that give the maturity, and correct `places` if they prove it."""
        lives = [self._days_left(texts) for texts in sample]
        titles = {name: self.table.titles[place] for name, place in places.items()}
        for first, second in (("expiry", "days"), ("expiry", "symbol"), ("maturity", "expiry")):
            pairs = [
                (life[first], life[second]) for life in lives if {first, second} <= life.keys()
            ]
            if not _disagree(pairs):
                continue
            found = f"the columns {titles[first]!r} and {titles[second]!r} disagree"
            is_guess = places[first] not in self.table.chosen
            if is_guess and columns.squeezed(titles[first].lower()) == vendors.ALSO_EX_DIVIDEND:
                del places[first]
                choice = self.choice(first, titles[first])
                self.remark(
                    f"{found}. The first may be a dividend's, and counts only with {choice}"
                )
                return
            if is_guess and first == "maturity" and not _disagree([(a / 365, b) for a, b in pairs]):
                places["days"] = places.pop(first)
                self.remark(f"{found} unless the first is in days, and so it is taken to be")
            elif second != "symbol":  # which fails its rows
                choice = self.choice(second, titles[second])
                self.remark(
                    f"{found}. The first is used; check the valuation date, or give {choice}"
                )

    def check_percent(self, meaning: str, place: int, sample: Sequence[dict[str, str]]) -> None:
        """Take a vendor's volatilities to be in percent if they are too large to be fractions."""
        vols = [vol for texts in sample if (vol := number(texts.get(meaning, ""))) > 0]
        if vols and median(vols) > _SUSPECT_ABOVE["vol"]:
            self._in_percent.add(place)
            title = self.table.titles[place]
            self.remark(f"the volatilities in the column {title!r} are taken to be in percent")

    def check_choices(self, hinted: Iterable[str], allowed: Collection[str]) -> None:
        for name in hinted:
            if name not in allowed and not columns.meanings([name]) & {*allowed}:
                names = ", ".join(allowed)
                raise InputError(f"cannot be for {name!r}, only for {names}", "columns")

    def lacking(self, missing: Mapping[str, str], used: Collection[int]) -> InputError:
        """The refusal of a table. `missing` describes each name that it lacks."""
        titles = [title for k, title in enumerate(self.table.titles) if k not in used]
        choices = {name: columns.likely_title(name, titles) or "TITLE" for name in missing}
        sides = {name: columns.likely_title(name, titles) for name in ("bid", "ask")}
        if "price" in choices and all(sides.values()):
            del choices["price"]
            choices |= sides
        message = self.table.lacking(list(missing.values()))
        return InputError(
            f"{message}. If it has these under other titles, give {self.choices(choices)}"
        )

    def review(self, places: Mapping[str, int], passing: Iterable[int]) -> None:
        """Say which columns were taken by other names than their own, and which meet a flag."""
        table = self.table
        guessed = {
            meaning: place
            for meaning, place in places.items()
            if place not in table.chosen and not columns.is_own(table.names[place], meaning)
        }
        if guessed:
            taken = ", ".join(f"{table.titles[k]!r} as {name}" for name, k in guessed.items())
            message = f"reading {taken}; {self.choice('NAME', 'TITLE')} chooses otherwise"
            if self._on_terminal:
                progress.say(message)
            elif any(columns.is_further(table.names[place]) for place in guessed.values()):
                self.remark(message)
        if "spot" in guessed and "future" in table.names[places["spot"]] and not self.futures:
            self.remark(f"if the spot is a futures price, give {self.label('futures')}")
        for flag in sorted(self.flags - self.off):
            self._review_flag(flag, places)
        if unsure := [table.titles[k] for k in passing if table.conventions.guesses_thousands(k)]:
            self.remark(
                f"in the column {unsure[0]!r}, a point is taken to part thousands, since the other "
                "columns have decimal commas"
            )

    def _review_flag(self, flag: str, places: Mapping[str, int]) -> None:
        table, label, rivals = self.table, self.label(flag), columns.with_rivals([flag])
        if used := sorted(rivals & places.keys()):
            self.remark(
                f"the column {table.titles[places[used[0]]]!r} is used, and {label} only where it "
                f"is empty; {self.choice(used[0], '')} ignores it"
            )
            return
        for title, meaning in zip(table.titles, map(columns.meaning_of, table.names), strict=True):
            if meaning in rivals or (flag, meaning) == ("vol", "implied_vol"):
                self.remark(f"{label} is used, and not the column {title!r}")

    def _text(self, meaning: str, place: int, cell: Cell) -> str:
        is_plain = type(cell) is str and meaning in _AMOUNTS and numbers.is_normalised(cell)
        if is_plain and self.table.titles[place] == meaning:  # as most cells are
            return str(cell)
        if meaning == "days" and isinstance(cell, timedelta):
            cell = cell / timedelta(days=1)
        if isinstance(cell, str) and cell.startswith("=") and meaning != "id":
            raise InputError(
                f"is the formula {cell[:40]!r}, which has no saved value; open the file in a "
                "spreadsheet and save it",
                meaning,
            )
        kind, cell, ending = _taken_apart(meaning, cell)
        text = self.table.conventions.normalised(meaning, kind, cell) + ending
        if meaning not in _SUSPECT_ABOVE or "%" in text or isinstance(cell, Percentage):
            return vendors.WORDS.get((meaning, text.upper()), text)
        if place in self._in_percent:
            return " ".join(f"{word}%" for word in parsing.words(text))
        if self.table.names[place] != meaning and number(text) > _SUSPECT_ABOVE[meaning]:
            title = self.table.titles[place]
            self.remark(
                f"the column {title!r} is read as fractions; for percent, put % in its title"
            )
        return text

    def _days_left(self, texts: dict[str, str]) -> dict[str, float]:
        """By each of the columns that tell."""
        reader, found = Reader(self.defaults | texts), {}
        symbol = symbols.parse(texts.get("symbol", ""))
        ends = {name: texts[name] for name in TIMES & texts.keys()}
        for name, text in (ends | ({"symbol": symbol.expiry} if symbol else {})).items():
            with suppress(InputError):
                found[name] = reader.time(name, text) * (1 if name == "days" else 365)
        return found

    def _time_the_end(self, merged: dict[str, str], name: str, at_open: bool) -> None:
        today, remedy = merged.get("valuation_date", ""), self.label("expiry_time")
        if clocks.has_time_of_day(merged[name]):
            return
        if time := self.expiry_time:
            if at_open and (time := clocks.opening(time)) != self.expiry_time:
                self.remark(f"the options that settle at the open end at {time}")
            merged[name] = f"{clocks.day_of(merged[name])}T{time}"
        elif clocks.has_time_of_day(today):
            self.remark(
                "the valuation date has a time of day and the expiry has none, so the options end "
                f"at the midnight that begins their last day; give {remedy}"
            )

    def _timed_today(self, today: str, texts: dict[str, str], places: Mapping[str, int]) -> str:
        """The valuation date with its time of day, from wherever that is known."""
        flag = self.defaults.get("valuation_date", "")
        if not clocks.has_time_of_day(today) and "valuation_time" in texts:
            in_hours = "hour" in self.table.names[places["valuation_time"]]
            today = clocks.at_time(today, texts["valuation_time"], in_hours=in_hours)
        elif not clocks.has_time_of_day(today) and clocks.day_of(flag) == clocks.day_of(today):
            today = flag
        if not clocks.has_time_of_day(today):
            self.remark(
                "the expiry has a time of day and the valuation date has none, so today begins at "
                f"midnight; give {self.label('valuation_date')} a time, or "
                + self.choice("valuation_time", "TITLE")
            )
        elif self.expiry_time and clocks.is_utc(today) and not clocks.zone_of(self.expiry_time):
            self.remark(
                f"the valuation date is in UTC, and so {self.label('expiry_time')} is too; for "
                "another zone, write it like 16:00-05:00"
            )
        return today


def learn(conventions: Conventions, meaning: str, cell: Cell) -> None:
    conventions.learn(meaning, *_taken_apart(meaning, cell)[:2])


def is_filled(meaning: str, cell: Cell) -> bool:
    text = tidy(cell)
    return text.lower() not in NO_VALUE if meaning in NUMBERS else bool(text)


def number(text: str) -> float:
    """NaN if it is none."""
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        return math.nan


def scaled(text: str, scale: float) -> str:
    """Decimal arithmetic makes 92500 thousandths the very same number as 92.5."""
    try:
        return repr(float(Decimal(text) * Decimal(repr(scale))))
    except (ArithmeticError, ValueError):
        return text


def _disagree(days: Sequence[tuple[float, float]]) -> bool:
    apart = sum(abs(a - b) > _DAYS_APART + _PART_APART * min(a, b) for a, b in days)
    return apart > len(days) / 4


def _taken_apart(meaning: str, cell: Cell) -> tuple[Kind, Cell, str]:
    """How a table is to take a cell; the cell without a vendor's suffix; and a strike's right."""
    if isinstance(cell, str) and cell[-1:].isalpha():
        if meaning in NUMBERS and (found := re.fullmatch(vendors.SETTLEMENT_PRICE, cell.strip())):
            return "number", found[1], ""
        if meaning == "strike" and (found := re.fullmatch(vendors.STRIKE_AND_RIGHT, cell.strip())):
            return "number", found[1], found[2]
    if meaning in PARAMETERS:
        return parameters.kind_of_cell(meaning, cell), cell, ""
    if meaning == "valuation_time":
        return "date", cell, ""
    return "number" if meaning in NUMBERS else "text", cell, ""
