"""The journal that lets an interrupted book go on."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path

from mpipint import files
from mpipint.errors import InputError
from mpipint.market.outcomes import Outcome

_JOURNAL_HEADER = {"format": "mpipint-journal", "format_version": 1}


class Journal:
    """Every priced row as it finishes, under a digest of its parameters.

    A later run can so use it whatever else in the book has changed.
    """

    def __init__(self, path: Path, stack: ExitStack) -> None:
        self.path = path
        self._done: dict[str, Outcome] = {}
        with files.refusing(path, "write"):
            intact = self._recover() if path.exists() else 0
            self._file = stack.enter_context(path.open("ab", buffering=0))
            self._file.truncate(intact)
        if not intact:
            self._append([_JOURNAL_HEADER])

    @classmethod
    def beside(cls, output: Path, stack: ExitStack) -> "Journal | None":
        """None for a device."""
        if output.exists() and not output.is_file():
            return None
        return cls(output.with_name(output.name + ".journal"), stack)

    def get(self, parameters: Mapping[str, str]) -> Outcome | None:
        return self._done.get(_digest(parameters)) if self._done else None

    def add(self, rows: Iterable[tuple[Mapping[str, str], Outcome]]) -> None:
        """Those of the rows that were priced in this run."""
        priced = [(_digest(texts), outcome) for texts, outcome in rows if not outcome.status]
        self._append([key, o.numbers, o.warnings] for key, o in priced if key not in self._done)

    def remove(self) -> None:
        with files.refusing(self.path, "remove"):
            self.path.unlink()

    def _append(self, entries: Iterable[object]) -> None:
        data = "".join(json.dumps(entry) + "\n" for entry in entries).encode()
        with files.refusing(self.path, "write"):
            while data:
                data = data[self._file.write(data) :]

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
    if path := parameters.get("vol_surface"):
        parameters = {**parameters, "vol_surface": f"{path} {files.stamp(path)}"}
    return hashlib.sha256(json.dumps(parameters, sort_keys=True).encode()).hexdigest()[:32]
