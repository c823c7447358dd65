"""Implied volatility, under the very model that `price` uses."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from mpipint import checks
from mpipint.arrays import Array, Mask
from mpipint.errors import ConvergenceError, InputError
from mpipint.finance import elements
from mpipint.finance.contract import BARRIERS, Contract
from mpipint.finance.models import QUANTO, Black, BlackScholes, Model
from mpipint.market.chains import implied_bulk
from mpipint.market.chains.implied_bulk import ACCURACY, Limits
from mpipint.market.chains.implied_search import search
from mpipint.parallel.entry import communicator, entering
from mpipint.parallel.failure import together
from mpipint.parallel.farm import Poll
from mpipint.parallel.sharing import in_parts, in_teams
from mpipint.pricing.bulk import takes
from mpipint.pricing.bulk.options import Options
from mpipint.pricing.request import Request
from mpipint.pricing.result import Result
from mpipint.solver.running.loading import load_kernels
from mpipint.solver.settings import Solver

BELOW_INTRINSIC = "is below"
"""How the reason begins for a quote below its intrinsic value."""


class ImpliedVol(float):
    """A volatility, with an estimate of its `error`."""

    error: float

    def __new__(cls, vol: float, error: float = 0.0) -> Self:
        self = super().__new__(cls, vol)
        self.error = float(error)
        return self


class ImpliedVols(np.ndarray[Any, Any]):
    """An array of volatilities, with an array of their `error`s. Its parts keep theirs."""

    error: Array

    def __new__(cls, vols: Array, errors: Array) -> Self:
        self = np.asarray(vols).view(cls)
        self.error = errors
        return self

    def __getitem__(self, index: Any) -> Any:
        vols = np.asarray(self)[index]
        if not hasattr(self, "error"):  # it has been derived from the volatilities
            return vols
        return (ImpliedVols if np.ndim(vols) else ImpliedVol)(vols, self.error[index])

    def copy(self, *args: Any, **kwargs: Any) -> Any:
        vols = np.asarray(self).copy(*args, **kwargs)
        return ImpliedVols(vols, self.error.copy()) if hasattr(self, "error") else vols

    def __reduce__(self) -> Any:
        if not hasattr(self, "error"):
            return np.asarray(self).__reduce__()
        return ImpliedVols, (np.asarray(self), self.error)

    def __array_wrap__(self, result: Any, *_: Any) -> Any:
        """Arithmetic gives plain arrays and numbers."""
        return np.asarray(result)[()]


def implied_vol(
    contract: Contract,
    model: BlackScholes | Black,
    price: ArrayLike,
    *,
    solver: Solver | None = None,
    comm: MPI.Intracomm | None = None,
) -> Any:
    """The volatility at which a contract is worth a price. Collective.

    Args:
        contract: A put or a call without barriers.
        model: `BlackScholes` or `Black`. Its `vol` is ignored.
        price: The quote. If it or any term is an array, the ranks share the elements.
        solver: As for `price`.
        comm: As for `price`.

    Returns:
        A float or an array, whose attribute `error` is an estimate of its error.

    Raises:
        InputError: If no volatility fits or many do. The message has the attainable prices.

    Example:
        >>> put = mp.Contract("put", strike=100, maturity=1)
        >>> model = mp.BlackScholes(spot=100, rate=0.03, vol=0.15)
        >>> round(mp.implied_vol(put, model, price=6.0), 4)
        0.1807
    """
    comm = communicator(comm)
    with together(comm):
        request = _without_vol(contract, model, solver or Solver())
        is_array = elements.is_array(price)
        quotes = np.asarray(elements.checked("price", price) if is_array else _quote(price))
        shape = elements.common_shape(request.arrays | {"price": quotes})
    with entering(comm, *request.shared, quotes.tobytes()):
        load_kernels(comm)
        vols, errors = _invert(request, np.broadcast_to(quotes, shape), comm).T.reshape(2, *shape)
    return ImpliedVols(vols, errors) if shape else ImpliedVol(vols, errors)


def _invert(request: Request, shaped: Array, comm: MPI.Intracomm) -> Array:
    """(quotes, 2): the volatilities and their errors. Collective."""
    options, quotes = Options.of([request]), shaped.ravel()
    numbers = np.broadcast_to(np.arange(len(options)).reshape(request.shape), shaped.shape).ravel()

    def in_bulk(part: slice) -> Array:
        return _in_bulk(options[numbers[part]], takes(request), quotes[part], ACCURACY)[0].T

    found = in_parts(comm, len(quotes), in_bulk)
    left = np.flatnonzero(np.isnan(found[:, 0]))

    def searched(task: int, team: MPI.Intracomm, _: object) -> tuple[float, float]:
        if not shaped.shape:
            return search(request, quotes[0], team)[:2]
        try:
            return search(request.element(numbers[left[task]]), quotes[left[task]], team)[:2]
        except (ConvergenceError, InputError) as error:
            raise error.with_place(elements.place(left[task], shaped.shape)) from None

    if len(left):
        found[left] = in_teams(comm, len(left), searched)
    return found


def _quote(price: object) -> float:
    return checks.number("price", price)


def implied_vol_with_result(
    request: Request, quote: float, comm: MPI.Intracomm
) -> tuple[float, float, Result]:
    """The implied volatility, an estimate of its error, and the result at that volatility."""
    load_kernels(comm)
    without = _without_vol(request.contract, request.model, request.solver)
    return search(replace(request, model=without.model), _quote(quote), comm)


class Inverted(NamedTuple):
    """For each quote, a volatility and its error, or NaN and the reason why there is none."""

    vols: Array
    errors: Array
    reasons: list[str]


def invert_all(
    requests: Sequence[Request], quotes: Array, poll: Poll, accuracy: float = ACCURACY
) -> Inverted:
    """On this rank alone. The requests have not expired, and their own volatilities are 0.

    One with arrays has a quote for each element.
    """
    sizes = [math.prod(request.shape) for request in requests]
    owners, firsts = np.repeat(range(len(requests)), sizes), np.cumsum([0, *sizes])
    taken = np.repeat(np.fromiter(map(takes, requests), bool), sizes)
    (vols, errors), limits = _in_bulk(Options.of(requests), taken, quotes, accuracy)
    reasons = [""] * len(quotes)
    for n in np.flatnonzero(np.isnan(vols)):
        request = requests[owners[n]]
        if request.is_plain:
            reasons[n] = _beyond_limits(request.contract, quotes[n], limits, n)
        if not reasons[n]:
            try:
                own = request.element(n - firsts[owners[n]]) if request.shape else request
                vols[n], errors[n], _ = search(own, quotes[n], MPI.COMM_SELF)
            except InputError as error:
                reasons[n] = error.reason
            except ConvergenceError as error:
                reasons[n] = f"has no implied volatility that could be found: {error}"
            poll()
    return Inverted(vols, errors, reasons)


def _in_bulk(
    options: Options, taken: Mask | bool, quotes: Array, accuracy: Array | float
) -> tuple[Array, Limits]:
    """The rows are the volatilities and their errors, with NaN for what is left to a search."""
    limits = Limits.of(options)
    found = np.full((2, len(quotes)), np.nan)
    between = (limits.floor + limits.resolution < quotes) & (quotes < limits.ceiling)
    in_bulk = between & ~limits.may_dip & taken
    accuracies = np.broadcast_to(accuracy, len(quotes))[in_bulk]
    found[:, in_bulk] = implied_bulk.newton_vols(options[in_bulk], quotes[in_bulk], accuracies)
    return found, limits


def _beyond_limits(contract: Contract, quote: float, limits: Limits, n: int) -> str:
    """Why a quote has no volatility, where that can be told without a solve."""
    floor = f"{limits.floor[n]:.6g}, the intrinsic value (the price at volatility 0)"
    if abs(quote - limits.floor[n]) <= limits.resolution[n]:
        return f"equals {floor}, so every low enough volatility fits"
    if quote < limits.floor[n] and not limits.may_dip[n]:
        return f"{BELOW_INTRINSIC} {floor}"
    if quote >= limits.ceiling[n]:
        return f"is not below {limits.ceiling[n]:.6g}, the most that the {contract.payoff} can pay"
    return ""


def _without_vol(contract: Contract, model: Model, solver: Solver) -> Request:
    checks.instance("contract", contract, Contract)
    checks.instance("model", model, Model)
    if not isinstance(model, BlackScholes | Black):
        raise InputError(
            f"must be bs or black for an implied volatility, not {model.name}", "model"
        )
    if not contract.is_vanilla:
        raise InputError(
            f"must be put or call for an implied volatility, not {contract.payoff}", "payoff"
        )
    for part, names in ((contract, BARRIERS), (model, (*QUANTO, "short_rate"))):
        if given := [name for name in names if getattr(part, name, None) is not None]:
            raise InputError(
                "is not available for an implied volatility: the price need not rise with it",
                given[0],
            )
    request = Request(contract, replace(model, vol=0.0), solver=solver)
    maturities = np.asarray(request.contract.maturity)
    if not maturities.all():
        reason = "must be above 0: an expired option does not depend on the volatility"
        error, first = InputError(reason, "maturity"), int(maturities.argmin())
        raise (
            error.with_place(elements.place(first, maturities.shape)) if maturities.ndim else error
        )
    if request.solver.checkpoint is not None:
        raise InputError("is not available for an implied volatility", "checkpoint")
    return request
