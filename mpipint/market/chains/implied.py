"""Implied volatility, under the very model that `price` uses."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from mpi4py import MPI

from mpipint import checks
from mpipint.arrays import Array
from mpipint.errors import ConvergenceError, InputError
from mpipint.finance.contract import BARRIERS, Contract
from mpipint.finance.models import QUANTO, Black, BlackScholes
from mpipint.market.chains import implied_bulk
from mpipint.market.chains.implied_bulk import ACCURACY, Limits
from mpipint.market.chains.implied_search import search
from mpipint.parallel.entry import communicator, entering
from mpipint.parallel.failure import on_root, together
from mpipint.parallel.farm import Poll
from mpipint.pricing.bulk.options import Options, takes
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


def implied_vol(
    contract: Contract,
    model: BlackScholes | Black,
    price: float,
    *,
    solver: Solver | None = None,
    comm: MPI.Intracomm | None = None,
) -> ImpliedVol:
    """The volatility at which the contract is worth `price`; `model.vol` is ignored. Collective.

    It is a float, and its attribute `error` is an estimate of its error.
    Raises InputError, with the attainable prices, if no volatility fits or many do.
    """
    comm = communicator(comm)
    with together(comm):
        request = _without_vol(Request(contract, model, solver=solver or Solver()))
        quote = checks.number("price", price)
    with entering(comm, request, request.solver.shared, quote):
        load_kernels(comm)
        vol, error = on_root(comm, lambda: _in_bulk([request], np.array([quote]), ACCURACY))[0]
        if np.isnan(vol[0]):
            return ImpliedVol(*search(request, quote, comm)[:2])
        return ImpliedVol(vol[0], error[0])


def implied_vol_with_result(
    request: Request, quote: float, comm: MPI.Intracomm
) -> tuple[float, float, Result]:
    """The implied volatility, an estimate of its error, and the result at that volatility."""
    load_kernels(comm)
    return search(_without_vol(request), checks.number("price", quote), comm)


class Inverted(NamedTuple):
    """For each quote, a volatility and its error, or NaN and the reason why there is none."""

    vols: Array
    errors: Array
    reasons: list[str]


def invert_all(
    requests: Sequence[Request], quotes: Array, poll: Poll, accuracy: Array | float = ACCURACY
) -> Inverted:
    """On this rank alone. The requests have not expired, and their own volatilities are 0."""
    (vols, errors), limits = _in_bulk(requests, quotes, accuracy)
    reasons = [""] * len(quotes)
    for n in np.flatnonzero(np.isnan(vols)):
        if requests[n].is_plain:
            reasons[n] = _beyond_limits(requests[n].contract, quotes[n], limits, n)
        if not reasons[n]:
            try:
                vols[n], errors[n], _ = search(requests[n], quotes[n], MPI.COMM_SELF)
            except InputError as error:
                reasons[n] = error.reason
            except ConvergenceError as error:
                reasons[n] = f"has no implied volatility that could be found: {error}"
            poll()
    return Inverted(vols, errors, reasons)


def _in_bulk(
    requests: Sequence[Request], quotes: Array, accuracy: Array | float
) -> tuple[Array, Limits]:
    """The rows are the volatilities and their errors, with NaN for what is left to a search."""
    options = Options.of(requests)
    limits = Limits.of(options)
    found = np.full((2, len(quotes)), np.nan)
    between = (limits.floor + limits.resolution < quotes) & (quotes < limits.ceiling)
    in_bulk = between & ~limits.may_dip & np.fromiter(map(takes, requests), bool)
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


def _without_vol(request: Request) -> Request:
    contract, model = request.contract, request.model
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
    if request.contract.maturity == 0:
        raise InputError(
            "must be above 0: an expired option does not depend on the volatility", "maturity"
        )
    if request.solver.checkpoint is not None:
        raise InputError("is not available for an implied volatility", "checkpoint")
    return replace(request, model=replace(model, vol=0.0))
