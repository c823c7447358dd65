"""One implied volatility by a search over whole prices. It takes any solver and any market."""

import math
import warnings
from dataclasses import replace
from functools import cache
from itertools import pairwise
from time import perf_counter

import numpy as np
from mpi4py import MPI
from scipy.optimize import brentq, minimize_scalar

from mpipint.errors import ConvergenceError, InputError
from mpipint.market.chains.implied_bulk import Limits
from mpipint.pricing.bulk.options import Options
from mpipint.pricing.pricer import price_request
from mpipint.pricing.request import Request
from mpipint.pricing.result import Result

_VOL_TOL = 2e-5
_FIRST_GUESS = 0.25
_LARGEST_DEVIATION, _HIGHEST_VOL = 6.0, (3.0, 100.0)
"""The search goes up to this σ√T, where a price has all but reached its limit. The volatility at
which it ends is kept within this range."""
_TIME_VALUE_SHARE = 0.01
"""A price's tolerance is at most this part of its time value."""
_VEGA_BUMP = 0.02
_MOST_NEWTON_STEPS = 20
_SCANNED = 20
"""The volatilities at which a price that may dip is sampled, over two orders of magnitude."""


def search(request: Request, quote: float, comm: MPI.Intracomm) -> tuple[float, float, Result]:
    """The implied volatility, an estimate of its error, and the result there. Collective.

    The request's own volatility must be 0.
    """
    began = perf_counter()
    with warnings.catch_warnings(action="ignore"):  # about the large volatilities that are tried
        vol, error, result = _Search(request, quote, comm).solve()
    return vol, error, replace(result, seconds=perf_counter() - began)


class _Search:
    def __init__(self, request: Request, quote: float, comm: MPI.Intracomm) -> None:
        self.request, self.quote, self.comm = request, quote, comm
        highest = _LARGEST_DEVIATION / math.sqrt(request.contract.maturity)
        self.highest = float(np.clip(highest, *_HIGHEST_VOL))
        limits = Limits.of(Options.of([request]))
        self.floor = float(limits.floor[0])
        self.may_dip = bool(limits.may_dip[0])
        self.finest = float(limits.finest[0])
        self.resolution = float(limits.resolution[0])
        if not request.is_plain:
            self.floor = self._result(0.0, self.resolution / 2).price
        time_value = abs(quote - self.floor)
        self.tol = max(min(request.tolerance, _TIME_VALUE_SHARE * time_value), self.finest)
        """Enough to resolve the time value."""
        self._excess = cache(self._excess_at)

    def solve(self) -> tuple[float, float, Result]:
        time_value = self.quote - self.floor
        if abs(time_value) <= self.resolution:
            raise self._refusal(
                f"every low enough volatility gives, to within {self.resolution:.0e},"
            )
        if time_value < 0 and not self.may_dip:
            raise self._refusal("no volatility gives")
        brackets = self._scan() if self.may_dip else [self._bracket()]
        roots = [self._polish(brentq(self._excess, *ends, xtol=_VOL_TOL)) for ends in brackets]
        if len(roots) > 1:
            vols = " and ".join(f"{vol:.4f}" for vol, _, _ in roots)
            raise InputError(
                f"has no single implied volatility: {vols} each give {self.quote:.10g}. The "
                "dividends are so large that the price does not always rise with the volatility",
                "price",
            )
        return roots[0]

    def _bracket(self) -> tuple[float, float]:
        low, high = 0.0, _FIRST_GUESS
        while self._excess(high) < 0:
            if high == self.highest:
                raise self._refusal(f"no volatility up to {high:.3g} gives")
            low, high = high, min(2 * high, self.highest)
        return low, high

    def _scan(self) -> list[tuple[float, float]]:
        """A bracket for each root of a price that may fall before it rises."""
        vols = [0.0, *np.geomspace(self.highest / 100, self.highest, _SCANNED).tolist()]
        least = min(range(len(vols)), key=lambda k: self._excess(vols[k]))
        bottom = vols[least]
        if 0 < least < len(vols) - 1 and self._excess(bottom) > 0:
            around = vols[least - 1], vols[least + 1]
            bottom = minimize_scalar(self._excess, bounds=around, options={"xatol": 1e-3}).x
        points = pairwise(sorted({*vols, bottom}))
        brackets = [(a, b) for a, b in points if (self._excess(a) < 0) != (self._excess(b) < 0)]
        if not brackets:
            raise self._refusal(f"no volatility up to {self.highest:.3g} gives", bottom)
        return brackets

    def _polish(self, vol: float) -> tuple[float, float, Result]:
        """Newton's method, at a tolerance that is set by vega."""
        other = (1 + _VEGA_BUMP) * vol + _VOL_TOL
        if other > _HIGHEST_VOL[1]:
            other = (1 - _VEGA_BUMP) * vol
        vega = (self._excess(other) - self._excess(vol)) / (other - vol)
        if vega == 0 or (vega < 0 and not self.may_dip):
            raise self._refusal("too wide a range of volatilities gives")
        tol = max(min(self.tol, _VOL_TOL * abs(vega)), self.finest)
        for _ in range(_MOST_NEWTON_STEPS):
            result = self._result(vol, tol, final=True)
            if abs(miss := result.price - self.quote) <= tol:
                return vol, (abs(miss) + (result.error_estimate or 0)) / abs(vega), result
            vol = min(max(vol - miss / vega, vol / 2), _HIGHEST_VOL[1])
        raise ConvergenceError(f"the implied volatility did not settle near {vol:.4g}")

    def _result(self, vol: float, tol: float, *, final: bool = False) -> Result:
        request = replace(
            self.request,
            model=self.request.model.shifted("vol", vol),
            tol=None if self.request.grid else tol,
            greeks=final and self.request.greeks,
        )
        return price_request(request, self.comm, with_surface=final)

    def _excess_at(self, vol: float) -> float:
        return (self._result(vol, self.tol).price if vol else self.floor) - self.quote

    def _refusal(self, what: str, bottom: float = 0.0) -> InputError:
        """`bottom` is the volatility that gives the lowest price."""
        lowest = self._excess(bottom) + self.quote
        top = self._result(self.highest, self.request.tolerance).price
        highest, where = max((top, self.highest), (self.floor, 0.0))
        return InputError(
            f"has no single implied volatility: {what} {self.quote:.10g}. The attainable range is "
            f"above {lowest:.8g} (at volatility {bottom:.3g}) up to {highest:.6g} (at {where:.3g})",
            "price",
        )
