"""The kinks of a payoff of several variables, which may run obliquely to them.

An American holder exercises on a concave kink or a step, called a *ridge* here, and the value
keeps that kink. A grid without nodes on it converges only to first order, and erratically.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpipint.arrays import Array
from mpipint.pde.life import Life
from mpipint.pde.meshes import kinks
from mpipint.pde.meshes.paths import Paths

_LINES = 0, -1, 1, -2, 2
"""Kinks are sought along the first variable, with the others so many deviations from today's."""
_REACH = 8
"""And within so many deviations along it."""
_SHIFT, _STEEPEST = 1e-5, 20
"""A kink's slope is taken over this distance, and may be up to that steep."""
_SAME, _SIMILAR = 1e-6, 0.3
"""The differences within which two normals or places count as the same, and as similar."""
_MISSED = 0.25
"""The part of a cell by which the nodes miss a ridge on average."""


class Kink(NamedTuple):
    """In the moves of the variables from today's, which for some are logarithms."""

    point: Array
    normal: Array
    distance: float
    """In deviations."""
    sharpness: float
    """What the price loses for each unit by which nodes miss it. It is 0 unless it is a ridge."""

    def runs_along(self, normal: Array, within: float = _SAME) -> bool:
        return bool(abs(self.normal - normal).max() < within)


class Oblique:
    """`unit` is that of the first variable's moves, if they are not logarithms."""

    def __init__(self, life: Life, paths: Paths, unit: float) -> None:
        self._life, self._paths, self._start = life, paths, np.array(life.state())
        self._units = np.append(unit, np.ones(len(self._start) - 1))
        self._deviations = np.maximum(self.moves(paths.usual[-1]).std(axis=1), _STEEPEST * _SHIFT)
        self.kinks = [kink for line in _LINES for kink in self._kinks_on(line)]
        self.upright = np.eye(len(self._start))[0]
        """The normal of a kink that depends on the first variable alone."""

    def moves(self, states: Array) -> Array:
        """Both are (..., variables, paths)."""
        logs, start = self._paths.logs[:, None], self._start[:, None]
        ratios = np.divide(states, start, out=np.ones(states.shape), where=logs)
        return np.where(logs, np.log(ratios), (states - start) / self._units[:, None])

    @property
    def main(self) -> Kink | None:
        """The one that the axes had best follow, unless they follow it as they are."""
        ridges = [kink for kink in self.kinks if kink.sharpness]
        oblique = [kink for kink in ridges or self.kinks if not kink.runs_along(self.upright)]
        return min(oblique, key=lambda kink: kink.distance, default=None)

    def places(self, normal: Array) -> list[float]:
        """Those of the kinks that have this normal, along it."""
        places = sorted(float(k.point @ normal) for k in self.kinks if k.runs_along(normal))
        return [
            x for x, last in zip(places, [-math.inf, *places], strict=False) if x > last + _SAME
        ]

    def is_crossed(self, normal: Array) -> bool:
        return not all(kink.runs_along(normal, _SIMILAR) for kink in self.kinks)

    def missed(self, normal: Array, x: Array) -> float:
        """About the error that ridges make on a grid whose first axis has this normal and nodes."""
        errors = [0.0]
        for kink in self.kinks:
            place = kink.point @ normal
            if not (kink.runs_along(normal) and abs(x - place).min() < _SAME):
                cell = float(np.interp(place, x, np.gradient(x)))
                errors.append(_MISSED * cell * kink.sharpness * math.exp(-(kink.distance**2) / 2))
        return max(errors)

    def _along(self, others: Array) -> Callable[[Array], Array]:
        """The payoff as a function of the first variable's move."""

        def payoff(z: Array) -> Array:
            paths, state = self._paths, []
            for k, (start, move) in enumerate(zip(self._start, (z, *others), strict=True)):
                x = start * np.exp(move) if paths.logs[k] else start + self._units[k] * move
                state.append(np.maximum(x, 0) if paths.positive[k] else x)
            return np.broadcast_to(self._life.gain.value(state), z.shape)

        return payoff

    def _kinks_on(self, line: int) -> list[Kink]:
        others, deviation = line * self._deviations[1:], self._deviations[0]
        payoff, reach = self._along(others), min(_REACH * deviation, _STEEPEST)
        found = []
        for z in kinks.found(payoff, kinks.samples((-reach, reach), deviation)):
            near = z - _STEEPEST * _SHIFT, z + _STEEPEST * _SHIFT
            shifted = (self._along(others + _SHIFT * one) for one in np.eye(len(others)))
            normal = np.array([_SHIFT, *(z - kinks.zoomed(each, *near) for each in shifted)])
            first, left, right, last = payoff(z + _SHIFT * np.array([-2, -1, 1, 2]))
            turn = (last - right - left + first) / _SHIFT
            step = abs(right - left - (last - right + left - first))
            sharpness = max(-turn, 0) + (step / deviation if step > _SHIFT * abs(turn) else 0)
            point = np.append(z, others)
            distance = math.hypot(*point / self._deviations)
            normal /= np.linalg.norm(normal)
            found.append(Kink(point, normal, distance, sharpness * self._life.american))
        return found
