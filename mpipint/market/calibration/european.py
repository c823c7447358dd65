"""European options under a fitted model: by a formula where there is one, and else by the PDE."""

import math
import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI

from mpipint.analytic import black
from mpipint.analytic.fourier import Fourier
from mpipint.arrays import Array
from mpipint.finance import elements
from mpipint.finance.contract import Contract
from mpipint.finance.models import Model
from mpipint.market.calibration.families import FAMILIES
from mpipint.market.calibration.surrogate import flat
from mpipint.market.chains.implied import invert_all
from mpipint.parallel.entry import entering
from mpipint.pricing.bulk.options import Options
from mpipint.pricing.elementwise import price_elements
from mpipint.pricing.request import Request
from mpipint.solver.running.loading import load_kernels

_FINER = 1, 2
"""Fourier's integral is taken so many times as finely as in a search, and the two must agree."""
_TOL = 1e-6
"""As a part of the spot, for the prices that give implied volatilities."""
_DEVIATIONS_DRAWN = 6
"""About so many lie between the first and the last strike of a picture."""
_FURTHEST = 1e4
"""A call whose strike is so many times the forward is taken to be worth nothing."""
_TELLING = 5
"""A price must be so many tolerances to tell a volatility."""


def forwards(model: Model, maturities: Any) -> Array:
    """Of any shape."""
    contract = Contract(
        "call", model.spot, maturities, exercise="european", valuation_date=_today(model)
    )
    request = Request(contract, flat(model))
    with entering(MPI.COMM_SELF):
        load_kernels(MPI.COMM_SELF)
    return Options.of([request]).without_risk()[1].reshape(request.shape)


def by_formula(request: Request, tolerances: Array | float) -> Array:
    """The prices of a request with arrays. NaN where no formula holds, or meets the tolerance."""
    model, family = request.model, FAMILIES.get(request.model.name)
    prices = np.full(math.prod(request.shape), np.nan)
    if not (family and family.cumulants):
        return prices
    options = Options.of([replace(request, model=flat(model))])
    if not (able := options.are_european).any():
        return prices
    terms, (_, ahead, discounts, maturities) = options.terms[able], options[able].without_risk()
    cumulants = partial(family.cumulants, model)
    # For a normal ln S, the cumulant at the power ½ is an eighth of the variance, negated.
    deviations = np.sqrt(-8 * cumulants(maturities, np.array(0.5 + 0j)).real.clip(max=-1e-12))
    coarse, fine = (
        discounts
        * Fourier(ahead, terms["strike"], maturities, deviations, n).time_values(cumulants)
        for n in _FINER
    )
    agree = abs(fine - coarse) <= 0.1 * np.broadcast_to(tolerances, len(options))[able]
    intrinsic = discounts * np.maximum(terms["sign"] * (ahead - terms["strike"]), 0)
    prices[able] = np.where(agree, intrinsic + np.maximum(fine, 0), np.nan)
    return prices


def prices(model: Model, payoff: str, strikes: Array, maturities: Array, tol: float) -> Array:
    """On this rank alone."""

    def request(some: Any) -> Request:
        return Request(
            Contract(payoff, strikes[some], maturities[some], exercise="european"), model, tol
        )

    with entering(MPI.COMM_SELF):
        load_kernels(MPI.COMM_SELF)
        found = by_formula(request(slice(None)), tol)
        if (left := np.isnan(found)).any():
            found[left] = price_elements(request(left), MPI.COMM_SELF).price
    return found


def implied_vols(model: Model, strikes: Any, maturities: Any) -> Array:
    """From the options that are out of the money. NaN where they are worth next to nothing."""
    contract = Contract("call", strikes, maturities, valuation_date=_today(model))
    elements.common_shape(contract.arrays)
    strikes, maturities = np.broadcast_arrays(contract.strike, contract.maturity)
    shape, strikes, maturities = strikes.shape, strikes.ravel(), maturities.ravel()
    ahead, tol = forwards(model, maturities), _TOL * model.spot
    is_call = strikes >= ahead
    may_tell = (maturities > 0) & (strikes > tol) & (strikes < _FURTHEST * ahead)
    vols = np.full(len(strikes), np.nan)
    for payoff, side in (("call", is_call), ("put", ~is_call)):
        if not len(some := np.flatnonzero(side & may_tell)):
            continue
        values = prices(model, payoff, strikes[some], maturities[some], tol)
        some, values = some[values > _TELLING * tol], values[values > _TELLING * tol]
        if len(some):
            options = Contract(payoff, strikes[some], maturities[some], exercise="european")
            with entering(MPI.COMM_SELF), warnings.catch_warnings(action="ignore"):
                vols[some] = invert_all(
                    [Request(options, flat(model))], values, lambda *_: None
                ).vols
    return vols.reshape(shape)


def rough_time_values(model: Model, strikes: Any, maturity: float) -> Array:
    """Undiscounted, and good enough for a picture. A formula sees dividends only in the forward."""
    market = Request(Contract("put", strikes, maturity, exercise="european"), flat(model))
    _, ahead, discounts, maturities = Options.of([market]).without_risk()
    if family := FAMILIES.get(model.name):
        deviations = np.full(len(strikes), np.log(strikes[-1] / strikes[0]) / _DEVIATIONS_DRAWN)
        return family.european(ahead, strikes, maturities, deviations)(model)
    puts = prices(model, "put", strikes, maturities, _TOL * model.spot)
    return np.asarray(puts / discounts - np.maximum(strikes - ahead, 0))


def rough_vols(model: Model, strikes: Array, maturity: float) -> Array:
    """Those of the `rough_time_values`."""
    values = rough_time_values(model, strikes, maturity)
    deviations = black.implied_deviation(forwards(model, maturity), strikes, values)
    return np.where(values > _TOL * model.spot, deviations / np.sqrt(maturity), np.nan)


def _today(model: Model) -> Any:
    return getattr(model, "valuation_date", None)
