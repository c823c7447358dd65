"""What a table's reader tells the user, in the words of the command line or of Python."""

import shlex
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager


class Advice:
    """A copy on another rank collects its remarks, for rank 0 to `warn` of."""

    def __init__(self, label: Callable[[str], str]) -> None:
        self.label = label
        """Names a parameter: as itself in Python, and else as a flag."""
        self._is_for_python = label is str
        self._remarks: list[str] = []
        self._said: set[str] = set()

    def choice(self, name: str, title: str) -> str:
        """How the user would say that a column holds something."""
        return self.choices({name: title})

    def choices(self, titles: Mapping[str, str]) -> str:
        if self._is_for_python:
            return f"columns={dict(titles)!r}"
        return " ".join(f"--column {n}={shlex.quote(t) if t else ''}" for n, t in titles.items())

    def settings(self, **values: object) -> str:
        if self._is_for_python:
            return ", ".join(f"{name}={value!r}" for name, value in values.items())
        return " ".join(f"{self.label(name)} {value}" for name, value in values.items())

    def remark(self, message: str) -> None:
        if message not in self._remarks:
            self._remarks.append(message)

    @contextmanager
    def on_trial(self) -> Iterator[None]:
        """A context whose remarks are dropped, since its reading may be about to change."""
        earlier = self.take_remarks()
        yield
        self._remarks = earlier

    def take_remarks(self) -> list[str]:
        remarks, self._remarks = self._remarks, []
        return remarks

    def warn(self, messages: Iterable[str]) -> None:
        """Of each once."""
        for message in messages:
            if message not in self._said:
                self._said.add(message)
                warnings.warn(message, stacklevel=1)
