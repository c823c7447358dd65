"""The user's own functions, as contracts and models keep them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from mpipint import checks
from mpipint.errors import InputError


@dataclass(frozen=True)
class UserFunction:
    """Its `repr` is the same on all ranks and in all runs. A saved result has lost the function."""

    name: str
    function: Callable[..., Any] | None = field(default=None, repr=False)

    @classmethod
    def of(cls, name: str, given: object) -> "UserFunction":
        if not callable(given):
            raise InputError(f"must be a function, not {given!r}", name)
        return cls(name, given.function if isinstance(given, UserFunction) else given)

    def __call__(self, *arguments: Any) -> Any:
        if self.function is None:
            raise InputError("is a function, which a saved result does not keep", self.name)
        return self.function(*arguments)


@dataclass(frozen=True)
class Payoff:
    """What exercise pays, as a function of the model's variables. It may be negative.

    Args:
        function: It gets NumPy arrays that broadcast together, the spot first. If it has fewer
            arguments than the model has variables, it gets the first ones.
        kinks: The values of the first variable at which it has a kink or a step. Those that are
            left out are searched for, but two that lie very close together may be missed.

    Example:
        >>> straddle = mp.Contract(mp.Payoff(lambda s: abs(s - 100), kinks=[100]), maturity=1)
        >>> round(mp.price(straddle, mp.BlackScholes(spot=100, rate=0.03, vol=0.2)).price, 2)
        16.09
    """

    function: Any
    kinks: Sequence[float] = ()

    def __post_init__(self) -> None:
        kinks = tuple(sorted(set(checks.numbers("kinks", self.kinks))))
        checks.store(self, function=UserFunction.of("payoff", self.function), kinks=kinks)

    def __str__(self) -> str:
        return "custom payoff"
