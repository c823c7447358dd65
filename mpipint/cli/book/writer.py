"""The priced book, and the journal that lets an interrupted run go on."""

import csv
import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TextIO

from mpipint.cli.book.reader import Row
from mpipint.errors import InputError
from mpipint.pricing import greeks

GREEKS = "delta", "gamma", "theta", "vega", "rho", "delta2", "gamma2", "cross_gamma", "vega2"
_JOURNAL_HEADER = {"format": "mpipint-journal", "format_version": 1}
_NUMBER = re.compile(r"[-+]?\d+([.,]\d+)?([eE][-+]?\d+)?%?")


class Outcome(NamedTuple):
    """What became of a row. `status` is the exit status that it would have had alone."""

    numbers: dict[str, float]
    error: str = ""
    status: int = 0
    warnings: Sequence[str] = ()


def inert(text: str) -> str:
    """Text that no spreadsheet takes for a formula."""
    risky = text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + text if risky and not _NUMBER.fullmatch(text.strip()) else text


class Sheet:
    """CSV in UTF-8, flushed row by row. The book's own columns give way where names clash."""

    def __init__(self, out: TextIO, other_titles: Sequence[str], assets: int = 0) -> None:
        self._out, self._csv = out, csv.writer(out, lineterminator="\n")
        further = [name for name in greeks.names(max(assets, 2)) if name not in GREEKS]
        self._numbers = "price", "error_estimate", *GREEKS, *further
        titles = ["id", *self._numbers, "error"]
        for title in other_titles:
            while title.lower() in map(str.lower, titles):
                title = f"input_{title}"
            titles.append(title)
        self._write(list(map(inert, titles)))

    def add(self, row: Row, outcome: Outcome) -> None:
        numbers = [outcome.numbers.get(name, "") for name in self._numbers]
        self._write([inert(row.id), *numbers, inert(outcome.error), *map(inert, row.others)])

    def _write(self, cells: Sequence[object]) -> None:
        self._csv.writerow(cells)
        self._out.flush()


class Journal:
    """Every priced row as it finishes, under a digest of its parameters.

    A later run can so use it whatever else in the book has changed.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._done: dict[str, Outcome] = {}
        intact = self._recover() if path.exists() else 0
        self._file = path.open("ab")
        self._file.truncate(intact)
        if not intact:
            self._append(_JOURNAL_HEADER)

    def get(self, parameters: Mapping[str, str]) -> Outcome | None:
        return self._done.get(_digest(parameters))

    def add(self, parameters: Mapping[str, str], outcome: Outcome) -> None:
        self._append([_digest(parameters), outcome.numbers, outcome.warnings])

    def remove(self) -> None:
        self._file.close()
        self.path.unlink()

    def _append(self, entry: object) -> None:
        self._file.write(json.dumps(entry).encode() + b"\n")
        self._file.flush()

    def _recover(self) -> int:
        """Read the entries up to any that was cut short, and return the bytes that they take."""
        with self.path.open("rb") as file:
            header = file.readline()
            if header and header.strip() != json.dumps(_JOURNAL_HEADER).encode():
                raise InputError(
                    f"{self.path} is not a journal that this mpipint reads; move it away"
                )
            intact = len(header)
            for text in file:
                try:
                    digest, numbers, warnings = json.loads(text if text.endswith(b"\n") else b"")
                except (ValueError, TypeError):
                    break
                self._done[digest] = Outcome(numbers, warnings=warnings)
                intact += len(text)
        return intact


def _digest(parameters: Mapping[str, str]) -> str:
    return hashlib.sha256(json.dumps(parameters, sort_keys=True).encode()).hexdigest()[:32]
