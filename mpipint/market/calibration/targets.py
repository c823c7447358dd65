"""The quotes that a model is fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mpipint.analytic import black
from mpipint.arrays import AnyArray, Array, Mask
from mpipint.finance.curve import Curve, then_the_mean
from mpipint.finance.models import Model
from mpipint.kernels.bulk_prices import FOR_A_SEARCH
from mpipint.market.chains.implied_bulk import LEAST_FORWARD
from mpipint.market.chains.strips import Strip, where
from mpipint.parallel.layout import divided_up
from mpipint.pricing.bulk.options import Options

_NARROWEST = 0.1
"""No spread counts as less than this part of the median one, or it would outweigh all others."""
_LARGEST_RESPONSE = 10.0
"""A European vega near 0 would otherwise make a response huge."""
_VEGA_TOL = 1e-5
"""As a part of the spot, for the price whose vega gives a response."""


@dataclass(frozen=True)
class Targets:
    """The `strips` are under Black-Scholes. They number the quotes 0, 1, 2, ... in their order.

    A bid or an ask that is not given is NaN.
    """

    strips: Sequence[Strip]
    prices: Array
    bids: Array
    asks: Array
    vols: Array

    @classmethod
    def of(cls, strips: Sequence[Strip], *columns: Array) -> "Targets":
        """From strips that number the entries of the other fields in any order."""
        order = np.concatenate([strip.numbers for strip in strips])
        ends = np.cumsum([len(strip.numbers) for strip in strips])
        numbers = np.split(np.arange(len(order)), ends[:-1])
        own = [Strip(each, strip.request) for each, strip in zip(numbers, strips, strict=True)]
        return cls(own, *(column[order] for column in columns))

    def __len__(self) -> int:
        return len(self.prices)

    def thinned(self, most: int) -> "Targets":
        """About so many of them, spread evenly."""
        chosen = np.arange(len(self)) % divided_up(len(self), most) == 0
        return self.of(where(self.strips, chosen), self.prices, self.bids, self.asks, self.vols)

    @cached_property
    def options(self) -> Options:
        return Options.of(strip.request for strip in self.strips)

    @property
    def terms(self) -> AnyArray:
        """With each option's `sign`, `spot`, `strike` and `maturity`."""
        return self.options.terms

    @cached_property
    def floors(self) -> Array:
        """The prices at volatility 0."""
        return self.options.without_risk()[0]

    @cached_property
    def forwards(self) -> Array:
        return np.maximum(self.options.without_risk()[1], LEAST_FORWARD * self.terms["spot"])

    @cached_property
    def discounts(self) -> Array:
        return self.options.without_risk()[2]

    @cached_property
    def deviations(self) -> Array:
        return np.asarray(self.vols * np.sqrt(self.terms["maturity"]))

    @cached_property
    def intrinsic(self) -> Array:
        """At the forward, and undiscounted."""
        return np.maximum(self.terms["sign"] * (self.forwards - self.terms["strike"]), 0)

    @property
    def out_of_the_money(self) -> Mask:
        return np.asarray(self.intrinsic == 0)

    @cached_property
    def european(self) -> Array:
        """Undiscounted prices at the quotes' own volatilities."""
        return self.intrinsic + black.time_value(
            self.forwards, self.terms["strike"], self.deviations
        )

    @cached_property
    def european_vegas(self) -> Array:
        slopes = black.slope(self.forwards, self.terms["strike"], self.deviations)
        return np.asarray(slopes * np.sqrt(self.terms["maturity"]))

    @cached_property
    def responses(self) -> Array:
        """How far each price moves with its `european` one: the ratio of their vegas."""
        responses, others = self.discounts.copy(), np.flatnonzero(~self.options.are_european)
        options = self.options[others].with_vols(self.vols[others])
        options = options.with_tolerances(_VEGA_TOL * options.terms["spot"])
        answers = options.answers(FOR_A_SEARCH)[0]
        ratios = answers["vega"] / (self.european_vegas[others] + 1e-300)
        known = (answers["is_priced"] > 0) & (ratios > 0)
        responses[others[known]] = np.minimum(ratios[known], _LARGEST_RESPONSE)
        return responses

    @cached_property
    def spreads(self) -> Array | None:
        """A quote without one counts as much as the widest. None if no quote has one."""
        given = self.asks - self.bids
        if not len(known := given[given > 0]):
            return None
        return np.nan_to_num(given, nan=known.max()).clip(_NARROWEST * np.median(known))

    def vols_near(self, prices: Array) -> Array:
        """Roughly, for prices near the quotes'. NaN for one that has no time value."""
        values = self.european - self.intrinsic + (prices - self.prices) / self.responses
        deviations = black.implied_deviation(self.forwards, self.terms["strike"], values)
        has_value = (values > 0) & (prices > self.floors)
        return np.where(has_value, deviations / np.sqrt(self.terms["maturity"]), np.nan)

    def tolerances(self, usual: Array) -> Array:
        """Those, unless the user has given one."""
        tol = self.strips[0].request.tol
        return np.full(len(self), tol) if tol else usual

    def vol_at_the_money(self, maturity: float) -> float:
        distances = abs(np.log(self.forwards / self.terms["strike"]))
        own = np.flatnonzero(self.terms["maturity"] == maturity)
        return float(np.median(self.vols[own[np.argsort(distances[own])[:3]]]))

    @cached_property
    def market(self) -> Model:
        """That of the last expiry. A rate or a yield that is a different number for each expiry
        becomes the curve that gives every expiry its own forward price."""
        models = {strip.request.contract.maturity: strip.request.model for strip in self.strips}
        maturities = sorted(models)
        curves: dict[str, Any] = {}
        for name in ("rate", "dividend_yield"):
            values: list[Any] = [models[t].parameter(name) for t in maturities]
            if len(set(values)) > 1 and not any(isinstance(value, Curve) for value in values):
                curves[name] = Curve.from_zero_rates(maturities, values)
        if "dividend_yield" in curves and curves["dividend_yield"] != curves.get("rate"):
            curves["dividend_yield"] = then_the_mean(curves["dividend_yield"])
        return replace(models[maturities[-1]], **curves)
