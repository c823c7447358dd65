"""The exercise boundary, from samples of a grid's solution."""

import math

import numpy as np

from mpipint.arrays import Array, Indices, Mask
from mpipint.pde.grid import MeshGrid
from mpipint.pde.timeline import Date
from mpipint.pricing.readout.value_surface import SpotLines
from mpipint.pricing.result import Boundary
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


def _traced_steps(grid: MeshGrid) -> Indices:
    """The steps after which the option may be exercised, or a sample of them."""
    life, ends = grid.life, np.cumsum(grid.steps)
    if life.knocks_in:
        return ends[:0]
    if life.american:
        steps = np.unique(np.append(np.linspace(0, ends[-1] - 1, _TIMES).astype(int), ends - 1))
        allowed = [life.dates[span.period].exercisable for span in grid.spans]
        return steps[np.repeat(allowed, grid.steps)[steps]]
    dates = {date.time for date in life.dates if date.exercisable}
    return (ends - 1)[[span.start in dates for span in grid.spans]]


class BoundaryTracer:
    """Says in `probe` what to sample of a solve, and finds the exercise boundary in that."""

    def __init__(self, grid: MeshGrid) -> None:
        self.grid = grid
        steps = _traced_steps(grid)
        ends = np.cumsum(grid.steps)
        self._samples: list[tuple[float, int, int]] = []
        """The time, the period and the line of each. A frame at rest has one line in a period."""
        known: dict[tuple[int, float], int] = {}
        for step, index in zip(steps, np.searchsorted(ends, steps, side="right"), strict=True):
            span = grid.spans[index]
            steps_left = ends[index] - 1 - step
            time = span.start + (span.end - span.start) * steps_left / grid.steps[index]
            key = span.period, time if grid.mesh.frame.velocities[span.period].any() else 0.0
            self._samples.append((time, span.period, known.setdefault(key, len(known))))
        self._periods = np.array([period for period, _ in known], np.int64)
        self._frames = grid.mesh.frame.at(self._periods, np.array([time for _, time in known]))
        self._lines = SpotLines(grid, self._frames, LINEAR)
        self.probe = Probe(steps, np.unique(self._lines.nodes), is_optional=True)
        self._kinks = set(grid.chart.readable(0, grid.axes[0])[grid.pinned])
        self.is_beyond_the_grid = False
        """Whether `boundary` has found a time at which the whole line is exercised."""

    def boundary(self, solved: Solved) -> Boundary | None:
        if not self._samples:
            return None
        grid, life, lines = self.grid, self.grid.life, self._lines
        contract, scale = life.contract, grid.mesh.scale
        corners = grid.nodes(np.unravel_index(lines.nodes, grid.shape))
        frames = self._frames[:, lines.owners, None]
        state = [*map(np.multiply, corners.state, frames), *corners.state[len(frames) :]]
        gains, units = corners.filled(life.gain.exercise(state)), corners.filled(corners.unit)
        ties, places = _TIE * (abs(gains) + scale), self.probe.nodes.searchsorted(lines.nodes)
        pays = life.gain.may_be_taken(life.gain.exercise(lines.state))
        if life.american and life.follows_carry(grid.mesh.has_walls):
            pays &= self._costly_to_hold(self._periods[lines.owners], lines.state)
        firsts = lines.owners.searchsorted(np.arange(len(self._periods) + 1))

        last = life.dates[-1]
        rows = []
        if (
            last.pays_dividend
            and contract.is_vanilla
            and contract.sign > 0
            and not contract.barrier
        ):
            rows.append((last.time, math.nan, contract.strike))
        for (time, period, line), u in zip(self._samples, solved.solution.samples, strict=True):
            if np.isnan(u).any():
                continue
            own = slice(firsts[line], firsts[line + 1])
            premium = u[places[own]] * units[own] - gains[own]
            premium[abs(premium) <= ties[own]] = 0
            along = (lines.weights[own] * premium).sum(axis=1)
            exercised = (along <= _TIE * scale) & pays[own]
            if grid.mesh.centred and contract.payoff not in ("max-put", "min-call"):
                exercised = _without_specks(exercised)
            edges = self._edges(lines.state[0, own], along, exercised, life.american)
            date = life.dates[period]
            if time == date.time and date.pays_dividend:
                before = self._before_dividend(date, lines.state[:, own], along)
                if not np.isnan(before).all():
                    rows += [(math.nextafter(time, math.inf), *edges), (time, *before)]
                    continue
            rows.append((time, *edges))
        if not rows:
            return None
        times, below, above = np.array(rows[::-1]).T
        return Boundary(times=times, below=below, above=above)

    def _before_dividend(self, date: Date, state: Array, premium: Array) -> tuple[float, float]:
        """The edges just before a dividend, from the premium at some prices just after it."""
        gain, earlier = self.grid.life.gain, [date.before(state[0]), *state[1:]]
        before = gain.exercise(earlier)
        premium = premium + gain.exercise(state) - before
        return self._edges(
            earlier[0], premium, (premium < 0) & gain.may_be_taken(before), pasted=False
        )

    def _costly_to_hold(self, periods: Indices, state: Array) -> Mask:
        """Where waiting loses money. Elsewhere a premium of 0 is only a tie."""
        life = self.grid.life
        carries = np.array([each.carry for each in life.dynamics])[periods].T
        prices = state[: len(carries)]
        forwards = prices * np.exp(_SHORT_WAIT * carries)
        discount = np.exp(-_SHORT_WAIT * np.array(list(map(life.rate, life.periods))))[periods]
        now, later = map(life.gain.exercise, (prices, forwards))
        loss = now - discount * later
        return np.asarray(loss > 1e-12 * (self.grid.mesh.scale + abs(prices).sum(axis=0)))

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
        contract = self.grid.life.contract
        if (barrier := contract.barrier) and not contract.barrier_times:
            below, above = np.clip([below, above], barrier.below, barrier.above)
        return below, above

    def _contact(self, s: Array, premium: Array, pasted: bool) -> float:
        """The boundary near point 0, which is exercised, given that the next points are not."""
        if pasted and s[0] in self._kinks:
            return float(s[0])
        a, b, near, far = 0, 1, premium[0], premium[1]
        if pasted:
            a = 2
            b = 3
            near = math.sqrt(abs(premium[2]))
            far = math.sqrt(abs(premium[3]))
        estimate = s[a] - near * (s[b] - s[a]) / (far - near) if far > near else s[0]
        low, high = sorted([2 * s[0] - s[1], s[1]])
        return float(min(max(estimate, low), high))
