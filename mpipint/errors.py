"""The failures that a caller can act on. Every rank of a communicator raises them together."""

from typing import ClassVar, Self


class MpipintError(Exception):
    """Base of the errors that mpipint raises on purpose. All ranks raise one together.

    Example:
        >>> issubclass(mp.InputError, mp.MpipintError)
        True
    """

    exit_status: ClassVar[int] = 1

    def with_place(self, where: str) -> Self:
        """The same error, for one element of an array."""
        reason, *others = self.args
        return type(self)(f"{reason} {where}", *others)


class InputError(MpipintError, ValueError):
    """A request that cannot be met.

    Args:
        reason: What is wrong.
        parameter: The name of the offending input, where there is one.

    Example:
        >>> try:
        ...     mp.BlackScholes(spot=100, rate=0.03, vol=-1)
        ... except mp.InputError as error:
        ...     print(error.parameter)
        vol
    """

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
    """An iteration did not converge, or the tolerance was out of reach. No price is given.

    Example:
        >>> def price_or_none(contract, model):
        ...     try:
        ...         return mp.price(contract, model).price
        ...     except mp.ConvergenceError:
        ...         return None
    """

    exit_status = 3


class Interrupted(MpipintError):
    """A signal stopped a run, after its checkpoint was saved. The same call goes on from there.

    Example:
        >>> def price_or_stop(contract, model):
        ...     try:
        ...         return mp.price(contract, model, solver=mp.Solver(checkpoint="state"))
        ...     except mp.Interrupted:
        ...         raise SystemExit("run this again to go on") from None
    """
