"""The failures that a caller can act on. Every rank of a communicator raises them together."""

from typing import ClassVar, Self


class MpipintError(Exception):
    """Base of the errors that mpipint raises on purpose."""

    exit_status: ClassVar[int] = 1

    def with_place(self, where: str) -> Self:
        """The same error, for one element of an array."""
        reason, *others = self.args
        return type(self)(f"{reason} {where}", *others)


class InputError(MpipintError, ValueError):
    """A request that cannot be met. `parameter` names the offending input, where there is one."""

    exit_status = 2

    def __init__(self, reason: str, parameter: str | None = None) -> None:
        super().__init__(reason, parameter)
        self.reason = reason
        self.parameter = parameter

    def __str__(self) -> str:
        return f"{self.parameter} {self.reason}" if self.parameter else self.reason


class Unsaved(InputError):
    """A `result` was computed, but its file could not be written."""

    result: object


class ConvergenceError(MpipintError, RuntimeError):
    """An iteration did not converge, or the tolerance was out of reach."""

    exit_status = 3


class Interrupted(MpipintError):
    """A signal stopped the run, after its state was saved."""
