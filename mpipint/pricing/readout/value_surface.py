"""Today's value surface, from a grid's solution."""

import math

import numpy as np

from mpipint.arrays import Array, Mask
from mpipint.pricing.discretisation import Discretisation
from mpipint.pricing.result import Surface
from mpipint.pricing.schemes.multi_asset import MultiAssetScheme
from mpipint.solver.solution import Solved
from mpipint.space.interpolation import CUBIC, lagrange

_PLANE = 21
"""The points along each side of a surface that is interpolated."""
_LEAST_SLOPE, _FURTHEST = 1e-9, 20
"""Of the first coordinate by ln S₁, for S₁ to count as moving it; and how far ln S₁ is followed."""


class _Points:
    """Interpolation through so many `points` along each axis, at some `places` on a grid."""

    def __init__(self, grid: Discretisation, places: Array, points: int) -> None:
        count = places.shape[1]
        self.nodes = np.zeros((count, 1), np.int64)
        self.weights = np.ones((count, 1))
        for x, at in zip(grid.axes, places, strict=True):
            indices, weights = lagrange(x, at, points)
            flat = count, self.nodes.shape[1] * indices.shape[1]
            self.nodes = (self.nodes[:, :, None] * len(x) + indices[:, None]).reshape(flat)
            self.weights = (self.weights[:, :, None] * weights[:, None]).reshape(flat)

    def today(self, grid: Discretisation, solved: Solved) -> Array:
        """Collective."""
        values = solved.at(self.nodes, 1)[0]
        if not grid.scheme.bounded:
            values *= grid.nodes(np.unravel_index(self.nodes, grid.shape)).unit
        return np.asarray((self.weights * values).sum(axis=1))


def _inside(grid: Discretisation, places: Array, axes: range) -> Mask:
    inside = np.ones(places.shape[1], bool)
    for axis in axes:
        x = grid.axes[axis][grid.inner(axis)]
        inside &= (x[0] <= places[axis]) & (places[axis] <= x[-1])
    return inside


class SpotLine(_Points):
    """Points along the first asset's price at some time, with all else as it is today.

    There are none if the asset cannot move alone.
    """

    def __init__(self, grid: Discretisation, frame: Array, points: int) -> None:
        scheme = grid.scheme
        spots = np.array(grid.scheme.model.spots)
        probe = np.tile(spots / frame, (2, 1)).T
        probe[0, 1] *= math.e
        origin, further = scheme.locate(probe).T
        slopes = further - origin
        moves = (grid.axes[0][grid.inner(0)] - origin[0]) / (slopes[0] or math.inf)
        moves = np.sort(moves)
        places = origin[:, None] + slopes[:, None] * moves
        checked = range(1, len(spots))
        if isinstance(scheme, MultiAssetScheme):  # its twins bend the line
            moves = moves if abs(slopes[0]) > _LEAST_SLOPE else np.linspace(-0.5, 0.5, _PLANE)
            moves = moves[np.abs(moves) < _FURTHEST]
            if scheme.off_grid.size:  # moving one asset alone would leave the grid
                moves = moves[:0]
            places = scheme.locate(_moved(spots, moves) / frame[:, None])
            checked = range(len(places))
        inside = _inside(grid, places, checked)
        self.prices = _moved(spots, moves[inside])
        super().__init__(grid, places[:, inside], points)


def _moved(spots: Array, *moves: Array) -> Array:
    """(assets, points): the spots, with the logarithms of the first ones moved."""
    prices = np.repeat(spots[:, None], moves[0].size, axis=1)
    prices[: len(moves)] *= np.exp([move.ravel() for move in moves])
    return prices


def surface(grid: Discretisation, solved: Solved) -> Surface:
    """Collective."""
    scheme = grid.scheme
    spots = np.array(grid.scheme.model.spots)
    line = SpotLine(grid, np.ones(len(spots)), CUBIC)
    along = {"line_spot": line.prices[0], "line_value": line.today(grid, solved)}
    if isinstance(scheme, MultiAssetScheme):
        prices, shape = _plane(grid, scheme)
        values = _Points(grid, scheme.locate(prices), CUBIC).today(grid, solved)
        spot, other = prices[:2].reshape(2, *shape)
        return Surface(spot=spot, second=other, value=values.reshape(shape), **along)
    parts = [range(grid.shape[axis])[grid.inner(axis)] for axis in range(len(spots))]
    nodes = grid.block(*parts)
    axes = tuple(x[np.ravel(index)] for x, index in zip(grid.axes, nodes.indices, strict=True))
    return Surface(
        spot=nodes.prices[0],
        second=scheme.second_variable(nodes.prices, axes),
        value=solved.at(grid.numbers(nodes), 1)[0] * nodes.unit,
        **along,
    )


def _plane(grid: Discretisation, scheme: MultiAssetScheme) -> tuple[Array, tuple[int, int]]:
    """The prices on a rectangle in the first two assets that lies within the grid, if any does."""
    nothing = np.empty((len(scheme.spots), 0)), (0, 0)
    if scheme.off_grid.size:
        return nothing
    widths = 2 * np.maximum(scheme.model.vols[:2], 0.01) * math.sqrt(scheme.contract.maturity)
    for shrunk in 0.8 ** np.arange(60):
        sides = np.outer(shrunk * widths, np.linspace(-1, 1, _PLANE))
        prices = _moved(scheme.spots, *np.meshgrid(*sides, indexing="ij"))
        if _inside(grid, scheme.locate(prices), range(len(grid.axes))).all():
            return prices, (_PLANE, _PLANE)
    return nothing
