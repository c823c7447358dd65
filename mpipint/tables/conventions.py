"""What a table's cells show of how its numbers and dates are written, and cells read by that."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

from mpipint import checks
from mpipint.tables import dates, numbers
from mpipint.tables.source import Cell, Kind
from mpipint.tables.values import text_of

_MARKS = {".": ".", ",": ",", "point": ".", "comma": ","}


@dataclass(frozen=True)
class Hints:
    """What the user says of a table, for where it does not show it."""

    encoding: str | None = None
    decimal_mark: str | None = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        if self.decimal_mark is not None:
            checks.choice("decimal_mark", self.decimal_mark, _MARKS)
            checks.store(self, decimal_mark=_MARKS[self.decimal_mark])
        if self.date_order is not None:
            checks.choice("date_order", self.date_order, dates.ORDERS)


class Conventions:
    """It must `learn` from all cells before it reads any. Columns go by their names."""

    def __init__(self, hints: Hints, comma_separated: bool) -> None:
        self._hints, self._comma_separated = hints, comma_separated
        self._marks: dict[str, set[str]] = defaultdict(set)
        self._orders: dict[str, set[str]] = defaultdict(set)
        self._ungrouped_marks: set[str] = set()

    def learn(self, name: str, kind: Kind, cell: Cell) -> None:
        if not isinstance(cell, str):
            return
        if kind == "date" and (order := dates.order_of(tidy(cell))):
            self._orders[name].add(order)
        elif kind == "number" and not cell.isdigit():
            text = numbers.bare(tidy(cell))
            if mark := numbers.decimal_mark(text):
                self._ungrouped_marks.add(mark)
            if mark := mark or numbers.decimal_mark_if_grouped(text):
                self._marks[name].add(mark)

    def blank(self) -> "Conventions":
        """For the same table, with nothing learnt yet."""
        return Conventions(self._hints, self._comma_separated)

    def merge(self, other: "Conventions") -> None:
        """Learn what the other has learnt."""
        for ours, theirs in ((self._marks, other._marks), (self._orders, other._orders)):
            for name, shown in theirs.items():
                ours[name] |= shown
        self._ungrouped_marks |= other._ungrouped_marks

    def normalised(self, name: str, kind: Kind, cell: Cell) -> str:
        """A cell as a flag would have it. Raises InputError if it is ambiguous."""
        text = tidy(cell)
        if kind == "date":
            shown = self._orders.get(name) or {*chain(*self._orders.values())}
            return dates.normalised(name, text, self._hints.date_order or _only(shown))
        if kind == "text" or not isinstance(cell, str) or numbers.is_normalised(text):
            return text
        certain = self._hints.decimal_mark or _only(self._marks.get(name, ()))
        likely = _only(self._ungrouped_marks)
        if self._comma_separated and not self._ungrouped_marks:
            likely = "."
        if kind == "number":
            return numbers.normalised(name, numbers.bare(text), certain, likely)
        return numbers.normalised_list(name, text, self._hints.decimal_mark or likely)


def tidy(cell: Cell) -> str:
    """Without look-alike spaces, digits and minus signs, or invisible characters."""
    text = cell if isinstance(cell, str) else text_of(cell)
    if not text.isascii():
        text = re.sub("[\u200b-\u200f\ufeff]", "", unicodedata.normalize("NFKC", text))
        text = text.replace("\u2212", "-")
    return text.strip()


def _only(choices: Iterable[str]) -> str | None:
    listed = list(choices)
    return listed[0] if len(listed) == 1 else None
