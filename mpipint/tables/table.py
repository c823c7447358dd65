"""A table whose header has been found."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack

from mpipint.errors import InputError
from mpipint.tables import limits
from mpipint.tables.conventions import Conventions, Hints, name_of, tidy
from mpipint.tables.opening import open_source
from mpipint.tables.source import Cells, Header, RawRow
from mpipint.tables.text import split

ENOUGH = 3
"""The first line with so many known names is the header."""


class Table:
    """`known` counts the titles that the reader knows, from their `name_of`.

    If no line has enough, the best one is taken, so that the reader can say what it lacks. The
    columns that the user has `chosen` have the user's names in `names`.
    """

    def __init__(
        self, table: object, hints: Hints, known: Callable[[list[str]], float], stack: ExitStack
    ) -> None:
        self.source = open_source(table, hints.encoding, stack)
        self.unit = self.source.unit
        renamed = {name_of(title): name for name, title in hints.columns.items() if title}
        if len(renamed) < sum(map(bool, hints.columns.values())):
            raise InputError("must not give one column two meanings", "columns")
        self._header, best = Header(0, []), (0.0, 0)
        for header in self.source.headers():
            titles = header.titles[: limits.MOST_COLUMNS]
            names = [renamed.get(name, name) for name in map(name_of, titles)]
            if (score := (known(names), sum(map(bool, names)))) > best:
                self._header, best = header, score
            if best[0] >= ENOUGH:
                break
        self.recognised = best[0] >= ENOUGH
        self.titles = [title.strip() for title in self._header.titles]
        while self.titles and not self.titles[-1]:
            self.titles.pop()
        limits.check_shape(self.source.name, 0, len(self.titles))
        self._header = self._header._replace(titles=self.titles)
        self.names = list(map(name_of, self.titles))
        if absent := [hints.columns[renamed[name]] for name in renamed.keys() - self.names]:
            raise InputError(f"{self._described()}, and none of them is {min(absent)!r}")
        self.chosen = {k for k, name in enumerate(self.names) if name in renamed}
        self.names = [renamed.get(name, name) for name in self.names]
        self.width = len(self.titles) - self.source.labels
        """The columns that can pass through."""
        self.has_types = self.source.has_types
        self.conventions = Conventions(hints, comma_separated=self._header.part == ",")

    def __iter__(self) -> Iterator[Cells]:
        return map(self.cells_of, self.raw_rows())

    def __getstate__(self) -> dict[str, object]:
        """A copy on another rank has no source, and so cannot read rows."""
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

    def learn_passing(self, conventions: Conventions, rows: Iterable[Cells]) -> None:
        """Find out which columns hold numbers, if the file does not say."""
        if not self.has_types:
            for place, texts in enumerate(zip(*(row.cells for row in rows), strict=True)):
                conventions.learn_passing(place, texts)

    def above_header(self) -> Iterator[str]:
        """The cells of the lines that come before the header."""
        for line, cells, part in self.source.headers():
            if part == self._header.part:
                if line >= self._header.line:
                    return
                yield from map(tidy, cells)

    def lacking(self, missing: list[str]) -> str:
        """A message about columns that the table needs."""
        return f"{self._described()}. Missing: {'; '.join(missing)}"

    def _described(self) -> str:
        if len(self.titles) < 2:
            found = "has no header that names several columns, between commas, semicolons or tabs"
        else:
            found = "has the columns " + ", ".join(repr(title[:40]) for title in self.titles[:60])
        return f"{self.source.name} {found}"
