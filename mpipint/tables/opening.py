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
from mpipint.tables import limits, records, text
from mpipint.tables.source import Source

STANDARD_INPUT = "-"
_PIPE = re.compile(r"/dev/stdin|/(dev|proc/self)/fd/\d+")
_GZIP, _ZIP, _PARQUET = b"\x1f\x8b", b"PK\x03\x04", b"PAR1"
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls or an encrypted workbook",
    b"ARRO": "an Arrow or Feather file",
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
        limits.check_bytes(name, path.stat().st_size)
        if _head(path).startswith(_GZIP):
            path = _unpacked(path, name, stack)
        if kind := _OTHER_FORMATS.get(_head(path)):
            raise InputError(f"{name} is {kind}; save it as CSV or .xlsx")
        if _head(path) == _ZIP:
            from mpipint.tables.workbook import Workbook  # openpyxl is slow to import

            return Workbook(path, name, stack)
        if _head(path) == _PARQUET:
            from mpipint.tables.parquet import Parquet

            return Parquet(path, name)
        encoding, lines = text.encoding_of(path, name, encoding)
        limits.check_shape(name, lines, 1)
        with path.open(encoding=encoding) as file:
            if records.BEGINNING.match(file.read(4096)):
                return records.Records(path, name, encoding)
        return text.Text(path, name, encoding, lines)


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
            limits.check_bytes(name, copy.tell() + len(block))
            copy.write(block)
    return path
