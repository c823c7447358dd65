"""What a table's cells show of how its numbers and dates are written, and cells read by that."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import chain

from mpipint import checks
from mpipint.errors import InputError
from mpipint.tables import dates, numbers
from mpipint.tables.source import Cell, Kind
from mpipint.tables.values import NO_VALUE, Numeral, text_of

_MARKS = {".": ".", ",": ",", "point": ".", "comma": ","}


@dataclass(frozen=True)
class Hints:
    """What the user says of a table, for where it does not show it."""

    encoding: str | None = None
    decimal_mark: str | None = None
    date_order: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    """For some names, the title of the column to read. An empty title means none."""

    def __post_init__(self) -> None:
        if self.decimal_mark is not None:
            checks.choice("decimal_mark", self.decimal_mark, _MARKS)
            checks.store(self, decimal_mark=_MARKS[self.decimal_mark])
        if self.date_order is not None:
            checks.choice("date_order", self.date_order, dates.ORDERS)
        if not isinstance(self.columns, Mapping):
            raise InputError(f"must map names to titles, unlike {self.columns!r}", "columns")
        titles = {name_of(str(n)): "" if t is None else str(t) for n, t in self.columns.items()}
        checks.store(self, columns=titles)


class Conventions:
    """It must `learn` from all cells before it reads any.

    The columns that are read go by their names, and those that pass through by their places.
    """

    def __init__(self, hints: Hints, comma_separated: bool) -> None:
        self._hints, self._comma_separated = hints, comma_separated
        self._marks: dict[str, set[str]] = defaultdict(set)
        self._orders: dict[str, set[str]] = defaultdict(set)
        self._ungrouped_marks: set[str] = set()
        self._other_orders: set[str] = set()
        self._contents: dict[int, set[str]] = defaultdict(set)
        """Of the columns that pass through: "text", "number", and their decimal marks. 1,200 is
        "ambiguous", and 1.200 "dotted" too."""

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

    def learn_passing(self, place: int, texts: Iterable[str]) -> None:
        """From the cells of a column that passes through, in a table that has only text."""
        contents = self._contents[place]
        for text in map(tidy, numbers.telling(texts)):
            if numbers.is_ambiguous(text):
                contents.update(("number", "ambiguous", "dotted" if "." in text else "number"))
            elif numbers.is_numeral(text):
                mark = numbers.decimal_mark(text) or numbers.decimal_mark_if_grouped(text)
                contents.update(("number", mark or "number"))
            elif text.lower() not in NO_VALUE:
                contents.add("text")
                self._other_orders.update(filter(None, [dates.order_of(text)]))

    def blank(self) -> "Conventions":
        """For the same table, with nothing learnt yet."""
        return Conventions(self._hints, self._comma_separated)

    def merge(self, other: "Conventions") -> None:
        """Learn what the other has learnt."""
        for name in ("_marks", "_orders", "_contents"):
            for column, shown in getattr(other, name).items():
                getattr(self, name)[column] |= shown
        self._ungrouped_marks |= other._ungrouped_marks
        self._other_orders |= other._other_orders

    def passer(self, *places: int) -> Callable[[Cell], Cell]:
        """What a cell of these columns passes through as: a `Numeral` if they hold only numbers.

        A column of numbers with another decimal mark than the table's may hold lists, and is text.
        """
        contents = set[str]().union(*(self._contents.get(place, ()) for place in places))
        marks = (contents & {".", ","}) | ({self._hints.decimal_mark or self._likely} - {None})
        undecided = len(marks) > 1 or ("ambiguous" in contents and not marks)
        if "number" not in contents or "text" in contents or undecided:
            return lambda cell: cell
        mark = next(iter(marks), None)

        def numeral(cell: Cell) -> Numeral:
            if type(cell) is str and cell.isascii() and numbers.is_normalised(cell):
                return Numeral(cell)
            return Numeral(numbers.normalised("", tidy(cell), mark, mark))

        return numeral

    def has_points(self, name: str) -> bool:
        """Whether 1.200 is a decimal in this column."""
        return (self._hints.decimal_mark or _only(self._marks.get(name, ())) or self._likely) == "."

    def guesses_thousands(self, place: int) -> bool:
        """Whether only the other columns say that 1.200 is a whole number in this one."""
        is_numbers = self._contents.get(place) == {"number", "ambiguous", "dotted"}
        return is_numbers and not self._hints.decimal_mark and self._likely == ","

    @property
    def _likely(self) -> str | None:
        """The decimal mark of the table as a whole."""
        if self._comma_separated and not self._ungrouped_marks:
            return "."
        return _only(self._ungrouped_marks)

    def normalised(self, name: str, kind: Kind, cell: Cell) -> str:
        """A cell as a flag would have it. Raises InputError if it is ambiguous."""
        text = tidy(cell)
        if kind == "date":
            shown = self._orders.get(name) or {*chain(*self._orders.values())} or self._other_orders
            return dates.normalised(name, text, self._hints.date_order or _only(shown))
        if kind == "text" or not isinstance(cell, str) or numbers.is_normalised(text):
            return text
        certain = self._hints.decimal_mark or _only(self._marks.get(name, ()))
        likely = self._likely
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


def name_of(title: str) -> str:
    """In lower case, with one underscore between words, and none before a last digit."""
    return re.sub(r"_(?=\d$)", "", re.sub(r"[\s_-]+", "_", tidy(title).lower()).strip("_"))


def _only(choices: Iterable[str]) -> str | None:
    listed = list(choices)
    return listed[0] if len(listed) == 1 else None
