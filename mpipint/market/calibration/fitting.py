"""Least squares on American prices, by defect correction.

A PDE price is too slow for every trial of an optimiser. So the optimiser sees the latest PDE price
plus the change in a European price, which has a formula. The PDE is then solved again at the new
parameters, until that changes nothing. What is fitted in the end is the PDE's price alone.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from scipy.optimize import least_squares

from mpipint.analytic import black
from mpipint.arrays import Array
from mpipint.errors import ConvergenceError
from mpipint.finance.models import MODELS, Model, OneAsset
from mpipint.market.calibration.families import FAMILIES
from mpipint.market.chains.implied_bulk import LEAST_FORWARD
from mpipint.market.inputs.job import Workplace
from mpipint.market.inputs.progress import counting, say
from mpipint.parallel.farm import Poll
from mpipint.parallel.resources import Resources
from mpipint.pricing.bulk.options import Options
from mpipint.pricing.families import families
from mpipint.pricing.pricer import price_requests
from mpipint.pricing.request import Request

_MOST_PASSES = 12
_MOST_TRIALS = 400
_FIRST_PASS_LOOSER = 4
"""The first pass is far from the answer, and need not be exact."""
_SETTLED = 2.0
"""The last step may move a price by so many tolerances. It is predicted far better than that."""
_SLOW = 0.7
"""A step that is not this much shorter than the one before is halved."""
_LARGEST_RESPONSE = 10.0
"""A European vega near 0 would otherwise make `_Surrogate`'s response huge."""
_SINGULAR, _IN_NULL_SPACE = 1e-7, 1e-3
"""The quotes say nothing along a direction whose singular value is below the first. A parameter is
undetermined if its component in such a direction is above the second."""
_VAGUE, _TIGHTER = 0.01, 5
"""If the PDE's own errors leave a standard error above this part of its parameter, the fit goes on
with tolerances that are so many times tighter."""


class Targets(NamedTuple):
    """The quotes to fit. `requests` are for their Black-Scholes prices, with their tolerances."""

    requests: Sequence[Request]
    prices: Array
    spreads: Array
    vols: Array
    vegas: Array


class Fit(NamedTuple):
    """A standard error is infinite where the quotes do not determine a parameter."""

    parameters: dict[str, float]
    standard_errors: dict[str, float]
    prices: Array
    passes: int


def with_model(request: Request, model: str, parameters: dict[str, float]) -> Request:
    """The same contract and market under another model."""
    market = {field.name: getattr(request.model, field.name) for field in fields(OneAsset)}
    with warnings.catch_warnings(action="ignore"):  # the market's own have been given
        return replace(request, model=MODELS[model](**market | parameters))


def fit(targets: Targets, model: str, place: Workplace, progress: bool) -> Fit:
    surrogate = _Surrogate(targets, model)
    tolerances = np.array([request.tolerance for request in targets.requests])
    searches = place.farm.map(partial(_first_fit, targets, model), enumerate(surrogate.guesses))
    point = min((found for _, found in searches), key=surrogate.cost)
    first = [with_model(request, model, surrogate.named(point)) for request in targets.requests]
    groups = families(first, max(place.farm.ranks - 1, 1))
    last_move, tighter = np.inf, 1
    for passes in range(1, _MOST_PASSES + 1):
        parameters = surrogate.named(point)
        looser = _FIRST_PASS_LOOSER if passes == 1 else 1 / tighter
        pricer = partial(_family_prices, place.resources, model, parameters, looser)
        prices = _pde_prices(pricer, groups, targets.requests, place, progress)
        if progress:
            shown = ", ".join(f"{name} {value:.4g}" for name, value in parameters.items())
            miss = np.sqrt(np.mean((prices - targets.prices) ** 2))
            say(f"pass {passes}: {shown}; rms error {miss:.3g}")
        surrogate.anchor(point, prices)
        better = surrogate.best_from(point)
        fitted = surrogate.prices(better)
        move = tighter * max(abs(fitted - prices) / tolerances)
        if passes > 1 and move <= _SETTLED and surrogate.has_converged:
            errors = surrogate.standard_errors(better)
            vague = (np.isfinite(errors) & (errors > _VAGUE * abs(better))).any()
            exact_quotes = np.mean(((fitted - targets.prices) / tolerances) ** 2) <= 1
            if tighter > 1 or not (vague and exact_quotes):
                return Fit(
                    surrogate.named(better), surrogate.named(errors), np.maximum(fitted, 0), passes
                )
            point, last_move, tighter = better, np.inf, _TIGHTER
            continue
        point = better if move < _SLOW * last_move else (point + better) / 2
        last_move = move
    raise ConvergenceError(
        f"the fit did not converge: after {_MOST_PASSES} passes a step still moves a price by "
        f"{last_move:.3g} times its tolerance. Look for stale quotes, or a wrong spot or dividend"
    )


def _first_fit(targets: Targets, model: str, guess: Array, poll: Poll) -> Array:
    return _Surrogate(targets, model).best_from(guess)


def _family_prices(
    resources: Resources,
    model: str,
    parameters: dict[str, float],
    looser: float,
    requests: Sequence[Request],
    poll: Poll,
) -> list[float]:
    own = [replace(with_model(r, model, parameters), tol=looser * r.tolerance) for r in requests]
    return [each.price for each in price_requests(own, MPI.COMM_SELF, poll, resources=resources)]


def _pde_prices(
    pricer: Callable[[Sequence[Request], Poll], list[float]],
    groups: list[list[int]],
    requests: Sequence[Request],
    place: Workplace,
    progress: bool,
) -> Array:
    tasks = ((some, [requests[k] for k in some]) for some in groups)
    prices = np.empty(len(requests))
    with counting(len(requests), "quote", progress) as count:
        for some, values in place.farm.map(pricer, tasks):
            prices[some] = values
            count(len(some))
    return prices


class _Surrogate:
    """Prices that move from an anchor as European ones do, times each option's `response`.

    That is the ratio of its vega to the European one. The first anchor is the market itself, at
    its implied volatilities, so the first fit is that of de-Americanised quotes.
    """

    def __init__(self, targets: Targets, model: str) -> None:
        fitted, options = FAMILIES[model], Options.of(targets.requests)
        self._targets = targets
        self._model = model
        self._names = list(fitted.unknowns)
        self._bounds = np.array(list(fitted.unknowns.values())).T
        _, forwards, _, maturities = options.without_risk()
        terms = np.maximum(forwards, LEAST_FORWARD * options.terms["spot"]), options.terms["strike"]
        deviations = targets.vols * np.sqrt(maturities)
        european_vegas = black.slope(*terms, deviations) * np.sqrt(maturities)
        self._response = np.minimum(targets.vegas / (european_vegas + 1e-300), _LARGEST_RESPONSE)
        self._european: Callable[[Model], Array] = fitted.european(*terms, maturities, deviations)
        self._offset = targets.prices - self._response * black.time_value(*terms, deviations)
        self.has_converged = False

        distance = abs(np.log(terms[0] / terms[1])) / deviations
        ends = (
            np.where(maturities == t, distance, np.inf) for t in (min(maturities), max(maturities))
        )
        guesses = fitted.guesses(*(float(targets.vols[np.argmin(each)]) for each in ends))
        self.guesses = [np.clip([g[name] for name in self._names], *self._bounds) for g in guesses]

    def named(self, values: Array) -> dict[str, float]:
        return dict(zip(self._names, values.tolist(), strict=True))

    def prices(self, point: Array) -> Array:
        model = with_model(self._targets.requests[0], self._model, self.named(point)).model
        return self._offset + self._response * self._european(model)

    def anchor(self, point: Array, prices: Array) -> None:
        self._offset = self._offset + prices - self.prices(point)

    def cost(self, point: Array) -> float:
        return float(np.sum(self._misses(point) ** 2))

    def best_from(self, point: Array) -> Array:
        found = least_squares(
            self._misses,
            point,
            bounds=self._bounds,
            x_scale="jac",
            gtol=None,
            max_nfev=_MOST_TRIALS,
        )
        self.has_converged, self._jacobian = found.success, found.jac
        return np.asarray(found.x)

    def standard_errors(self, point: Array) -> Array:
        """At the point that was found last, with the misses taken as independent noise."""
        variance = self.cost(point) / (len(self._offset) - len(point))
        sizes = np.linalg.norm(self._jacobian, axis=0) + 1e-300
        _, singular, directions = np.linalg.svd(self._jacobian / sizes, full_matrices=False)
        blind = singular < _SINGULAR
        errors = np.linalg.norm(directions[~blind] / singular[~blind, None], axis=0) / sizes
        unknown = (abs(directions[blind]) > _IN_NULL_SPACE).any(axis=0)
        return np.where(unknown, np.inf, np.sqrt(variance) * errors)

    def _misses(self, point: Array) -> Array:
        return (self.prices(point) - self._targets.prices) / self._targets.spreads
