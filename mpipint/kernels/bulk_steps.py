"""Sequential time steps for many options on one asset at once, with one in each SIMD lane.

The coordinate is y = S for a put and y = −S for a call. Both then have the same PDE and a payoff
that falls with y, so that one Brennan-Schwartz sweep from the first node solves a step. Each
period's steps end at (k/n)² of its length, and are taken by BDF2.
"""

import math
from typing import NamedTuple

import numpy as np

from mpipint.arrays import AnyArray, Array, Indices
from mpipint.kernels.bulk_axes import BASE_INTERVALS, place_nodes
from mpipint.kernels.bulk_reading import READING, read
from mpipint.kernels.bulk_tables import Smiles, Table, integrate, smiles_at, table_of
from mpipint.kernels.bulk_terms import (
    Batch,
    Record,
    after,
    ends_before_dividend,
    exercises_early,
    life_of,
    pays,
    spot_at,
)
from mpipint.kernels.jit import helper
from mpipint.kernels.lanes import REAL_LANES, load, maximum, plus_real, reciprocal, store
from mpipint.kernels.scalars import NO_OBSTACLE

_BASE_STEPS, _FEWEST_STEPS = 8, 4
"""On the coarsest grid: in a life of one period, and in any that is not short."""
_SHORT = 0.15
"""The square root of such a period's part of the life."""
_RUN = 16
"""The nodes after which the determinants are scaled back to 1. It divides the intervals."""

DIFFUSION, DRIFT, DECAY, LAST, BEFORE_LAST, EDGE, EARLY, LATE, IMPLICIT = range(9)
"""The coefficients of a step:
(DECAY − DIFFUSION y² ∂yy − DRIFT y ∂y) u = LAST u₋₁ + BEFORE_LAST u₋₂, and EDGE u at node 0.
It goes from the time LATE to the time EARLY, and has the PDE's coefficients times IMPLICIT."""
BEND_BELOW, BEND_ABOVE, SLOPE, OBSTACLE = range(4)
"""What a node has: its neighbours' weights in y² ∂yy, that of the upper one in y ∂y, and φ."""
_LATEST, _EARLIER = 2, 3
"""For a table, the rows that follow the two bends: σ² integrated over the last two steps."""


class SolvedLanes(NamedTuple):
    """Up to `REAL_LANES` options. Those that have fewer steps begin with idle ones."""

    y: Array
    coefficients: Array
    dates: Indices
    """For each step, the period whose end is crossed before it, or −1."""
    history: Array
    """(steps, nodes, lanes): after the last two steps, or after each."""
    local: Array


@helper
def solve(batch: Batch, axes: AnyArray, some: Indices, space: int, time: int) -> AnyArray:
    """(options, moves): readings of `some`, from grids so many times as fine as the coarsest."""
    readings = np.empty((len(some), len(batch.moves)), READING)
    for start in range(0, len(some), REAL_LANES):
        numbers = some[start : start + REAL_LANES]
        solved = march(batch, axes, numbers, space, time, np.bool_(False))
        for lane, n in enumerate(numbers):
            read_lane(batch, axes[n], batch.options[n], solved, lane, readings[start + lane])
    return readings


@helper
def march(
    batch: Batch, axes: AnyArray, numbers: Indices, space: int, time: int, keeps: np.bool_
) -> SolvedLanes:
    """It `keeps` all slices or two. Numba would compile this twice for a literal True and False."""
    size = BASE_INTERVALS * space + 1
    y, line = np.empty((REAL_LANES, size)), np.empty((2, size))
    nodes, local = np.zeros((size, 4, REAL_LANES)), np.empty((REAL_LANES, 4, size))
    work, slices = np.empty((size, 2, REAL_LANES)), np.zeros((2, size, REAL_LANES))
    lives = [life_of(batch, batch.options[n]) for n in numbers]
    counts = [_steps(life, time) for life in lives]
    steps = max([each.sum() for each in counts])
    coefficients, dates = _idle_steps(steps), np.full((steps, REAL_LANES), -1)
    tabled = []
    for lane, n in enumerate(numbers):
        option, life = batch.options[n], lives[lane]
        place_nodes(option, axes[n], y[lane])
        weigh_nodes(option, life, y[lane], nodes[:, :, lane])
        _plan_steps(option, life, counts[lane], coefficients[:, :, lane], dates[:, lane])
        at_maturity(option, life[-1], y[lane], line)
        for i in range(size):
            slices[0, i, lane] = slices[1, i, lane] = line[0, i]
        if option.times:
            tabled.append((lane, table_of(batch, option), smiles_at(np.abs(y[lane]))))
            for i in range(size):
                local[lane, BEND_BELOW, i] = nodes[i, BEND_BELOW, lane]
                local[lane, BEND_ABOVE, i] = nodes[i, BEND_ABOVE, lane]
                local[lane, _LATEST, i] = 0.0
    history = np.empty((steps, size, REAL_LANES)) if keeps else slices
    for step in range(steps):
        new, last = slices[(step + steps) % 2], slices[1 - (step + steps) % 2]
        for lane in range(len(numbers)):
            if dates[step, lane] >= 0:
                option, period = batch.options[numbers[lane]], lives[lane][dates[step, lane]]
                cross_date(option, period, y[lane], last[:, lane], line)
        for lane, table, smiles in tabled:
            _follow(table, smiles, coefficients[step, :, lane], local[lane], nodes[:, :, lane])
        _step(nodes, coefficients[step], work, last, new)
        for i in range(size if keeps else 0):
            store(history, (step, i, 0), load(new, (i, 0)))
    return SolvedLanes(y, coefficients, dates, history, local)


@helper
def read_lane(
    batch: Batch, axis: Record, option: Record, solved: SolvedLanes, lane: int, readings: AnyArray
) -> None:
    """At each of the batch's moves."""
    life, y, final = life_of(batch, option), solved.y[lane], solved.coefficients[-1, :, lane]
    now, before = solved.history[-1, :, lane], solved.history[-2, :, lane]
    steps = np.count_nonzero(solved.coefficients[:, IMPLICIT, lane])
    for move, reading in zip(batch.moves, readings):  # noqa: B905
        price, length = spot_at(option, move), final[LATE] - final[EARLY]
        variance = life[0].vol ** 2 * (price / option.spot) ** (2 * (option.beta - 1))
        if option.times:
            variance = _variance_today(-option.sign * price, y, final, solved.local[lane])
        read(option, life, price, axis.deviation, variance, y, now, before, length, reading)
        reading.intervals, reading.steps = len(y) - 1, steps


@helper
def _step(nodes: Array, coefficients: Array, work: Array, last: Array, new: Array) -> None:
    """`new` holds the slice before `last` on entry. The end nodes have no neighbours.

    Each pivot is the ratio of two determinants. Their recurrence has no division to wait for.
    """
    diffusion = load(coefficients, (DIFFUSION, 0))
    drift = load(coefficients, (DRIFT, 0))
    decay = load(coefficients, (DECAY, 0))
    edge = load(coefficients, (EDGE, 0))
    of_last = load(coefficients, (LAST, 0))
    of_before_last = load(coefficients, (BEFORE_LAST, 0))
    ratio = carried = 0.0 * decay
    one = plus_real(ratio, 1.0)
    for top in range(len(last) - 1, 0, -_RUN):
        determinant, coupling = one, ratio
        for i in range(top, top - _RUN, -1):
            slope = drift * load(nodes, (i, SLOPE, 0))
            below = diffusion * load(nodes, (i, BEND_BELOW, 0)) - slope
            above = diffusion * load(nodes, (i, BEND_ABOVE, 0)) + slope
            known = of_last * load(last, (i, 0)) + of_before_last * load(new, (i, 0))
            following = (decay + below + above) * determinant - above * coupling
            pivot = determinant * reciprocal(following)
            determinant, coupling = following, below * determinant
            ratio = below * pivot
            carried = (above * pivot) * carried + known * pivot
            store(work, (i, 0, 0), ratio)
            store(work, (i, 1, 0), carried)
    known = of_last * load(last, (0, 0)) + of_before_last * load(new, (0, 0))
    value = maximum(known * reciprocal(edge), load(nodes, (0, OBSTACLE, 0)))
    store(new, (0, 0), value)
    for i in range(1, len(last)):
        held = load(work, (i, 1, 0)) + load(work, (i, 0, 0)) * value
        value = maximum(held, load(nodes, (i, OBSTACLE, 0)))
        store(new, (i, 0), value)


@helper
def weigh_nodes(option: Record, life: AnyArray, y: Array, nodes: Array) -> None:
    for i in range(1, len(y) - 1):
        below, above = y[i] - y[i - 1], y[i + 1] - y[i]
        scaled = y[i] / (below * above * (below + above))
        nodes[i, BEND_BELOW] = 2 * y[i] * scaled * above
        nodes[i, BEND_ABOVE] = 2 * y[i] * scaled * below
        nodes[i, SLOPE] = scaled * below * above
    if option.beta != 1:
        for i in range(1, len(y) - 1):
            factor = math.exp(min(2 * (option.beta - 1) * math.log(abs(y[i]) / option.spot), 18))
            nodes[i, BEND_BELOW] *= factor
            nodes[i, BEND_ABOVE] *= factor
    early = exercises_early(option, life)
    for i in range(len(y)):
        gain = -option.sign * option.strike - y[i]
        nodes[i, OBSTACLE] = gain if early and gain > 0 else NO_OBSTACLE


@helper
def _follow(table: Table, smiles: Smiles, step: Array, local: Array, nodes: Array) -> None:
    """Put a step's variances into the bends, as BDF2's derivative of their integral in time.

    The steps then add a variance up exactly, whatever kinks it has in time.
    """
    latest, earlier, weight = local[_LATEST], local[_EARLIER], step[BEFORE_LAST]
    for i in range(len(latest)):
        earlier[i] = latest[i]
    integrate(table, smiles, step[EARLY], step[LATE], latest)
    for i in range(len(latest)):
        variance = max(latest[i] + weight * earlier[i], 0.0)
        nodes[i, BEND_BELOW] = variance * local[BEND_BELOW, i]
        nodes[i, BEND_ABOVE] = variance * local[BEND_ABOVE, i]


@helper
def _variance_today(spot: float, y: Array, step: Array, local: Array) -> float:
    """At the spot, as the last step has taken it."""
    i = min(max(int(np.searchsorted(y, spot)), 1), len(y) - 1)
    lower = local[_LATEST, i - 1] + step[BEFORE_LAST] * local[_EARLIER, i - 1]
    upper = local[_LATEST, i] + step[BEFORE_LAST] * local[_EARLIER, i]
    return (lower + (upper - lower) * (spot - y[i - 1]) / (y[i] - y[i - 1])) / step[IMPLICIT]


@helper
def _steps(life: AnyArray, finer: int) -> Indices:
    """In each period."""
    maturity, counts = 0.0, np.empty(len(life), np.int64)
    for period in life:
        maturity += period.length
    for k, period in enumerate(life):
        share = math.sqrt(period.length / maturity)
        fewest = _FEWEST_STEPS if share > _SHORT else _FEWEST_STEPS // 2
        counts[k] = finer * max(round(_BASE_STEPS * share), fewest)
    return counts


@helper
def _idle_steps(steps: int) -> Array:
    """Steps that change nothing. A lane that needs fewer than the others begins with them."""
    coefficients = np.zeros((steps, IMPLICIT + 1, REAL_LANES))
    for step in coefficients:
        for lane in range(REAL_LANES):
            step[DECAY, lane] = step[LAST, lane] = step[EDGE, lane] = 1
    return coefficients


@helper
def _plan_steps(
    option: Record, life: AnyArray, counts: Indices, coefficients: Array, dates: Indices
) -> None:
    """`dates` gets the period whose end is crossed before a step, if there is one."""
    row, end = len(coefficients) - counts.sum(), option.maturity
    for index in range(len(life) - 1, -1, -1):
        period, count = life[index], counts[index]
        if index < len(life) - 1:
            dates[row] = index
        shortest = period.length / count**2
        for k in range(count):
            ratio = (2 * k + 1) / (2 * k - 1) if k else 0.0  # of this step to the one before
            implicit = shortest * (2 * k + 1) * (1 + ratio) / (1 + 2 * ratio)
            step = coefficients[row + k]
            step[DIFFUSION] = 0.5 if option.times else implicit * period.vol**2 / 2
            step[DRIFT] = implicit * (period.rate - period.payout)
            step[DECAY] = 1 + implicit * period.rate
            step[BEFORE_LAST] = -(ratio**2) / (1 + 2 * ratio)
            step[LAST] = 1 - step[BEFORE_LAST]
            # Far in the money a call decays like the asset, and a put like the strike.
            step[EDGE] = 1 + implicit * (period.payout if option.sign > 0 else period.rate)
            step[EARLY], step[LATE] = end - shortest * (k + 1) ** 2, end - shortest * k**2
            step[IMPLICIT] = implicit
        row, end = row + count, end - period.length


@helper
def at_maturity(option: Record, last: Record, y: Array, line: Array) -> None:
    """Into line[0]."""
    in_time = ends_before_dividend(option, last)
    for i in range(len(y)):
        price = abs(y[i]) if in_time else after(last, abs(y[i]))
        line[0, i], line[1, i] = 0.0, option.sign * (price - option.strike)
    _smooth_maximum(line[0], line[1])


@helper
def cross_date(option: Record, period: Record, y: Array, u: Array, line: Array) -> None:
    """From just after the end of a period to just before it."""
    sign = option.sign
    for i in range(len(y)):
        line[0, i] = u[i]
    if pays(period):
        drop(y, sign, period, u, line[0])
    # Calls are best exercised before a dividend and puts after it, as American ones have been.
    if period.exercisable and (not option.american or (sign > 0 and pays(period))):
        for i in range(len(y)):
            price = -y[i] if sign > 0 else after(period, y[i])
            line[1, i] = sign * (price - option.strike)
        _smooth_maximum(line[0], line[1])
    for i in range(len(y)):
        u[i] = line[0, i]


@helper
def drop(y: Array, sign: float, period: Record, later: Array, earlier: Array) -> None:
    """Cubic within the grid, and in a straight line beyond it."""
    cell = 0
    for i in range(len(y)):
        at = -sign * after(period, abs(y[i]))
        while cell < len(y) - 2 and y[cell + 1] <= at:
            cell += 1
        a, b = y[cell], y[cell + 1]
        slope = (later[cell + 1] - later[cell]) / (b - a)
        earlier[i] = later[cell] + slope * (at - a)
        if 0 < cell < len(y) - 2:
            left, right = y[cell - 1], y[cell + 2]
            bend_left = (slope - (later[cell] - later[cell - 1]) / (a - left)) / (b - left)
            bend_right = ((later[cell + 2] - later[cell + 1]) / (right - b) - slope) / (right - a)
            bend = bend_left + (bend_right - bend_left) * (at - left) / (right - left)
            earlier[i] += bend * (at - a) * (at - b)


@helper
def _smooth_maximum(u: Array, gain: Array) -> None:
    """u = max(u, gain), averaged over the cell that holds the kink. `gain` is used up."""
    for i in range(len(u)):
        u[i], gain[i] = max(u[i], gain[i]), u[i] - gain[i]
    for i in range(1, len(u) - 1):
        rise = abs(gain[i + 1] - gain[i - 1]) / 2
        if gain[i - 1] * gain[i + 1] < 0 and abs(gain[i]) < rise / 2:
            u[i] += (rise / 2 - abs(gain[i])) ** 2 / (2 * rise)
