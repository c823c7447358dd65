"""The exercise boundary, from samples of a grid's solution."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from mpipint.arrays import Array, Indices, Mask
from mpipint.pricing.discretisation import Discretisation
from mpipint.pricing.payoff import exercise_value
from mpipint.pricing.readout.value_surface import SpotLine
from mpipint.pricing.result import Boundary
from mpipint.pricing.timeline import Date
from mpipint.solver.solution import Probe, Solved
from mpipint.space.interpolation import LINEAR

_TIMES = 40
"""About so many steps of an American option are sampled."""
_SHORT_WAIT = 1e-4
"""In years. The payoff is compared with itself this much later, to see if waiting pays."""
_TIE = 1e-13
"""A premium below this part of the option's largest value is round-off."""


def _without_specks(exercised: Mask) -> Mask:
    """A line that runs obliquely through coarse cells may dip into the exercise region, and leave
    it again. Only runs of three points count, or those at an end."""
    padded = np.pad(exercised, 2, constant_values=True)
    runs = padded[:-2] & padded[1:-1] & padded[2:]
    return runs[:-2] | runs[1:-1] | runs[2:]


def _traced_steps(grid: Discretisation) -> Indices:
    """The steps after which the option may be exercised, or a sample of them."""
    scheme = grid.scheme
    ends = np.cumsum(grid.steps)
    barrier = scheme.contract.barrier
    if barrier and barrier.knocks_in:
        return ends[:0]
    if scheme.american:
        steps = np.unique(np.append(np.linspace(0, ends[-1] - 1, _TIMES).astype(int), ends - 1))
        allowed = [scheme.dates[span.period].exercisable for span in grid.spans]
        return steps[np.repeat(allowed, grid.steps)[steps]]
    dates = {date.time for date in scheme.dates if date.exercisable}
    return (ends - 1)[[span.start in dates for span in grid.spans]]


class _Sample(NamedTuple):
    time: float
    period: int
    frame: Array
    line: SpotLine


class BoundaryTracer:
    """Says in `probe` what to sample of a solve, and finds the exercise boundary in that."""

    def __init__(self, grid: Discretisation) -> None:
        self.grid = grid
        steps = _traced_steps(grid)
        ends = np.cumsum(grid.steps)
        self._samples: list[_Sample] = []
        lines: dict[bytes, SpotLine] = {}  # by their frames
        for step, index in zip(steps, np.searchsorted(ends, steps, side="right"), strict=True):
            span = grid.spans[index]
            steps_left = ends[index] - 1 - step
            time = span.start + (span.end - span.start) * steps_left / grid.steps[index]
            frame = grid.scheme.frame(span.period, np.array([time]))[:, 0]
            if frame.tobytes() not in lines:
                lines[frame.tobytes()] = SpotLine(grid, frame, LINEAR)
            self._samples.append(_Sample(time, span.period, frame, lines[frame.tobytes()]))
        nodes = np.unique(np.concatenate([[], *(line.nodes.ravel() for line in lines.values())]))
        self.probe = Probe(steps, nodes.astype(np.int64))
        self.is_beyond_the_grid = False
        """Whether `boundary` has found a time at which the whole line is exercised."""

    def boundary(self, solved: Solved) -> Boundary | None:
        if not self._samples:
            return None
        scheme, nodes = self.grid.scheme, self.probe.nodes
        _, prices, unit = self.grid.nodes(np.unravel_index(nodes, self.grid.shape))

        @cache  # a frame at rest gives all the samples of a period the same line
        def along_line(period: int, line: SpotLine, *frame: float) -> tuple[Array, Indices, Mask]:
            """The payoff at the samples, the line's place in them, and where exercise pays."""
            gain = exercise_value(scheme.contract, prices * np.array(frame)[:, None])
            pays = exercise_value(scheme.contract, line.prices) > 0
            if scheme.american and scheme.exercise_follows_carry:
                pays &= self._costly_to_hold(period, line.prices)
            return gain, nodes.searchsorted(line.nodes), pays

        last = scheme.dates[-1]
        rows = []
        if last.pays_dividend and scheme.contract.sign > 0 and not scheme.contract.barrier:
            rows.append((last.time, math.nan, scheme.contract.strike))
        for (time, period, frame, line), u in zip(
            self._samples, solved.solution.samples, strict=True
        ):
            gain, places, pays = along_line(period, line, *frame)
            premium = u * unit - gain
            premium[abs(premium) <= _TIE * (abs(gain) + scheme.scale)] = 0
            along = (line.weights * premium[places]).sum(axis=1)
            exercised = (along <= _TIE * scheme.scale) & pays
            if scheme.centred and scheme.contract.payoff not in ("max-put", "min-call"):
                exercised = _without_specks(exercised)
            edges = self._edges(line.prices[0], along, exercised, scheme.american)
            date = scheme.dates[period]
            if time == date.time and date.pays_dividend:
                before = self._before_dividend(date, line.prices, along)
                if not np.isnan(before).all():
                    rows += [(math.nextafter(time, math.inf), *edges), (time, *before)]
                    continue
            rows.append((time, *edges))
        times, below, above = np.array(rows[::-1]).T
        return Boundary(times=times, below=below, above=above)

    def _before_dividend(self, date: Date, prices: Array, premium: Array) -> tuple[float, float]:
        """The edges just before a dividend, from the premium at some prices just after it."""
        contract = self.grid.scheme.contract
        earlier = date.before(prices)
        gain = exercise_value(contract, earlier)
        premium = premium + exercise_value(contract, prices) - gain
        return self._edges(earlier[0], premium, (premium < 0) & (gain > 0), pasted=False)

    def _costly_to_hold(self, period: int, prices: Array) -> Mask:
        """Where waiting loses money. Elsewhere a premium of 0 is only a tie."""
        scheme = self.grid.scheme
        forwards = prices * np.exp(_SHORT_WAIT * scheme.carry(period))[:, None]
        discount = math.exp(-_SHORT_WAIT * scheme.rate(period))
        now, later = (exercise_value(scheme.contract, each) for each in (prices, forwards))
        loss = now - discount * later
        return np.asarray(loss > 1e-12 * (scheme.scale + prices.sum(axis=0)))

    def _edges(
        self, s: Array, premium: Array, exercised: Mask, pasted: bool
    ) -> tuple[float, float]:
        """The first end of an exercise region, and the last beginning of one.

        If the value is `pasted` smoothly to the payoff, as an American one is, the premium grows
        with the square of the distance. Otherwise it grows linearly.
        """
        self.is_beyond_the_grid |= bool(len(s) and exercised.all())
        changes = (exercised[:-1] != exercised[1:]).nonzero()[0].tolist()
        ends = [i for i in changes if exercised[i] and i + 3 < len(s)]
        starts = [i + 1 for i in changes if not exercised[i] and i + 1 >= 3]
        below = above = math.nan
        if ends:
            below = self._contact(s[ends[0] :], premium[ends[0] :], pasted)
        if starts:
            above = self._contact(s[starts[-1] :: -1], premium[starts[-1] :: -1], pasted)
        if below < above and starts[-1] <= ends[0]:  # one region, as thin as a ridge
            below = above = (s[starts[-1]] + s[ends[0]]) / 2
        if barrier := self.grid.scheme.contract.barrier:
            below, above = np.clip([below, above], barrier.below, barrier.above)
        return below, above

    def _contact(self, s: Array, premium: Array, pasted: bool) -> float:
        """The boundary near point 0, which is exercised, given that the next points are not."""
        a, b, near, far = 0, 1, premium[0], premium[1]
        if pasted:
            a = 2
            b = 3
            near = math.sqrt(abs(premium[2]))
            far = math.sqrt(abs(premium[3]))
        estimate = s[a] - near * (s[b] - s[a]) / (far - near) if far > near else s[0]
        low, high = sorted([2 * s[0] - s[1], s[1]])
        return float(min(max(estimate, low), high))
