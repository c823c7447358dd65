"""A table whose header has been found."""

import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack

from mpipint.tables.conventions import Conventions, Hints, tidy
from mpipint.tables.opening import open_source
from mpipint.tables.source import Cells, Header, RawRow
from mpipint.tables.text import split

ENOUGH = 3
"""The first line with so many known names is the header."""


class Table:
    """`known` counts the titles that the reader knows, from their `name_of`.

    If no line has enough, the best one is taken, so that the reader can say what it lacks.
    """

    def __init__(
        self, table: object, hints: Hints, known: Callable[[list[str]], int], stack: ExitStack
    ) -> None:
        self.source = open_source(table, hints.encoding, stack)
        self.unit = self.source.unit
        self._header, best = Header(0, []), (0, 0)
        for header in self.source.headers():
            names = list(map(name_of, header.titles))
            if (score := (known(names), sum(map(bool, names)))) > best:
                self._header, best = header, score
            if best[0] >= ENOUGH:
                break
        self.recognised = best[0] >= ENOUGH
        self.titles = [title.strip() for title in self._header.titles]
        while self.titles and not self.titles[-1]:
            self.titles.pop()
        self.names = list(map(name_of, self.titles))
        self.conventions = Conventions(hints, comma_separated=self._header.part == ",")

    def __iter__(self) -> Iterator[Cells]:
        return map(self.cells_of, self.raw_rows())

    def __getstate__(self) -> dict[str, object]:
        """A copy on another rank has no source, and serves only for `cells_of`."""
        return vars(self) | {"source": None}

    def raw_rows(self) -> Iterator[RawRow]:
        return self.source.rows(self._header)

    def cells_of(self, row: RawRow) -> Cells:
        """As many as the header has."""
        (line, cells, fault), width = row, len(self.titles)
        if isinstance(cells, str):
            cells = split(cells, self._header.part) or []
        if len(cells) != width:
            if not fault and any(map(tidy, cells[width:])):
                fault = f"the row has {len(cells)} fields and the header has {width}"
            cells = cells[:width] + [""] * (width - len(cells))
        return Cells(line, cells, fault)

    def above_header(self) -> Iterator[str]:
        """The cells of the lines that come before the header."""
        for line, cells, part in self.source.headers():
            if part == self._header.part and line < self._header.line:
                yield from map(tidy, cells)

    def lacking(self, missing: list[str]) -> str:
        """A message about columns that the table needs."""
        if len(self.titles) < 2:
            found = "has no header that names several columns, between commas, semicolons or tabs"
        else:
            shown = ", ".join(repr(title[:40]) for title in self.titles[:30])
            found = f"has the columns {shown}"
        return f"{self.source.name} {found}. Missing: {'; '.join(missing)}"


def name_of(title: str) -> str:
    """In lower case, with one underscore between words, and none before a last digit."""
    return re.sub(r"_(?=\d$)", "", re.sub(r"[\s_-]+", "_", tidy(title).lower()).strip("_"))
