"""The time that a plan takes, on the rank with the most work.

One model serves to choose methods and layouts, and to project scaling studies. Its rates lie near
those that `scripts/benchmark costs` fits to the simulated clock, where the fit determines them, and
are otherwise estimates from the phases of single runs. Only their ratios matter to a choice.
"""

import math
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from mpipint.parallel.layout import divided_up
from mpipint.solver.plan import Plan, Size

RATES = {
    # pint, once
    "window": 1.5e-3,
    "set-up": 9e-7,  # for each node of the rank's strip
    "first touch": 1.2e-7,  # of the memory, for each unknown of its block
    # pint, in each GMRES iteration
    "iteration": 3.8e-4,
    "wait": 6e-5,  # for each exchange, and each doubling of the ranks
    "unknown": 2.7e-8,
    "shared": 1.5e-8,  # more for each unknown, on ranks that compete for caches and memory
    "band": 3e-8,  # for each node of a group of slices, in the strip that has the most of it
    "halo": 5e-8,  # for each value that comes from another rank
    # either method, in each solve with a separable operator
    "mode": 6e-11,  # for each entry of the matrix products
    "pipeline": 1.1e-4,  # for each further strip
    # either method, in each cycle on three or four axes that are not separable
    "smoothed": 1.5e-7,
    # stepping: once for each window; then for each unknown on one rank, in 1D and by multigrid
    "stepper": 4e-4,
    "line": 7.2e-9,
    "plane": 2.2e-8,
    "kept": 2e-8,  # for each unknown that is kept and handed on as a start
    # stepping on strips, in each cycle
    "step": 7.6e-4,
    "step wait": 4e-4,  # for each doubling of the ranks
    "step unknown": 3.9e-8,
}
"""The seconds for each unit of the `terms`."""
_REPEATED = "window", "set-up", "iteration", "wait", "pipeline", "stepper", "step", "step wait"
_GROUP, _BAND_STRIPS = 8, 4
"""The band takes so many slices together, and is taken to lie in one strip of every so many."""
_GMRES, _CYCLES = 7.0, 3.0
"""The usual iterations of `pint` in a window, and of stepping in a step."""
_MORE_GMRES = 0.04
"""The part by which those of `pint` grow as the ranks double, since each relaxes its band alone."""
_LINEAR = 0.6
"""The part of those that a problem without an obstacle takes."""
_LANES, _OVERLAP = 4, 4
"""Multigrid takes so many frequencies together, and so many rows beyond a strip on each level."""
_MIXED_AXIS = 2.5
"""The factor on the work for a node, for each axis after the second that is not separable."""
_SMALL = 0.012
"""The seconds for each window below which stepping on one rank beats any other plan."""


class Network(NamedTuple):
    """The seconds for each message, and the bytes that a rank sends in a second."""

    latency: float = 2e-6
    bandwidth: float = 4e9


class Terms(NamedTuple):
    """What a rank does: units of work, the messages that it waits for, and the bytes it sends."""

    work: Mapping[str, float]
    messages: float = 0.0
    sent: float = 0.0


def seconds(plan: Plan, effort: float = 1.0) -> float:
    return sum(parts(plan, effort, Network()))


def is_small(plan: Plan) -> bool:
    """Whether stepping on one rank, as planned, is so quick that no other plan need be tried."""
    return seconds(plan) < _SMALL * len(plan.size.steps)


def parts(plan: Plan, effort: float, network: Network) -> tuple[float, float, float]:
    """The seconds in work that is shared out, in work that every rank repeats, and in messages.

    `effort` is the number of iterations, relative to the usual one.
    """
    size = plan.size
    usual = _GMRES * len(size.steps) * (1 + _MORE_GMRES * math.log2(plan.ranks))
    if plan.method == "stepping":
        usual = _CYCLES * sum(size.steps)
    work, messages, sent = terms(plan, effort * usual * (1 if size.has_obstacle else _LINEAR))
    times = {name: RATES[name] * amount for name, amount in work.items()}
    repeated = sum(times.get(name, 0.0) for name in _REPEATED)
    waiting = messages * network.latency + sent / network.bandwidth
    return sum(times.values()) - repeated, repeated, waiting


def terms(plan: Plan, iterations: float) -> Terms:
    """`iterations` are those of GMRES in all windows, or the cycles in all time steps."""
    return _stepping(plan, iterations) if plan.method == "stepping" else _pint(plan, iterations)


def _weight(size: Size) -> float:
    return 1.0 if size.separable else _MIXED_AXIS ** max(size.dimensions - 2, 0)


def _smoothed(plan: Plan, frequencies: float) -> float:
    """The nodes that a rank's multigrid smooths on three or four axes, with its idle lanes.

    A strip has few rows there, beside which those of the overlap count.
    """
    size = plan.size
    if _weight(size) == 1:
        return 0.0
    overlap = _OVERLAP * math.log2(size.shape[0]) * (plan.layout.space_ranks > 1)
    nodes = 2 * plan.strip + overlap * math.prod(size.shape[1:])
    return nodes * math.ceil(frequencies / _LANES) * (size.dimensions - 2)


def _pint(plan: Plan, iterations: float) -> Terms:
    size, times, strips = plan.size, plan.layout.time_ranks, plan.layout.space_ranks
    windows, strip, columns = len(size.steps), plan.strip, math.prod(size.shape[1:])
    slices = groups = frequencies = 0.0  # on one rank, in the mean window
    for steps, count in Counter(size.steps).items():
        slices += divided_up(steps, times) * count / windows
        groups += divided_up(steps, times * _GROUP) * count / windows
        frequencies += divided_up(steps, 2 * times) * count / windows
    in_time, in_space, doublings = times > 1, strips > 1, math.log2(plan.ranks)
    groups += in_time and plan.recipe.rejoins
    each = {
        "iteration": 1.0,
        "wait": (2 + 4 * in_time + 4 * in_space) * doublings,
        "unknown": slices * strip * _weight(size),
        "shared": slices * strip * (plan.ranks > 1),
        "band": groups * strip * _weight(size) * min(strips, _BAND_STRIPS) * size.has_obstacle,
        "halo": slices * columns * in_space + strip * in_time,
        "mode": 2 * frequencies * strip * sum(size.shape[1:]) * size.separable,
        "pipeline": (strips - 1) * size.separable,
        "smoothed": _smoothed(plan, frequencies),
    }
    work = {name: iterations * amount for name, amount in each.items()}
    work |= {"window": windows, "set-up": strip * _weight(size), "first touch": plan.block}
    # Four transposes in single precision, two reductions, and three products with their halos.
    messages = 4 * (times - 1) + 2 * doublings + 3 * in_time + 8 * in_space
    sent = 4 * 4 * slices * strip * (1 - 1 / times) + 3 * 8 * each["halo"]
    return Terms(work, iterations * messages, iterations * sent)


def _stepping(plan: Plan, cycles: float) -> Terms:
    size, strips, strip = plan.size, plan.layout.space_ranks, plan.strip
    once = {"stepper": len(size.steps), "kept": sum(size.steps) * strip * plan.keeps}
    if strips == 1 and size.dimensions == 1:
        return Terms(once | {"line": sum(size.steps) * strip})
    if strips == 1 and (size.dimensions == 2 or not size.separable):
        return Terms(once | {"plane": cycles * strip * _weight(size)})
    each = {
        "step": 1.0,
        "step wait": math.log2(strips),
        "step unknown": strip * _weight(size),
        "mode": strip * sum(size.shape[1:]) * size.separable,
        "pipeline": (strips - 1) * size.separable,
        "smoothed": _smoothed(plan, 1),
    }
    work = {name: cycles * amount for name, amount in each.items()}
    work |= once
    if strips == 1:
        return Terms(work)
    return Terms(work, cycles * (2 * strips + 8), cycles * 6 * 8 * math.prod(size.shape[1:]))
