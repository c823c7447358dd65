"""From a file's bytes to rows of cells."""

import codecs
import csv
import re
import warnings
from collections import deque
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import TextIO

from mpipint import files
from mpipint.errors import InputError
from mpipint.tables.source import HEADER_WITHIN, LONGEST_FIELD, Cells, Header, RawRow, Source

_LONGEST_LINE = 100_000
_MOST_LINES_IN_A_ROW = 100
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


class Text(Source):
    """CSV and its kin. A header's `part` is its delimiter."""

    def __init__(self, path: Path, name: str, encoding: str | None) -> None:
        self.name = name
        self._path = path
        self._encoding = _encoding_of(path, name, encoding)

    def headers(self) -> Iterator[Header]:
        for number, line in islice(self._lines(), HEADER_WITHIN):
            for delimiter in ",;\t|":
                yield Header(number, split(line, delimiter) or [], delimiter)

    def rows(self, header: Header) -> Iterator[RawRow]:
        return _rows(islice(self._lines(), header.line, None), header.part, len(header.titles))

    def _lines(self) -> Iterator[tuple[int, str]]:
        with (
            files.refusing(Path(self.name), "read"),
            self._path.open(encoding=self._encoding) as file,
        ):
            yield from _lines(file)


def _encoding_of(path: Path, label: str, chosen: str | None) -> str:
    """The encoding chosen, or marked, or in which the whole file decodes."""
    with path.open("rb") as file:
        head = file.read(4096)
    known = chosen or next((name for mark, name in _MARKS if head.startswith(mark)), None)
    if not known and head.count(0) > len(head) / 4:
        known = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if _decodes(path, known or "utf-8"):
        return known or "utf-8"
    if known:
        raise InputError(f"{label} is not valid {known} text; give its --encoding")
    guess = "cp1252" if _decodes(path, "cp1252") else "latin-1"
    warnings.warn(
        f"{label} is not UTF-8 and is read as {guess}; if it comes out wrong, give --encoding",
        stacklevel=1,
    )
    return guess


def _decodes(path: Path, encoding: str) -> bool:
    try:
        with path.open(encoding=encoding) as file:
            while file.read(2**20):
                pass
    except LookupError:
        raise InputError(
            f"must be the name of a text encoding, not {encoding!r}", "encoding"
        ) from None
    except UnicodeError:
        return False
    return True


def _lines(file: TextIO) -> Iterator[tuple[int, str]]:
    """Numbered lines. An overlong one is cut just past the limit, without being held whole."""
    number = 0
    while line := file.readline(_LONGEST_LINE + 1):
        number, rest = number + 1, line
        while rest and not rest.endswith("\n"):
            rest = file.readline(_LONGEST_LINE)
        yield number, line.lstrip("\ufeff").rstrip("\x1a")


def split(text: str, delimiter: str) -> list[str] | None:
    """The cells of one row, or None if a quote is left open."""
    rows = csv.reader(
        [text.removesuffix("\n") + "\n", "\n"], delimiter=delimiter, skipinitialspace=True
    )
    cells = next(rows)
    return cells if rows.line_num == 1 else None


def _rows(numbered: Iterator[tuple[int, str]], delimiter: str, width: int) -> Iterator[RawRow]:
    """The rows that are not empty. A stray quote spoils its own line and no other."""
    ahead: deque[tuple[int, str]] = deque()
    field = f'(?:"[^"]*+"|[^"{delimiter}]*+)'
    simple = re.compile(f"{field}(?:[{delimiter}]{field})*+\n?")
    while first := (ahead.popleft() if ahead else next(numbered, None)):
        number, text = first
        if len(text) <= LONGEST_FIELD and ('"' not in text or simple.fullmatch(text)):
            if text.replace(delimiter, "").replace('"', "").strip():
                yield number, text, ""
            continue
        if len(text) <= _LONGEST_LINE:
            cells = split(text, delimiter)
        else:
            cells = [*text.split(delimiter), text]  # the last is too long, and so fails the row
        if cells is None:
            cells = _continued(text, ahead, numbered, delimiter, width)
        if cells is None:
            yield Cells(
                number, text.rstrip("\n").split(delimiter), "a quote is opened and never closed"
            )
        elif max(map(len, cells), default=0) > LONGEST_FIELD:
            short = [cell if len(cell) <= LONGEST_FIELD else "" for cell in cells]
            yield Cells(
                number,
                short,
                f"a field is over {LONGEST_FIELD} characters, or the line over {_LONGEST_LINE}",
            )
        elif any(map(str.strip, cells)):
            yield Cells(number, cells)


def _continued(
    text: str,
    ahead: deque[tuple[int, str]],
    numbered: Iterator[tuple[int, str]],
    delimiter: str,
    width: int,
) -> list[str] | None:
    """A row with a quoted line break, if the next lines complete one.

    Only then are they used up.
    """
    for count in range(_MOST_LINES_IN_A_ROW):
        if count == len(ahead):
            if (line := next(numbered, None)) is None:
                break
            ahead.append(line)
        text += ahead[count][1]
        if len(text) > _LONGEST_LINE:
            break
        if (cells := split(text, delimiter)) is not None:
            try:
                next(csv.reader([text], delimiter=delimiter, skipinitialspace=True, strict=True))
            except csv.Error:
                break
            if len(cells) > width:
                break
            for _ in range(count + 1):
                ahead.popleft()
            return cells
    return None
