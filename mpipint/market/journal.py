"""The journal that lets an interrupted book go on."""

import hashlib
import json
from collections.abc import Mapping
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
            self.add(json.dumps(_JOURNAL_HEADER) + "\n")

    @classmethod
    def beside(cls, output: Path, stack: ExitStack) -> "Journal | None":
        """None for a device."""
        if output.exists() and not output.is_file():
            return None
        return cls(output.with_name(output.name + ".journal"), stack)

    @property
    def has_rows(self) -> bool:
        """Whether an earlier run has left any."""
        return bool(self._done)

    def get(self, parameters: Mapping[str, str]) -> Outcome | None:
        return self._done.get(_digest(parameters))

    @staticmethod
    def entry(parameters: Mapping[str, str], outcome: Outcome) -> str:
        """The text for a row that has been priced. Any rank can make it."""
        return json.dumps([_digest(parameters), outcome.numbers, outcome.warnings]) + "\n"

    def add(self, entries: str) -> None:
        data = entries.encode()
        with files.refusing(self.path, "write"):
            while data:
                data = data[self._file.write(data) :]

    def remove(self) -> None:
        with files.refusing(self.path, "remove"):
            self.path.unlink()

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
