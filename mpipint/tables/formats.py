"""The formats that a table can be written in. A file's name decides."""

import csv
import gzip
import json
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from datetime import date
from pathlib import Path
from types import SimpleNamespace
from typing import BinaryIO, NamedTuple

from mpipint import files
from mpipint.errors import InputError
from mpipint.tables import limits
from mpipint.tables.source import Cell
from mpipint.tables.values import Numeral, plain

_TEXT = ".csv", ".tsv", ".json", ".jsonl", ".ndjson"
_BINARY = ".xlsx", ".parquet"
_NUMBER = re.compile(r"[-+]?(\d++([.,]\d++)?|\.\d++)([eE][-+]?\d++)?%?")

Rows = Iterable[Sequence[Cell]]


class Format(NamedTuple):
    """Text formats are made a few rows at a time, on any rank, and put together by `write_text`."""

    suffix: str = ".csv"
    zipped: bool = False

    @classmethod
    def of(cls, path: Path) -> "Format":
        zipped = path.suffix.lower() == ".gz"
        inner = path.with_suffix("") if zipped else path
        files.check_format(inner, _TEXT if zipped else (*_TEXT, *_BINARY, ".gz"), "output")
        suffix = inner.suffix.lower()
        return cls(suffix if suffix in _TEXT + _BINARY else ".csv", zipped)

    @property
    def is_text(self) -> bool:
        return self.suffix in _TEXT

    def check(self, rows: int) -> None:
        """Refuse now what could not be written after the work."""
        if self.suffix == ".xlsx" and rows >= limits.MOST_ROWS_OF_A_SHEET:
            most = limits.MOST_ROWS_OF_A_SHEET - 1
            raise InputError(f"cannot be .xlsx: a sheet holds {most} rows, not {rows}", "output")
        if self.suffix == ".parquet":
            from mpipint.tables import parquet

            parquet.library()

    def lines(self, titles: Sequence[str], rows: Rows) -> str:
        """A line for each row. NaN is an empty cell, or null."""
        if "json" in self.suffix:
            records = (dict(zip(titles, map(_for_json, row), strict=True)) for row in rows)
            return "".join(json.dumps(record) + "\n" for record in records)
        lines: list[str] = []
        delimiter = "\t" if self.suffix == ".tsv" else ","
        # With its usual line ending, the writer quotes carriage returns in any version of Python.
        writer = csv.writer(SimpleNamespace(write=lines.append), delimiter=delimiter)
        writer.writerows(map(_for_csv, row) for row in rows)
        return "".join(line[:-2] + "\n" for line in lines).encode(errors="replace").decode()

    def header(self, titles: Sequence[str]) -> str:
        return "" if "json" in self.suffix else self.lines(titles, [titles])

    def text(self, titles: Sequence[str], parts: Iterable[str]) -> Iterator[str]:
        """The whole file, from the `lines` of its parts."""
        if self.suffix != ".json":
            yield self.header(titles)
            yield from parts
            return
        yield "["
        for number, part in enumerate(filter(None, parts)):
            yield (",\n" if number else "\n") + part[:-1].replace("\n", ",\n")
        yield "\n]\n"

    def write_text(self, file: BinaryIO, titles: Sequence[str], parts: Iterable[str]) -> None:
        with gzip.GzipFile("", "wb", 6, file) if self.zipped else nullcontext(file) as stream:
            stream.writelines(part.encode() for part in self.text(titles, parts))

    def write_rows(self, file: BinaryIO, titles: Sequence[str], rows: Rows) -> None:
        """The libraries for these formats are slow to import."""
        if self.suffix == ".xlsx":
            from mpipint.tables import workbook

            workbook.write(file, titles, rows)
        else:
            from mpipint.tables import parquet

            parquet.write(file, titles, list(rows))


def inert(text: str) -> str:
    """Text that no spreadsheet takes for a formula."""
    risky = text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + text if risky and not _NUMBER.fullmatch(text.strip()) else text


def _for_csv(cell: Cell) -> Cell:
    if isinstance(cell, float):
        return "" if math.isnan(cell) else cell
    return cell if type(cell) is Numeral and cell[:1].isdigit() else inert(str(cell))


def _for_json(cell: Cell) -> Cell:
    cell = plain(cell)
    if isinstance(cell, float):
        return cell if math.isfinite(cell) else None
    if isinstance(cell, list | tuple):
        return list(map(_for_json, cell))
    if isinstance(cell, dict):
        return {str(key): _for_json(value) for key, value in cell.items()}
    if isinstance(cell, date):
        return cell.isoformat()
    return cell if isinstance(cell, str | int | None) else str(cell)
