"""Simulated paths, which show where a model's variables go. The seed is fixed."""

from typing import Any

import numpy as np

from mpipint.arrays import Array, Mask
from mpipint.errors import InputError
from mpipint.finance import correlation
from mpipint.pde.life import Life
from mpipint.pde.meshes.margins import Aim, Margins

_STEPS, _PAIRS = 24, 96
_DEVIATIONS_MET = 3.0
"""How far the furthest of so many paths usually strays."""
_EXPLODED = 1e15
"""As a multiple of a variable's size."""
_LOWEST = 1e-12
"""As a part of the start of a variable that is stepped in its logarithm."""
_STEP = 1e-6
"""As a part of a variable, for derivatives by differences."""
_PROPORTIONAL = 0.9
"""A volatility that falls with at least this power of its variable keeps that away from 0."""


class Paths:
    """`usual` and `wild` are (times, variables, paths).

    The wild paths have their noise magnified, so that they reach as far as the margins ask.
    """

    def __init__(self, life: Life, aim: Aim, margins: Margins) -> None:
        self._life = life
        dynamics, start = life.dynamics[0], np.array(life.state())
        self.positive = np.array([name in dynamics.positive for name in dynamics.start])
        self.logs = self._logs(start)
        """Whether each variable changes in proportion to itself, or is an asset's price."""
        self._sizes = np.where(start != 0, abs(start), 1.0)
        self._sizes[0] = life.model.size(life.maturity)
        self._floors = np.where(self.logs, _LOWEST * start, np.where(self.positive, 0, -np.inf))
        dates = np.array([date.time for date in life.dates])
        self.times = np.union1d(np.linspace(0, life.maturity, _STEPS + 1)[:-1], dates)

        noise = self._noise(margins.deviations / _DEVIATIONS_MET)
        x = np.repeat(start[:, None], noise.shape[2], axis=1)
        x[0, 2 * _PAIRS :] = np.resize([start[0], *aim.spots], 2 * _PAIRS)
        states = [x]
        for n, period in enumerate(dates.searchsorted(self.times[1:]) - 1):
            x = self._stepped(x, period, self.times[n], self.times[n + 1], noise[n])
            if self.times[n + 1] == dates[period + 1] and life.dates[period + 1].pays_dividend:
                x[0] = life.dates[period + 1].after(x[0])
            x = self._checked(x, self.times[n + 1])
            states.append(x)
        self.usual, self.wild = np.split(np.array(states), 2, axis=2)

    def _logs(self, start: Array) -> Mask:
        lowered = np.where(np.eye(len(start), dtype=bool) & self.positive, 0.01, 1) * start[:, None]
        vols = abs(self._evaluated(0, self._life.middles[0], np.column_stack([start, lowered]))[1])
        proportional = np.diag(vols[:, 1:]) <= 0.01**_PROPORTIONAL * vols[:, 0]
        proportional[0] |= not self._leaves_zero(start)
        return np.asarray(self.positive & (start > 0) & proportional)

    def _leaves_zero(self, start: Array) -> bool:
        """Whether the first variable's drift pushes it up from 0, as a short rate's does."""
        lowered = np.column_stack([start, start, start])
        lowered[0] *= [1, 1e-3, 1e-6] if self.positive[0] else 1
        _, near, nearer = self._evaluated(0, self._life.middles[0], lowered)[0, 0]
        return bool(nearer > near / 2 > 0)

    def _noise(self, magnified: float) -> Array:
        dynamics = self._life.dynamics[0]
        count = len(dynamics.start)
        values, vectors = np.linalg.eigh(correlation.matrix(dynamics.correlation, count))
        root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
        normal = root @ np.random.default_rng(0).standard_normal((len(self.times), count, _PAIRS))
        return np.concatenate([normal, -normal, magnified * normal, -magnified * normal], axis=2)

    def _evaluated(self, period: int, time: float, x: Array) -> Array:
        """The drifts and the volatilities, each with the shape of x."""
        dynamics, both = self._life.dynamics[period], np.empty((2, *x.shape))
        for out, function in zip(both, (dynamics.drift, dynamics.vols), strict=True):
            for k, values in enumerate(function(time, *x)):
                out[k] = values
        return both

    def _stepped(self, x: Array, period: int, now: float, then: float, noise: Array) -> Array:
        """By Milstein's step. A variable's pull on itself may be stiff, and is taken exactly."""
        count, dt = len(x), then - now
        moves = _STEP * (abs(x) + np.where(self.logs, 0, self._sizes)[:, None])
        probes = x[:, None] + np.eye(count + 1)[1:, :, None] * moves[:, None]
        drifts, vols = self._evaluated(period, now + dt / 2, probes)
        own: Any = np.arange(count), np.arange(1, count + 1)
        drift, vol = drifts[:, 0], vols[:, 0]
        with np.errstate(all="ignore"):
            pull = np.minimum((drifts[own] - drift) / moves * dt, 10) + 1e-30
            moved = x + drift * dt * np.expm1(pull) / pull
            damping = np.minimum(2 * pull, -1e-30)
            variance = dt * np.expm1(damping) / damping
            dw = noise * np.sqrt(variance)
            bend = (vols[own] ** 2 - vol**2) / (4 * moves)
            relative = vol / np.maximum(x, moved)  # a drift away from 0 soon makes it smaller
            in_logs = moved * np.exp(relative * (dw - relative * variance / 2))
            return np.where(
                self.logs[:, None], in_logs, moved + vol * dw + bend * (dw**2 - variance)
            )

    def _checked(self, x: Array, time: float) -> Array:
        most = _EXPLODED * self._sizes[:, None]
        if not (tame := (abs(x) < most)[:, : 2 * _PAIRS].all(axis=1)).all():
            name = list(self._life.dynamics[0].start)[tame.argmin()]
            raise InputError(
                f"explodes: within {time:.3g} years, some paths take {name} past "
                f"{most[tame.argmin(), 0]:.0e}",
                "the model",
            )
        return np.maximum(np.fmin(x, most), np.maximum(self._floors[:, None], -most))
