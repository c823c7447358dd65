"""From a path, standard input or a data frame to a source of rows."""

import gzip
import os
import re
import sys
import tempfile
import zlib
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from mpipint import files
from mpipint.errors import InputError
from mpipint.tables.source import Source
from mpipint.tables.text import Text

LARGEST_FILE = 256 * 2**20
"""In bytes, unpacked."""
STANDARD_INPUT = "-"
_PIPE = re.compile(r"/dev/stdin|/(dev|proc/self)/fd/\d+")
_GZIP, _ZIP, _OLD_EXCEL = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_OTHER_FORMATS = {
    _OLD_EXCEL: "an old .xls or an encrypted workbook",
    b"PAR1": "a Parquet file",
    b"BZh9": "packed by bzip2",
    b"\xfd7zX": "packed by xz",
    b"%PDF": "a PDF file",
}


def open_source(table: object, encoding: str | None, stack: ExitStack) -> Source:
    """A file's kind is told by its content. `stack` removes the temporary files."""
    if not isinstance(table, str | os.PathLike):
        from mpipint.tables import frames

        return frames.source_of(table)
    path = Path(table)
    name = "standard input" if str(path) == STANDARD_INPUT else str(path)
    with files.refusing(Path(name), "read"):
        if str(path) == STANDARD_INPUT:
            path = _spooled(sys.stdin.buffer, name, stack)
        elif _PIPE.fullmatch(name):
            path = _spooled(stack.enter_context(path.open("rb")), name, stack)
        elif path.exists() and not path.is_file():
            raise InputError(f"cannot read {name}: a table must be a regular file, or - for a pipe")
        check_size(name, path.stat().st_size)
        if _head(path).startswith(_GZIP):
            path = _unpacked(path, name, stack)
        if kind := _OTHER_FORMATS.get(_head(path)):
            raise InputError(f"{name} is {kind}; save it as CSV or .xlsx")
        if _head(path) == _ZIP:
            from mpipint.tables.workbook import Workbook  # openpyxl is slow to import

            return Workbook(path, name, stack)
        return Text(path, name, encoding)


def check_size(name: str, size: int) -> None:
    if size > LARGEST_FILE:
        raise InputError(
            f"{name} has more than the {LARGEST_FILE} bytes ({LARGEST_FILE >> 20} MiB) that a "
            "table may have once it is unpacked; split it"
        )


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)


def _unpacked(path: Path, name: str, stack: ExitStack) -> Path:
    try:
        with gzip.open(path) as file:
            return _spooled(file, name, stack)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"{name} is a damaged gzip file: {error}") from error


def _spooled(stream: IO[bytes] | gzip.GzipFile, name: str, stack: ExitStack) -> Path:
    """A copy that can be read more than once."""
    path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mpipint-")), "table")
    with path.open("wb") as copy:
        while block := stream.read(2**20):
            check_size(name, copy.tell() + len(block))
            copy.write(block)
    return path
