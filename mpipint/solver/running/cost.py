"""The time that a plan takes, on the rank with the most work. docs/cluster.md gives the terms.

One model serves to choose methods and layouts, and to project scaling studies. Its rates are fitted
to the simulated clock by `scripts/benchmark costs`.
"""

import math
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from mpipint.parallel.layout import divided_up
from mpipint.solver.running.sizing import Plan

RATES = {
    "band": 3.1e-08,
    "cycle": 2e-09,
    "first touch": 1.8e-07,
    "halo": 4.8e-08,
    "iteration": 0.00011,
    "line": 6.2e-09,
    "mode": 5e-11,
    "pipeline": 0.00011,
    "plane": 3e-08,
    "set-up": 5.5e-07,
    "step": 0.00057,
    "step band": 1.7e-09,
    "step halo": 0.0,
    "step unknown": 3.5e-08,
    "step wait": 0.00032,
    "stepper": 0.0004,
    "unknown": 2.5e-08,
    "wait": 5.7e-05,
    "window": 0.0023,
}
"""The seconds for each unit of the `terms`."""
_REPEATED = "window", "set-up", "iteration", "wait", "pipeline", "stepper", "step", "step wait"
_LANES, _GROUP = 4, 8
"""The frequencies that the multigrid takes together, and the slices that the band does."""
_OVERLAPS = 50
"""About so many rows does the multigrid smooth beyond a rank's own, on all levels together."""
_BAND_STRIPS = 4
"""The band is taken to lie in one strip of every so many."""
_GMRES, _CYCLES = 7.0, 3.0
"""The usual iterations of `pint` in a window, and of stepping in a step."""
_LINEAR = 0.6
"""The part of those that a problem without an obstacle takes."""
_SMALL = 0.012
"""The seconds for each window below which stepping on one rank beats any other plan."""


class Network(NamedTuple):
    """The seconds for each message, and the bytes that a rank sends in a second."""

    latency: float = 2e-6
    bandwidth: float = 4e9


class Terms(NamedTuple):
    """What a rank does: units of work, the messages that it waits for, and the bytes it sends."""

    work: Mapping[str, float]
    messages: float
    sent: float


def parts(plan: Plan, effort: float, network: Network) -> tuple[float, float, float]:
    """The seconds in work that is shared out, in work that every rank repeats, and in messages.

    `effort` is the number of iterations, relative to the usual one.
    """
    work, messages, sent = terms(plan, effort * usual_iterations(plan))
    times = {name: RATES[name] * amount for name, amount in work.items()}
    repeated = sum(times.get(name, 0.0) for name in _REPEATED)
    waiting = messages * network.latency + sent / network.bandwidth
    return sum(times.values()) - repeated, repeated, waiting


def seconds(plan: Plan, effort: float = 1.0) -> float:
    return sum(parts(plan, effort, Network()))


def is_small(plan: Plan) -> bool:
    """Whether stepping on one rank, as planned, is so quick that no other plan need be tried."""
    return seconds(plan) < _SMALL * len(plan.size.steps)


def usual_iterations(plan: Plan) -> float:
    """Of GMRES in all windows, or the cycles in all time steps."""
    size = plan.size
    count = _CYCLES * sum(size.steps) if plan.method == "stepping" else _GMRES * len(size.steps)
    return count if size.has_obstacle else _LINEAR * count


def terms(plan: Plan, iterations: float) -> Terms:
    return _stepping(plan, iterations) if plan.method == "stepping" else _pint(plan, iterations)


def _pint(plan: Plan, iterations: float) -> Terms:
    size, times, strips = plan.size, plan.layout.time_ranks, plan.layout.space_ranks
    windows, strip, columns = len(size.steps), plan.strip, math.prod(size.shape[1:])
    slices = groups = parts = lanes = 0.0
    for steps, count in Counter(size.steps).items():
        own, frequencies = divided_up(steps, times), divided_up(divided_up(steps, 2), times)
        slices += own * count / windows
        groups += divided_up(own, _GROUP) * count / windows
        parts += 2 * frequencies * count / windows
        lanes += 2 * _LANES * divided_up(frequencies, _LANES) * count / windows
    split, crowd = strips > 1, math.log2(plan.ranks)
    waits = 2 * (plan.ranks > 1) + 4 * (times > 1) + 4 * split
    each = {
        "iteration": 1.0,
        "wait": waits * crowd,
        "unknown": slices * strip,
        "band": groups * strip * min(strips, _BAND_STRIPS) * size.has_obstacle,
        "halo": slices * columns * split + strip * (times > 1),
    }
    if size.separable:
        each["mode"] = parts * strip * sum(size.shape[1:])
        each["pipeline"] = (strips - 1) * 1.0
    else:
        each["cycle"] = lanes * min(strip + _OVERLAPS * columns * split / 2, size.nodes)
    work = {name: iterations * amount for name, amount in each.items()}
    work |= {"window": windows, "set-up": strip, "first touch": plan.block}
    messages = 4 * (times - 1) + 2 * crowd + (times > 1) * 3 + split * 8
    sent = 4 * 4 * slices * strip * (1 - 1 / times) + 8 * 3 * each["halo"]
    return Terms(work, iterations * messages, iterations * sent)


def _stepping(plan: Plan, cycles: float) -> Terms:
    size, strips = plan.size, plan.layout.space_ranks
    strip, columns, steps = plan.strip, math.prod(size.shape[1:]), sum(size.steps)
    if strips == 1 and size.dimensions == 1:
        return Terms({"line": steps * strip, "stepper": len(size.steps)}, 0, 0)
    if strips == 1 and size.dimensions == 2:
        return Terms({"plane": cycles * strip, "stepper": len(size.steps)}, 0, 0)
    split = strips > 1
    each = {
        "step": 1.0,
        "step wait": math.log2(strips),
        "step unknown": strip,
        "step band": strip * min(strips, _BAND_STRIPS) * size.has_obstacle,
        "step halo": columns * split,
        "pipeline": (strips - 1) * size.separable,
        "mode": strip * sum(size.shape[1:]) * size.separable,
        "cycle": 2 * _LANES * strip * (not size.separable),
    }
    work = {name: cycles * amount for name, amount in each.items()}
    work |= {"stepper": len(size.steps), "set-up": strip}
    return Terms(work, cycles * split * (2 * strips + 8), cycles * split * 8 * 6 * columns)
