"""What exercise pays. A state has an array for each variable, and these broadcast together."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np

from mpipint.arrays import Array, Mask
from mpipint.errors import InputError
from mpipint.finance.calling import Caller
from mpipint.finance.contract import Contract
from mpipint.finance.functions import Payoff
from mpipint.finance.models import Model

State = Sequence[Any] | Array
Maximum = Callable[[Array, Array | float], Array]

_NUDGE = 1e-12
"""As a part of a variable. It is more than round-off, and so leads to either side of a step."""
_STEP = 1e-4
"""As a part of a variable, for derivatives by differences."""
_SAMPLES = 1024


class Gain(ABC):
    """The payoff of a contract under a model."""

    kinks: Sequence[float] = ()
    """The first variable's values at which it is known to have a kink or a step."""
    bonus = 0.0
    """What is added wherever it pays. A price's derivative by that counts the exercises."""

    def __init__(self, contract: Contract, model: Model) -> None:
        self.contract, self.model = contract, model

    @abstractmethod
    def value(self, state: State) -> Array: ...

    @abstractmethod
    def exercise(self, state: State) -> Array:
        """`value`, but the higher one on a step. It may be below 0 where the value is 0."""

    @abstractmethod
    def derivatives(self, point: Sequence[float]) -> tuple[Array, Array]:
        """The first and the second ones by all variables, away from the kinks."""

    @property
    @abstractmethod
    def size(self) -> float:
        """Of its values near today's state."""

    @property
    def may_be_negative(self) -> bool:
        return False

    def steps_below(self, level: float) -> bool:
        """Whether it has a step from where the first variable is 0 to where it is this tiny."""
        return False

    def may_be_taken(self, gains: Array) -> Mask:
        """Where the holder could want what `exercise` gives."""
        return np.ones(gains.shape, bool) if self.may_be_negative else gains > 0


class Vanilla(Gain):
    """A put or a call on some underlying U. A grid can round its kinks as it takes each maximum."""

    def value(self, state: State, maximum: Maximum = np.maximum) -> Array:
        return maximum(self.exercise(state, maximum), 0.0)

    def exercise(self, state: State, maximum: Maximum = np.maximum) -> Array:
        """U − K for a call and K − U for a put."""
        contract, prices = self.contract, state[: len(self.model.spots)]
        match contract.underlying:
            case "":
                underlying = prices[0]
            case "max":
                underlying = reduce(maximum, prices)
            case "min":
                underlying = -reduce(maximum, [-price for price in prices])
            case "geometric":
                underlying = reduce(np.multiply, prices) ** (1 / len(prices))
            case _:
                underlying = reduce(np.add, map(np.multiply, weights(contract), prices))
        strike = contract.strike - contract.sign * self.bonus
        return underlying - strike if contract.sign > 0 else strike - underlying

    def derivatives(self, point: Sequence[float]) -> tuple[Array, Array]:
        assets = len(self.model.spots)
        first, second = np.zeros(len(point)), np.zeros((len(point), len(point)))
        if self.exercise(point) > 0:
            first[:assets] = slopes(self.contract, point[:assets])
            if self.contract.underlying == "geometric":
                second = np.outer(first, 1 / np.array(point)) / assets - np.diag(first / point)
        return first, second

    @property
    def size(self) -> float:
        amounts = abs(np.multiply(self.contract.weights or 1, self.model.spots)).sum()
        return max(float(amounts), abs(self.contract.strike))

    @property
    def is_bounded(self) -> bool:
        contract = self.contract
        short = contract.underlying == "spread" or min(contract.weights or [0]) < 0
        return contract.sign < 0 and not short


class Pointwise(Gain):
    """A payoff of which only its values at points are known."""

    def __init__(self, contract: Contract, model: Model) -> None:
        super().__init__(contract, model)
        dynamics = model.dynamics(0)
        self._positive = [name in dynamics.positive for name in dynamics.start]
        self._sizes = [model.size(contract.maturity), *[1.0] * (len(dynamics.start) - 1)]

    def limits(self, state: State) -> list[Array]:
        """The values just below and just above a state, which differ on a step."""
        nudges = [_NUDGE * self._scale(k, x) for k, x in enumerate(state)]
        pairs = list(zip(state, nudges, strict=True))
        return [self.value([x + side * nudge for x, nudge in pairs]) for side in (-1, 1)]

    def exercise(self, state: State) -> Array:
        return np.maximum(*self.limits(state))

    def steps_below(self, level: float) -> bool:
        _, *others = self.model.state.values()
        try:
            values = self.value([level * np.array([0, 1, 2]), *others]) * np.ones(3)
        except InputError:  # it is not finite at 0
            return False
        first, second = abs(np.diff(values))
        return bool(first > _STEP * abs(values).max() and first > 1e3 * second)

    def derivatives(self, point: Sequence[float]) -> tuple[Array, Array]:
        """Each is taken on the side where the value bends less, in case a kink is near."""
        steps = np.array([_STEP * self._scale(k, x) or _STEP for k, x in enumerate(point)])
        once = np.eye(len(point))
        moves = once[:, :, None] + once[:, None, :], once[:, :, None], np.zeros((len(point), 1, 1))
        sides = []
        for side in (1, -1):
            signed = np.where(np.array(point) > 0, side, np.where(self._positive, 1, side)) * steps
            both, one, none = (
                self.value([x + h * move for x, h, move in zip(point, signed, each, strict=True)])
                * np.ones(each.shape[1:])
                for each in moves
            )
            second = (both - one - one.T + none) / np.outer(signed, signed)
            sides.append(((one - none)[:, 0] / signed - signed * np.diag(second) / 2, second))
        return min(sides, key=lambda side: abs(side[1] * np.outer(steps, steps)).max())

    def _scale(self, k: int, x: Any) -> Any:
        return abs(x) if self._positive[k] else abs(x) + self._sizes[k]


class Digital(Pointwise):
    def __init__(self, contract: Contract, model: Model) -> None:
        super().__init__(contract, model)
        self.kinks = [contract.strike]

    def value(self, state: State) -> Array:
        beyond = self.contract.sign * (np.asarray(state[0]) - self.contract.strike)
        return np.where(beyond >= 0, self.size + self.bonus, 0.0)

    @property
    def size(self) -> float:
        return self.contract.cash or 1.0


class Custom(Pointwise):
    def __init__(self, contract: Contract, model: Model, payoff: Payoff) -> None:
        super().__init__(contract, model)
        self.kinks = payoff.kinks
        self._called = Caller(model.state).payoff(payoff.function)

    def value(self, state: State) -> Array:
        values = self._called(state)
        values = values + self.bonus * (values > 0) if self.bonus else values
        return values if values.ndim else np.full(np.shape(state[0]), values)

    @cached_property
    def size(self) -> float:
        return float(abs(self._samples(0.7)).max(initial=0))

    @cached_property
    def may_be_negative(self) -> bool:
        """As far as samples show: random ones, and those along the first variable."""
        first, *others = self.model.state.values()
        moves = np.outer([-1, 1], np.geomspace(1e-5, 12, 4 * _SAMPLES)).ravel()
        kinks = np.array(self.kinks)
        line = np.concatenate([self._moved(0, first, moves), kinks, (kinks[1:] + kinks[:-1]) / 2])
        found = [self._called([line, *others], strict=False), *map(self._samples, (0.7, 3.0, 12.0))]
        return any(np.any(values < 0) for values in found)

    def _moved(self, k: int, x: float, moves: Array) -> Any:
        if self._positive[k]:
            return (x or 1.0) * np.exp(moves)
        return x + self._scale(k, x) * np.sinh(moves)

    def _samples(self, reach: float) -> Array:
        """The finite values at states up to a factor of e^reach from today's."""
        start = self.model.state.values()
        moves = np.random.default_rng(0).uniform(-reach, reach, (len(start), _SAMPLES))
        state = list(map(self._moved, range(len(start)), start, moves))
        values = np.ravel(self._called(state, strict=False))
        return np.asarray(values[np.isfinite(values)])


def gain_of(contract: Contract, model: Model) -> Gain:
    if isinstance(contract.payoff, Payoff):
        return Custom(contract, model, contract.payoff)
    return Vanilla(contract, model) if contract.is_vanilla else Digital(contract, model)


def weights(contract: Contract) -> Sequence[float]:
    """Those of a basket or a spread."""
    return contract.weights or (1.0, -1.0)


def slopes(contract: Contract, spots: Sequence[float]) -> Array:
    """The derivative of U − K, or K − U, by each asset. Those that tie for an extreme share it."""
    prices = np.array(spots)
    match contract.underlying:
        case "min" | "max":
            extreme = prices == (min if contract.underlying == "min" else max)(spots)
            by_level = extreme / extreme.sum()
        case "geometric":
            by_level = np.prod(prices ** (1 / len(spots))) / (len(spots) * prices)
        case _:
            by_level = np.array(weights(contract)[: len(spots)])
    return np.asarray(contract.sign * by_level)
