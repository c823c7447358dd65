"""Where output rows go: to a file, to a stream, or into the kind of table that was given."""

import csv
import gzip
import io
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple, Protocol, TextIO

from mpipint import files
from mpipint.tables.frames import InMemory, array_of
from mpipint.tables.source import Cell
from mpipint.tables.table import Table

_NUMBER = re.compile(r"[-+]?\d+([.,]\d+)?([eE][-+]?\d+)?%?")


class Writer(Protocol):
    def add(self, cells: Sequence[Cell]) -> None: ...
    def flush(self) -> None: ...
    def close(self) -> None: ...


class Packed(NamedTuple):
    """Rows of an answer, each with the line of the table that it answers; their CSV; or both."""

    rows: Sequence[tuple[int, list[Cell]]]
    text: str


class Packer(NamedTuple):
    """Puts rows into the forms that an `Answer` needs. Any rank can do that."""

    as_rows: bool
    as_text: bool

    def __call__(self, rows: Sequence[tuple[int, list[Cell]]]) -> Packed:
        text = _csv(cells for _, cells in rows) if self.as_text else ""
        return Packed(rows if self.as_rows else [], text)


class Answer:
    """Rows with cells of their `own`, followed by those of the columns that pass through.

    These are given by title and by their place in the table, and give way where titles clash. The
    rows are written to `output` if there is one, and kept if there is none or `keep` says so.
    They are `rearranged` if a column that passes through draws on several of the table's.
    """

    def __init__(
        self,
        table: Table,
        own: Sequence[str],
        passing: Sequence[tuple[str, int]],
        output: Path | TextIO | None,
        *,
        keep: bool = False,
        rearranged: bool = False,
    ) -> None:
        self._source = table.source
        self._own = own
        self._titles = list(own)
        self._places = [place for _, place in passing]
        for title, _ in passing:
            while title.lower() in map(str.lower, self._titles):
                title = f"input_{title}"
            self._titles.append(title)
        self._name = output if isinstance(output, Path) else Path("standard output")
        self._keep = keep or not output
        self._lines: list[int] = []
        self._rows: list[list[Cell]] = []
        self._rearranged = rearranged
        self._writer: Writer | None = None
        if output:
            with files.refusing(self._name, "write"):
                self._writer = _writer(output)
                self._writer.add(self._titles)
        is_text = isinstance(self._writer, _Csv)
        self.packer = Packer(self._keep or not is_text, is_text)

    def add(self, packed: Packed) -> None:
        """The rows are flushed at once."""
        if self._keep:
            self._lines += [line for line, _ in packed.rows]
            self._rows += [cells for _, cells in packed.rows]
        if self._writer:
            with files.refusing(self._name, "write"):
                if isinstance(self._writer, _Csv):
                    self._writer.write(packed.text)
                else:
                    for _, cells in packed.rows:
                        self._writer.add(cells)
                self._writer.flush()

    def finish(self) -> Any:
        """The rows that were kept: in a data frame if the table was one, else in arrays by name."""
        if self._writer:
            with files.refusing(self._name, "write"):
                self._writer.close()
        if not self._keep:
            return None
        source = self._source
        copied = isinstance(source, InMemory) and not self._rearranged
        titles = self._own if copied else self._titles
        columns = {t: array_of([row[k] for row in self._rows]) for k, t in enumerate(titles)}
        if not isinstance(source, InMemory):
            return columns
        passing = zip(self._titles[len(self._own) :], self._places, strict=True)
        return source.extended(columns, self._lines, dict(passing) if copied else {})


def inert(text: str) -> str:
    """Text that no spreadsheet takes for a formula."""
    risky = text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + text if risky and not _NUMBER.fullmatch(text.strip()) else text


def _writer(output: Path | TextIO) -> Writer:
    if not isinstance(output, Path):
        return _Csv(output, own=False)
    if output.suffix.lower() == ".xlsx":
        from mpipint.tables.workbook import WorkbookWriter  # openpyxl is slow to import

        return WorkbookWriter(output)
    opener: Any = gzip.open if output.suffix.lower() == ".gz" else open
    return _Csv(opener(output, "wt", encoding="utf-8", newline=""), own=True)


class _Csv:
    """UTF-8 with commas. NaN is an empty cell."""

    def __init__(self, file: IO[str], own: bool) -> None:
        self._file = file
        self._own = own

    def add(self, cells: Sequence[Cell]) -> None:
        self.write(_csv([cells]))

    def write(self, text: str) -> None:
        self._file.write(text)

    def flush(self) -> None:
        self._file.flush()

    def close(self) -> None:
        self._file.flush()
        if self._own:
            if Path(self._file.name).is_file():
                files.sync(self._file)
            self._file.close()


def _csv(rows: Iterable[Sequence[Cell]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_for_csv, cells) for cells in rows)
    return text.getvalue()


def _for_csv(cell: Cell) -> Cell:
    if isinstance(cell, float):
        return "" if math.isnan(cell) else cell
    return inert(str(cell))
