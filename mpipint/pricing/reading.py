"""Reading the price and the Greeks off one grid's solution."""

from dataclasses import dataclass

import numpy as np

from mpipint.arrays import Array, Mask
from mpipint.finance.contract import Contract
from mpipint.pricing.discretisation import Discretisation
from mpipint.pricing.payoff import moneyness, payoff, slopes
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
    doubts: tuple[float, ...] = ()
    """By axis, the error that not knowing the boundary's place within a cell can then cause."""

    @property
    def doubt(self) -> float:
        return max(self.doubts, default=0.0)


def exercise_now(contract: Contract, spots: tuple[float, ...], two_dimensional: bool) -> Reading:
    price = float(payoff(contract, np.array(spots)))
    deltas = [*slopes(contract, spots) * (price > 0), 0.0]
    second = {"delta2": deltas[1], "gamma2": 0.0, "cross_gamma": 0.0} if two_dimensional else {}
    return Reading(
        price, {"delta": deltas[0], "gamma": 0.0, **second, "theta": 0.0}, exercised=True
    )


def read(grid: Discretisation, solved: Solved) -> Reading:
    """Fit a polynomial around the spot, from the side that is held if the boundary is near."""
    scheme, shape, spots = grid.scheme, solved.problem.shape, grid.scheme.model.spots
    u, unit = solved.final.reshape(shape), grid.unit.reshape(shape)
    obstacle = solved.problem.windows[-1].fields(slice(-1, None), slice(0, u.size))[1]
    patch = _Patch(grid, u > obstacle.reshape(shape))

    derivatives = patch.fit(u * unit)
    value, greeks = derivatives[0, 0], scheme.greeks(derivatives)
    # The grid's own rate of change includes the frame's motion.
    deltas = [greeks[name] for name in ("delta", "delta2")[: len(spots)]]
    rate = patch.fit(solved.rate.reshape(shape) * unit)[0, 0]
    greeks["theta"] = -rate - scheme.velocities[0] @ np.multiply(spots, deltas)
    if not patch.near_boundary:
        return Reading(value, greeks)

    # The premium touches 0 at the boundary, so its slope tells the side better than its size.
    premium = u * unit - moneyness(scheme.contract, grid.prices).reshape(shape)
    now = exercise_now(scheme.contract, spots, len(grid.axes) == 2)
    beyond = patch.side * patch.fit(premium)[1, 0] < 0 if patch.side else not patch.any_held
    doubts = () if patch.clear else _doubts(grid, premium, patch.closest)
    if beyond and now.price > 0:
        return Reading(now.price, now.greeks, True, True, doubts)
    return Reading(max(value, now.price), greeks, False, True, doubts)


class _Patch:
    """The nodes that the spot is read from.

    `side` is the way along the first axis in which they were moved to avoid exercised nodes.
    `closest` are the nodes around the spot, and `clear` says that all of those are on one side.
    """

    def __init__(self, grid: Discretisation, held: Mask) -> None:
        scheme = grid.scheme
        axes = scheme.readable(grid.axes)
        point = np.ravel(
            scheme.readable(list(scheme.locate(np.array(scheme.model.spots)[:, None])))
        )
        cells = [int(x.searchsorted(p, "right")) - 1 for x, p in zip(axes, point, strict=True)]

        def around(points: int) -> tuple[slice, slice]:
            return _around(cells[0], points, held.shape[0]), _around(
                cells[-1], points, held.shape[1]
            )

        (rows, columns), self.closest, self.side = around(_POINTS), around(_ONE_SIDED_POINTS), 0
        self.near_boundary = not held[rows, columns].all()
        if self.near_boundary:
            columns = self.closest[1]
            rows, self.side = _held_rows(held[:, columns].all(axis=1), cells[0])
            self.any_held = held[around(2)].any()
            self.clear = held[self.closest].all() or not held[self.closest].any()
        self._nodes = rows, columns
        self._along = derivative_weights(axes[0][rows], point[0])
        self._across = (
            derivative_weights(axes[1][columns], point[1]) if axes[1:] else np.ones((1, 1))
        )

    def fit(self, values: Array) -> Array:
        """Entry [a, b] is the derivative of order a and b along the axes, at the spot."""
        return self._along @ values[self._nodes] @ self._across.T


def _around(cell: int, points: int, size: int) -> slice:
    first = max(min(cell + 1 - points // 2, size - points), 0)
    return slice(first, first + points)


def _held_rows(held: Mask, cell: int) -> tuple[slice, int]:
    """The nearest rows without exercise, and the way they were moved; else the nearest rows."""
    for shift in (0, 1, -1, 2, -2, 3, -3):
        rows = _around(cell + shift, _ONE_SIDED_POINTS, len(held))
        if held[rows].all():
            return rows, int(np.sign(shift))
    return _around(cell, _ONE_SIDED_POINTS, len(held)), 0


def _doubts(grid: Discretisation, premium: Array, nodes: tuple[slice, slice]) -> tuple[float, ...]:
    """The premium grows like γd²/2 from the boundary, and a grid misses up to γh²/8 of it.

    The bend of a minimum or maximum on the ridge S₁ = S₂ is the payoff's own, and in a known place.
    """
    bends = [abs(np.diff(premium[nodes], 2, axis)) for axis in range(len(grid.axes))]
    if grid.scheme.contract.underlying in ("min", "max"):
        first, second = (prices[nodes][1:-1] for prices in grid.prices)
        bends[0][np.isclose(first, second, rtol=1e-9, atol=0)] = 0
    return tuple(float(bend.max(initial=0)) / 8 for bend in bends)
