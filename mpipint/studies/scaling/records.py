"""Reading the versioned JSON files of scaling studies. docs/formats.md describes them."""

import json
from pathlib import Path
from typing import Any

from mpipint import files
from mpipint.errors import InputError

VERSION = 1
Record = dict[str, Any]
_KEYS = {
    "mpipint-run": {"result", "phases", "traffic", "memory", "ranks", "oversubscribed"},
    "mpipint-study": {"kind", "example", "grid", "grow", "space_ranks", "petsc_options"},
}


def read(path: Path, kind: str) -> Record:
    with files.refusing(path, "read"):
        data = path.read_bytes()
    try:
        record: Record = json.loads(data)
        found, version = record["format"], record["format_version"]
    except (ValueError, KeyError, TypeError):
        found = version = None
    if found == kind and version != VERSION:
        raise InputError(f"{path} has format version {version!r}, but this mpipint reads {VERSION}")
    if found != kind or not _KEYS[kind] <= record.keys():
        raise InputError(f"{path} is damaged, or is not an {kind} file")
    return record


def write(path: Path, kind: str, content: Record) -> None:
    with files.replacing(path) as file:
        file.write(
            json.dumps({"format": kind, "format_version": VERSION} | content, indent=1).encode()
        )


def fastest(directory: Path, method: str) -> dict[int, Record]:
    """The fastest repetition at each rank count."""
    best: dict[int, Record] = {}
    for path in sorted(directory.glob(f"{method}-[0-9][0-9][0-9][0-9][0-9]-*.json")):
        run = read(path, "mpipint-run")
        ranks = int(path.name.split("-")[1])
        best[ranks] = min(best.get(ranks, run), run, key=seconds)
    return best


def seconds(run: Record) -> float:
    return run["result"]["seconds"]


def sent_bytes(run: Record, kind: str) -> float:
    """Bytes that all ranks together sent."""
    return run["traffic"].get(f"{kind}_bytes", {"mean": 0})["mean"] * run["ranks"]


def all_sent_bytes(run: Record) -> float:
    """Of every kind that was counted."""
    kinds = (name.removesuffix("_bytes") for name in run["traffic"] if name.endswith("_bytes"))
    return sum(sent_bytes(run, kind) for kind in kinds)
