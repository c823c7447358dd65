"""Where output rows go: to a file, to a stream, or into the kind of table that was given."""

import pickle
import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from mpipint import files
from mpipint.arrays import AnyArray
from mpipint.errors import InputError
from mpipint.tables.formats import Format
from mpipint.tables.frames import InMemory, array_of
from mpipint.tables.source import Cell
from mpipint.tables.table import Table
from mpipint.tables.values import plain

_IN_MEMORY = 2**26
"""The bytes of an answer that wait in memory for its end. The rest waits in a temporary file."""


class Output(NamedTuple):
    """Rows go to the `path` once all are done, or else to the `stream` as they come.

    With both, the stream gets the rows only if the path cannot be written.
    """

    path: Path | None = None
    stream: TextIO | None = None

    @property
    def format(self) -> Format:
        return Format.of(self.path) if self.path else Format()


class Packed(NamedTuple):
    """Rows of an answer, each with the line of the table that it answers; their text; or both."""

    rows: Sequence[tuple[int, list[Cell]]]
    text: str


class Packer(NamedTuple):
    """Puts rows into the forms that an `Answer` needs. Any rank can do that."""

    titles: Sequence[str]
    as_rows: bool
    as_text: Format | None

    def __call__(self, rows: Sequence[tuple[int, list[Cell]]]) -> Packed:
        text = self.as_text.lines(self.titles, (cells for _, cells in rows)) if self.as_text else ""
        values = [(line, list(map(plain, cells))) for line, cells in rows] if self.as_rows else []
        return Packed(values, text)


class Answer:
    """Rows with cells of their `own`, followed by those of the columns that pass through.

    These are given by title and by their place in the table, and give way where titles clash. The
    rows are kept if there is no `output` or `keep` says so. They are `rearranged` if a column that
    passes through draws on several of the table's. One more column may come `last`, and takes no
    other's title.
    """

    def __init__(
        self,
        table: Table,
        own: Sequence[str],
        passing: Sequence[tuple[str, int]],
        output: Output,
        stack: ExitStack,
        *,
        keep: bool = False,
        rearranged: bool = False,
        last: str = "",
    ) -> None:
        self._source, self._own, self._rearranged = table.source, own, rearranged
        self._titles = _distinct([*own, *(title for title, _ in passing)])
        self._titles += [_numbered(last, self._titles)] if last else []
        self._places = [place for _, place in passing]
        self._keep = keep or not any(output)
        self._kept: list[tuple[int, list[Cell]]] = []
        self._path, self._stream = output
        self._format = form = output.format
        self._name = self._path or Path("standard output")
        if self._path and files.is_stream(self._path):
            if form not in map(Format, (".csv", ".tsv", ".jsonl", ".ndjson")):
                raise InputError(f"cannot write {self._path}: it is not a regular file")
            stack.enter_context(files.refusing(self._name, "write"))  # closing may fail too
            device = stack.enter_context(self._path.open("a", encoding="utf-8", newline=""))
            self._path, self._stream = None, device
        self._waiting = stack.enter_context(tempfile.SpooledTemporaryFile(_IN_MEMORY))  # noqa: SIM115
        self._parts = 0
        as_text = form if form.is_text and any(output) else None
        self.packer = Packer(self._titles, self._keep or not as_text, as_text)
        if not self._path:
            self._print(form.header(self._titles))

    def add(self, packed: Packed) -> None:
        if self._keep:
            self._kept += packed.rows
        if not self._path:
            self._print(packed.text)
            return
        with files.refusing(Path(tempfile.gettempdir()), "write a temporary file in"):
            pickle.dump(packed.text if self._format.is_text else packed.rows, self._waiting)
        self._parts += 1

    def table(self) -> Any:
        """The rows that were kept: in a data frame if the table was one, else in arrays by name."""
        if not self._keep:
            return None
        source = self._source
        copied = isinstance(source, InMemory) and not self._rearranged
        passing = self._titles[len(self._own) : len(self._own) + len(self._places)]
        kept = dict(zip(passing, self._places, strict=True)) if copied else {}
        columns = self._columns(kept)
        if not isinstance(source, InMemory):
            return columns
        return source.extended(columns, [line for line, _ in self._kept], kept, self._titles)

    def new_table(self) -> Any:
        """Like `table`, if the rows are not those of the table."""
        if not self._keep:
            return None
        source, columns = self._source, self._columns(())
        return source.like(columns) if isinstance(source, InMemory) else columns

    def _columns(self, without: Collection[str]) -> dict[str, AnyArray]:
        return {
            title: array_of([row[k] for _, row in self._kept])
            for k, title in enumerate(self._titles)
            if title not in without
        }

    def save(self) -> None:
        if not self._path:
            return
        form, titles = self._format, self._titles
        try:
            with files.replacing(self._path) as file:
                if form.is_text:
                    form.write_text(file, titles, self._waited())
                else:
                    form.write_rows(file, titles, (c for part in self._waited() for _, c in part))
        except InputError as error:
            if self._stream:
                self._name, parts = Path("standard output"), self._waited()
                if not form.is_text:
                    form = Format()
                    parts = (Packer(titles, False, form)(rows).text for rows in parts)
                for text in form.text(titles, parts):
                    self._print(text)
                error.add_note("the rows have gone to standard output")
            raise

    def _waited(self) -> Iterator[Any]:
        self._waiting.seek(0)
        return (pickle.load(self._waiting) for _ in range(self._parts))

    def _print(self, text: str) -> None:
        if self._stream:
            with files.refusing(self._name, "write"):
                print(text, end="", file=self._stream, flush=True)


def _numbered(title: str, others: Sequence[str]) -> str:
    """With the first number from 2 that makes it new, if it needs one."""
    taken, chosen, number = {other.lower() for other in others}, title, 1
    while chosen in taken:
        number += 1
        chosen = f"{title}_{number}"
    return chosen


def _distinct(titles: Sequence[str]) -> list[str]:
    """A title that is taken gets the prefix `input_`, up to three times, and then a number."""
    taken: dict[str, str] = {}
    for number, title in enumerate(titles, 1):
        choices = ("input_" * count + title for count in range(4))
        chosen = next((each for each in choices if each.lower() not in taken), title)
        while chosen.lower() in taken:
            chosen = f"{chosen}_{number}"
        taken[chosen.lower()] = chosen
    return list(taken.values())
