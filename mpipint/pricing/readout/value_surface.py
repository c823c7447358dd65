"""Today's value surface, from a grid's solution."""

import math

import numpy as np

from mpipint.arrays import Array, Indices, Mask
from mpipint.finance.models import MultiAsset
from mpipint.pde.grid import MeshGrid
from mpipint.pricing.result import Surface
from mpipint.solver.solution import Solved
from mpipint.space.interpolation import CUBIC, lagrange

_PLANE = 21
"""The points along each side of a surface that is interpolated."""
_LEAST_SLOPE, _FURTHEST = 1e-9, 20
"""Of the first coordinate by ln S₁, for S₁ to count as moving it; and how far ln S₁ is followed."""


class _Points:
    """Interpolation through so many `points` along each axis, at some `places` on a grid."""

    def __init__(self, grid: MeshGrid, places: Array, points: int) -> None:
        count = places.shape[1]
        self.nodes = np.zeros((count, 1), np.int64)
        self.weights = np.ones((count, 1))
        for x, at in zip(grid.axes, places, strict=True):
            indices, weights = lagrange(x, at, points)
            flat = count, self.nodes.shape[1] * indices.shape[1]
            self.nodes = (self.nodes[:, :, None] * len(x) + indices[:, None]).reshape(flat)
            self.weights = (self.weights[:, :, None] * weights[:, None]).reshape(flat)

    def today(self, grid: MeshGrid, solved: Solved) -> Array:
        """Collective."""
        values = solved.at(self.nodes, 1)[0]
        values *= grid.nodes(np.unravel_index(self.nodes, grid.shape)).unit
        return np.asarray((self.weights * values).sum(axis=1))


def _inside(grid: MeshGrid, places: Array) -> Mask:
    inside = np.ones(places.shape[1], bool)
    for axis in range(len(places)):
        x = grid.axes[axis][grid.inner(axis)]
        inside &= (x[0] <= places[axis]) & (places[axis] <= x[-1])
    return inside


class SpotLines(_Points):
    """Points along the first variable in each of some `frames`, with all else as it is today.

    `frames` is (assets, lines), `state` is (variables, points), and `owners` has each point's line.
    There are no points if that variable cannot move alone.
    """

    def __init__(self, grid: MeshGrid, frames: Array, points: int) -> None:
        start, x = np.array(grid.life.state()), grid.axes[0][grid.inner(0)]
        if grid.chart.mixes:
            self.owners, self.state = _across(grid, start, frames)
            places = grid.chart.locate(self.state / frames[:, self.owners])
        else:
            self.owners = np.arange(frames.shape[1]).repeat(len(x))
            self.state = np.repeat(start[:, None], len(self.owners), axis=1)
            self.state[0] = np.outer(frames[0], grid.chart.readable(0, x)).ravel()
            places = np.repeat(grid.chart.locate(start[:, None]), len(self.owners), axis=1)
            places[0] = np.tile(x, frames.shape[1])
        super().__init__(grid, places, points)


def _across(grid: MeshGrid, spots: Array, frames: Array) -> tuple[Indices, Array]:
    """The prices at which the first asset's lines cross the rows of a slanted grid."""
    origins = grid.chart.locate(spots[:, None] / frames)[0]
    origin, further = grid.chart.locate(_moved(spots, np.array([0.0, 1.0])))[0]
    moves = np.tile(np.linspace(-0.5, 0.5, _PLANE), (len(origins), 1))
    if abs(further - origin) > _LEAST_SLOPE:
        moves = np.sort((grid.axes[0][grid.inner(0)] - origins[:, None]) / (further - origin))
    # Moving one asset alone may leave the grid.
    is_kept = (abs(moves) < _FURTHEST) & grid.chart.holds_all_moves
    owners, prices = is_kept.nonzero()[0], _moved(spots, moves[is_kept])
    is_inside = _inside(grid, grid.chart.locate(prices / frames[:, owners]))
    return owners[is_inside], prices[:, is_inside]


def _moved(spots: Array, *moves: Array) -> Array:
    """(assets, points): the spots, with the logarithms of the first ones moved."""
    prices = np.repeat(spots[:, None], moves[0].size, axis=1)
    prices[: len(moves)] *= np.exp([move.ravel() for move in moves])
    return prices


def surface(grid: MeshGrid, solved: Solved) -> Surface:
    """Collective."""
    model = grid.life.model
    line = SpotLines(grid, np.ones((len(model.spots), 1)), CUBIC)
    along = {"line_spot": line.state[0], "line_value": line.today(grid, solved)}
    if grid.chart.mixes and (isinstance(model, MultiAsset) or len(grid.axes) != 2):
        prices, shape = _plane(grid)
        values = _Points(grid, grid.chart.locate(prices), CUBIC).today(grid, solved)
        spot, other = prices[:2].reshape(2, *shape)
        return Surface(spot=spot, second=other, value=values.reshape(shape), **along)

    # The nodes of the first two axes, with the other variables as they are today.
    shown = [
        range(n)[grid.inner(k) if k < len(model.spots) and not grid.chart.shears else slice(None)]
        for k, n in enumerate(grid.shape[:2])
    ]
    start = grid.chart.locate(np.array(grid.life.state())[:, None])
    further = [lagrange(x, at, CUBIC) for x, at in zip(grid.axes[2:], start[2:], strict=True)]
    nodes = grid.block(*shown, *(each.indices[0] for each in further))
    values = solved.at(grid.numbers(nodes), 1)[0] * nodes.unit
    for each in reversed(further):
        values = values @ each.weights[0]
    spot, *second = (np.full(values.shape, x.reshape(x.shape[:2])) for x in nodes.state[:2])
    if grid.chart.shears:
        spot, values = _upright(line.state[0], spot, values)
        second[0] = second[0][: len(spot)]
    return Surface(spot=spot, second=second[0] if second else None, value=values, **along)


def _upright(prices: Array, spot: Array, values: Array) -> tuple[Array, Array]:
    """A sheared surface, at those of some prices that all its columns reach."""
    prices = prices[(spot[0].max() <= prices) & (prices <= spot[-1].min())]
    columns = [lagrange(x, prices, CUBIC)(u) for x, u in zip(spot.T, values.T, strict=True)]
    return np.repeat(prices[:, None], len(columns), axis=1), np.column_stack(columns)


def _plane(grid: MeshGrid) -> tuple[Array, tuple[int, int]]:
    """The prices on a rectangle in the first two assets that lies within the grid, if any does."""
    life, spots = grid.life, np.array(grid.life.state())
    vols = np.divide(life.dynamics[0].vols(0.0, *spots)[:2], spots[:2])
    widths = 2 * np.maximum(vols, 0.01) * math.sqrt(life.maturity)
    for shrunk in 0.8 ** np.arange(60 if grid.chart.holds_all_moves else 0):
        sides = np.outer(shrunk * widths, np.linspace(-1, 1, _PLANE))
        prices = _moved(spots, *np.meshgrid(*sides, indexing="ij"))
        if _inside(grid, grid.chart.locate(prices)).all():
            return prices, (_PLANE, _PLANE)
    return np.empty((len(spots), 0)), (0, 0)
