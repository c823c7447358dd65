"""A mesh for any model and payoff, from a survey of the model's paths."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpipint.arrays import Array
from mpipint.pde.assemble import points_of
from mpipint.pde.charts import Direct, Scale
from mpipint.pde.life import Life
from mpipint.pde.mesh import Frame, Mesh
from mpipint.pde.meshes import kinks, slanted, steps
from mpipint.pde.meshes.bumps import Bumps
from mpipint.pde.meshes.heston import variance_axis
from mpipint.pde.meshes.margins import UNSEEN_SHARE, Aim, Margins
from mpipint.pde.meshes.oblique import Oblique
from mpipint.pde.meshes.paths import Paths
from mpipint.pde.meshes.resting import NEAR, Reach, resting_axis, walls_within
from mpipint.pde.timeline import BASE_STEPS
from mpipint.space.axis import LOOSE_CROWDING, NORMAL_CROWDING, AnyAxis, Axis, BoundedAxis

_FIRST_BASES = {1: 48, 2: 24, 3: 20, 4: 12}
"""The intervals on the first axis of the coarsest grid, by the number of axes. An axis that the
payoff depends on gets as many."""
_VOL_BASES, _DRIFT_BASES = {2: 6, 3: 8, 4: 4}, {2: 4, 3: 2, 4: 2}
"""Those for a variable that moves the first one's volatility, and for any other."""
_LOOSE_TOL = 1.2e-5
"""Above this part of the option's largest value, a plain option's coarsest grid is half as fine."""
_FEWEST_THINNED = 6
"""That leaves at least so many intervals on an axis after the first."""
_PEAKED_CROWDING = 0.5
"""A random volatility makes the density peak, as with Heston's model."""
_WIDEST_DEVIATION = 3.0
_LEAST_DEVIATION = 1e-3
"""As a part of a variable's size. Even one that never moves needs an axis to take its Greeks on."""
_LEAST_SPAN = 0.1
"""A slanted axis is laid out for at least this part of the largest deviation."""
_HEADROOM = 0.1
"""The part of its range by which an axis goes on past the paths."""
_UNNEEDED_TAIL = 0.2
"""The part of each tail that is left off where the payoff does not depend on a variable. The edge's
error is then far below the option's largest value."""
_CLEAR_OF_ZERO = 0.1
"""A positive variable that keeps this part of its highest value needs no axis down to 0."""
_WILDEST = 20
"""The wild paths may widen the range of the usual ones by at most this factor."""
_BUMP_PLACES, _BUMP_TIMES = np.sinh(np.linspace(-2.3, 2.3, 385)), 9
"""In deviations: where the first variable's volatility is searched for bumps."""


class _Extent(NamedTuple):
    """Of a coordinate over the option's life."""

    low: float
    high: float
    deviation: float
    medians: Array


class Survey:
    def __init__(self, life: Life, aim: Aim) -> None:
        self.life, self.start = life, life.state()
        self.margins = Margins(life, aim, np.zeros((len(life.periods), 1)))
        self.paths = Paths(life, aim, self.margins)
        count = len(self.start)
        is_loose = count > 1 and aim.tol > _LOOSE_TOL * self.margins.scale
        self._thinning = 2 if life.contract.is_plain and is_loose else 1
        self._base = _FIRST_BASES[count] // self._thinning

    def mesh(self) -> Mesh:
        life, count = self.life, len(self.start)
        scale = Scale(False, life.model.size(life.maturity), self.start[0])
        if self.paths.logs[0]:
            scale = Scale(True, self.start[0])
        reach = self._reach(scale)
        scale = self._with_steps(0, scale, reach.ends, reach.deviation)
        walls = walls_within(life, scale, reach.ends)
        first = scale, resting_axis(life, scale, reach, walls, self._base)
        pairs = [first, *map(self._other_axis, range(1, count))]
        scales = tuple(
            s._replace(grows=kinks.grows(life, k, s, axis)) for k, (s, axis) in enumerate(pairs)
        )
        mesh = Mesh(
            chart=Direct(scales, life.maturity),
            axes=tuple(axis for _, axis in pairs),
            frame=Frame.of(life),
            base_steps=BASE_STEPS // self._thinning,
            walls=walls,
            scale=self.margins.scale,
            deviation=reach.deviation,
            monotone=count == 1,
            is_tuned=False,
            resolves=self._bumps(scale, reach).are_resolved,
        )
        if not any(self._moves_the_payoff[1:]):
            return mesh
        oblique = Oblique(life, self.paths, scale.unit)
        mesh, normal = self._slanted(mesh, scales, oblique) or (mesh, oblique.upright)
        allowed = UNSEEN_SHARE * self.margins.tol
        return replace(
            mesh, resolves=lambda x: mesh.resolves(x) and oblique.missed(normal, x) <= allowed
        )

    def _slanted(
        self, mesh: Mesh, scales: tuple[Scale, ...], oblique: Oblique
    ) -> tuple[Mesh, Array] | None:
        """And the normal of its first axis. Barriers, dividends and steps forbid turning."""
        life, paths, main = self.life, self.paths, oblique.main
        count = [*np.logical_and(paths.logs, self._moves_the_payoff), False].index(False)
        is_bound = life.contract.barrier or any(date.pays_dividend for date in life.dates[1:])
        is_bound = is_bound or any(scale.steps for scale in scales)
        if not main or count < 2 or is_bound or any(self._moves_the_payoff[count:]):
            return None
        projection = slanted.uncorrelated(life, main.normal[:count])
        usual, wild = (oblique.moves(each)[:, :count] for each in (paths.usual, paths.wild))
        least = max(_LEAST_SPAN * usual[-1].std(axis=1).max(), _LEAST_DEVIATION)
        extents = [self._extent(row @ usual, row @ wild, least) for row in projection]
        axes, base = list(mesh.axes), self._base
        for k, (low, high, deviation, medians) in enumerate(extents):
            low, high = low - deviation**2, high + deviation**2
            width = max(NORMAL_CROWDING * deviation, float(np.ptp(medians)))
            if not k:
                pins = [z for z in oblique.places(main.normal) if low < z < high]
                centres = 0.0, *kinks.few([z for z in pins if abs(z) < NEAR * deviation])
                axes[k] = kinks.pinned(BoundedAxis(low, high, centres, width, base), pins)
            elif oblique.is_crossed(main.normal):
                axes[k] = Axis(low, high, 0.0, width, base)
            else:
                axes[k] = Axis(low, high, 0.0, max(width, LOOSE_CROWDING * deviation), base // 2)
        chart = slanted.Slanted(scales, life.maturity, projection)
        mesh = replace(mesh, chart=chart, axes=tuple(axes), deviation=extents[0].deviation)
        return mesh, main.normal

    def _extent_of(self, variable: int, place: Callable[[Array], Array], least: float) -> _Extent:
        usual, wild = self.paths.usual[:, variable], self.paths.wild[:, variable]
        return self._extent(place(usual), place(wild), least)

    def _extent(self, usual: Array, wild: Array, least: float) -> _Extent:
        """The tails are at least as long as those of a normal law with the same middle."""
        usual = np.sort(usual, axis=1)
        below, medians, above = (usual[:, round(p * usual.shape[1])] for p in (0.16, 0.5, 0.84))
        lows = medians - self.margins.deviations * np.maximum(medians - below, least)
        highs = medians + self.margins.deviations * np.maximum(above - medians, least)
        low, high = min(usual.min(), lows.min()), max(usual.max(), highs.max())
        room = _WILDEST * (high - low)
        low, high = np.clip(wild.min(), low - room, low), np.clip(wild.max(), high, high + room)
        deviation = (
            np.minimum(above - medians, 2 * (medians - below)).max() or usual.std(axis=1).max()
        )
        return _Extent(float(low), float(high), max(float(deviation), least), medians)

    def _reach(self, scale: Scale) -> Reach:
        low, high, deviation, medians = self._extent_of(0, scale.place, self.margins.narrowest)
        has_floor = False
        if scale.log:
            # Near 0 the value is a straight line. An unbounded one weighs the upper tail more.
            deviation, furthest = min(deviation, _WIDEST_DEVIATION), self.margins.tail_exponent / 2
            low = max(low, min(-furthest, medians.min() / 2))
            high = min(high + deviation**2, medians.max() + furthest + 3 * deviation)
        elif self.paths.positive[0]:
            low, has_floor = scale.place(0.0), True
        crowding = _PEAKED_CROWDING if any(self._moves_the_vol[1:]) else NORMAL_CROWDING
        travel = float(abs(medians).max())
        drift = float(medians[-1]) if travel < _WIDEST_DEVIATION else 0.0
        return Reach((low, high), deviation, crowding, drift, travel, has_floor)

    def _other_axis(self, k: int) -> tuple[Scale, AnyAxis]:
        paths, start, count = self.paths, self.start[k], len(self.start)
        paid_on = self._moves_the_payoff[k]
        bases = _FIRST_BASES if paid_on else _VOL_BASES if self._moves_the_vol[k] else _DRIFT_BASES
        base = max(bases[count] // self._thinning, min(bases[count], _FEWEST_THINNED))
        is_clear = paths.wild[:, k].min() > _CLEAR_OF_ZERO * paths.wild[:, k].max()
        if paths.positive[k] and not (paths.logs[k] or is_clear):
            _, high, deviation, medians = self._extent_of(k, np.sqrt, 0.0)
            high = (1 + _HEADROOM) * high or _LEAST_DEVIATION
            mean = math.sqrt(np.mean(paths.usual[:, k]))
            ends, width = (0.0, high**2), mean**2 or high**2
            if (scale := self._with_steps(k, Scale(False), ends, width)).steps:
                plain = BoundedAxis(*ends, (0.0, start), width, 2 * base)
                return scale, kinks.pinned(plain, scale.steps)
            squared = variance_axis(math.sqrt(start), mean, deviation, high)
            squared = replace(squared, base=round(base * squared.base / 12))
            return scale, kinks.followed(self.life, k, squared)

        scale = Scale(True, start) if paths.positive[k] else Scale(False, 1.0, start)
        least = _LEAST_DEVIATION * (1 if scale.log else abs(start) or 1)
        low, high, deviation, medians = self._extent_of(k, scale.place, least)
        if scale.log:
            low = max(low, medians.min() - self.margins.tail_exponent / 2)
        if not paid_on:
            low += _UNNEEDED_TAIL * (medians.min() - low)
            high -= _UNNEEDED_TAIL * (high - medians.max())
        travel = float(np.ptp(medians))
        ends = low - _HEADROOM * travel, high + _HEADROOM * travel
        width = max((NORMAL_CROWDING if paid_on else LOOSE_CROWDING) * deviation, travel)
        scale = self._with_steps(k, scale, ends, width)
        pins = [*scale.steps, *(kinks.along(self.life, k, scale, ends, width) if paid_on else [])]
        if paid_on and not pins:
            return scale, Axis(*ends, 0.0, width, base)
        # With few intervals, a node at the start would push one end far out.
        axis = BoundedAxis(*ends, (0.0, *kinks.few(pins)), width, base)
        return scale, kinks.pinned(axis, pins) if pins else axis

    def _with_steps(self, k: int, scale: Scale, ends: tuple[float, float], width: float) -> Scale:
        if self.life.dynamics[0].is_smooth:
            return scale
        return scale._replace(
            steps=tuple(steps.along(self.life, self.paths, k, scale, ends, width))
        )

    @cached_property
    def _probe(self) -> list[Array]:
        """Two values of each variable, each on its own axis."""
        return points_of(tuple(np.array([x, x]) for x in self.start))

    def _axes_of(self, values: Array) -> list[bool]:
        shape = np.broadcast_shapes(np.shape(values), (1,) * len(self.start))
        return [size > 1 for size in shape]

    @cached_property
    def _moves_the_vol(self) -> list[bool]:
        return self._axes_of(self.life.dynamics[0].vols(self.life.middles[0], *self._probe)[0])

    @cached_property
    def _moves_the_payoff(self) -> list[bool]:
        return self._axes_of(self.life.gain.value(self._probe))

    def _bumps(self, scale: Scale, reach: Reach) -> Bumps:
        life = self.life
        x = np.unique(np.clip((reach.deviation + reach.travel / 5) * _BUMP_PLACES, *reach.ends))
        times = (np.arange(_BUMP_TIMES) + 0.5) * life.maturity / _BUMP_TIMES
        others = self.paths.usual[:, 1:].mean(axis=(0, 2))
        vols = np.empty((len(times), 1, len(x)))
        state = scale.value(x)[None], *(np.full((1, 1), each) for each in others)
        vols[:] = life.dynamics[0].vols(times[:, None, None], *state)[0]
        vols = abs(vols[:, 0]) / (state[0] if scale.log else scale.unit)
        return Bumps(x, times, vols, reach.deviation, reach.travel, self.margins)
