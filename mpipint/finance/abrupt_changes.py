"""The times at which a model changes faster than time steps would notice."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from mpipint.arrays import Array
from mpipint.errors import InputError

if TYPE_CHECKING:
    from mpipint.finance.dynamics import Dynamics
    from mpipint.finance.surface import VolSurface

_HOURS_IN_A_YEAR = 365 * 24
_FEWEST_SAMPLES = 1024
"""A function is looked at every hour, and at least so many times."""
_STEEP = 5.0
"""A change in the logarithm of the variance is abrupt if, at its rate, it would add up to this over
the option's life."""
_LARGE_IN_A_TABLE, _LARGE_IN_A_FUNCTION = 0.1, 0.01
"""The least such change that counts. Tables that are stripped from quotes are noisy."""
_QUIET = 0.05
"""Variances below this part of the mean one count as equal."""
_KEEN = 10
"""A drift or a rate counts so many times as much, since a price is more sensitive to it."""
_MOST_CHANGES = 4000
_BISECTIONS = 36


def of_surface(surface: VolSurface, spot: float, maturity: float) -> list[float]:
    """The beginning and the end of each abrupt change near the spot.

    A discontinuity gives one time instead of two.
    """
    if not (surface.varies and maturity) or _is_gentle(surface, maturity):
        return []
    samples = _sample_times(surface, maturity)
    mean = np.average(surface(samples, np.array([spot]))[:, 0] ** 2, weights=np.gradient(samples))
    spots = spot * np.exp(math.sqrt(mean * maturity) * np.array([-1.0, 0.0, 1.0]))

    def log_variances(when: Array) -> Array:
        return np.log(surface(when, spots, strict=False) ** 2 + _QUIET * mean + 1e-300)

    return _abrupt(log_variances, samples, bool(surface.function), surface.name)


def of_dynamics(dynamics: Dynamics, maturity: float) -> list[float]:
    """The same for all the coefficients, at today's state."""
    if not (dynamics.varies and maturity):
        return []
    samples = _hours(maturity)
    state = [np.array([x]) for x in dynamics.start.values()]

    def coefficients(when: Array) -> tuple[Array, Array, Array]:
        arguments = when[:, None], *state
        parts = (
            dynamics.drift(*arguments),
            dynamics.vols(*arguments),
            [dynamics.rate_at(*arguments) * maturity, *dynamics.correlation_at(*arguments)],
        )
        drifts, vols, others = (np.hstack(np.broadcast_arrays(arguments[0], *x)[1:]) for x in parts)
        return drifts, vols**2, others

    drifts, variances, _ = coefficients(samples)
    means = variances.mean(axis=0) + 1e-300
    speeds = np.sqrt(means / maturity) + abs(drifts).mean(axis=0)

    def levels(when: Array) -> Array:
        drifts, variances, others = coefficients(when)
        moves = np.hstack([drifts / speeds, others])
        return np.hstack([np.log(variances + _QUIET * means), _KEEN * moves])

    return _abrupt(levels, samples, True, "the model")


def _is_gentle(surface: VolSurface, maturity: float) -> bool:
    """Whether it is a table that is nowhere steep in time. Most are, and this is quick to see."""
    if surface.function:
        return False
    early, late = surface.vols[:-1], surface.vols[1:]
    lengths = (surface.times[1:] - surface.times[:-1])[:, None]
    allowed = _STEEP * lengths * (np.minimum(early, late) + surface.shift)
    return bool((2 * maturity * abs(late - early) <= allowed).all())


def _abrupt(
    levels: Callable[[Array], Array], samples: Array, is_function: bool, name: str
) -> list[float]:
    maturity = samples[-1]
    changes = np.diff(levels(samples), axis=0)
    changes = changes[np.arange(len(changes)), abs(changes).argmax(axis=1)]
    directions = np.where(abs(changes) * maturity > _STEEP * np.diff(samples), np.sign(changes), 0)
    turns = [0, *(np.flatnonzero(np.diff(directions)) + 1), len(directions)]
    least = _LARGE_IN_A_FUNCTION if is_function else _LARGE_IN_A_TABLE
    runs = [(a, b) for a, b in pairwise(turns) if directions[a] and abs(changes[a:b].sum()) > least]
    if len(runs) > _MOST_CHANGES:
        raise InputError(
            f"changes abruptly {len(runs)} times in the option's life, and at most "
            f"{_MOST_CHANGES} can be followed; smooth it in time",
            name,
        )
    found = []
    for first, end in runs:
        if is_function and end == first + 1:
            found.append(_time_of_step(levels, samples[first], samples[end]))
        else:
            found += [samples[first], samples[end]]
    return found


def _hours(maturity: float) -> Array:
    return np.linspace(
        0, maturity, max(math.ceil(maturity * _HOURS_IN_A_YEAR), _FEWEST_SAMPLES) + 1
    )


def _sample_times(surface: VolSurface, maturity: float) -> Array:
    if surface.function:
        return _hours(maturity)
    inside = (surface.times > 0) & (surface.times < maturity)
    return np.array([0, *surface.times[inside], maturity])


def _time_of_step(values: Callable[[Array], Array], early: float, late: float) -> float:
    """The last time before the discontinuity between `early` and `late`, by bisection."""
    for _ in range(_BISECTIONS):
        middle = (early + late) / 2
        first, second = abs(np.diff(values(np.array([early, middle, late])), axis=0)).max(axis=1)
        early, late = (early, middle) if first > second else (middle, late)
    return early
