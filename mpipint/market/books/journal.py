"""The journal that lets an interrupted book go on."""

import hashlib
import json
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from mpipint import __version__, files
from mpipint.errors import InputError
from mpipint.market.inputs.parameters import SURFACES
from mpipint.market.outcomes import Outcome

_JOURNAL_HEADER = {"format": "mpipint-journal", "format_version": 1}
_SORTED = json.JSONEncoder(sort_keys=True)


class Journal:
    """Every priced row as it finishes, under a digest of its parameters.

    A later run can so use it whatever else in the book has changed.
    """

    def __init__(self, output: Path, stack: ExitStack) -> None:
        self.path = path = output.with_name(output.name + ".journal")
        self._done: dict[str, Outcome] = {}
        self._has_failed = False
        with files.refusing(path, "write"):
            intact = self._recover() if path.exists() else 0
            self._file = stack.enter_context(path.open("ab", buffering=0))
            self._file.truncate(intact)
        if not intact:
            self.add(json.dumps(_JOURNAL_HEADER | {"mpipint": __version__}) + "\n")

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
        """A disk that fails is no reason to throw away a healthy run."""
        data = entries.encode()
        try:
            while data and not self._has_failed:
                data = data[self._file.write(data) :]
        except OSError as error:
            self._has_failed = True
            message = f"cannot write {self.path}: {error.strerror}; going on without it"
            warnings.warn(message, stacklevel=1)

    def remove(self) -> None:
        with files.refusing(self.path, "remove"):
            self.path.unlink()

    def _recover(self) -> int:
        """Read the entries up to any that was cut short, and return the bytes that they take."""
        with self.path.open("rb") as file:
            header = file.readline()
            start = json.dumps(_JOURNAL_HEADER).encode()[:-1]
            is_ours = header.startswith((start + b"}", start + b","))
            if start.startswith(header) or (is_ours and not header.endswith(b"\n")):
                return 0  # it is empty, or the disk was full
            if not is_ours:
                raise InputError(
                    f"{self.path} is not a journal that this mpipint reads; move it away"
                )
            intact = len(header)
            for text in file:
                try:
                    digest, numbers, said = json.loads(text if text.endswith(b"\n") else b"")
                except (ValueError, TypeError):
                    break
                self._done[digest] = Outcome(numbers, warnings=said)
                intact += len(text)
        return intact


def _digest(parameters: Mapping[str, str]) -> str:
    for name in SURFACES:
        if path := parameters.get(name):
            parameters = {**parameters, name: f"{path} {files.stamp(path)}"}
    return hashlib.sha256(_SORTED.encode(parameters).encode()).hexdigest()[:32]
