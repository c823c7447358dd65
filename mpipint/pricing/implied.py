"""Implied volatility, under the very model that `price` uses."""

import math
import warnings
from dataclasses import replace
from time import perf_counter

from mpi4py import MPI
from scipy.optimize import brentq

from mpipint import checks
from mpipint.errors import ConvergenceError, InputError
from mpipint.finance.contract import Contract
from mpipint.finance.models import BlackScholes
from mpipint.parallel.entry import communicator, entering
from mpipint.parallel.failure import together
from mpipint.pricing.pricer import fulfil
from mpipint.pricing.request import Request
from mpipint.pricing.result import Result
from mpipint.solver.settings import Solver

_VOL_TOL = 2e-5
_FINEST_TOL = 2e-8
"""The tightest tolerance put on a price, as a part of the spot or the strike."""


def implied_vol(
    contract: Contract,
    model: BlackScholes,
    price: float,
    *,
    solver: Solver | None = None,
    comm: MPI.Intracomm | None = None,
) -> float:
    """The volatility at which the contract is worth `price`; `model.vol` is ignored. Collective.

    Raises InputError, with the attainable prices, if no volatility fits or many do.
    """
    comm = communicator(comm)
    with together(comm):
        request = Request(contract, model, solver=solver or Solver())
        quote = checks.number("price", price)
    with entering(comm, request, request.solver.shared, quote):
        return invert(request, quote, comm)[0]


def invert(request: Request, quote: float, comm: MPI.Intracomm) -> tuple[float, float, Result]:
    """The implied volatility, an estimate of its error, and the result at that volatility."""
    if not isinstance(request.model, BlackScholes):
        raise InputError(f"must be bs for an implied volatility, not {request.model.name}", "model")
    if request.contract.maturity == 0:
        raise InputError(
            "must be above 0: an expired option does not depend on the volatility", "maturity"
        )
    if request.solver.checkpoint is not None:
        raise InputError("is not available for an implied volatility", "checkpoint")
    with warnings.catch_warnings(action="ignore"):  # about the large volatilities that are tried
        return _Inversion(request, checks.number("price", quote), comm).solve()


class _Inversion:
    def __init__(self, request: Request, quote: float, comm: MPI.Intracomm) -> None:
        self.request, self.quote, self.comm = request, quote, comm
        self.finest = _FINEST_TOL * max(request.model.spot, request.contract.strike)
        self.highest = min(max(6 / math.sqrt(request.contract.maturity), 3), 100)

    def solve(self) -> tuple[float, float, Result]:
        """Bracket at a tolerance that resolves the time value, then polish at one set by vega."""
        floor = self._result(0.0, min(self.request.tolerance, 10 * self.finest))
        began = perf_counter() - floor.seconds
        time_value = self.quote - floor.price
        if floor.price < self.finest:  # out of the money, errors shrink with the price
            self.finest /= 500
        if time_value <= -10 * self.finest:
            raise self._refusal("no volatility gives", floor.price)
        if time_value <= 10 * self.finest:
            what = f"every low enough volatility gives, to within {10 * self.finest:.0e},"
            raise self._refusal(what, floor.price)
        tol = max(min(self.request.tolerance, 0.01 * time_value), self.finest)

        low, high = 0.0, 0.25
        while self._excess(high, tol) < 0:
            if high == self.highest:
                raise self._refusal(f"no volatility up to {high:.3g} gives", floor.price)
            low, high = high, min(2 * high, self.highest)
        vol = brentq(lambda v: self._excess(v, tol) if v else -time_value, low, high, xtol=_VOL_TOL)

        above = 1.02 * vol + _VOL_TOL if vol < 90 else 0.98 * vol
        vega = (self._excess(above, tol) - self._excess(vol, tol)) / (above - vol)
        if vega <= 0:
            raise self._refusal("too wide a range of volatilities gives", floor.price)
        tol = max(min(tol, _VOL_TOL * vega), self.finest)
        for _ in range(20):
            result = self._result(vol, tol, final=True)
            if abs(miss := result.price - self.quote) <= tol:
                error = (abs(miss) + (result.error_estimate or 0)) / vega
                return vol, error, replace(result, seconds=perf_counter() - began)
            vol = min(max(vol - miss / vega, vol / 2), 100)
        raise ConvergenceError(f"the implied volatility did not settle near {vol:.4g}")

    def _result(self, vol: float, tol: float, *, final: bool = False) -> Result:
        model, greeks = replace(self.request.model, vol=vol), final and self.request.greeks  # type: ignore[call-arg]
        request = replace(
            self.request, model=model, tol=None if self.request.grid else tol, greeks=greeks
        )
        return fulfil(request, self.comm, with_views=final)

    def _excess(self, vol: float, tol: float) -> float:
        return self._result(vol, tol).price - self.quote

    def _refusal(self, what: str, lowest: float) -> InputError:
        highest = self._result(self.highest, self.request.tolerance).price
        return InputError(
            f"has no single implied volatility: {what} {self.quote:.10g}. The attainable "
            "range is above "
            f"{lowest:.8g} (at volatility 0) up to {highest:.6g} (at {self.highest:.3g})",
            "price",
        )
