"""Implied volatilities of many options at once, by Newton's method on prices in bulk."""

from typing import NamedTuple

import numpy as np

from mpipint.analytic import black
from mpipint.arrays import Array, Mask
from mpipint.kernels.bulk_prices import FOR_A_SEARCH
from mpipint.pricing.bulk.options import Options

ACCURACY = 1e-4
"""The error wanted in a volatility."""
_PRICE_SHARE = 0.7
"""The part of that which the price's error may take."""
_SLOPE_ERROR = 0.1
"""How wrong a Newton step is taken to be, in proportion to its length."""
_FINEST_TOL = 2e-8
"""The tightest tolerance put on a price, as a part of the spot or the strike."""
_OUT_OF_THE_MONEY = 500
"""Errors shrink with the price, so a price without intrinsic value can be had this much finer."""
_MOST_STEPS = 30
_TIME_VALUE_SHARE = 0.05
"""A price's tolerance is at most this part of its time value."""
LEAST_FORWARD = 1e-3
"""As a part of the spot. Black's formula needs a forward price above 0, whatever the dividends."""


class Limits(NamedTuple):
    """What is known of each option's price, whatever the volatility."""

    floor: Array
    """The price at volatility 0."""
    ceiling: Array
    finest: Array
    """The tightest tolerance to ask for."""
    may_dip: Mask
    """Whether the price may fall below the floor as the volatility rises."""

    @classmethod
    def of(cls, options: Options) -> "Limits":
        """Only a put can dip. A dividend D cannot take the spot below 0, which makes the put's
        value concave at S = D. That outweighs the kink at K + D if it is nearer to the spot in
        ln S; the factor 4 is a margin."""
        terms = options.terms
        floor, forward, discount, _ = options.without_risk()
        dividends = options.cash_dividends
        grown = np.where(terms["sign"] > 0, forward + dividends, terms["strike"]) * discount
        ceiling = np.maximum(np.where(terms["sign"] > 0, terms["spot"], terms["strike"]), grown)
        finest = _FINEST_TOL * np.maximum(terms["spot"], terms["strike"])
        finest[floor < finest] /= _OUT_OF_THE_MONEY
        may_dip = (terms["sign"] < 0) & (4 * dividends * (terms["strike"] + dividends) > forward**2)
        return cls(floor, np.maximum(ceiling, floor), finest, may_dip)

    @property
    def resolution(self) -> Array:
        """A quote this close to the floor cannot be told from it."""
        return 10 * self.finest


def newton_vols(options: Options, quotes: Array, accuracy: Array) -> tuple[Array, Array]:
    """Volatilities and their errors, for quotes between the limits. NaN where this way fails.

    The square root of the time value is close to linear in the volatility, also next to the
    exercise boundary. Each price is only as exact as the step that it is for needs. Where Black's
    formula holds, no step is taken.
    """
    limits = Limits.of(options)
    _, forward, discount, maturity = options.without_risk()
    terms = options.terms
    wanted = quotes - limits.floor
    forward = np.maximum(forward, LEAST_FORWARD * terms["spot"])
    european = quotes / discount - np.maximum(terms["sign"] * (forward - terms["strike"]), 0)
    deviation = black.implied_deviation(forward, terms["strike"], european)
    vols = deviation / np.sqrt(maturity)
    is_exact = options.are_european & black.is_inside(deviation)
    errors = np.where(is_exact, black.INVERSE_ERROR * vols, np.nan)
    low = np.zeros_like(vols)
    high = np.full_like(vols, np.inf)
    vegas = discount * black.slope(forward, terms["strike"], deviation) * np.sqrt(maturity)
    tolerances = np.minimum(_TIME_VALUE_SHARE * wanted, 10 * accuracy * vegas)

    left = np.flatnonzero(~is_exact)
    for _ in range(_MOST_STEPS):
        if not len(left):
            break
        vol, finest = vols[left], limits.finest[left]
        tol = np.maximum(tolerances[left], finest)
        answers, *_ = options[left].with_vols(vol).with_tolerances(tol).answers(FOR_A_SEARCH)
        price = np.where(answers["is_priced"], answers["price"], np.nan)
        estimate, vega = answers["error_estimate"], answers["vega"]
        miss = price - quotes[left]
        have = np.maximum(price - limits.floor[left], 0)
        low[left] = np.where(miss < -estimate, vol, low[left])
        high[left] = np.where(miss > estimate, vol, high[left])

        vega = np.where((vega > 0) & (have > 0), vega, np.nan)
        step = 2 * (np.sqrt(have * wanted[left]) - have) / vega
        error = estimate / vega + _SLOPE_ERROR * abs(step)
        at_best = (tol == finest) & (abs(miss) <= tol)
        done = (error <= accuracy[left]) | (at_best & np.isfinite(error))
        errors[left[done]] = error[done]

        inside = (low[left] < vol + step) & (vol + step < np.minimum(high[left], 2 * vol))
        fallback = np.minimum((low[left] + high[left]) / 2, 2 * vol)
        vols[left] = np.where(inside | done, vol + step, fallback)
        next_error = np.maximum(_PRICE_SHARE * accuracy[left], step**2 / vol)
        newton = np.fmin(next_error * vega, _TIME_VALUE_SHARE * wanted[left])
        tolerances[left] = np.where(abs(miss) <= estimate, np.minimum(newton, tol / 2), newton)
        left = left[~done & np.isfinite(price)]
    return np.where(np.isnan(errors), np.nan, vols), errors
