"""The priced book, and the journal that lets an interrupted run go on."""

import csv
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, TextIO

from mpipint.cli.book.reader import Row

GREEKS = "delta", "gamma", "theta", "vega", "rho", "delta2", "gamma2", "cross_gamma", "vega2"
COLUMNS = "id", "price", "error_estimate", *GREEKS, "error"
_JOURNAL_VERSION = 1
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

    def __init__(self, out: TextIO, other_titles: Sequence[str]) -> None:
        self._out, self._csv = out, csv.writer(out, lineterminator="\n")
        titles = list(COLUMNS)
        for title in other_titles:
            while title.lower() in map(str.lower, titles):
                title = f"input_{title}"
            titles.append(title)
        self._write(list(map(inert, titles)))

    def add(self, row: Row, outcome: Outcome) -> None:
        numbers = [outcome.numbers.get(name, "") for name in COLUMNS[1:-1]]
        self._write([inert(row.id), *numbers, inert(outcome.error), *map(inert, row.others)])

    def _write(self, cells: Sequence[object]) -> None:
        self._csv.writerow(cells)
        self._out.flush()


class Journal:
    """Every priced row, in the order of finishing. `done` holds those of an earlier, equal run."""

    def __init__(self, path: Path, identity: str) -> None:
        self.path = path
        header = {
            "format": "mpipint-journal",
            "format_version": _JOURNAL_VERSION,
            "identity": identity,
        }
        self.done: dict[int, Outcome] = {}
        intact = self._recover(header) if path.exists() else 0
        self._file = path.open("ab")
        self._file.truncate(intact)
        if not intact:
            self._append(header)

    def add(self, line: int, outcome: Outcome) -> None:
        self._append([line, *outcome])

    def remove(self) -> None:
        self._file.close()
        self.path.unlink()

    def _append(self, entry: object) -> None:
        self._file.write(json.dumps(entry).encode() + b"\n")
        self._file.flush()

    def _recover(self, header: object) -> int:
        """Read the entries up to any that was cut short, and return the bytes that they take."""
        intact = 0
        with self.path.open("rb") as file:
            for text in file:
                try:
                    entry = json.loads(text)
                    if not text.endswith(b"\n") or (not intact and entry != header):
                        break
                    if intact:
                        self.done[entry[0]] = Outcome(*entry[1:])
                except (ValueError, TypeError, LookupError):
                    break
                intact += len(text)
        return intact
