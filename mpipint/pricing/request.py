"""A request for a price, checked before anything is computed."""

from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

from mpipint import checks, dates
from mpipint.errors import InputError
from mpipint.finance import elements
from mpipint.finance.contract import Contract
from mpipint.finance.models import Model
from mpipint.solver.settings import Solver

RELATIVE_TOL = 1e-5
"""The default tolerance, as a part of `Request.size`."""
_CASH_RANGE = 10
"""The factor within which the size is kept of what a digital pays."""
FEWEST_INTERVALS = 4
MOST_DATES = 4000
"""Each trading day for 15 years."""


def proportional_nv(ns: int, usual_ns: int, usual_nv: int) -> int:
    return max(ns * usual_nv // usual_ns, FEWEST_INTERVALS)


@dataclass(frozen=True)
class Grid:
    """A fixed grid. What is left out is chosen in proportion to what is given.

    Args:
        ns: The intervals along the first axis.
        nv: The intervals along each other axis.
        nt: The time steps.

    Example:
        >>> model = mp.BlackScholes(spot=100, rate=0.03, vol=0.15)
        >>> round(mp.price(mp.Contract("put", 100, 1), model, grid=mp.Grid(ns=200, nt=50)).price, 2)
        4.82
    """

    ns: int | None = None
    nv: int | None = None
    nt: int | None = None

    def __post_init__(self) -> None:
        for name, least in (("ns", FEWEST_INTERVALS), ("nv", FEWEST_INTERVALS), ("nt", 1)):
            if (value := getattr(self, name)) is not None:
                checks.store(self, **{name: checks.count(name, value, least)})
        if not (self.ns or self.nv or self.nt):
            raise InputError("needs at least one of ns, nv and nt", "grid")


@dataclass(frozen=True)
class Request:
    """The arguments of `price`. With arrays, it has a `shape` and stands for its elements."""

    contract: Contract
    model: Model
    tol: float | None = None
    grid: Grid | None = None
    windows: int | None = None
    greeks: bool = False
    solver: Solver = field(default_factory=Solver, repr=False)
    sensitivities: bool = False
    shape = ()  # type: tuple[int, ...]

    def __post_init__(self) -> None:
        kinds: dict[str, Any] = {
            "contract": Contract,
            "model": Model,
            "grid": Grid | None,
            "solver": Solver,
        }
        for name, kind in kinds.items():
            checks.instance(name, getattr(self, name), kind)
        for name in ("greeks", "sensitivities"):
            if not isinstance(getattr(self, name), bool | None):
                checks.store(self, **{name: checks.truth(name, getattr(self, name))})
        self._check_accuracy()
        checks.store(self, contract=self.contract.on(len(self.model.spots)))
        if self.contract.array_names or self.model.array_names:
            self._check_arrays()
            return
        self._check_dates()
        self._check_schedule()
        self.model.check(self.contract)
        checks.store(self, model=self.model.until(self.contract.maturity))
        if self.grid and self.grid.nv and self.model.variables == 1:
            raise InputError(f"is not used by the {self.model.name} model, with its one axis", "nv")

    def element(self, number: int) -> "Request":
        """In the order in which NumPy flattens an array."""
        import numpy as np  # an error in the arguments should not wait for it

        def of(part: Any) -> Any:
            arrays = part.arrays.items()
            own = {name: np.broadcast_to(x, self.shape).flat[number] for name, x in arrays}
            return part.element(**own)

        try:
            return replace(self, contract=of(self.contract), model=of(self.model))
        except InputError as error:
            raise error.with_place(elements.place(number, self.shape)) from None

    def under(self, model: Model) -> "Request":
        """With a model that differs only in its volatility, so that nothing needs checking."""
        request = copy(self)
        checks.store(request, model=model)
        return request

    @property
    def shared(self) -> tuple[object, ...]:
        """What the ranks must agree on. The `repr` of a long array leaves most of it out."""
        return self, self.solver.shared, *(values.tobytes() for values in self.arrays.values())

    @property
    def arrays(self) -> dict[str, Any]:
        return self.contract.arrays | self.model.arrays

    def _check_accuracy(self) -> None:
        if self.windows is not None:
            checks.count("windows", self.windows, 1, 1000)
        if self.tol is not None:
            checks.store(self, tol=checks.number("tol", self.tol, 0, above=True))
            if self.grid:
                raise InputError("cannot be met on a fixed grid; give one or the other", "tol")

    def _check_arrays(self) -> None:
        """Any further element is checked when it is taken."""
        checks.store(self, shape=elements.common_shape(self.arrays))
        if self.solver.checkpoint is not None:
            raise InputError("is not available for arrays; a book has a journal", "checkpoint")
        self.element(0)

    def _check_schedule(self) -> None:
        contract, model = self.contract, self.model
        paid = (time for time, _ in (*model.dividends, *model.proportional_payouts))
        times = {*paid, *contract.exercise_times, *contract.barrier_times, *model.knots}
        if (count := sum(time <= contract.maturity for time in times)) > MOST_DATES:
            raise InputError(
                f"an option's life may have {MOST_DATES:,} dividends, exercise dates and changes "
                f"of a curve, with the times of its barrier, and this one has {count:,}"
            )

    def _check_dates(self) -> None:
        parts = self.contract, self.model, *self.model.curves
        given = [day for part in parts if (day := getattr(part, "valuation_date", None))]
        for day in given[1:]:
            if dates.between(given[0], day):
                raise InputError(
                    "must be the same for the contract, the model and its curves, unlike "
                    f"{given[0]} and {day}",
                    "valuation_date",
                )

    @property
    def is_plain(self) -> bool:
        """Whether it is a put or a call without barrier or late exercise, under a plain model."""
        return self.model.is_plain and self.contract.is_plain and not self.contract.exercise_from

    @property
    def needs_adjoint(self) -> bool:
        return bool(self.greeks or self.sensitivities)

    @property
    def size(self) -> float:
        """Of the prices involved. It is the spot, unless that says nothing of them."""
        size, cash = self.model.size(self.contract.maturity), self.contract.cash
        return min(max(size, cash / _CASH_RANGE), cash * _CASH_RANGE) if cash else size

    @property
    def tolerance(self) -> float:
        return self.tol or RELATIVE_TOL * self.size
