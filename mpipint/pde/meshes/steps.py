"""Where a model's coefficients step from one value to another, or a variable stops diffusing.

A grid without nodes there converges only to first order, and so erratically that the error estimate
is fooled.
"""

from typing import Any

import numpy as np

from mpipint.arrays import Array
from mpipint.errors import InputError
from mpipint.pde.charts import BESIDE_A_STEP, Scale
from mpipint.pde.life import Life
from mpipint.pde.meshes import kinks
from mpipint.pde.meshes.paths import Paths

_LINES = 6
"""The search runs along an axis from so many states of the paths, at different times."""
_SHARP, _LEAST = 2, 1e-6
"""A step is so many times the changes beside it, and at least this part of the values."""
_BISECTIONS = 44
_ASIDE = 1e-4
"""The part by which a line is moved, to see whether a step stays in its place."""


class _Lines:
    """Along one axis. Each has its own time and its own values of the other variables."""

    def __init__(self, life: Life, axis: int, scale: Scale, times: Array, states: Array) -> None:
        self._dynamics, self._axis, self._scale = life.dynamics[0], axis, scale
        self._times, self._states = times, states

    def at(self, line: int, z: Array, aside: float = 0.0) -> Array:
        """(coefficients, places). The first is whether the variable diffuses."""
        dynamics, time = self._dynamics, self._times[line] * (1 - aside)
        state: list[Any] = list(self._states[line] * (1 + aside))
        state[self._axis] = self._scale.value(z)
        vols = dynamics.vols(time, *state)
        found = [np.not_equal(vols[self._axis], 0), *vols, *dynamics.drift(time, *state)]
        found += [dynamics.rate_at(time, *state), *dynamics.correlation_at(time, *state)]
        return np.array(np.broadcast_arrays(z, *found)[1:], float)

    def steps(self, line: int, z: Array) -> list[float]:
        values = self.at(line, z)
        changes = abs(np.diff(values))
        beside = _SHARP * (changes[:, :-2] + changes[:, 2:]) + _LEAST * abs(values[:, 1:-2])
        which, cells = np.nonzero(changes[:, 1:-1] > beside)
        if not len(cells):
            return []
        own, low, high = (which, np.arange(len(cells))), z[cells + 1], z[cells + 2]
        below, above = values[which, cells + 1], values[which, cells + 2]
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            there = self.at(line, middle)[own]
            is_past = abs(there - below) > abs(there - above)
            low, high = np.where(is_past, (low, middle), (middle, high))

        def is_step(aside: float) -> Any:
            a, b = (self.at(line, low + side * BESIDE_A_STEP, aside)[own] for side in (-1, 1))
            return abs(b - a) > abs(above - below) / 2

        stays = is_step(_ASIDE) | is_step(-_ASIDE)
        if (moves := is_step(0.0) & ~stays & (which > 0)).any():
            name = list(self._dynamics.start)[self._axis]
            raise InputError(
                f"has a step near {name} {self._scale.value(low[moves][0]):.4g} that moves with "
                "time or with another variable, which no grid can follow; smooth it by np.tanh",
                "the model",
            )
        return list(map(float, low[stays]))


def along(
    life: Life, paths: Paths, axis: int, scale: Scale, ends: tuple[float, float], width: float
) -> list[float]:
    """Their places between the ends of an axis."""
    count = _LINES if life.dynamics[0].varies or len(life.state()) > 1 else 1
    numbers = ((np.arange(count) + 0.5) * (len(paths.times) - 1) / count).astype(int)
    times = (paths.times[numbers] + paths.times[numbers + 1]) / 2
    lines = _Lines(life, axis, scale, times, paths.usual[numbers + 1, :, np.arange(count)])
    z = kinks.samples(ends, width)[1:-1:4]
    places = kinks.distinct([place for line in range(count) for place in lines.steps(line, z)])
    if len(places) > kinks.MOST_PINS:
        raise InputError(
            f"has more than the {kinks.MOST_PINS} steps that a grid follows", "the model"
        )
    return places
