"""Reading the price and the Greeks off one grid's solution."""

from dataclasses import dataclass

import numpy as np

from mpipint.arrays import Array, Mask
from mpipint.finance.contract import Contract
from mpipint.pricing.discretisation import Discretisation
from mpipint.pricing.payoff import payoff, slopes
from mpipint.solver.solution import Solved
from mpipint.space.interpolation import derivative_weights

_POINTS = 6
_ONE_SIDED_POINTS = 4


@dataclass(frozen=True)
class Reading:
    price: float
    greeks: dict[str, float]
    exercised: bool = False
    near_boundary: bool = False
    """Whether the free boundary is so close that errors do not follow the grid's spacing."""
    doubt: float = 0.0
    """The error that not knowing the boundary's place within a cell can then cause."""


def exercise_now(contract: Contract, spots: tuple[float, ...], two_dimensional: bool) -> Reading:
    price = float(payoff(contract, np.array(spots)))
    deltas = [*slopes(contract, spots) * (price > 0), 0.0]
    second = {"delta2": deltas[1], "gamma2": 0.0, "cross_gamma": 0.0} if two_dimensional else {}
    return Reading(
        price, {"delta": deltas[0], "gamma": 0.0, **second, "theta": 0.0}, exercised=True
    )


def read(grid: Discretisation, solved: Solved) -> Reading:
    """Fit a polynomial around the spot, from the continuation side if the boundary is near."""
    scheme, shape, spots = grid.scheme, solved.problem.shape, grid.scheme.model.spots
    axes = scheme.readable(grid.axes)
    point = [float(x[0]) for x in scheme.readable(list(scheme.locate(np.array(spots)[:, None])))]
    cells = [
        min(max(int(x.searchsorted(p, "right")) - 1, 0), len(x) - 2)
        for x, p in zip(axes, point, strict=True)
    ]
    u, unit = solved.final.reshape(shape), grid.unit.reshape(shape)
    last = solved.problem.windows[-1]
    premium = u - last.fields(slice(-1, None), slice(0, u.size))[1].reshape(shape)
    held = premium > 0

    rows = _around(cells[0], _POINTS, shape[0])
    columns = _around(cells[1], _POINTS, shape[1]) if len(axes) == 2 else slice(0, 1)
    near, doubt, side = not held[rows, columns].all(), 0.0, 0
    if near:
        columns = _around(cells[1], _ONE_SIDED_POINTS, shape[1]) if len(axes) == 2 else columns
        closest = _around(cells[0], _ONE_SIDED_POINTS, shape[0]), columns
        if not held[closest].all():
            doubt = _doubt(np.minimum(premium, u)[closest] * unit[closest])
        rows, side = _held_rows(held[:, columns].all(axis=1), cells[0])
    along = derivative_weights(axes[0][rows], point[0])
    across = derivative_weights(axes[1][columns], point[1]) if len(axes) == 2 else np.ones((1, 1))
    derivatives = along @ (u[rows, columns] * unit[rows, columns]) @ across.T
    greeks = scheme.greeks(derivatives)

    # The grid's own rate of change includes the frame's motion.
    rate = along[0] @ (solved.rate.reshape(shape)[rows, columns] * unit[rows, columns]) @ across[0]
    deltas = [greeks[name] for name in ("delta", "delta2")[: len(spots)]]
    greeks["theta"] = -rate - scheme.velocities[0] @ np.multiply(spots, deltas)
    if not near:
        return Reading(derivatives[0, 0], greeks)

    now = exercise_now(scheme.contract, spots, len(axes) == 2)
    corners = held[
        cells[0] : cells[0] + 2, slice(cells[1], cells[1] + 2) if len(axes) == 2 else columns
    ]
    past_contact = not corners.all() and side * (along[1] @ premium[rows, columns] @ across[0]) < 0
    exercised = now.price > 0 and (
        not corners.any() or past_contact or derivatives[0, 0] <= now.price
    )
    if exercised:
        return Reading(now.price, now.greeks, True, True, doubt)
    return Reading(derivatives[0, 0], greeks, False, True, doubt)


def _around(cell: int, points: int, size: int) -> slice:
    first = max(min(cell + 1 - points // 2, size - points), 0)
    return slice(first, first + points)


def _held_rows(held: Mask, cell: int) -> tuple[slice, int]:
    """The nearest rows without exercise, and the way they were moved; else the nearest rows."""
    for shift in (0, 1, -1, 2, -2):
        rows = _around(cell + shift, _ONE_SIDED_POINTS, len(held))
        if held[rows].all():
            return rows, int(np.sign(shift))
    return _around(cell, _ONE_SIDED_POINTS, len(held)), 0


def _doubt(premium: Array) -> float:
    """The premium grows like γd²/2 from the boundary, and a grid misses up to γh²/8 of it."""
    bends = [abs(np.diff(premium, 2, axis)).max(initial=0) for axis in (0, 1)]
    return float(max(bends)) / 8
