"""From the cells of a row to the texts of its parameters. Books and chains both read this way."""

import difflib
import re
import shlex
import warnings
from collections.abc import Collection, Iterable, Mapping
from datetime import datetime, timedelta
from decimal import Decimal

from mpipint.errors import InputError
from mpipint.finance import dates
from mpipint.market import columns, parameters, parsing, progress, symbols, vendors
from mpipint.market.job import Job
from mpipint.market.parameters import IN_PLACE_OF, PARAMETERS
from mpipint.market.parsing import Reader
from mpipint.market.symbols import Symbol
from mpipint.tables.conventions import Conventions, tidy
from mpipint.tables.source import Cell, Kind
from mpipint.tables.table import Table
from mpipint.tables.values import NO_VALUE, Percentage

NUMBERS = (*columns.PRICES, "days", "implied_vol")
"""The meanings that are numbers, but no parameters."""
_FRACTIONS = "rate", "dividend_yield", "vol", "implied_vol"
_TIME_OF_DAY = re.compile(r"(?<![\d:+-])(\d\d?):(\d\d)(:\d\d)?(?: ?([AP])M)?", re.IGNORECASE)
_NOON = "12:00"


class Terms:
    """A copy on another rank collects its `remarks`, for rank 0 to `warn` of."""

    def __init__(self, job: Job, table: Table) -> None:
        self.table, self.label = table, job.label
        self.defaults = parameters.with_defaults(job.beneath, job.defaults)
        self.flags = set(job.defaults)
        """The defaults that the user has named."""
        self.off = {
            columns.meaning_of(n) or n for n, title in job.hints.columns.items() if not title
        }
        """The meanings that the user wants no column for."""
        self.expiry_time = self.defaults.pop("expiry_time", "")
        self.strike_scale = float(self.defaults.pop("strike_scale", 1))
        self.remarks: list[str] = []
        self._said: set[str] = set()
        self._on_terminal = job.progress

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
            texts["strike"] = self.table.conventions.normalised("strike", "number", found[1])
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
        if symbol and symbol.is_adjusted:
            fault = f"{symbol.root} is an adjusted option, which does not deliver 100 plain shares"
        if symbol and not symbol.is_occ:
            texts.setdefault("strike", repr(symbol.strike))
        if self.strike_scale != 1 and "strike" in texts:
            texts["strike"] = scaled(texts["strike"], self.strike_scale)
        if symbol:
            for name in ("expiry", "payoff", "strike"):
                texts.setdefault(name, str(getattr(symbol, name)))
        return symbol, fault

    def parameters(self, texts: dict[str, str], root: str = "") -> dict[str, str]:
        """With the defaults. Of the ways to give the maturity, days come last."""
        own = {name: text for name, text in texts.items() if name in PARAMETERS}
        if "days" in texts and not ("expiry" in own and "valuation_date" in own | self.defaults):
            own.pop("expiry", None)
            own.setdefault("maturity", repr(Reader(own).amount("days", texts["days"]) / 365))
        merged = parameters.with_defaults(self.defaults, own)
        name = "expiry" if "expiry" in merged else "maturity"
        if dates.ISO.fullmatch(merged.get(name, "")):
            at_open = texts.get("settles_at_open", "").lower() in ("1", "1.0", "am", "yes", "true")
            self._add_times(merged, name, texts, at_open or root in vendors.MORNING_ROOTS)
        elif self.expiry_time:
            self.remark(f"{self.label('expiry_time')} is ignored where the expiry is not a date")
        return merged

    def choice(self, name: str, title: str) -> str:
        """How the user would say that a column holds something."""
        if self.label is str:
            return f"columns={{{name!r}: {title!r}}}"
        return f"--column {name}={shlex.quote(title) if title else ''}"

    def setting(self, name: str, value: object) -> str:
        return f"{name}={value!r}" if self.label is str else f"{self.label(name)} {value}"

    def lacking(self, missing: Mapping[str, str], used: Collection[int]) -> InputError:
        """The refusal of a table. `missing` describes each name that it lacks."""
        unused = {n: self.table.titles[k] for k, n in enumerate(self.table.names) if k not in used}
        choices = []
        for name in missing:
            alike = [each for each in unused if name in each] or difflib.get_close_matches(
                name, unused
            )
            choices.append(self.choice(name, unused[alike[0]] if alike else "TITLE"))
        message = self.table.lacking(list(missing.values()))
        return InputError(
            f"{message}. If it has these under other titles, give {' '.join(choices)}"
        )

    def check_choices(self, hinted: Iterable[str], allowed: Collection[str]) -> None:
        for name in hinted:
            if name not in allowed and not columns.meanings([name]) & {*allowed}:
                raise InputError(
                    f"cannot be for {name!r}, only for {', '.join(allowed)}", "columns"
                )

    def review(self, places: Mapping[str, int]) -> None:
        """Say which columns were taken by other names than their own, or override a flag."""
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
        rivals = IN_PLACE_OF | {usual: name for name, usual in IN_PLACE_OF.items()}
        for name in sorted(self.flags):
            if (place := places.get(name, places.get(rivals.get(name, "")))) is not None:
                title = table.titles[place]
                self.remark(
                    f"the column {title!r} is used, and {self.label(name)} only where it is empty"
                )

    def remark(self, message: str) -> None:
        if message not in self.remarks:
            self.remarks.append(message)

    def take_remarks(self) -> list[str]:
        remarks, self.remarks = self.remarks, []
        return remarks

    def warn(self, messages: Iterable[str]) -> None:
        """Of each once."""
        for message in messages:
            if message not in self._said:
                self._said.add(message)
                warnings.warn(message, stacklevel=1)

    def _text(self, meaning: str, place: int, cell: Cell) -> str:
        if meaning == "days" and isinstance(cell, timedelta):
            cell = cell / timedelta(days=1)
        if isinstance(cell, str) and cell.startswith("=") and meaning != "id":
            raise InputError(
                f"is the formula {cell[:40]!r}, which has no saved value; open the file in a "
                "spreadsheet and save it",
                meaning,
            )
        text = self.table.conventions.normalised(meaning, *_kind_and_cell(meaning, cell))
        in_percent = meaning in _FRACTIONS and "%" in self.table.titles[place]
        if in_percent and "%" not in text and not isinstance(cell, Percentage):
            return " ".join(f"{word}%" for word in parsing.words(text))
        return vendors.STYLES.get(text.upper(), text) if meaning == "exercise" else text

    def _add_times(
        self, merged: dict[str, str], name: str, texts: dict[str, str], at_open: bool
    ) -> None:
        """Give the expiry its time of day, and then the valuation date too if that is known."""
        today, remedy = merged.get("valuation_date", ""), self.label("expiry_time")
        if not has_time_of_day(merged[name]):
            if not self.expiry_time:
                if has_time_of_day(today):
                    self.remark(
                        "the valuation date has a time of day and the expiry has none, so the "
                        f"options end at the midnight that begins their last day; give {remedy}"
                    )
                return
            time = self.expiry_time
            if at_open and time >= _NOON:
                opening = datetime(2000, 1, 1, int(time[:2])) - timedelta(hours=vendors.HOURS_OPEN)
                time = f"{opening:%H:%M}{time.lstrip('0123456789:')}"
                self.remark(f"the options that settle at the open end at {time}")
            merged[name] = f"{day_of(merged[name])}T{time}"
            if (
                re.search(r"(Z|\+00:00)$", today)
                and time[-1] != "Z"
                and len(time) <= len("00:00:00")
            ):
                self.remark(
                    f"the valuation date is in UTC, and so {remedy} is too; for another zone, "
                    "write it like 16:00-05:00"
                )
        if today and not has_time_of_day(today):
            flag = self.defaults.get("valuation_date", "")
            if time := _time_of_day(texts.get("valuation_time", "")):
                merged["valuation_date"] = f"{day_of(today)}T{time}"
            elif day_of(flag) == day_of(today) and has_time_of_day(flag):
                merged["valuation_date"] = flag
            else:
                self.remark(
                    "the expiry has a time of day and the valuation date has none, so today begins "
                    f"at midnight; give {self.label('valuation_date')} a time, or "
                    + self.choice("valuation_time", "TITLE")
                )


def learn(conventions: Conventions, meaning: str, cell: Cell) -> None:
    conventions.learn(meaning, *_kind_and_cell(meaning, cell))


def is_filled(meaning: str, cell: Cell) -> bool:
    text = tidy(cell)
    return text.lower() not in NO_VALUE if meaning in NUMBERS else bool(text)


def scaled(text: str, scale: float) -> str:
    """Decimal arithmetic makes 92500 thousandths the very same number as 92.5."""
    try:
        return repr(float(Decimal(text) * Decimal(repr(scale))))
    except (ArithmeticError, ValueError):
        return text


def has_time_of_day(text: str) -> bool:
    found = dates.ISO.fullmatch(text)
    return bool(found and found[5] and not found[5].startswith("00:00"))


def day_of(text: str) -> str:
    found = dates.ISO.fullmatch(text)
    return text[: found.end(4)] if found else text


def _time_of_day(text: str) -> str:
    """From a clock's time, alone or after a date, or from hours as a number."""
    if found := _TIME_OF_DAY.search(text):
        hour = int(found[1]) % 12 + 12 * (found[4] in "Pp") if found[4] else int(found[1])
        return f"{hour:02}:{found[2]}{found[3] or ''}"
    if re.fullmatch(r"(1?\d|2[0-3])(\.\d+)?", text):
        return f"{datetime(2000, 1, 1) + timedelta(seconds=round(3600 * float(text))):%H:%M:%S}"
    return ""


def _kind_and_cell(meaning: str, cell: Cell) -> tuple[Kind, Cell]:
    """How a table is to take a cell, and the cell without the mark of a settlement price."""
    if meaning in PARAMETERS:
        return parameters.kind_of_cell(meaning, cell), cell
    if meaning not in NUMBERS:
        return "text", cell
    found = re.fullmatch(vendors.SETTLEMENT_PRICE, cell.strip()) if isinstance(cell, str) else None
    return "number", found[1] if found else cell
