"""The true prices of all quotes under a model, from the PDE at a few strikes of each expiry.

What a price has beyond the surrogate's European one is smooth in the strike. So that is solved for
at some strikes, the knots, and interpolated between them. Knots are added until each can be
predicted from the others.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from mpi4py import MPI
from scipy.interpolate import CubicSpline

from mpipint.arrays import Array, Indices, Mask
from mpipint.finance.models import Model
from mpipint.kernels.bulk_prices import ALONE
from mpipint.market.calibration.european import by_formula
from mpipint.market.calibration.surrogate import flat
from mpipint.market.calibration.targets import Targets
from mpipint.market.chains.strips import Strip, where
from mpipint.market.inputs.job import Workplace
from mpipint.parallel.farm import Poll
from mpipint.parallel.resources import Resources
from mpipint.pricing import bulk
from mpipint.pricing.bulk.options import Options
from mpipint.pricing.families import families, price_family
from mpipint.pricing.request import Request

_FIRST_KNOTS, _SHORT_STRIP = 7, 10
"""A strip begins with so many knots, unless it is so short that all its strikes are."""
_FROM_ONE_GRID, _IN_BULK = 19, 12
"""Or with more where they are cheap: if one solve gives them all, which a further round would have
to repeat; or on the compiled path."""
_HALVING_GAIN = 3.0
"""Interpolation between knots is taken to be so much better than across one that is left out. Next
to the exercise boundary the gain is about 4, and elsewhere 16."""


class Passes:
    """The knots that one pass has needed serve the next."""

    def __init__(self, targets: Targets, model: Model, place: Workplace) -> None:
        first_knots = _IN_BULK if model.is_plain else _FIRST_KNOTS
        first_knots = _FROM_ONE_GRID if model.is_homogeneous else first_knots
        self._targets, self._place = targets, place
        self._knots = np.zeros(len(targets), bool)
        strikes = targets.terms["strike"]
        self._places = np.empty(len(targets))
        """Where each quote lies along its strip. Equal steps are finest near the money."""
        for numbers, _ in targets.strips:
            moneyness = np.log(strikes[numbers] / targets.forwards[numbers])
            deviation = targets.deviations[numbers][np.argmin(abs(moneyness))]
            own = self._places[numbers] = np.arcsinh(moneyness / deviation)
            evenly = np.linspace(own[0], own[-1], first_knots)
            wanted = own if len(own) <= _SHORT_STRIP else evenly
            self._knots[numbers[abs(own - wanted[:, None]).argmin(axis=1)]] = True

    def prices(self, models: Sequence[Model], european: Array, tolerances: Array) -> Array:
        """Each strip has its model. `european` prices are undiscounted."""
        pairs = zip(self._targets.strips, models, strict=True)
        strips = [Strip(s.numbers, replace(s.request, model=model)) for s, model in pairs]
        smooth = self._targets.discounts * european
        excess = np.full(len(smooth), np.nan)
        while (wanted := self._knots & np.isnan(excess)).any():
            for numbers, values in self._solved(where(strips, wanted), self._tightest(tolerances)):
                excess[numbers] = values - smooth[numbers]
            for numbers, _ in strips:
                if wanted[numbers].any():
                    own = self._places[numbers], self._knots[numbers], excess[numbers]
                    self._knots[numbers[_further_knots(*own, tolerances[numbers])]] = True
        for numbers, _ in strips:
            places, knots = self._places[numbers], numbers[self._knots[numbers]]
            excess[numbers] = _interpolated(self._places[knots], excess[knots], places)
        riskless = (replace(request, model=flat(request.model)) for _, request in strips)
        floors = Options.of(riskless).without_risk()[0]
        return np.where(self._knots, smooth + excess, np.maximum(smooth + excess, floors))

    def _tightest(self, tolerances: Array) -> Array:
        """A knot must be as exact as the quotes on either side of it."""
        knots = np.flatnonzero(self._knots)
        tightest = tolerances.copy()
        after = np.minimum.reduceat(tolerances, knots)
        tightest[knots] = np.minimum(
            after, np.where(np.diff(knots, prepend=-1) > 1, np.roll(after, 1), np.inf)
        )
        return tightest

    def _solved(self, strips: list[Strip], tolerances: Array) -> Iterator[tuple[Indices, Array]]:
        """Quickly where that can be done, and else by families of strikes."""
        farm, left = self._place.farm, []
        tasks = ((strip, (strip.request, tolerances[strip.numbers])) for strip in strips)
        for (numbers, request), values in farm.map(_quickly, tasks):
            yield numbers, values
            for k in np.flatnonzero(np.isnan(values)):
                left.append((numbers[k], replace(request.element(k), tol=tolerances[numbers[k]])))
        groups = families([request for _, request in left], max(farm.ranks - 1, 1))
        work = (([left[k][0] for k in group], [left[k][1] for k in group]) for group in groups)
        for some, values in farm.map(partial(_by_family, self._place.resources), work):
            yield np.array(some), values


def _quickly(task: tuple[Request, Array], poll: Poll) -> Array:
    """By a formula or in bulk. NaN for what neither can do."""
    request, tolerances = task
    prices = by_formula(request, tolerances)
    if bulk.takes(request) and (left := np.isnan(prices)).any():
        options = Options.of([request]).with_tolerances(tolerances)[left]
        answers = options.answers(ALONE)[0]
        prices[left] = np.where(answers["is_priced"], answers["price"], np.nan)
    return prices


def _by_family(resources: Resources, requests: Sequence[Request], poll: Poll) -> Array:
    results = price_family(requests, MPI.COMM_SELF, poll, resources=resources, price_alone=True)
    return np.array([result.price for result in results])


def _interpolated(knots: Array, values: Array, places: Array) -> Array:
    if len(knots) == 1:
        return np.full(len(places), values[0])
    return np.asarray(CubicSpline(knots, values)(places))


def _further_knots(places: Array, is_knot: Mask, values: Array, tolerances: Array) -> list[int]:
    """One in each gap that lies next to a knot which its neighbours do not predict."""
    knots = np.flatnonzero(is_knot)
    x, y, surprises = places[knots], values[knots], np.full(len(knots), np.inf)
    if len(knots) > 4:
        surprises[[0, -1]] = 0
        for k in range(1, len(knots) - 1):
            first = min(max(k - 2, 0), len(knots) - 5)
            others = [n for n in range(first, first + 5) if n != k]
            surprises[k] = abs(np.polyfit(x[others] - x[k], y[others], 3)[-1] - y[k])
    further = []
    for k in range(len(knots) - 1):
        gap = np.arange(knots[k] + 1, knots[k + 1])
        gap = gap[(places[gap] > x[k]) & (places[gap] < x[k + 1])]
        if len(gap) and max(surprises[k : k + 2]) > _HALVING_GAIN * tolerances[gap].min():
            further.append(gap[np.argmin(abs(places[gap] - (x[k] + x[k + 1]) / 2))])
    return further
