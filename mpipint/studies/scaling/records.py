"""Reading the versioned JSON files of scaling studies. docs/formats.md describes them."""

from pathlib import Path

from mpipint import records
from mpipint.records import Record

_KEYS = {
    "mpipint-run": {"result", "phases", "traffic", "memory", "ranks", "oversubscribed"},
    "mpipint-study": {"kind", "example", "grid", "grow", "space_ranks", "petsc_options"},
}


def read(path: Path, kind: str) -> Record:
    return records.read(path, kind, _KEYS[kind])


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
