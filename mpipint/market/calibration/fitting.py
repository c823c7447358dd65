"""Least squares on American prices, by defect correction.

A PDE price is too slow for every trial of an optimiser. So the optimiser sees the latest PDE price
plus the change in a European price, which is cheap. The PDE is then solved again at the new
parameters, until that changes nothing. What is fitted in the end is the PDE's price alone.
"""

import math
from typing import NamedTuple

import numpy as np

from mpipint.arrays import Array
from mpipint.errors import ConvergenceError
from mpipint.finance.models import Model
from mpipint.market.calibration.passes import Passes
from mpipint.market.calibration.surrogate import Surrogate
from mpipint.market.inputs.job import Workplace
from mpipint.market.inputs.progress import say

_MOST_PASSES = 12
_SETTLED = 2.0
"""The last step may move a price by so many tolerances. It is predicted far better than that."""
_SLOW = 0.7
"""A step that is not this much shorter than the one before is halved."""
_VAGUE, _TIGHTER = 0.01, 5
"""If the PDE's own errors leave a standard error above this part of its parameter, the fit goes on
with tolerances that are so many times tighter."""


class Fit(NamedTuple):
    """A standard error is infinite where the quotes do not determine a parameter."""

    model: Model
    parameters: dict[str, float]
    standard_errors: dict[str, float]
    prices: Array
    passes: int


def fit(surrogate: Surrogate, place: Workplace, progress: bool) -> Fit:
    quoted, tolerances = surrogate.targets.prices, surrogate.tolerances
    point = surrogate.first_point(place.farm)
    pricer = Passes(surrogate.targets, surrogate.model(point), place)
    last_move, tighter = np.inf, 1
    for passes in range(1, _MOST_PASSES + 1):
        european = surrogate.european(point)
        prices = pricer.prices(surrogate.models(point), european, tolerances / tighter)
        if progress:
            shown = "".join(f"{k} {x:.4g}, " for k, x in surrogate.parameters(point).items())
            say(f"pass {passes}: {shown}median miss {np.median(abs(prices - quoted)):.3g}")
        surrogate.anchor(point, prices)
        better = surrogate.best_from(point)
        fitted = surrogate.prices(better)
        move = tighter * max(abs(fitted - prices) / tolerances)
        if move <= _SETTLED and surrogate.has_converged:
            parameters, errors = surrogate.parameters(better), surrogate.standard_errors(better)
            vague = any(_VAGUE * abs(parameters[k]) < x < math.inf for k, x in errors.items())
            exact_quotes = np.mean(((fitted - quoted) / tolerances) ** 2) <= 1
            if tighter > 1 or not (vague and exact_quotes):
                surrogate.warn_of_limits(better)
                model = surrogate.model(better)
                return Fit(model, parameters, errors, np.maximum(fitted, 0), passes)
            point, last_move, tighter = better, np.inf, _TIGHTER
            continue
        point = better if move < _SLOW * last_move else (point + better) / 2
        last_move = move
    raise ConvergenceError(
        f"the fit did not converge: after {_MOST_PASSES} passes a step still moves a price by "
        f"{last_move:.3g} times its tolerance. Look for stale quotes, or a wrong spot or dividend"
    )
