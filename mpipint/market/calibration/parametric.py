"""Least squares for a model with a few parameters and a formula for European options."""

import math
import warnings
from collections.abc import Mapping
from functools import cached_property, partial

import numpy as np
from scipy.optimize import least_squares

from mpipint.arrays import Array
from mpipint.finance.models import Model
from mpipint.market.calibration.families import FAMILIES, Formula
from mpipint.market.calibration.surrogate import Surrogate, in_market, robust_scale
from mpipint.market.calibration.targets import Targets
from mpipint.market.calibration.wishes import Wishes
from mpipint.parallel.farm import Farm, Poll

_RELATIVE_TOL, _SPREAD_SHARE = 5e-5, 0.1
"""A price's tolerance is this part of the spot, or of its quote's spread if that is more."""
_MOST_TRIALS = 400
_FOR_GUESSES = 500
"""The guesses are followed up on about so many of the quotes."""
_RESCALINGS = 3
"""A robust fit is repeated so often, each time with the scale that its misses then have."""
_SINGULAR, _IN_NULL_SPACE = 1e-7, 1e-3
"""The quotes say nothing along a direction whose singular value is below the first. A parameter is
undetermined if its component in such a direction is above the second."""


class Parametric(Surrogate):
    """A point has the parameters that are not fixed."""

    def __init__(self, targets: Targets, wishes: Wishes) -> None:
        super().__init__(targets)
        self._wishes, self._family = wishes, FAMILIES[wishes.model]
        ranges = {**self._family.unknowns, **wishes.bounds}
        self._ranges = {name: ends for name, ends in ranges.items() if name not in wishes.fixed}
        self._bounds = np.reshape(list(self._ranges.values()), (-1, 2)).T
        self.spreads = np.ones(len(targets)) if targets.spreads is None else targets.spreads
        given = _SPREAD_SHARE * (targets.asks - targets.bids)
        usual = np.fmax(_RELATIVE_TOL * targets.terms["spot"], given)
        self.tolerances = targets.tolerances(usual)
        self._scale = math.inf

    def european(self, point: Array) -> Array:
        model = self._in(self.targets.strips[0].request.model, point)
        return np.asarray(self.targets.intrinsic + self._formula(model))

    def first_point(self, farm: Farm) -> Array:
        targets, start = self.targets, self._wishes.start
        maturities = targets.terms["maturity"]
        guesses = self._family.guesses(
            *map(targets.vol_at_the_money, (min(maturities), max(maturities)))
        )
        if isinstance(start, Mapping) and start:
            guesses = [guess | dict(start) for guess in guesses]
        points = [
            np.clip([guess[name] for name in self._ranges], *self._bounds) for guess in guesses
        ]
        few = Parametric(targets.thinned(_FOR_GUESSES), self._wishes)
        distinct = {tuple(point): point for point in points}
        found = [
            best
            for _, best in farm.map(partial(_search, few.targets, self._wishes), distinct.items())
        ]
        best = min(found, key=few._typical_miss)
        return best if len(few.targets) == len(targets) else self.best_from(best)

    def best_from(self, point: Array) -> Array:
        if not len(point):
            self.has_converged = True
            return point
        for _ in range(_RESCALINGS if self._wishes.robust else 1):
            loss = {}
            if self._wishes.robust:
                least = self.tolerances if self.targets.spreads is None else 0.5
                self._scale = robust_scale(self.misses(point), least)
                loss = {"loss": "cauchy", "f_scale": self._scale}
            found = least_squares(
                self.misses,
                point,
                bounds=self._bounds,
                x_scale="jac",
                gtol=None,
                max_nfev=_MOST_TRIALS,
                **loss,
            )
            point = np.asarray(found.x)
        self.has_converged, self._jacobian = found.success, found.jac
        return point

    def models(self, point: Array) -> list[Model]:
        return [self._in(strip.request.model, point) for strip in self.targets.strips]

    def model(self, point: Array) -> Model:
        return self._in(self.targets.market, point)

    def parameters(self, point: Array) -> dict[str, float]:
        return self._named(point, self._wishes.fixed)

    def standard_errors(self, point: Array) -> dict[str, float]:
        """With the misses taken as independent noise. A fixed parameter's is 0."""
        misses, certain = self.misses(point), dict.fromkeys(self._wishes.fixed, 0.0)
        if not len(point):
            return self._named(point, certain)
        variance = np.sum(misses**2 / (1 + (misses / self._scale) ** 2)) / (
            len(misses) - len(point)
        )
        sizes = np.linalg.norm(self._jacobian, axis=0) + 1e-300
        _, singular, directions = np.linalg.svd(self._jacobian / sizes, full_matrices=False)
        blind = singular < _SINGULAR
        errors = np.linalg.norm(directions[~blind] / singular[~blind, None], axis=0) / sizes
        unknown = (abs(directions[blind]) > _IN_NULL_SPACE).any(axis=0)
        return self._named(np.where(unknown, np.inf, np.sqrt(variance) * errors), certain)

    def warn_of_limits(self, point: Array) -> None:
        for (name, ends), value in zip(self._ranges.items(), point, strict=True):
            if any(math.isclose(value, end, rel_tol=1e-3, abs_tol=1e-6) for end in ends):
                warnings.warn(
                    f"{name} has come to rest at an end of its range, {ends[0]:g} to {ends[1]:g}, "
                    "so the standard errors mean little",
                    stacklevel=1,
                )

    @cached_property
    def _formula(self) -> Formula:
        targets, terms = self.targets, self.targets.terms
        options = targets.forwards, terms["strike"], terms["maturity"], targets.deviations
        return self._family.european(*options)

    def _typical_miss(self, point: Array) -> float:
        return float(np.linalg.norm(self.misses(point), 1 if self._wishes.robust else 2))

    def _in(self, market: Model, point: Array) -> Model:
        return in_market(market, self._wishes.model, self.parameters(point))

    def _named(self, values: Array, others: Mapping[str, float]) -> dict[str, float]:
        known = dict(zip(self._ranges, values.tolist(), strict=True)) | dict(others)
        return {name: known[name] for name in self._family.unknowns}


def _search(targets: Targets, wishes: Wishes, guess: Array, poll: Poll) -> Array:
    return Parametric(targets, wishes).best_from(guess)
