"""Sequential time steps for many Black-Scholes options at once, with one in each SIMD lane.

The coordinate is y = S for a put and y = −S for a call. Both then have the same PDE and a payoff
that falls with y, so that one Brennan-Schwartz sweep from the first node solves a step. Each
period's steps end at (k/n)² of its length, and are taken by BDF2.
"""

import math

import numpy as np

from mpipint.arrays import Array
from mpipint.kernels.bulk_reading import read
from mpipint.kernels.bulk_terms import (
    DIVIDEND,
    EXERCISABLE,
    LENGTH,
    RATE,
    VOL,
    YIELD,
    Axes,
    Terms,
    exercises_early,
    last_dividend,
    periods_of,
)
from mpipint.kernels.jit import Out2, helper, kernel
from mpipint.kernels.lanes import REAL_LANES, load, maximum, reciprocal, store
from mpipint.kernels.scalars import NO_OBSTACLE

_BASE_INTERVALS, _BASE_STEPS = 48, 8

_DIFFUSION, _DRIFT, _DECAY, _LAST, _BEFORE_LAST, _EDGE = range(6)
"""The coefficients of a step:
(DECAY − DIFFUSION y² ∂yy − DRIFT y ∂y) u = LAST u₋₁ + BEFORE_LAST u₋₂, and EDGE u at node 0."""
_BEND_BELOW, _BEND_ABOVE, _SLOPE, _OBSTACLE = range(4)
"""What a node has: its neighbours' weights in y² ∂yy, that of the upper one in y ∂y, and φ."""


@kernel
def solve(terms: Terms, axes: Axes, finer_space: int, finer_time: int, readings: Out2) -> None:
    """Fill a column of `readings` for each option, from grids so many times the coarsest."""
    size = _BASE_INTERVALS * finer_space + 1
    count = len(terms.spot)
    y, line = np.empty((REAL_LANES, size)), np.empty((2, size))
    nodes = np.zeros((size, 4, REAL_LANES))
    work = np.empty((size, 2, REAL_LANES))
    slices = np.zeros((2, size, REAL_LANES))
    for start in range(0, count, REAL_LANES):
        options = range(start, min(start + REAL_LANES, count))
        steps = max([_steps(periods_of(terms, n), finer_time).sum() for n in options])
        coefficients = _idle_steps(steps)
        dates = np.full((steps, REAL_LANES), -1)
        for lane, n in enumerate(options):
            _place_nodes(terms, axes, n, y[lane])
            _weigh_nodes(terms, n, y[lane], nodes[:, :, lane])
            _plan_steps(terms, n, finer_time, coefficients[:, :, lane], dates[:, lane])
            _at_maturity(terms, n, y[lane], line)
            slices[0, :, lane] = slices[1, :, lane] = line[0]
        for step in range(steps):
            last, new = slices[step % 2], slices[1 - step % 2]
            for lane, n in enumerate(options):
                if dates[step, lane] >= 0:
                    period = periods_of(terms, n)[dates[step, lane]]
                    _cross_date(terms, n, period, y[lane], last[:, lane], line)
            _step(nodes, coefficients[step], work, last, new)
        for lane, n in enumerate(options):
            now, before = slices[steps % 2, :, lane], slices[1 - steps % 2, :, lane]
            first_steps = _steps(periods_of(terms, n), finer_time)[0]
            last_step = periods_of(terms, n)[0, LENGTH] * (2 * first_steps - 1) / first_steps**2
            read(terms, axes.deviation[n], n, y[lane], now, before, last_step, readings[:, n])


@helper
def _step(nodes: Array, coefficients: Array, work: Array, last: Array, new: Array) -> None:
    """`new` holds the slice before `last` on entry. The end nodes have no neighbours."""
    diffusion = load(coefficients, (_DIFFUSION, 0))
    drift = load(coefficients, (_DRIFT, 0))
    decay = load(coefficients, (_DECAY, 0))
    edge = load(coefficients, (_EDGE, 0))
    of_last = load(coefficients, (_LAST, 0))
    of_before_last = load(coefficients, (_BEFORE_LAST, 0))
    ratio = carried = 0.0 * decay
    for i in range(len(last) - 1, 0, -1):
        slope = drift * load(nodes, (i, _SLOPE, 0))
        below = diffusion * load(nodes, (i, _BEND_BELOW, 0)) - slope
        above = diffusion * load(nodes, (i, _BEND_ABOVE, 0)) + slope
        known = of_last * load(last, (i, 0)) + of_before_last * load(new, (i, 0))
        pivot = reciprocal((decay + below + above) - above * ratio)
        ratio = below * pivot
        carried = (known + above * carried) * pivot
        store(work, (i, 0, 0), ratio)
        store(work, (i, 1, 0), carried)
    known = of_last * load(last, (0, 0)) + of_before_last * load(new, (0, 0))
    value = maximum(known * reciprocal(edge), load(nodes, (0, _OBSTACLE, 0)))
    store(new, (0, 0), value)
    for i in range(1, len(last)):
        held = load(work, (i, 1, 0)) + load(work, (i, 0, 0)) * value
        value = maximum(held, load(nodes, (i, _OBSTACLE, 0)))
        store(new, (i, 0), value)


@helper
def _place_nodes(terms: Terms, axes: Axes, n: int, y: Array) -> None:
    """As `space.axis.Axis` does, in the order of y."""
    sign = terms.sign[n]
    centre = axes.centre[n]
    width = axes.width[n]
    intervals = len(y) - 1
    down = math.asinh(max((centre - axes.low[n]) / width, 0.5))
    up = math.asinh(max((axes.high[n] - centre) / width, 0.5))
    below = round(_BASE_INTERVALS * down / (down + up)) * (intervals // _BASE_INTERVALS)
    step = max(down / below, up / (intervals - below))
    power = math.exp(step * (intervals - below if sign > 0 else -below))
    factor = math.exp(-sign * step)
    for i in range(len(y)):
        y[i] = -sign * terms.spot[n] * math.exp(centre + width * (power - 1 / power) / 2)
        power *= factor


@helper
def _weigh_nodes(terms: Terms, n: int, y: Array, nodes: Array) -> None:
    for i in range(1, len(y) - 1):
        below, above = y[i] - y[i - 1], y[i + 1] - y[i]
        scaled = y[i] / (below * above * (below + above))
        nodes[i, _BEND_BELOW] = 2 * y[i] * scaled * above
        nodes[i, _BEND_ABOVE] = 2 * y[i] * scaled * below
        nodes[i, _SLOPE] = scaled * below * above
    early = exercises_early(terms, n)
    for i in range(len(y)):
        gain = -terms.sign[n] * terms.strike[n] - y[i]
        nodes[i, _OBSTACLE] = gain if early and gain > 0 else NO_OBSTACLE


@helper
def _steps(periods: Array, finer: int) -> Array:
    shares = np.sqrt(periods[:, LENGTH] / periods[:, LENGTH].sum())
    return finer * np.maximum(np.rint(_BASE_STEPS * shares), 2).astype(np.int64)


@helper
def _idle_steps(steps: int) -> Array:
    """Steps that change nothing. A lane that needs fewer than the others begins with them."""
    coefficients = np.zeros((steps, 6, REAL_LANES))
    coefficients[:, _DECAY] = coefficients[:, _LAST] = coefficients[:, _EDGE] = 1
    return coefficients


@helper
def _plan_steps(terms: Terms, n: int, finer: int, coefficients: Array, dates: Array) -> None:
    """`dates` gets the period whose end is crossed before a step, if there is one."""
    periods = periods_of(terms, n)
    counts = _steps(periods, finer)
    row = len(coefficients) - counts.sum()
    for index in range(len(periods) - 1, -1, -1):
        period, count = periods[index], counts[index]
        carry = period[RATE] - period[YIELD]
        variance = (period[VOL] + terms.vol[n]) ** 2
        if index < len(periods) - 1:
            dates[row] = index
        for k in range(count):
            ratio = (2 * k + 1) / (2 * k - 1) if k else 0.0  # of this step to the one before
            implicit = period[LENGTH] * (2 * k + 1) / count**2 * (1 + ratio) / (1 + 2 * ratio)
            step = coefficients[row + k]
            step[_DIFFUSION] = implicit * variance / 2
            step[_DRIFT] = implicit * carry
            step[_DECAY] = 1 + implicit * period[RATE]
            step[_BEFORE_LAST] = -(ratio**2) / (1 + 2 * ratio)
            step[_LAST] = 1 - step[_BEFORE_LAST]
            # Far in the money a call decays like the asset, and a put like the strike.
            step[_EDGE] = 1 + implicit * period[YIELD if terms.sign[n] > 0 else RATE]
        row += count


@helper
def _at_maturity(terms: Terms, n: int, y: Array, line: Array) -> None:
    """Into line[0]."""
    sign = terms.sign[n]
    dividend = last_dividend(terms, n)
    for i in range(len(y)):
        line[0, i] = 0.0
        line[1, i] = sign * (max(abs(y[i]) - dividend, 0) - terms.strike[n])
    _smooth_maximum(line[0], line[1])


@helper
def _cross_date(terms: Terms, n: int, period: Array, y: Array, u: Array, line: Array) -> None:
    """From just after the end of a period to just before it."""
    sign, dividend = terms.sign[n], period[DIVIDEND]
    line[0] = u
    if dividend:
        _drop(y, sign, dividend, u, line[0])
    # Calls are best exercised before a dividend and puts after it, as American ones have been.
    if period[EXERCISABLE] and (not terms.american[n] or (sign > 0 and dividend)):
        for i in range(len(y)):
            spot = -y[i] if sign > 0 else max(y[i] - dividend, 0)
            line[1, i] = sign * (spot - terms.strike[n])
        _smooth_maximum(line[0], line[1])
    u[:] = line[0]


@helper
def _drop(y: Array, sign: float, dividend: float, after: Array, before: Array) -> None:
    """Cubic within the grid, and in a straight line beyond it."""
    cell = 0
    for i in range(len(y)):
        at = -sign * max(abs(y[i]) - dividend, 0)
        while cell < len(y) - 2 and y[cell + 1] <= at:
            cell += 1
        a, b = y[cell], y[cell + 1]
        slope = (after[cell + 1] - after[cell]) / (b - a)
        before[i] = after[cell] + slope * (at - a)
        if 0 < cell < len(y) - 2:
            left, right = y[cell - 1], y[cell + 2]
            bend_left = (slope - (after[cell] - after[cell - 1]) / (a - left)) / (b - left)
            bend_right = ((after[cell + 2] - after[cell + 1]) / (right - b) - slope) / (right - a)
            bend = bend_left + (bend_right - bend_left) * (at - left) / (right - left)
            before[i] += bend * (at - a) * (at - b)


@helper
def _smooth_maximum(u: Array, gain: Array) -> None:
    """u = max(u, gain), averaged over the cell that holds the kink. `gain` is used up."""
    for i in range(len(u)):
        u[i], gain[i] = max(u[i], gain[i]), u[i] - gain[i]
    for i in range(1, len(u) - 1):
        rise = abs(gain[i + 1] - gain[i - 1]) / 2
        if gain[i - 1] * gain[i + 1] < 0 and abs(gain[i]) < rise / 2:
            u[i] += (rise / 2 - abs(gain[i])) ** 2 / (2 * rise)
