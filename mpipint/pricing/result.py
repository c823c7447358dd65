"""What pricing gives back."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from mpipint.arrays import Array
from mpipint.errors import ConvergenceError
from mpipint.finance.contract import Contract
from mpipint.finance.models import Model
from mpipint.finance.payoffs import Gain
from mpipint.text import counted, with_error

Part = TypeVar("Part")

OF_EXERCISE = "exercise_probability", "expected_life", "early_exercise_premium", "exercise_level"


@dataclass(frozen=True, kw_only=True)
class Level:
    """One of the grids that were solved. `price` is None if it only provided a start."""

    ns: int
    nv: int | None
    nw: tuple[int, ...] = ()
    """The intervals along any third and fourth axis."""
    nt: int
    windows: int
    price: float | None
    policy_iterations: int
    gmres_iterations: int
    fallbacks: int
    residual: float
    residuals: tuple[float, ...]
    seconds: float
    method: str | None = None
    ranks: int | None = None
    """How this grid was solved, and by how many ranks. Older saved results do not say."""

    @property
    def unknowns(self) -> int:
        return self.nt * math.prod(n + 1 for n in intervals(vars(self)))


def intervals(level: Mapping[str, Any]) -> tuple[int, ...]:
    """Along each axis, from the keys of a `Level`. Older records have no `nw`."""
    return tuple(filter(None, (level["ns"], level["nv"], *level.get("nw", ()))))


@dataclass(frozen=True, kw_only=True, eq=False)
class Surface:
    """Today's values on the finest grid, and along the line through the spot.

    `spot`, `second` and `value` have the same shape. `second` is the model's second variable,
    such as the variance or an asset's price, or None. Any others are as they are today, and on the
    line so is the second. Under the multi-asset model they are a rectangle instead of the grid.
    `payoff` and `line_payoff` are what exercise pays there, unless it is a put or a call.
    """

    spot: Array
    second: Array | None
    value: Array
    line_spot: Array
    line_value: Array
    payoff: Array | None = None
    line_payoff: Array | None = None

    def payoffs(self, gain: Gain) -> tuple[Array, Array]:
        """What exercise pays on the surface, and along the line."""
        today = list(gain.model.state.values())
        states: list[list[Any]] = [
            [self.spot, self.second, *today[2:]][: len(today)],
            [self.line_spot, *today[1:]],
        ]
        on_surface, on_line = (np.full(np.shape(x[0]), gain.value(x)) for x in states)
        return on_surface, on_line


@dataclass(frozen=True, kw_only=True, eq=False)
class Boundary:
    """Where to exercise at `times`, in years from today, with a second variable as it is today.

    `below` ends an exercise region that lies below it, and `above` begins one that lies above it.
    Each is NaN where the grid holds no such boundary. If exercise can pay just before a dividend,
    that has the dividend's time, and the instant after the drop has the next larger float.
    """

    times: Array
    below: Array
    above: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Survival:
    """The risk-neutral `chances` that the option is neither exercised nor knocked out by some
    `times`, in years from today."""

    times: Array
    chances: Array


PARTS = {"surface": Surface, "boundary": Boundary, "survival": Survival}


def for_json(figures: Any) -> Any:
    """With lists for arrays, and None for NaN."""
    if isinstance(figures, dict):
        return {name: for_json(part) for name, part in figures.items()}
    if isinstance(figures, list | np.ndarray):
        return list(map(for_json, figures))
    return None if math.isnan(figures) else float(figures)


class _OnDemand(Generic[Part]):
    """A field that may be given as a function, which is called when it is first read."""

    def __init__(self, *, is_optional: bool = False) -> None:
        self._is_optional = is_optional

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: object, owner: type) -> Part:
        if instance is None and not self._is_optional:
            raise AttributeError(self._name)  # so that the field has no default
        stored: Any = {} if instance is None else vars(instance)
        if callable(stored.get(self._name)):
            stored[self._name] = stored[self._name]()
        return stored.get(self._name)

    def __set__(self, instance: object, value: Part | Callable[[], Part]) -> None:
        vars(instance)[self._name] = value


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """A price with its Greeks and the record of how it was found. The same on every rank.

    `surface`, `boundary` and `survival` may be built only when they are first read, by the rank
    that reads. The fields from `sensitivities` on are None unless those were asked for.

    Attributes:
        contract: What was priced.
        model: The model that it was priced under.
        price: Today's value.
        error_estimate: Of the price. None on a fixed grid.
        greeks: By name.
        method: That which solved the finest grid.
        ranks: The number of MPI ranks.
        layout: The `time_ranks`, `space_ranks` and `idle_ranks` on the finest grid.
        seconds: The wall time, without loading the kernels.
        levels: The grids that were solved. The last two gave the price.
        surface: Today's `value` at the nodes `spot` and `second`, which is the model's second
            variable. `line_value` has it at the prices `line_spot`, with the other variables as
            they are today. None if the option has expired.
        boundary: At some `times`, the prices `below` and `above` which the option is exercised, or
            NaN. None without early exercise.
        sensitivities: The derivatives by the model's parameters, under their names.
        exercise_probability: The risk-neutral chance of exercise, maturity included.
        expected_life: The mean time until exercise, a knock-out or maturity.
        early_exercise_premium: The price less the European one.
        exercise_level: The boundary today, or else just before the next dividend; or NaN.
        survival: At some `times`, the `chances` that the option is still alive.

    Example:
        >>> put = mp.Contract("put", strike=100, maturity=1)
        >>> model = mp.BlackScholes(spot=100, rate=0.03, vol=0.15)
        >>> result = mp.price(put, model)
        >>> round(result.greeks["delta"], 2), round(float(result.boundary.below[0]))
        (-0.43, 84)
    """

    contract: Contract
    model: Model
    price: float
    error_estimate: float | None
    greeks: dict[str, float]
    method: str
    ranks: int
    layout: dict[str, int]
    seconds: float
    levels: tuple[Level, ...]
    surface: _OnDemand[Surface | None] = _OnDemand()
    boundary: _OnDemand[Boundary | None] = _OnDemand()
    sensitivities: dict[str, Any] | None = None
    exercise_probability: float | None = None
    expected_life: float | None = None
    early_exercise_premium: float | None = None
    exercise_level: float | None = None
    survival: _OnDemand[Survival | None] = _OnDemand(is_optional=True)

    def __post_init__(self) -> None:
        numbers = self.price, self.error_estimate or 0, *self.greeks.values()
        if not all(map(math.isfinite, numbers)):
            raise ConvergenceError("the price or a Greek has overflowed")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {name: getattr(self, name) for name in PARTS}

    def __repr__(self) -> str:
        greeks = ", ".join(f"{name}={value:.4g}" for name, value in self.greeks.items())
        return (
            f"<Result: {self.title}\n price {with_error(self.price, self.error_estimate)}\n"
            f" {greeks}\n {self._how}>"
        )

    @property
    def _how(self) -> str:
        return f"by {self.method} on {counted(self.ranks, 'rank')}, in {self.seconds:.2g} s"

    @property
    def title(self) -> str:
        contract, kind = self.contract, ""
        if contract.barrier:
            kind = "knock-in " if contract.barrier.knocks_in else "knock-out "
        strike = f"strike {contract.strike:g}, " if contract.sign else ""
        return (
            f"{contract.exercise.title()} {kind}{contract.payoff}, {strike}"
            f"maturity {contract.maturity:.4g}, {self.model.name} model"
        )

    @property
    def policy_iterations(self) -> int:
        """On the finest grid, as are `gmres_iterations` and `residual`."""
        return self.levels[-1].policy_iterations if self.levels else 0

    @property
    def gmres_iterations(self) -> int:
        return self.levels[-1].gmres_iterations if self.levels else 0

    @property
    def residual(self) -> float:
        return self.levels[-1].residual if self.levels else 0.0

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "price": self.price,
            "error_estimate": self.error_estimate,
            "greeks": self.greeks,
            "method": self.method,
            "ranks": self.ranks,
            "layout": self.layout,
            "policy_iterations": self.policy_iterations,
            "gmres_iterations": self.gmres_iterations,
            "coarse_policy_iterations": sum(level.policy_iterations for level in self.levels[:-1]),
            "coarse_gmres_iterations": sum(level.gmres_iterations for level in self.levels[:-1]),
            "residual": self.residual,
            "seconds": self.seconds,
            "levels": [asdict(level) for level in self.levels],
            "exercise_boundary": self.boundary and for_json(vars(self.boundary)),
            **for_json(self.risks),
        }

    @property
    def risks(self) -> dict[str, Any]:
        """The figures that come with the sensitivities, if those were asked for."""
        names = () if self.sensitivities is None else ("sensitivities", *OF_EXERCISE)
        return {name: getattr(self, name) for name in names}


class Results(Result):
    """That of a request with arrays. `price`, `error_estimate` and each of the `greeks` are arrays
    of their common shape. It has no levels, no surface and no boundary."""

    def __post_init__(self) -> None:
        """Each element has been checked."""

    def __repr__(self) -> str:
        return (
            f"<Result: {self.title}\n price {self.price}\n {', '.join(self.greeks)}\n {self._how}>"
        )

    @property
    def title(self) -> str:
        size = " x ".join(map(str, np.shape(self.price)))
        contract = self.contract
        return f"{size} of {contract.exercise.title()} {contract.payoff}, {self.model.name} model"

    def summary(self) -> dict[str, Any]:
        """With lists in place of the arrays."""
        numbers = {"price": self.price, "error_estimate": self.error_estimate}
        lists = {name: np.asarray(values).tolist() for name, values in numbers.items()}
        greeks = {name: np.asarray(values).tolist() for name, values in self.greeks.items()}
        return super().summary() | lists | {"greeks": greeks}
