"""Reading the price and the Greeks off one grid's solution."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpipint.arrays import Array, Mask
from mpipint.finance.contract import Contract
from mpipint.pricing.discretisation import Discretisation
from mpipint.pricing.payoff import bends, exercise_value, payoff, slopes
from mpipint.pricing.readout.greeks import named, numbered
from mpipint.pricing.schemes.base import Scheme
from mpipint.solver.solution import Solved
from mpipint.space.interpolation import derivative_weights

_POINTS = 6
_ONE_SIDED_POINTS = 4
_CENTRED_POINTS = 3
"""The nodes along an axis that a polynomial is fitted to: usually, next to the free boundary, and
on a coarse axis that has a node at the spot."""
_SHIFTS = 0, 1, -1, 2, -2, 3, -3
"""By how many nodes the fit may be moved to avoid exercised ones, in the order of preference."""


@dataclass(frozen=True)
class Reading:
    price: float
    greeks: dict[str, float]
    exercised: bool = False
    near_boundary: bool = False
    """Whether the free boundary is so close that errors do not follow the grid's spacing."""
    boundary_errors: tuple[float, ...] = ()
    """By axis, the error that not knowing the boundary's place within a cell can then cause."""

    @property
    def boundary_error(self) -> float:
        return max(self.boundary_errors, default=0.0)


def exercise_now(contract: Contract, spots: Sequence[float], variables: int) -> Reading:
    """`variables` counts the assets, and any state that is not one."""
    price = float(payoff(contract, np.array(spots)))
    deltas, gammas = np.zeros(variables), np.zeros((variables, variables))
    if price > 0:
        deltas[: len(spots)] = slopes(contract, spots)
        gammas[: len(spots), : len(spots)] = bends(contract, spots)
    return Reading(price, named(deltas, gammas) | {"theta": 0.0}, exercised=True)


def read(grid: Discretisation, solved: Solved, spots: Sequence[float]) -> Reading:
    """Fit a polynomial around the spot, from the side that is held if the boundary is near.

    Collective.
    """
    scheme, patch = grid.scheme, _Patch(grid, spots)
    tail = solved.at(grid.numbers(patch.nodes))
    unit = patch.nodes.unit
    patch.avoid(grid.exercised(solved, patch.nodes, tail[-1:])[1][0])

    derivatives = patch.fit(tail[-1] * unit)
    value = float(derivatives.flat[0])
    greeks = scheme.greeks(derivatives)
    # The grid's own rate of change includes the frame's motion.
    deltas = [greeks[name] for name in numbered("delta", len(spots))]
    rate = patch.fit(solved.time_derivative(tail) * unit).flat[0]
    greeks["theta"] = -rate - scheme.velocities[0] @ np.multiply(spots, deltas)
    if not patch.near_boundary:
        return Reading(value, greeks)

    # The premium touches 0 at the boundary, so its slope tells the side better than its size.
    premium = tail[-1] * unit - exercise_value(scheme.contract, patch.nodes.prices)
    now = exercise_now(scheme.contract, spots, scheme.model.variables)
    beyond = patch.side * patch.fit(premium)[1].flat[0] < 0 if patch.side else not patch.any_held
    boundary_errors = () if patch.clear else _boundary_errors(scheme, patch, premium)
    if beyond and now.price > 0:
        return Reading(now.price, now.greeks, True, True, boundary_errors)
    return Reading(max(value, now.price), greeks, False, True, boundary_errors)


class _Patch:
    """The `nodes` around the spot, and those of them that it is read from.

    `side` is the way along the first axis in which they were moved to avoid exercised nodes.
    `closest` are the nodes next to the spot, and `clear` says that all of those are on one side.
    """

    def __init__(self, grid: Discretisation, spots: Sequence[float]) -> None:
        scheme = grid.scheme
        axes = scheme.readable(grid.axes)
        spot = scheme.locate(np.array(spots)[:, None])
        self._point = np.ravel(scheme.readable(list(spot)))
        cells = [
            int(x.searchsorted(p, "right")) - 1 for x, p in zip(axes, self._point, strict=True)
        ]
        self._centred = scheme.centred
        points = _POINTS + 2 * max(_SHIFTS), _CENTRED_POINTS if scheme.centred else _POINTS
        parts = [_around(cells[k], points[k > 0], len(x)) for k, x in enumerate(axes)]
        self.nodes = grid.block(*(range(len(x))[part] for x, part in zip(axes, parts, strict=True)))
        self._axes = [x[part] for x, part in zip(axes, parts, strict=True)]
        self._cells = [cell - part.start for cell, part in zip(cells, parts, strict=True)]

    def avoid(self, exercised: Mask) -> None:
        """Choose the nodes to fit."""
        fitted = self._box(_POINTS)
        self.near_boundary = bool(exercised[fitted].any())
        if self.near_boundary:
            held = ~exercised
            self.closest = self._box(_ONE_SIDED_POINTS)
            self.side = 0
            # On axes with a node at the spot, only the line through it bears on the price.
            across = self._box(1 if self._centred else _ONE_SIDED_POINTS)[1:]
            lines = held[:, *across].reshape(len(held), -1)
            if not lines[fitted[0]].all() or not self._centred:
                rows, self.side = _held_rows(lines.all(axis=1), self._cells[0])
                fitted = rows, *self.closest[1:]
            cell = self._box(2)
            self.any_held = held[cell[0], *(across if self._centred else cell[1:])].any()
            self.clear = lines[self.closest[0]].all() or not lines[self.closest[0]].any()
        self._fitted = fitted
        self._weights = [
            derivative_weights(x[part], point)
            for x, part, point in zip(self._axes, fitted, self._point, strict=True)
        ]

    def fit(self, values: Array) -> Array:
        """Entry [a, b, ...] is the derivative of those orders along the axes, at the spot."""
        values = values[self._fitted]
        for weights in self._weights:
            values = values.reshape(weights.shape[1], -1).T @ weights.T
        return values.reshape((3,) * len(self._weights))

    def _box(self, points: int) -> tuple[slice, ...]:
        return tuple(
            _around(cell, points, len(x)) for cell, x in zip(self._cells, self._axes, strict=True)
        )


def _around(cell: int, points: int, size: int) -> slice:
    """An even number of points around a cell, or an odd number around its first node."""
    first = max(min(cell - (points - 1) // 2, size - points), 0)
    return slice(first, first + points)


def _held_rows(held: Mask, cell: int) -> tuple[slice, int]:
    """The nearest rows without exercise, and the way they were moved; else the nearest rows."""
    for shift in _SHIFTS:
        rows = _around(cell + shift, _ONE_SIDED_POINTS, len(held))
        if held[rows].all():
            return rows, int(np.sign(shift))
    return _around(cell, _ONE_SIDED_POINTS, len(held)), 0


def _boundary_errors(scheme: Scheme[Any], patch: _Patch, premium: Array) -> tuple[float, ...]:
    """The premium grows like γd²/2 from the boundary, and a grid misses up to γh²/8 of it.

    The bend of a minimum or maximum on a ridge Sᵢ = Sⱼ is the payoff's own, and in a known place.
    """
    nodes = patch.closest
    seconds = [abs(np.diff(premium[nodes], 2, axis)) for axis in range(premium.ndim)]
    if scheme.contract.underlying in ("min", "max") and premium.ndim > 1:
        ordered = np.sort(patch.nodes.prices[:, *nodes], axis=0)
        extreme, runner_up = ordered[[-1, -2] if scheme.contract.underlying == "max" else [0, 1]]
        on_ridge = np.isclose(extreme, runner_up, rtol=1e-9, atol=0)
        for axis in range(1, premium.ndim) if scheme.linked else [0]:
            seconds[axis][on_ridge.take(range(1, on_ridge.shape[axis] - 1), axis)] = 0
    return tuple(float(second.max(initial=0)) / 8 for second in seconds)
