"""From a file's bytes to rows of cells."""

import codecs
import csv
import re
import warnings
from collections import deque
from collections.abc import Iterator
from functools import partial
from itertools import dropwhile, islice
from pathlib import Path
from typing import TextIO

from mpipint import files
from mpipint.errors import InputError
from mpipint.tables import limits
from mpipint.tables.limits import HEADER_WITHIN, LONGEST_FIELD, LONGEST_LINE
from mpipint.tables.source import Cells, Header, RawRow, Source

_MOST_LINES_IN_A_ROW = 100
_SPECIAL = re.compile(r'[" \r\n\0]')
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


class Text(Source):
    """CSV and its kin. A header's `part` is its delimiter."""

    has_types = False

    def __init__(self, path: Path, name: str, encoding: str, lines: int) -> None:
        self.name, self._path, self._encoding, self._size = name, path, encoding, lines

    def headers(self) -> Iterator[Header]:
        for number, line in islice(self._lines(), HEADER_WITHIN):
            for delimiter in ",;\t|":
                yield Header(number, split(line, delimiter) or [], delimiter)

    def rows(self, header: Header) -> Iterator[RawRow]:
        limits.check_shape(self.name, self._size, len(header.titles))
        below = dropwhile(lambda line: line[0] <= header.line, self._lines())
        return _rows(below, header.part or ",", len(header.titles))

    def _lines(self) -> Iterator[tuple[int, str]]:
        with (
            files.refusing(Path(self.name), "read"),
            self._path.open(encoding=self._encoding) as file,
        ):
            yield from _lines(file)


def encoding_of(path: Path, label: str, chosen: str | None) -> tuple[str, int]:
    """The encoding chosen, or marked, or in which the whole file decodes; and the file's lines."""
    with path.open("rb") as file:
        head = file.read(4096)
    known = chosen or next((name for mark, name in _MARKS if head.startswith(mark)), None)
    if not known and head.count(0) > len(head) / 4:
        known = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if lines := _count_lines(path, known or "utf-8"):
        return known or "utf-8", lines
    if known:
        raise InputError(f"{label} is not valid {known} text; give its --encoding")
    guess = "cp1252" if _count_lines(path, "cp1252") else "latin-1"
    warnings.warn(
        f"{label} is not UTF-8 and is read as {guess}; if it comes out wrong, give --encoding",
        stacklevel=1,
    )
    return guess, _count_lines(path, guess)


def _count_lines(path: Path, encoding: str) -> int:
    """0 if the file does not decode."""
    try:
        with path.open(encoding=encoding) as file:
            return max(sum(block.count("\n") for block in iter(lambda: file.read(2**20), "")), 1)
    except LookupError:
        raise InputError(
            f"must be the name of a text encoding, not {encoding!r}", "encoding"
        ) from None
    except UnicodeError:
        return 0


def _lines(file: TextIO) -> Iterator[tuple[int, str]]:
    """Numbered lines. An overlong one is cut just past the limit, without being held whole.

    Of a run of empty lines only the first few are given. A quoted field can hold no more.
    """
    number = empty = 0
    for line in iter(partial(file.readline, LONGEST_LINE + 1), ""):
        number += 1
        empty = empty + 1 if line == "\n" else 0
        if empty > _MOST_LINES_IN_A_ROW:
            continue
        rest = line
        while rest and not rest.endswith("\n"):
            rest = file.readline(LONGEST_LINE)
        yield number, line.lstrip("\ufeff").rstrip("\x1a")


def split(text: str, delimiter: str) -> list[str] | None:
    """The cells of one row, or None if a quote is left open."""
    line = text.removesuffix("\n")
    if 0 < len(line) <= LONGEST_FIELD and not _SPECIAL.search(line):
        return line.split(delimiter)
    rows = csv.reader([line + "\n", "\n"], delimiter=delimiter, skipinitialspace=True)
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
        if len(text) <= LONGEST_LINE:
            cells = split(text, delimiter)
        else:
            cells = [*text.split(delimiter), text]  # the last is too long, and so fails the row
        if cells is None:
            cells = _continued(text, ahead, numbered, delimiter, width)
        if cells is None:
            yield Cells(
                number, text.rstrip("\n").split(delimiter), "a quote is opened and never closed"
            )
        elif any(map(str.strip, cells)):
            yield limits.without_long_fields(Cells(number, cells))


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
        if len(text) > LONGEST_LINE:
            break
        if '"' in ahead[count][1] and (cells := split(text, delimiter)) is not None:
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
