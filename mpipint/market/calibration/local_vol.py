"""Fitting a local volatility and each expiry's yield, by Levenberg and Marquardt's method."""

import math
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve

from mpipint.arrays import Array, Indices
from mpipint.finance.curve import Curve, then_the_mean
from mpipint.finance.models import LocalVol, Model
from mpipint.market.calibration import european
from mpipint.market.calibration.dupire import Dupire
from mpipint.market.calibration.families import LOCAL_VOLS
from mpipint.market.calibration.splines import Splines
from mpipint.market.calibration.surrogate import Surrogate, in_market, robust_scale
from mpipint.market.calibration.targets import Targets
from mpipint.market.calibration.wishes import Wishes
from mpipint.parallel.farm import Farm

_IN_VOL, _IN_SPOT = 0.002, 5e-5
"""Quotes without spreads are given one: so much volatility, plus this part of the spot."""
_SPREAD_SHARE, _FINEST_TOL = 0.1, 2e-6
"""A price's tolerance is this part of its spread, but at least this part of the spot."""
_PREMIUM_DOUBT = 0.1
"""This part of a premium for early exercise counts as spread. It depends on more than the European
prices do, and so on more than the search can see."""
_LEAST_SCALE = 1.0
"""Of the robust loss, in spreads."""
_FORWARD_DOUBT = 0.02
"""To move a forward by this part from what parity gave costs as much as a miss of one spread."""
_MOST_STEPS, _LONGEST_STEP = 60, 1.0
_STILL = 0.02
"""The search ends at a step that moves no price by more than this part of its spread."""
_NO_GAIN = 1e-4
"""Or at one that cuts the cost by less than this part."""
_DAMPING = 1e-2, 1e8
"""The least and the most."""
_GRID_REACH = 2.0
"""Dupire's grid reaches so many times as far as the table of volatilities."""


class LocalVolFit(Surrogate):
    """A point has the coefficients of the splines, and then for each maturity of the implied
    `yields` what the logarithm of the forward gains since the one before, beyond them."""

    def __init__(self, targets: Targets, wishes: Wishes, yields: Mapping[float, float]) -> None:
        super().__init__(targets)
        self._start, self._market, terms = wishes.start, targets.market, targets.terms
        self._yields: Curve | None = None
        if yields:
            self._yields = Curve.from_zero_rates(*zip(*sorted(yields.items()), strict=True))
            self._market = _yielding(self._market, self._yields)
        self._expiries, which = np.unique(terms["maturity"], return_inverse=True)
        self._members = [np.flatnonzero(which == k) for k in range(len(self._expiries))]
        self._forwards = european.forwards(self._market, self._expiries)
        self._gains = self._gains_by(self._expiries)
        self._at_the_money = np.array(list(map(targets.vol_at_the_money, self._expiries)))

        self.spreads = _IN_VOL * targets.european_vegas + _IN_SPOT * terms["spot"]
        if targets.spreads is not None:
            self.spreads = targets.spreads
        usual = np.maximum(_SPREAD_SHARE * self.spreads, _FINEST_TOL * terms["spot"])
        self.tolerances = targets.tolerances(usual)
        premiums = targets.prices - targets.discounts * targets.european
        self.spreads = np.hypot(self.spreads, _PREMIUM_DOUBT * premiums)

        moneyness = np.log(terms["strike"] / self._forwards[which])
        covered = targets.out_of_the_money if targets.out_of_the_money.any() else slice(None)
        vol = float(np.median(self._at_the_money))
        self._splines = splines = Splines(
            self._expiries, vol, moneyness[covered], terms["maturity"][covered]
        )
        span = _GRID_REACH * splines.span[0], _GRID_REACH * splines.span[1]
        self._dupire = Dupire(
            self._expiries, splines.times, self._stretches(), span, splines.deviations[0]
        )
        self._follow_the_forward()
        self._size, gains = len(splines.times) * splines.width, self._gains.shape[1]
        doubts = self._gains.T @ self._gains / _FORWARD_DOUBT**2
        self._penalty = block_diag(splines.roughness(), *([doubts] if gains else []))
        ends = np.log(wishes.bounds.get("vol", LOCAL_VOLS["vol"]))
        self._bounds = [np.repeat([ends[k], x], [self._size, gains]) for k, x in enumerate((-1, 1))]

    def european(self, point: Array) -> Array:
        prices = np.empty(len(self.targets))
        for members, values, _, _ in self._by_expiry(point, with_slopes=False):
            prices[members] = values
        return prices

    def first_point(self, farm: Farm) -> Array:
        start, splines = self._start, self._splines

        def vols(time: float, spots: Array) -> Array:
            if isinstance(start, LocalVol):
                return np.asarray(start.vol_surface(np.array([time]), spots)[0])
            usual = float(np.interp(time, self._expiries, self._at_the_money))
            return np.full(
                len(spots), start.get("vol", usual) if isinstance(start, Mapping) else usual
            )

        point = np.zeros(len(self._penalty))
        point[: self._size] = splines.like(vols, european.forwards(self._market, splines.times))
        return self.best_from(np.clip(point, *self._bounds))

    def best_from(self, point: Array) -> Array:
        misses, damping = self.misses(point), _DAMPING[0]
        self.has_converged = False
        for _ in range(_MOST_STEPS):
            scale = robust_scale(misses, _LEAST_SCALE)
            matrix, gradient = self._normal_equations(point, misses, scale)
            cost = self._cost(point, misses, scale)
            while damping < _DAMPING[1]:
                trial = self._stepped(point, matrix, gradient, damping)
                new_misses = self.misses(trial)
                if (gain := cost - self._cost(trial, new_misses, scale)) > 0:
                    break
                damping *= 10
            else:
                trial, new_misses, gain = point, misses, 0.0
            if abs(new_misses - misses).max() <= _STILL or gain <= _NO_GAIN * cost:
                self.has_converged = True
                return trial
            point, misses, damping = trial, new_misses, max(damping / 5, _DAMPING[0])
        return point

    def models(self, point: Array) -> list[Model]:
        return [self.model(point)] * len(self.targets.strips)

    def model(self, point: Array) -> Model:
        market = self._market
        if yields := self._yields:
            values = yields.values - point[self._size :] / np.diff(yields.times, prepend=0)
            market = _yielding(market, Curve(yields.times, values))
        forwards = european.forwards(market, self._splines.times)
        table = self._splines.table(point[: self._size], market.spot, forwards)
        return in_market(market, "local-vol", {"vol_surface": table})

    def warn_of_limits(self, point: Array) -> None:
        model: Any = self.model(point)
        vols = model.vol_surface.vols
        low, high = (math.exp(ends[0]) for ends in self._bounds)
        if vols.min() < 1.001 * low or vols.max() > 0.999 * high:
            warnings.warn(
                f"the local volatility has come to rest at an end of its range, {low:g} to "
                f"{high:g}, in some places",
                stacklevel=1,
            )

    def _follow_the_forward(self) -> None:
        """A row stays at its spots, while Dupire's nodes move with the forward."""
        splines, dupire = self._splines, self._dupire
        at_rows, at_steps = (
            np.log(european.forwards(self._market, t)) for t in (splines.times, dupire.middles)
        )
        x = np.log(dupire.nodes)
        dupire.take(lambda row, step: splines.basis(row, x + at_steps[step] - at_rows[row]))

    def _gains_by(self, times: Array) -> Array:
        """(times, gains): the part of each gain that has come by then. Their mean rate goes on."""
        edges = np.array([0, *(self._yields.times if self._yields else ())])
        parts = np.clip((times[:, None] - edges[:-1]) / np.diff(edges), 0, 1)
        return np.asarray(parts * np.maximum(times[:, None] / (edges[-1] or np.inf), 1))

    def _stretches(self) -> dict[float, float]:
        amounts: dict[float, float] = defaultdict(float)
        for time, amount in self._market.dividends:
            if 0 < time <= self._expiries[-1]:
                amounts[time] += amount
        return {
            time: 1 + amount / max(float(european.forwards(self._market, time)), amount, 1e-300)
            for time, amount in amounts.items()
        }

    def _by_expiry(
        self, point: Array, *, with_slopes: bool
    ) -> Iterator[tuple[Indices, Array, Array, Array]]:
        """Its quotes, their European prices, and the derivatives of those by the coefficients so
        far and by the gains."""
        dupire, terms = self._dupire, self.targets.terms
        coefficients = point[: self._size].reshape(-1, self._splines.width)
        forwards = self._forwards * np.exp(self._gains @ point[self._size :])
        slices = dupire.march(coefficients, with_slopes=with_slopes)
        for members, forward, gains, (values, slopes) in zip(
            self._members, forwards, self._gains, slices, strict=True
        ):
            k, signs = terms["strike"][members] / forward, terms["sign"][members]
            time_values, put_slopes = dupire.read(values, k)
            prices = forward * (time_values + np.maximum(signs * (1 - k), 0))
            by_forward = prices - forward * k * (put_slopes - (signs > 0))
            by_coefficients = forward * dupire.read_slopes(slopes, k)
            yield members, prices, by_coefficients, gains[:, None] * by_forward

    def _normal_equations(self, point: Array, misses: Array, scale: float) -> tuple[Array, Array]:
        """Of half the cost, with the weights that the robust loss gives these misses."""
        weights = _LEAST_SCALE / np.hypot(scale, misses)
        factors = weights * self.targets.responses / self.spreads
        matrix, gradient, size = self._penalty.copy(), self._penalty @ point, self._size
        for members, _, by_coefficients, by_gains in self._by_expiry(point, with_slopes=True):
            used, slopes = len(by_coefficients), np.vstack([by_coefficients, by_gains])
            slopes *= factors[members]
            products, pull = slopes @ slopes.T, slopes @ (weights * misses)[members]
            parts = (slice(used), slice(used)), (slice(size, None), slice(used, None))
            for rows, own_rows in parts:
                gradient[rows] += pull[own_rows]
                for columns, own_columns in parts:
                    matrix[rows, columns] += products[own_rows, own_columns]
        return matrix, gradient

    def _cost(self, point: Array, misses: Array, scale: float) -> float:
        """Noisy quotes have a larger scale, and so get a smoother surface."""
        losses = _LEAST_SCALE**2 * np.log1p((misses / scale) ** 2)
        return float(losses.sum() + point @ self._penalty @ point)

    def _stepped(self, point: Array, matrix: Array, gradient: Array, damping: float) -> Array:
        """What presses against a bound stays there."""
        low, high = self._bounds
        free = ~(((point <= low) & (gradient > 0)) | ((point >= high) & (gradient < 0)))
        damped = matrix[np.ix_(free, free)] + damping * np.eye(free.sum())
        step = np.zeros(len(point))
        step[free] = -cho_solve(cho_factor(damped, check_finite=False), gradient[free])
        step *= min(1, _LONGEST_STEP / max(abs(step).max(), math.ulp(1)))
        return np.clip(point + step, low, high)


def _yielding(market: Model, yields: Curve) -> Model:
    return in_market(market, "bs", {"vol": 0.0, "dividend_yield": then_the_mean(yields)})
