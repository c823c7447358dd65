"""The derivatives of prices in bulk, from the density of the paths that have not been exercised.

This is `pde/adjoint` for the steps of `bulk_steps`. The density goes from today to maturity by
their transposes, and is not discounted.
"""

import math

import numpy as np

from mpipint.arrays import AnyArray, Array, Indices
from mpipint.kernels.bulk_reading import EXERCISED, READING, first_held, fitted_nodes
from mpipint.kernels.bulk_steps import (
    BEFORE_LAST,
    BEND_ABOVE,
    BEND_BELOW,
    DIFFUSION,
    DRIFT,
    EARLY,
    IMPLICIT,
    LAST,
    LATE,
    SLOPE,
    SolvedLanes,
    at_maturity,
    cross_date,
    drop,
    march,
    read_lane,
    weigh_nodes,
)
from mpipint.kernels.bulk_tables import integrate, smiles_at, table_of
from mpipint.kernels.bulk_terms import Batch, Record, after, life_of, pays, riskless
from mpipint.kernels.estimates import richardson
from mpipint.kernels.jit import helper
from mpipint.kernels.lanes import REAL_LANES
from mpipint.kernels.scalars import unsigned
from mpipint.kernels.transfer import derivative_weights, lagrange, onto_table

LEVEL, CHANCE, LIFE, BY_BETA, FIRST_PERIOD = range(5)
"""An option's slopes begin with these. Each period's follow, and then a table's entries'."""
BY_RATE, BY_PAYOUT, BY_VOL, BY_DIVIDEND, BY_PART, IN_A_PERIOD = range(6)
"""The last two are by the cash at the period's end, and by a further part of what is left."""
NO_LEVEL = -1.0

_HUGE = 1e200
_NUDGE = 1e-7
"""As a part of the spot. What happens on a date is differenced over so much."""


@helper
def width(option: Record) -> int:
    """The number of its slopes."""
    return FIRST_PERIOD + IN_A_PERIOD * (option.end - option.first) + option.times * option.spots


@helper
def add_slopes(
    batch: Batch, axes: AnyArray, some: Indices, size: Indices, answers: AnyArray, slopes: Array
) -> None:
    """Vega and rho, and all `slopes` if those have any room, from a grid and its half."""
    for start in range(0, len(some), REAL_LANES):
        numbers = some[start : start + REAL_LANES]
        coarse = _of_lanes(batch, axes, numbers, size[0] // 2, size[1] // 2)
        fine = _of_lanes(batch, axes, numbers, size[0], size[1])
        for lane, n in enumerate(numbers):
            option, own, before = batch.options[n], fine[lane], coarse[lane]
            if before[LIFE] > 0 and own[LIFE] > 0:  # it is held on both grids
                for k in range(CHANCE, len(own)):
                    own[k] = richardson(before[k], own[k])
            for period in range(option.end - option.first):
                answers[n, 0].rho += own[FIRST_PERIOD + IN_A_PERIOD * period + BY_RATE]
                answers[n, 0].vega += own[FIRST_PERIOD + IN_A_PERIOD * period + BY_VOL]
            for k in range(min(len(own), slopes.shape[1])):
                slopes[n, k] = own[k]


@helper
def _of_lanes(batch: Batch, axes: AnyArray, numbers: Indices, space: int, time: int) -> list[Array]:
    solved = march(batch, axes, numbers, space, time, np.bool_(True))
    readings = np.empty(1, READING)
    found = []
    for lane, n in enumerate(numbers):
        option, y = batch.options[n], solved.y[lane]
        life, slopes = life_of(batch, option), np.zeros(width(option))
        read_lane(batch, axes[n], option, solved, lane, readings)
        now = solved.history[-1, :, lane].copy()
        held = first_held(option, life, y, now)
        slopes[LEVEL], slopes[CHANCE] = NO_LEVEL, 1.0
        if readings[0].place != EXERCISED:
            density = np.zeros(len(y))
            _, first, points = fitted_nodes(y, -option.sign * option.spot, held)
            weights = derivative_weights(y[first : first + points], -option.sign * option.spot)
            for m in range(points):
                density[first + m] = weights[0, m]
            _follow_paths(batch, n, solved, lane, density, slopes)
        if 1 < held < len(y) - 6:
            cell = y[held] - y[held - 1]
            slopes[LEVEL] = abs(y[held - 1] + _place(option, y, now, held) * cell)
        # Near the edge, its rough values make a boundary of their own.
        if slopes[LEVEL] > 0 and abs(math.log(abs(y[0]) / slopes[LEVEL])) < axes[n].deviation:
            slopes[LEVEL] = NO_LEVEL
        if option.sign > 0 and option.exercisable and option.spot != option.before:
            slopes[LEVEL] = _level_today(option, life, y, now)
        found.append(slopes)
    return found


@helper
def _place(option: Record, y: Array, u: Array, held: int) -> float:
    """Of the free boundary, in cells from the last exercised node. It is where a parabola through
    the premium has its vertex."""
    strike = -option.sign * option.strike
    near, far = y[held] - y[held - 1], y[held + 1] - y[held - 1]
    slope = (u[held] + y[held] - strike) / near
    bend = ((u[held + 1] + y[held + 1] - strike) / far - slope) / (far - near)
    return max(0.5 - slope / (2 * near * max(bend, 1e-200)), -0.5)


@helper
def _follow_paths(
    batch: Batch, n: int, solved: SolvedLanes, lane: int, arriving: Array, slopes: Array
) -> None:
    """From the density that is `arriving` in the last step, which is today's."""
    option, y, size = batch.options[n], solved.y[lane], len(arriving)
    life, table = life_of(batch, option), table_of(batch, option)
    by_node, smiles = np.zeros((size, 4, 2)), smiles_at(np.abs(y))
    weigh_nodes(option, life, y, by_node[:, :, 0])
    nodes = by_node[:, :, 0].T.copy()
    plan, dates = solved.coefficients[:, :, lane], solved.dates[:, lane]
    first = 0
    while plan[first, IMPLICIT] == 0:
        first += 1
    u, density, later = np.empty(size), np.zeros(size), np.zeros(size)
    variances, latest, earlier = np.ones(size), np.zeros(size), np.zeros(size)
    bends, work = np.zeros(size), np.empty((3, size))
    logs = np.log(np.abs(y) / option.spot)
    amounts = np.zeros((len(plan) - first + 1 if option.times else 0, size))
    if option.times:
        integrate(table, smiles, plan[-1, EARLY], plan[-1, LATE], earlier)
    period, log_discount = 0, 0.0
    for s in range(len(plan) - 1, first - 1, -1):
        step, own = plan[s], slopes[FIRST_PERIOD + IN_A_PERIOD * period :]
        for i in range(size):
            u[i] = solved.history[s, i, lane]
        if option.times:
            latest, earlier = earlier, latest
            before = plan[max(s - 1, first)]
            integrate(table, smiles, before[EARLY], before[LATE], earlier)
            for i in range(size):
                variances[i] = max(latest[i] + step[BEFORE_LAST] * earlier[i], 0.0)
        held = first_held(option, life, y, u)
        place = _place(option, y, u, held) if held else 0.0
        _step_back(nodes, step, variances, held, place, arriving, work, density)

        discount = math.exp(log_discount)
        mass, value, slope, bend = _moments(nodes, density, u, bends)
        weight = step[IMPLICIT] * discount
        slopes[LIFE] += step[IMPLICIT] * mass
        own[BY_RATE] += weight * ((0.0 if option.futures else slope) - value)
        own[BY_PAYOUT] -= weight * slope
        if option.times:
            row, length = len(plan) - 1 - s, step[LATE] - step[EARLY]
            for i in range(size):
                amounts[row, i] += discount * bends[i]
                amounts[row, i] *= math.sqrt(max(latest[i] * length, 0.0))
                amounts[row + 1, i] = step[BEFORE_LAST] * discount * bends[i]
            own[BY_VOL] += amounts[row].sum()
        else:
            own[BY_VOL] += weight * life[period].vol * bend
            slopes[BY_BETA] += weight * life[period].vol ** 2 * _dot(bends, logs)

        for i in range(size):
            arriving[i] = step[LAST] * density[i] + later[i]
            later[i] = step[BEFORE_LAST] * density[i]
        log_discount -= life[period].rate * (step[LATE] - step[EARLY])
        if dates[s] >= 0 or s == first:
            for i in range(size):
                u[i] = solved.history[max(s - 1, 0), i, lane]
            discount = math.exp(log_discount)
            _cross_date(batch, n, life[period:], y, u, discount, arriving, own, slopes)
            period += 1
    if option.times:
        _add_table(batch, n, y, plan[first:], amounts[:-1], slopes)


@helper
def _step_back(
    nodes: Array,
    step: Array,
    variances: Array,
    held: int,
    place: float,
    arriving: Array,
    work: Array,
    density: Array,
) -> None:
    """Solve the transposed step. The density is 0 at the boundary's `place`, and beyond."""
    below, above, ratios = work[0], work[1], work[2]
    drift, diffusion, last = step[DRIFT], step[DIFFUSION], len(density) - 1
    slopes, bends_below, bends_above = nodes[SLOPE], nodes[BEND_BELOW], nodes[BEND_ABOVE]
    for i in range(last + 1):
        below[i] = diffusion * variances[i] * bends_below[i] - drift * slopes[i]
        above[i] = diffusion * variances[i] * bends_above[i] + drift * slopes[i]
        density[i] = 0.0
    # As in `bulk_steps`, each pivot is the ratio of two determinants.
    determinant, coupling, carried = 1.0, -below[held] * place / (1 - place), 0.0
    for i in range(held, last + 1):
        k, following = unsigned(i), below[unsigned(min(i + 1, last))]
        larger = (1 + below[k] + above[k]) * determinant - coupling
        pivot = determinant / larger
        density[k] = (arriving[k] + carried) * pivot
        ratios[k], carried = following * pivot, above[k] * density[k]
        determinant, coupling = larger, above[k] * following * determinant
        if determinant > _HUGE:
            determinant, coupling = 1.0, coupling / larger
    carried = density[last]
    for i in range(last - 1, held - 1, -1):
        carried = density[unsigned(i)] + ratios[unsigned(i)] * carried
        density[unsigned(i)] = carried


@helper
def _moments(
    nodes: Array, density: Array, u: Array, bends: Array
) -> tuple[float, float, float, float]:
    """The sums of the density times 1, u, y u' and y² u''. `bends` gets the last at each node."""
    last = len(u) - 1
    slopes, below, above = nodes[SLOPE], nodes[BEND_BELOW], nodes[BEND_ABOVE]
    mass, slope, bend = density[0] + density[last], 0.0, 0.0
    for n in range(last - 1):
        i = n + 1
        fall, rise = u[n] - u[i], u[i + 1] - u[i]
        bends[i] = density[i] * (below[i] * fall + above[i] * rise)
        mass += density[i]
        slope += density[i] * slopes[i] * (rise - fall)
        bend += bends[i]
    return mass, _dot(density, u), slope, bend


@helper
def _cross_date(
    batch: Batch,
    n: int,
    rest: AnyArray,
    y: Array,
    u: Array,
    discount: float,
    density: Array,
    own: Array,
    slopes: Array,
) -> None:
    """Take the density past the end of the first period of the `rest` of a life. `u` is the value
    just after that, and `own` are the period's slopes."""
    option, period = batch.options[n : n + 1].copy()[0], rest[0]
    nudge, ends = _NUDGE * option.spot, len(rest) == 1
    if not (ends or pays(period) or (period.exercisable and not option.american)):
        return
    unmoved = _before_date(option, period, ends, y, u)
    if pays(period):
        more = rest[:1].copy()[0]
        more.dividend += nudge
        rise = _before_date(option, more, ends, y, u) - unmoved
        own[BY_DIVIDEND] = discount * _dot(density, rise) / nudge
        more.dividend, more.kept = period.dividend, period.kept * (1 - _NUDGE)
        rise = _before_date(option, more, ends, y, u) - unmoved
        own[BY_PART] = discount * _dot(density, rise) / _NUDGE
        if option.sign > 0 and period.exercisable and not _has_paid(batch, n, len(rest)):
            slopes[LEVEL] = option.strike if ends else _level_before(option, rest, y, u)
    if ends:
        option.strike -= option.sign * nudge
        paid = _dot(density, _before_date(option, period, ends, y, u) - unmoved) / nudge
        slopes[CHANCE] += paid - density.sum()
        return
    density *= (_before_date(option, period, ends, y, u + nudge) - unmoved) / nudge
    if pays(period):
        places = np.array([min(max(-option.sign * after(period, abs(x)), y[0]), y[-1]) for x in y])
        indices, weights = lagrange(y, places, 4)
        before = density.copy()
        density[:] = 0.0
        for i in range(len(y)):
            for m in range(4):
                density[indices[i, m]] += weights[i, m] * before[i]


@helper
def _before_date(option: Record, period: Record, ends: bool, y: Array, u: Array) -> Array:
    line, values = np.empty((2, len(y))), u.copy()
    if ends:
        at_maturity(option, period, y, line)
    else:
        cross_date(option, period, y, values, line)
    return line[0]


@helper
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@helper
def _has_paid(batch: Batch, n: int, periods_left: int) -> bool:
    """Whether there has been a dividend before the last so many periods."""
    found = False
    for period in batch.periods[batch.options[n].first : batch.options[n].end - periods_left]:
        found |= pays(period)
    return found


@helper
def _level_today(option: Record, life: AnyArray, y: Array, now: Array) -> float:
    """That of a call, just before a dividend of today."""
    rest = life[np.maximum(np.arange(len(life) + 1) - 1, 0)]
    rest[0].kept, rest[0].dividend = option.kept, option.before * option.kept - option.spot
    return _level_before(option, rest, y, now)


@helper
def _level_before(option: Record, rest: AnyArray, y: Array, u: Array) -> float:
    """The least price at which a call is exercised just before a dividend."""
    premium = np.empty(len(y))
    drop(y, option.sign, rest[0], u, premium)
    premium += y + option.strike
    if premium[-2] < 0:  # it lies below the grid
        return NO_LEVEL
    for i in range(len(y) - 3, 2, -1):
        if premium[i] < 0:
            level = -(y[i] + (y[i + 1] - y[i]) * premium[i] / (premium[i] - premium[i + 1]))
            least = riskless(option, rest[1:], after(rest[0], level))[0]
            return level if least < level - option.strike + option.tolerance else NO_LEVEL
    return NO_LEVEL


@helper
def _add_table(batch: Batch, n: int, y: Array, plan: Array, amounts: Array, slopes: Array) -> None:
    """From the derivatives by the volatility in each step from today on, at each node."""
    option = batch.options[n]
    table, edges = table_of(batch, option), np.zeros(len(plan) + 1)
    for s in range(len(plan)):
        edges[len(plan) - s] = plan[s, LATE]
    order = -1 if option.sign > 0 else 1
    found = onto_table(
        table.times, table.spots, edges, np.abs(y[::order]), amounts[:, ::order].copy()
    )
    first = FIRST_PERIOD + IN_A_PERIOD * (option.end - option.first)
    for row in range(len(table.times)):
        for k in range(option.spots):
            slopes[first + row * option.spots + k] = found[row, k]
