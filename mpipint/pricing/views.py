"""The value surface and the exercise boundary, from a grid's solution."""

import math
from functools import cache

import numpy as np

from mpipint.arrays import Array, Indices, Mask
from mpipint.pricing.discretisation import Discretisation
from mpipint.pricing.payoff import moneyness
from mpipint.pricing.result import Boundary, Surface
from mpipint.pricing.schemes.multi_asset import MultiAssetScheme
from mpipint.solver.solution import Probe, Solved
from mpipint.space.interpolation import lagrange

_TIMES = 40
_CUBIC = 4
_PLANE = 21
"""The points along each side of a surface that is interpolated."""
_LEAST_SLOPE, _FURTHEST = 1e-9, 20
"""Of the first coordinate by ln S₁, for S₁ to count as moving it; and how far ln S₁ is followed."""
_MARGIN = 0.05
"""The share of the nodes at each end that is left out, since the edge conditions show there."""


def _inner(size: int) -> slice:
    margin = int(_MARGIN * size)
    return slice(margin, size - margin)


class _Points:
    """Interpolation through so many `points` along each axis, at some `places` on a grid."""

    def __init__(self, grid: Discretisation, places: Array, points: int) -> None:
        count = places.shape[1]
        self.nodes, self.weights = np.zeros((count, 1), np.int64), np.ones((count, 1))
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
        x = grid.axes[axis][_inner(grid.shape[axis])]
        inside &= (x[0] <= places[axis]) & (places[axis] <= x[-1])
    return inside


class _Line(_Points):
    """Points along the first asset's price at some time, with all else as it is today.

    There are none if the asset cannot move alone.
    """

    def __init__(self, grid: Discretisation, frame: Array, points: int) -> None:
        scheme, spots = grid.scheme, np.array(grid.scheme.model.spots)
        probe = np.tile(spots / frame, (2, 1)).T
        probe[0, 1] *= math.e
        origin, further = scheme.locate(probe).T
        slopes = further - origin
        moves = (grid.axes[0][_inner(grid.shape[0])] - origin[0]) / (slopes[0] or math.inf)
        moves = np.sort(moves)
        places, checked = origin[:, None] + slopes[:, None] * moves, range(1, len(spots))
        if isinstance(scheme, MultiAssetScheme):  # its twins bend the line
            moves = moves if abs(slopes[0]) > _LEAST_SLOPE else np.linspace(-0.5, 0.5, _PLANE)
            moves = moves[(np.abs(moves) < _FURTHEST) & (not scheme.off_grid.size)]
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
    scheme, spots = grid.scheme, np.array(grid.scheme.model.spots)
    line = _Line(grid, np.ones(len(spots)), _CUBIC)
    along = {"line_spot": line.prices[0], "line_value": line.today(grid, solved)}
    if isinstance(scheme, MultiAssetScheme):
        prices, shape = _plane(grid, scheme)
        values = _Points(grid, scheme.locate(prices), _CUBIC).today(grid, solved)
        spot, other = prices[:2].reshape(2, *shape)
        return Surface(spot=spot, second=other, value=values.reshape(shape), **along)
    parts = [range(n)[_inner(n)] for n in grid.shape[: len(spots)]]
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
    widths = 2 * np.maximum(scheme.model.vols[:2], 0.01) * math.sqrt(scheme.contract.maturity)
    for shrunk in 0.8 ** np.arange(0 if scheme.off_grid.size else 60):
        sides = np.outer(shrunk * widths, np.linspace(-1, 1, _PLANE))
        prices = _moved(scheme.spots, *np.meshgrid(*sides, indexing="ij"))
        if _inside(grid, scheme.locate(prices), range(len(grid.axes))).all():
            return prices, (_PLANE, _PLANE)
    return np.empty((len(scheme.spots), 0)), (0, 0)


def _without_specks(exercised: Mask) -> Mask:
    """A line that runs obliquely through coarse cells may dip into the exercise region, and leave
    it again. Only runs of three points count, or those at an end."""
    padded = np.pad(exercised, 2, constant_values=True)
    runs = padded[:-2] & padded[1:-1] & padded[2:]
    return runs[:-2] | runs[1:-1] | runs[2:]


class BoundaryTracer:
    """Says in `probe` what to sample of a solve, and finds the exercise boundary in that."""

    def __init__(self, grid: Discretisation) -> None:
        self.grid, scheme = grid, grid.scheme
        ends = np.cumsum(grid.steps)
        if scheme.american:
            steps = np.unique(np.append(np.linspace(0, ends[-1] - 1, _TIMES).astype(int), ends - 1))
        else:
            dates = {date.time for date in scheme.dates if date.exercisable}
            steps = (ends - 1)[[span.start in dates for span in grid.spans]]
        self._moments, lines = [], dict[bytes, _Line]()
        for step, index in zip(steps, np.searchsorted(ends, steps, side="right"), strict=True):
            span = grid.spans[index]
            time = (
                span.start + (span.end - span.start) * (ends[index] - 1 - step) / grid.steps[index]
            )
            frame = scheme.frame(span.period, np.array([time]))[:, 0]
            if (key := frame.tobytes()) not in lines:
                lines[key] = _Line(grid, frame, 2)
            self._moments.append((time, span.period, frame, lines[key]))
        nodes = np.unique(np.concatenate([[], *(line.nodes.ravel() for line in lines.values())]))
        self.probe = Probe(steps, nodes.astype(np.int64))

    def boundary(self, solved: Solved) -> Boundary | None:
        if not self._moments:
            return None
        scheme, nodes = self.grid.scheme, self.probe.nodes
        _, prices, unit = self.grid.nodes(np.unravel_index(nodes, self.grid.shape))

        @cache  # a frame at rest gives all the moments of a period the same line
        def along_line(period: int, line: _Line, *frame: float) -> tuple[Array, Indices, Mask]:
            """The payoff at the samples, the line's place in them, and where exercise pays."""
            gain = moneyness(scheme.contract, prices * np.array(frame)[:, None])
            pays = moneyness(scheme.contract, line.prices) > 0
            if scheme.american:
                pays &= self._costly_to_hold(period, line.prices)
            return gain, nodes.searchsorted(line.nodes), pays

        rows = []
        for (time, period, frame, line), u in zip(
            self._moments, solved.solution.samples, strict=True
        ):
            gain, places, pays = along_line(period, line, *frame)
            premium = u * unit - gain
            premium[abs(premium) <= 1e-13 * (abs(gain) + scheme.scale)] = 0
            along = (line.weights * premium[places]).sum(axis=1)
            exercised = (along <= 1e-13 * scheme.scale) & pays
            if scheme.centred and scheme.contract.payoff not in ("max-put", "min-call"):
                exercised = _without_specks(exercised)
            rows.append((time, *self._edges(line.prices[0], along, exercised)))
        times, below, above = np.array(rows[::-1]).T
        return Boundary(times=times, below=below, above=above)

    def _costly_to_hold(self, period: int, prices: Array) -> Mask:
        """Where waiting loses money. Elsewhere a premium of 0 is only a tie."""
        scheme, moment = self.grid.scheme, 1e-4
        later = moneyness(scheme.contract, prices * np.exp(moment * scheme.carry(period))[:, None])
        loss = moneyness(scheme.contract, prices) - math.exp(-moment * scheme.rate(period)) * later
        return np.asarray(loss > 1e-12 * (scheme.scale + prices.sum(axis=0)))

    def _edges(self, s: Array, premium: Array, exercised: Mask) -> tuple[float, float]:
        """The first end of an exercise region, and the last beginning of one."""
        changes = (exercised[:-1] != exercised[1:]).nonzero()[0].tolist()
        ends = [i for i in changes if exercised[i] and i + 3 < len(s)]
        starts = [i + 1 for i in changes if not exercised[i] and i + 1 >= 3]
        below = self._contact(s[ends[0] :], premium[ends[0] :]) if ends else math.nan
        above = (
            self._contact(s[starts[-1] :: -1], premium[starts[-1] :: -1]) if starts else math.nan
        )
        if below < above and starts[-1] <= ends[0]:  # one region, as thin as a ridge
            below = above = (s[starts[-1]] + s[ends[0]]) / 2
        return below, above

    def _contact(self, s: Array, premium: Array) -> float:
        """The boundary near point 0, which is exercised, given that the next points are not.

        An American premium grows with the square of the distance, and a Bermudan one linearly.
        """
        a, b, near, far = 0, 1, premium[0], premium[1]
        if self.grid.scheme.american:
            a, b, near, far = 2, 3, math.sqrt(abs(premium[2])), math.sqrt(abs(premium[3]))
        estimate = s[a] - near * (s[b] - s[a]) / (far - near) if far > near else s[0]
        low, high = sorted([2 * s[0] - s[1], s[1]])
        return float(min(max(estimate, low), high))
