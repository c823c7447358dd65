"""What every kind of table offers its reader."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

Kind = Literal["number", "numbers", "date", "text"]
Cell = Any
"""Text, or a value of a workbook or a data frame. What is missing is empty text."""


class Cells(NamedTuple):
    line: int
    cells: list[Cell]
    fault: str = ""


RawRow = tuple[int, str | list[Cell], str]
"""Like `Cells`, but a line of text may be left for whichever rank gets the row to split."""


class Header(NamedTuple):
    """A line that may name the columns, when it is read with a delimiter or on a sheet: `part`."""

    line: int
    titles: list[str]
    part: str = ""


class Source(ABC):
    name: str
    """For messages."""
    unit = "line"
    """What the numbers of `Cells` count."""
    has_types = True
    """Whether it tells numbers from text."""
    labels = 0
    """How many of its last columns are an index, which the answer keeps without being told."""

    @abstractmethod
    def headers(self) -> Iterator[Header]:
        """The first lines, in each way in which they can be read."""

    @abstractmethod
    def rows(self, header: Header) -> Iterator[RawRow]:
        """The rows below a header. They are streamed, and can be gone through again."""
