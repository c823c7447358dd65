"""Local volatility surfaces: tables, and functions with a table of their samples."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mpipint import checks, dates
from mpipint.arrays import Array, Indices
from mpipint.errors import InputError
from mpipint.finance import abrupt_changes
from mpipint.finance.parameters import VOL

_SAMPLED_TIMES = 65
_INSTANT = 1e-12
"""As a part of the maturity. A step in time is sampled so far apart, on both its sides."""
_SAMPLED_MOVES = 0.25 * np.sinh(np.linspace(-3.5, 3.5, 257))
"""The values of ln(S / spot) at which a function is sampled."""
_SAMPLES_OF_A_MEAN = np.array([1, 3, 5]) / 6
"""Where in an interval of time a function is evaluated for its mean. A table's mean is exact."""


@dataclass(frozen=True)
class VolSurface:
    """`vols` is (times, spots). If there is a `function`, they are only its samples.

    Surfaces are compared, and known to checkpoints, by the `digest` of their table.
    """

    times: Array = field(repr=False, compare=False)
    spots: Array = field(repr=False, compare=False)
    vols: Array = field(repr=False, compare=False)
    function: Callable[..., Any] | None = field(default=None, repr=False)
    shift: float = 0.0
    """What has been added to the volatilities."""
    name: str = field(default="vol_surface", repr=False)
    """The parameter that it is given as."""
    rows: Array | None = field(default=None, repr=False, compare=False)
    """The time and the spot in each row of the user's table."""
    digest: str = field(init=False)

    def __post_init__(self) -> None:
        data = b"".join(part.tobytes() for part in (self.times, self.spots, self.vols))
        checks.store(self, digest=hashlib.sha256(data).hexdigest()[:32])

    @classmethod
    def of_points(cls, points: dict[tuple[float, float], float], name: str) -> "VolSurface":
        """From the volatilities by time and spot. Each time may have its own spots."""
        rows, given = np.array(list(points)), np.array(list(points.values()))
        times, spots = np.unique(rows[:, 0]), np.unique(rows[:, 1])
        vols = np.array([np.interp(spots, rows[own, 1], given[own]) for own in _smiles(rows)])
        return cls(times, spots, vols, name=name, rows=rows)

    def by_rows(self, slopes: Array) -> Array:
        """Derivatives by the rows of the user's table, from those by `vols`. Without such a table,
        the rows go through all the spots of each time in turn."""
        if self.rows is None:
            return slopes.ravel()
        found = np.empty(len(self.rows))
        if len(found) == slopes.size:
            found[np.lexsort(self.rows.T[::-1])] = slopes.ravel()
            return found
        for own, along in zip(_smiles(self.rows), slopes, strict=True):
            left, right, high = _between(self.rows[own, 1], self.spots)
            shares = np.concatenate([along * (1 - high), along * high])
            found[own] = np.bincount(np.concatenate([left, right]), shares, len(own))
        return found

    @cached_property
    def varies(self) -> bool:
        """Whether it may depend on time."""
        return bool(self.function or (self.vols != self.vols[0]).any())

    def __call__(self, times: Array, spots: Array, *, strict: bool = True) -> Array:
        """(times, spots). Unless it is `strict`, a function gives 0 where it is not defined."""
        if self.function:
            vols = _evaluated(self.function, self.name, times, spots, strict)
        else:
            first, last, late = _between(self.times, times)
            left, right, high = _between(self.spots, spots)
            used = self.vols[first.min() : last.max() + 1]
            rows = used[:, left] * (1 - high) + used[:, right] * high
            before, after = rows[first - first.min()], rows[last - first.min()]
            vols = np.asarray(before + late[:, None] * (after - before), float)
        return np.maximum(vols + self.shift, 0) if self.shift else vols

    def at(self, time: Any, spots: Any) -> Array:
        """As a coefficient of `Dynamics`: any axis of time comes before those of the spots."""
        times = np.ravel(time if self.varies else 0.0)
        leading = np.shape(time)[:1] if self.varies else ()
        return self(times, np.ravel(spots)).reshape((*leading, *np.shape(spots)))

    def over(self, edges: Array) -> Callable[[Any, Any], Array]:
        """Like `at`, with the root mean square between each two of these times."""

        def means(time: Any, spots: Any) -> Array:
            variances = self.mean_variances(edges, np.ravel(spots)).clip(0)
            return np.sqrt(variances).reshape(-1, *np.shape(spots))

        return means

    def abrupt_changes(self, spot: float, maturity: float) -> list[float]:
        return abrupt_changes.of_surface(self, spot, maturity)

    def mean_variances(self, edges: Array, spots: Array) -> Array:
        """(intervals, spots): the mean of σ² between each two increasing times."""
        lengths = np.diff(edges)[:, None]
        if self.function:
            times = edges[:-1, None] + lengths * _SAMPLES_OF_A_MEAN
            squares = self(times.ravel(), spots).reshape(*times.shape, -1) ** 2
            return np.asarray(squares.mean(axis=1))
        inside = (self.times > edges[0]) & (self.times < edges[-1])
        times = np.union1d(edges, self.times[inside])
        vols = self(times, spots)
        early, late = vols[:-1], vols[1:]
        integrals = (early * (early + late) + late * late) * (np.diff(times)[:, None] / 3)
        totals = np.zeros_like(vols)
        np.cumsum(integrals, axis=0, out=totals[1:])
        # Round-off may leave no length to the steps of a period that is only an instant.
        return np.diff(totals[times.searchsorted(edges)], axis=0) / np.maximum(lengths, 1e-300)

    def lowest_at(self, spot: float) -> float:
        return float(self(self.times, np.array([spot])).min())

    def shifted(self, by: float) -> "VolSurface":
        """An entry that would go below 0 stops there."""
        if self.function or self.vols.min() + self.shift + by >= 0:
            return replace(self, shift=self.shift + by)
        return replace(self, vols=np.maximum(self.vols + self.shift + by, 0), shift=0.0)

    def after(self, years: float) -> "VolSurface":
        """A table as it is seen so much later."""
        return replace(self, times=self.times - years)

    def sampled(self, spot: float, maturity: float) -> "VolSurface":
        """With a table of the function, if there is one, over an option's life."""
        if not self.function:
            return self
        steps = np.array(self.abrupt_changes(spot, maturity))
        just_after = np.minimum(steps + _INSTANT * maturity, maturity)
        times = np.unique([*np.linspace(0, maturity, _SAMPLED_TIMES), *steps, *just_after])
        spots = spot * np.exp(_SAMPLED_MOVES)
        lowest = _evaluated(self.function, self.name, times, np.array([spot]), strict=True).min()
        VOL.warn_if_percent(lowest)
        vols = _evaluated(self.function, self.name, times, spots, strict=False)
        return replace(self, times=times, spots=spots, vols=vols)


def surface_of(given: Any, valuation_date: dates.Moment, name: str) -> VolSurface:
    if isinstance(given, VolSurface):
        return given if given.name == name else replace(given, name=name)
    if callable(given):
        return VolSurface(np.empty(0), np.empty(0), np.empty((0, 0)), given, name=name)
    from mpipint.finance.surface_file import read_points  # few runs should wait for the readers

    return VolSurface.of_points(read_points(given, valuation_date, name), name)


def _smiles(rows: Array) -> list[Indices]:
    """For each time in turn, the numbers of its rows in the order of their spots."""
    order = np.lexsort(rows.T[::-1])
    return np.split(order, np.flatnonzero(np.diff(rows[order, 0])) + 1)


def _between(nodes: Array, targets: Array) -> tuple[Indices, Indices, Array]:
    """The nodes on either side of each target, and the weight of the second."""
    place: Array = np.interp(targets, nodes, np.arange(len(nodes)))
    first = place.astype(np.int64)
    return first, np.minimum(first + 1, len(nodes) - 1), place % 1


def _evaluated(
    function: Callable[..., Any], name: str, times: Array, spots: Array, strict: bool
) -> Array:
    def at_point(time: float, spot: float) -> float:
        try:
            return float(function(time, spot))
        except Exception as error:  # the user's function may raise anything
            if not strict:
                return math.nan
            raise InputError(
                f"fails at time {time:g} and spot {spot:g}: {error!r}", name
            ) from error

    with np.errstate(all="ignore"):
        try:
            vols = np.empty((len(times), len(spots)))
            vols[:] = function(*np.meshgrid(times, spots, indexing="ij"))
        except Exception:  # it takes no arrays
            vols = np.array([[at_point(t, s) for s in spots.tolist()] for t in times.tolist()])
    bad = ~(np.isfinite(vols) & (vols >= 0))
    if strict and bad.any():
        n, k = np.argwhere(bad)[0]
        raise InputError(
            f"must be a finite number of at least 0, but is {vols[n, k]:g} at time {times[n]:g} "
            f"and spot {spots[k]:g}",
            name,
        )
    return np.where(bad, 0.0, vols)
