"""The value surface and the exercise boundary, from a grid's solution."""

import math
from functools import cache, reduce

import numpy as np

from mpipint.arrays import Array, Indices, Mask
from mpipint.pricing.discretisation import Discretisation
from mpipint.pricing.payoff import moneyness
from mpipint.pricing.result import Boundary, Surface
from mpipint.solver.solution import Probe, Solved
from mpipint.space.interpolation import lagrange

_TIMES = 40
_MARGIN = 0.05
"""The share of the nodes at each end that is left out, since the edge conditions show there."""


def _inner(size: int) -> slice:
    margin = int(_MARGIN * size)
    return slice(margin, size - margin)


class _Line:
    """Points along the first asset's price at some time, with all else as it is today."""

    def __init__(self, grid: Discretisation, frame: Array, points: int) -> None:
        scheme, spots = grid.scheme, np.array(grid.scheme.model.spots)
        probe = np.tile(spots / frame, (2, 1)).T
        probe[0, 1] *= math.e
        origin, further = scheme.locate(probe).T
        moves = (grid.axes[0][_inner(len(grid.axes[0]))] - origin[0]) / (
            (further - origin)[0] or math.inf
        )
        places = origin[:, None] + (further - origin)[:, None] * moves
        if len(spots) == 2:
            low, high = grid.axes[1][_inner(len(grid.axes[1]))][[0, -1]]
            inside = (low <= places[1]) & (places[1] <= high)
            moves, places = moves[inside], places[:, inside]
        order = np.argsort(moves)
        self.prices = np.repeat(spots[:, None], len(order), axis=1)
        self.prices[0] *= np.exp(moves[order])

        transfers = [
            lagrange(x, at[order], points) for x, at in zip(grid.axes, places, strict=True)
        ]
        self.nodes, self.weights = transfers[0]
        for indices, weights in transfers[1:]:
            flat = len(order), self.nodes.shape[1] * indices.shape[1]
            self.nodes = (self.nodes[:, :, None] * len(grid.axes[1]) + indices[:, None]).reshape(
                flat
            )
            self.weights = (self.weights[:, :, None] * weights[:, None]).reshape(flat)


def surface(grid: Discretisation, solved: Solved) -> Surface:
    values = solved.final.reshape(grid.unit.shape) * grid.unit
    line = _Line(grid, np.ones(len(grid.prices)), 4)
    part = tuple(map(_inner, values.shape[: len(grid.prices)]))
    second = grid.scheme.second_variable(grid.axes)
    return Surface(
        spot=grid.prices[0][part],
        second=None if second is None else second[part],
        value=values[part],
        line_spot=line.prices[0],
        line_value=(line.weights * values.take(line.nodes)).sum(axis=1),
    )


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
        nodes = reduce(np.union1d, (line.nodes for line in lines.values()), np.empty(0, int))
        self.probe = Probe(steps, nodes)

    def boundary(self, solved: Solved) -> Boundary | None:
        if not self._moments:
            return None
        scheme, nodes = self.grid.scheme, self.probe.nodes
        prices, unit = (
            self.grid.prices.reshape(len(self.grid.prices), -1)[:, nodes],
            self.grid.unit.take(nodes),
        )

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
            rows.append(
                (time, *self._edges(line.prices[0], along, np.flatnonzero(exercised), exercised))
            )
        times, below, above = np.array(rows[::-1]).T
        return Boundary(times=times, below=below, above=above)

    def _costly_to_hold(self, period: int, prices: Array) -> Mask:
        """Where waiting loses money. Elsewhere a premium of 0 is only a tie."""
        scheme, moment = self.grid.scheme, 1e-4
        later = moneyness(scheme.contract, prices * np.exp(moment * scheme.carry(period))[:, None])
        loss = moneyness(scheme.contract, prices) - math.exp(-moment * scheme.rate(period)) * later
        return np.asarray(loss > 1e-12 * (scheme.scale + prices.sum(axis=0)))

    def _edges(
        self, s: Array, premium: Array, inside: Indices, exercised: Array
    ) -> tuple[float, float]:
        """The first end of an exercise region, and the last beginning of one."""
        ends = [i for i in inside[~exercised[np.minimum(inside + 1, len(s) - 1)]] if i + 3 < len(s)]
        starts = [i for i in inside[~exercised[np.maximum(inside - 1, 0)]] if i >= 3]
        return (
            self._contact(s[ends[0] :], premium[ends[0] :]) if ends else math.nan,
            self._contact(s[starts[-1] :: -1], premium[starts[-1] :: -1]) if starts else math.nan,
        )

    def _contact(self, s: Array, premium: Array) -> float:
        """The boundary near point 0, which is exercised, given that the next points are not.

        An American premium grows with the square of the distance, and a Bermudan one linearly.
        """
        a, b = (2, 3) if self.grid.scheme.american else (0, 1)
        near, far = np.sqrt(abs(premium[[a, b]])) if self.grid.scheme.american else premium[[a, b]]
        estimate = s[a] - near * (s[b] - s[a]) / (far - near) if far > near else s[0]
        return float(np.clip(estimate, *sorted([2 * s[0] - s[1], s[1]])))
