"""How large a table may be. docs/tables.md lists these limits."""

from collections.abc import Iterable, Iterator

from mpipint.errors import InputError
from mpipint.tables.source import Cells

LARGEST_FILE, LARGEST_DOCUMENT = 256 * 2**20, 64 * 2**20
"""In bytes, unpacked. The second is for JSON, which has to be in memory all at once."""
MOST_ROWS, MOST_COLUMNS, MOST_CELLS = 10**7, 5000, 10**8
MOST_ROWS_OF_A_SHEET = 2**20
LONGEST_FIELD, LONGEST_LINE = 10_000, 100_000
HEADER_WITHIN = 100


def check_bytes(name: str, size: int) -> None:
    if size > LARGEST_FILE:
        raise InputError(
            f"{name} has more than the {LARGEST_FILE} bytes ({LARGEST_FILE >> 20} MiB) that a "
            "table may have once it is unpacked; split it"
        )


def check_shape(name: str, rows: int, columns: int) -> None:
    sizes = {
        "rows": (rows, MOST_ROWS),
        "columns": (columns, MOST_COLUMNS),
        "cells": (rows * columns, MOST_CELLS),
    }
    for what, (size, most) in sizes.items():
        if size > most:
            raise InputError(f"{name} has more than the {most:,} {what} that a table may have")


def without_long_fields(row: Cells) -> Cells:
    """A row that has one fails."""
    if all(not isinstance(cell, str) or len(cell) <= LONGEST_FIELD for cell in row.cells):
        return row
    short = ["" if isinstance(c, str) and len(c) > LONGEST_FIELD else c for c in row.cells]
    fault = f"a field is over {LONGEST_FIELD} characters, or the line over {LONGEST_LINE}"
    return Cells(row.line, short, fault)


def bounded(name: str, rows: Iterable[Cells]) -> Iterator[Cells]:
    """The rows of a file in which many cells may share one text, so that its size says little."""
    characters = 0
    for row in rows:
        characters += sum(len(cell) for cell in row.cells if isinstance(cell, str))
        check_bytes(name, characters)
        yield without_long_fields(row)
