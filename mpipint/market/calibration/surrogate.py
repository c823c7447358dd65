"""What the optimiser sees of a model, in place of the PDE."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from mpipint.arrays import Array
from mpipint.finance.models import MODELS, Model, OneAsset
from mpipint.market.calibration.targets import Targets
from mpipint.parallel.farm import Farm

_TYPICAL_MISSES = 2.5
"""A robust loss gives half its weight to a miss that is so many times the median one."""


class Surrogate(ABC):
    """Prices that move from an anchor as European ones do, times each option's response.

    The first anchor is the market itself, at its implied volatilities, so the first fit is that of
    de-Americanised quotes. A point is an array of the model's unknowns.
    """

    spreads: Array
    """What each miss is divided by."""
    tolerances: Array
    has_converged = False
    """Whether `best_from` did, the last time."""

    def __init__(self, targets: Targets) -> None:
        self.targets = targets
        self._offset = targets.prices - targets.responses * targets.european

    @abstractmethod
    def european(self, point: Array) -> Array:
        """Undiscounted. They need not be exact, but must be smooth in the strike."""

    @abstractmethod
    def first_point(self, farm: Farm) -> Array: ...

    @abstractmethod
    def best_from(self, point: Array) -> Array: ...

    @abstractmethod
    def models(self, point: Array) -> list[Model]:
        """For each strip."""

    @abstractmethod
    def model(self, point: Array) -> Model:
        """For all expiries."""

    def parameters(self, point: Array) -> dict[str, float]:
        return {}

    def standard_errors(self, point: Array) -> dict[str, float]:
        """At the point that was found last."""
        return {}

    def warn_of_limits(self, point: Array) -> None:  # noqa: B027
        """Of parameters that have come to rest on them."""

    def prices(self, point: Array) -> Array:
        return self._offset + self.targets.responses * self.european(point)

    def anchor(self, point: Array, prices: Array) -> None:
        self._offset = self._offset + prices - self.prices(point)

    def misses(self, point: Array) -> Array:
        return (self.prices(point) - self.targets.prices) / self.spreads


def robust_scale(misses: Array, least: float | Array) -> float:
    """The miss s in Cauchy's loss ln(1 + (miss / s)²), which lets go of those far above it."""
    return max(float(np.median(least)), _TYPICAL_MISSES * float(np.median(abs(misses))))


def in_market(market: Model, name: str, parameters: Mapping[str, Any]) -> Model:
    """A model with the spot, the rate and the dividends of another."""
    shared = {field.name: getattr(market, field.name) for field in fields(OneAsset)}
    with warnings.catch_warnings(action="ignore"):  # the market's own have been given
        return MODELS[name](**shared | dict(parameters))


def flat(model: Model) -> Model:
    """The same market under Black-Scholes, at volatility 0."""
    return in_market(model, "bs", {"vol": 0.0})
