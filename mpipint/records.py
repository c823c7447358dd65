"""Files of versioned JSON: fits, and the records of runs and studies."""

import json
from collections.abc import Set
from pathlib import Path
from typing import Any

from mpipint import __version__, files
from mpipint.errors import InputError

VERSION = 1
Record = dict[str, Any]
_LARGEST = 2**28
"""In bytes."""


def read(path: Path, kind: str, keys: Set[str]) -> Record:
    """One of this `kind`, with at least these keys."""
    with files.refusing(path, "read"), path.open("rb") as file:
        data = file.read(_LARGEST)
    try:
        record: Record = json.loads(data)
        found, version = record["format"], record["format_version"]
    except (ValueError, KeyError, TypeError, RecursionError):
        found = version = None
    if found == kind and version != VERSION:
        raise InputError(f"{path} has format version {version!r}, but this mpipint reads {VERSION}")
    if found != kind or not keys <= record.keys():
        raise InputError(f"{path} is damaged, or is not an {kind} file")
    return record


def write(path: Path, kind: str, content: Record, indent: int | None = 1) -> None:
    record = {"format": kind, "format_version": VERSION, "mpipint": __version__} | content
    with files.replacing(path) as file:
        file.write(json.dumps(record, indent=indent).encode())
