"""A first axis in a frame at rest, for any model, payoff and barrier."""

import math
from typing import NamedTuple

import numpy as np

from mpipint.pde.charts import BESIDE_A_STEP, Scale
from mpipint.pde.life import Life
from mpipint.pde.mesh import NO_WALLS
from mpipint.pde.meshes import kinks
from mpipint.space.axis import SPOT_WITHIN, AnyAxis, Axis, BoundedAxis

NEAR = 3
"""The nodes crowd towards a barrier or a kink that is within so many deviations of the forward."""
_THINNEST = 0.02
"""The least width of a crowding, as a part of the usual one."""
_BETWEEN_WATCHES = 2
"""The nodes are dense within so many deviations of the shortest move from one watch to the next."""


class Reach(NamedTuple):
    """Where the first coordinate goes, from 0."""

    ends: tuple[float, float]
    deviation: float
    crowding: float
    """The deviations within which the nodes are usually dense."""
    drift: float
    """Over the whole life."""
    travel: float
    """How far the mean may move, with dividends."""
    has_floor: bool = False
    """Whether there is nothing below the lower end."""


def walls_within(life: Life, scale: Scale, ends: tuple[float, float]) -> tuple[float, float]:
    """The barriers that are always watched, unless they lie beyond these ends."""
    if not (barrier := life.contract.barrier) or life.contract.barrier_times:
        return NO_WALLS
    below, above = map(float, map(scale.place, barrier[1:]))
    return below if below >= ends[0] else -math.inf, above if above <= ends[1] else math.inf


def resting_axis(
    life: Life, scale: Scale, reach: Reach, walls: tuple[float, float], base: int
) -> AnyAxis:
    """Walls are ends of it. It has nodes on other barriers, on a payoff's own kinks, and on the
    scale's steps."""
    contract = life.contract
    low, high = map(float, np.where(np.isfinite(walls), walls, reach.ends))
    if not math.isfinite(walls[0]):
        low = kinks.lowest_end(life, scale, low)
    usual = reach.crowding * reach.deviation
    width = min(usual, reach.deviation**2 / abs(reach.drift)) if reach.drift else usual
    features = kinks.along(life, 0, scale, (low, high), usual)
    steps = [z for z in scale.steps if low + BESIDE_A_STEP < z < high - BESIDE_A_STEP]
    pins = steps + ([] if contract.is_vanilla else features)
    watched = []
    if contract.barrier and contract.barrier_times:
        watched = [float(z) for z in map(scale.place, contract.barrier[1:]) if low < z < high]
        gaps = np.diff([0, *filter(None, contract.barrier_times)])
        share = gaps.min(initial=life.maturity) / life.maturity
        width = min(width, _BETWEEN_WATCHES * reach.deviation * math.sqrt(share))
    width = max(width, _THINNEST * usual)
    if walls == NO_WALLS and not (pins or watched or reach.has_floor):
        return Axis.covering_origin(low, high, features[0] if features else 0.0, width, base)

    near = NEAR * reach.deviation + reach.travel
    centres = [z for z in (*walls, *watched) if abs(z) < near]
    centres += kinks.few([z for z in (*features, *steps) if abs(z) < near]) or [0.0]
    if pins or watched:
        centres += [0.0] if SPOT_WITHIN * min(map(abs, centres)) > width else []
    return kinks.pinned(BoundedAxis(low, high, tuple(centres), width, base), [*pins, *watched])
