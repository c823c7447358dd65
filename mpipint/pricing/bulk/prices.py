"""Prices of many options, each on grids that double until it meets its tolerance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mpipint.arrays import Array, Indices, Mask
from mpipint.kernels import bulk_steps, bulk_terms
from mpipint.kernels.bulk_reading import DELTA, EXERCISED, HELD, PLACE, PRICE, STAIRCASE, THETA
from mpipint.kernels.bulk_terms import Axes
from mpipint.pde.meshes.margins import TRUNCATION_SHARE, tail_exponent
from mpipint.pricing.accuracy.extrapolation import EstimateWeights, estimate_of, richardson
from mpipint.pricing.bulk.options import Options

_COLUMNS = "price", "error_estimate", "delta", "gamma", "theta"
_ROUGH, _ORDINARY, _FINEST = 1, 2, 128
"""How fine the first of three grids is: for a search, for a price with its Greeks, and at most."""
_WEIGHTS, _STAIRCASE_WEIGHT = EstimateWeights(change=1.0, share=1 / 40), 2.0
"""The weights in the error estimate. They were chosen on the tuning seeds of the tests."""
_BUMP = 1e-6
"""No iteration leaves an error here, so a bump can be too small to reach another regime."""
_NOISY, _FINER_IF_NOISY = 2e-7, 4
"""The derivative of the staircase's error shows in vega and rho. Where that error is above this
part of the spot's standard deviation, they are taken on so many times the nodes."""


def prices(options: Options, tolerances: Array, *, greeks: bool = False) -> dict[str, Array]:
    """The price, its error estimate, delta, gamma and theta, and on request vega and rho.

    An option that does not suit these grids, or does not meet its tolerance on them, gets NaN.
    """

    def further(grids: _Grids, coarse: Array, fine: Array) -> dict[str, Array]:
        return grids.vega_and_rho(coarse, fine) if greeks else {}

    names = (*_COLUMNS, "vega", "rho") if greeks else _COLUMNS
    return _refined(options, tolerances, _ORDINARY, names, further)


def prices_and_vegas(options: Options, tolerances: Array) -> tuple[Array, Array, Array]:
    """Prices, their error estimates, and vegas that are good enough for Newton's method."""

    def further(grids: _Grids, coarse: Array, fine: Array) -> dict[str, Array]:
        return {"vega": (grids.bumped("vega").solve(4, 4)[PRICE] - fine[PRICE]) / _BUMP}

    found = _refined(options, tolerances, _ROUGH, (*_COLUMNS, "vega"), further)
    return found["price"], found["error_estimate"], found["vega"]


def _refined(
    options: Options,
    tolerances: Array,
    fineness: int,
    names: tuple[str, ...],
    further: Callable[[_Grids, Array, Array], dict[str, Array]],
) -> dict[str, Array]:
    """`further` gives more columns for the options that are done, from their last two readings."""
    terms, count = options.terms, len(options)
    scale = np.maximum(terms.spot, terms.strike)
    reach = np.sqrt(2 * tail_exponent(scale, tolerances))
    axes = Axes(*np.zeros((5, count)))
    waiting = bulk_terms.lay_out(terms, reach, axes)
    space, time = np.full((2, count), fineness)
    by_periods = np.argsort(terms.end - terms.first, kind="stable")  # lanes then take as many steps

    result = {name: np.full(count, np.nan) for name in names}
    while waiting.any():
        first = np.flatnonzero(waiting)[np.argmin(space[waiting])]
        alike = waiting & (space == space[first]) & (time == time[first])
        some = by_periods[alike[by_periods]]
        grids = _Grids(options, axes, int(space[first]), int(time[first]))[some]
        base, coarse, fine = (grids.solve(n, n) for n in (1, 2, 4))
        smooth = _smooth_error(base, coarse, fine, grids.solve(1, 2))
        staircase = _STAIRCASE_WEIGHT * fine[STAIRCASE]
        estimate = np.hypot(smooth, staircase) + TRUNCATION_SHARE * tolerances[some]
        met = estimate <= tolerances[some]
        found = _extrapolated(coarse[:, met], fine[:, met], estimate[met])
        for name, values in (found | further(grids[met], coarse[:, met], fine[:, met])).items():
            result[name][some[met]] = values
        space[some] *= 2
        time[some[smooth > staircase]] *= 2  # only nodes help against the staircase
        waiting[some] = ~met & (space[some] <= _FINEST) & (time[some] <= _FINEST / 4)
    return _or_exercised_today(options, result)


@dataclass(frozen=True)
class _Grids:
    options: Options
    axes: Axes
    space: int
    time: int

    def __getitem__(self, some: Indices | Mask) -> _Grids:
        axes = Axes._make(each[some] for each in self.axes)
        return replace(self, options=self.options[some], axes=axes)

    def solve(self, finer_space: int, finer_time: int) -> Array:
        """The rows of `bulk_reading`, on grids that are so much finer than these."""
        readings = np.empty((STAIRCASE + 1, len(self.options)))
        space = finer_space * self.space
        time = finer_time * self.time
        if len(self.options):
            bulk_steps.solve(self.options.terms, self.axes, space, time, readings)
        return readings

    def bumped(self, greek: str) -> _Grids:
        """Each bump goes the way that makes the holder wait, where the price is smooth."""
        options = self.options
        if greek == "vega":
            return replace(self, options=options.with_vols(options.terms.vol + _BUMP))
        return replace(self, options=options.with_shifted_rates(_BUMP * self._towards_waiting))

    @property
    def _towards_waiting(self) -> Array:
        """The sign of a change in the rate that makes early exercise less attractive."""
        return np.where(self.options.futures, -1.0, self.options.terms.sign)

    def vega_and_rho(self, coarse: Array, fine: Array) -> dict[str, Array]:
        noisy = fine[STAIRCASE] > _NOISY * self.options.terms.spot * self.axes.deviation
        slopes = np.empty((2, len(noisy)))
        slopes[:, ~noisy] = self[~noisy]._slopes(1, coarse[:, ~noisy], fine[:, ~noisy])
        finer = [self[noisy].solve(n * _FINER_IF_NOISY, n) for n in (2, 4)]
        slopes[:, noisy] = self[noisy]._slopes(_FINER_IF_NOISY, *finer)
        slopes[:, fine[PLACE] == EXERCISED] = 0
        return {"vega": slopes[0], "rho": slopes[1] * self._towards_waiting}

    def _slopes(self, finer: int, coarse: Array, fine: Array) -> Array:
        slopes = []
        for moved in map(self.bumped, ("vega", "rho")):
            rough = (moved.solve(2 * finer, 2)[PRICE] - coarse[PRICE]) / _BUMP
            better = (moved.solve(4 * finer, 4)[PRICE] - fine[PRICE]) / _BUMP
            slopes.append(np.where(_clear(coarse, fine), richardson(rough, better), better))
        return np.array(slopes)


def _clear(coarse: Array, fine: Array) -> Array:
    """Whether the spot is so far from the exercise boundary that Greeks can be extrapolated."""
    return (coarse[PLACE] == HELD) & (fine[PLACE] == HELD)


def _extrapolated(coarse: Array, fine: Array, estimate: Array) -> dict[str, Array]:
    limit = richardson(coarse, fine)
    price = np.where(fine[PLACE] == EXERCISED, fine[PRICE], limit[PRICE])
    delta, gamma, theta = np.where(_clear(coarse, fine), limit, fine)[DELTA : THETA + 1]
    return {
        "price": price,
        "error_estimate": estimate,
        "delta": delta,
        "gamma": gamma,
        "theta": theta,
    }


def _smooth_error(base: Array, coarse: Array, fine: Array, more_steps: Array) -> Array:
    """`more_steps` is the base with twice as many. The rest of the change is the nodes' part."""
    prices = base[PRICE], coarse[PRICE], fine[PRICE]
    parts = more_steps[PRICE] - base[PRICE], coarse[PRICE] - more_steps[PRICE]
    return np.where(fine[PLACE] == EXERCISED, 0.0, estimate_of(prices, parts, _WEIGHTS))


def _or_exercised_today(options: Options, held: dict[str, Array]) -> dict[str, Array]:
    exercised = (options.at_once > held["price"]) & (options.at_once > 0)
    for name, values in held.items():
        if name != "error_estimate":
            at_once = {"price": options.at_once, "delta": options.terms.sign}.get(name, 0.0)
            held[name] = np.where(exercised, at_once, values)
    return held | {"price": np.maximum(held["price"], 0.0)}
