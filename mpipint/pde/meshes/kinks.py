"""Where along an axis a payoff has its kinks and steps, and whether it grows without bound."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from mpipint.arrays import Array
from mpipint.errors import InputError
from mpipint.finance.payoffs import Custom, Vanilla
from mpipint.pde.charts import Scale
from mpipint.pde.life import Life
from mpipint.space.axis import AnyAxis, BoundedAxis, SquaredAxis

Pinned = TypeVar("Pinned", BoundedAxis, SquaredAxis)

_SAMPLES, _NEIGHBOURS, _SHARP = 4097, 7, 8
"""A kink turns the slope by so many times as much as is usual among its neighbours."""
_ZOOMS, _ZOOMED = 14, np.linspace(0, 1, 33)
_SAME = 1e-9
"""Places that are closer than this on an axis count as one."""
_CELLS_FOR_A_PIN, MOST_PINS, _MOST_CENTRES = 3, 100, 4
_NEAR_ZERO, _DEEPEST = -4.0, -25.0
"""Places on a logarithmic axis: from where it counts as reaching 0, and how far it can go."""
_GROWING = 1.2
"""A payoff grows if it is so many times as large at the top of an axis as at half that value."""


def along(
    life: Life, axis: int, scale: Scale, ends: tuple[float, float], width: float
) -> list[float]:
    """Their places between the ends, with the other variables as they are today.

    A payoff that is taken after a dividend has them elsewhere too.
    """
    gain, contract = life.gain, life.contract
    levels = [] if axis else [contract.strike] if contract.is_vanilla else list(gain.kinks)
    if isinstance(gain, Custom):
        levels += found(_on_line(life, axis), scale.value(samples(ends, width)))
    if not (axis or contract.is_vanilla):
        taken = [date for date in life.dates[1:-1] if date.exercisable and not life.american]
        paid = [date for date in (*taken, life.dates[-1]) if date.pays_dividend]
        levels += [date.before(level) for date in paid for level in levels]
    return distinct(
        [float(z) for z in map(scale.place, levels) if ends[0] + _SAME < z < ends[1] - _SAME]
    )


def lowest_end(life: Life, scale: Scale, low: float) -> float:
    """A logarithmic axis ends near 0, where the value is taken to be a straight line. If paths get
    there, it must go on below the payoff's last kink."""
    if life.contract.is_vanilla or not scale.log or low > _NEAR_ZERO:
        return low
    payoff, bottom = _on_line(life, 0), min(_DEEPEST, low - 1)
    end, deepest = scale.value(low), scale.value(bottom)
    levels = [x for x in life.gain.kinks if 0 <= x <= end]
    if isinstance(life.gain, Custom):
        levels += found(payoff, np.geomspace(deepest, end, _SAMPLES))
    if life.gain.steps_below(deepest):
        raise InputError(
            "has a step at 0, which a grid cannot reach; put it a little above, such as at "
            f"{1e-6 * scale.unit:.0e}",
            "payoff",
        )
    return min([low, *(float(scale.place(x)) - 1 for x in levels if x > deepest)])


def samples(ends: tuple[float, float], width: float) -> Array:
    """The places on an axis at which a payoff is searched."""
    first, last = np.arcsinh(np.divide(ends, width))
    return np.asarray(width * np.sinh(np.linspace(first, last, _SAMPLES)))


def few(places: list[float]) -> list[float]:
    """Enough of them to crowd the nodes around."""
    return places if len(places) <= _MOST_CENTRES else list(np.quantile(places, [0.1, 0.5, 0.9]))


def pinned(axis: Pinned, places: Sequence[float]) -> Pinned:
    pins = tuple(sorted(distinct(places)))
    if len(pins) > MOST_PINS:
        raise InputError(
            f"has more than the {MOST_PINS} kinks and steps that a grid follows", "payoff"
        )
    return replace(axis, pins=pins, base=max(axis.base, _CELLS_FOR_A_PIN * (len(pins) + 1)))


def followed(life: Life, variable: int, axis: SquaredAxis) -> SquaredAxis:
    """With nodes on those of a payoff that depends on this variable."""
    if not isinstance(life.gain, Custom):
        return axis
    roots = samples((0, axis.high), axis.width)
    payoff = _on_line(life, variable)
    pins = [x for x in found(lambda x: payoff(x * x), roots) if _SAME < x < axis.high - _SAME]
    return pinned(axis, pins) if pins else axis


def grows(life: Life, axis: int, scale: Scale, nodes: AnyAxis) -> bool:
    if isinstance(gain := life.gain, Vanilla):
        return axis < len(life.model.spots) and not gain.is_bounded
    highest = scale.value(nodes.nodes(nodes.base)[-1])
    half, top = abs(_on_line(life, axis)(np.array([(scale.origin + highest) / 2, highest])))
    return bool(top > _GROWING * half > 0)


def _on_line(life: Life, axis: int) -> Callable[[Array], Array]:
    def values(x: Array) -> Array:
        state: list[Any] = life.state()
        state[axis] = x
        return np.broadcast_to(life.gain.value(state), x.shape)

    return values


def distinct(places: Sequence[float]) -> list[float]:
    kept: list[float] = []
    for place in places:
        if all(abs(place - other) > _SAME for other in kept):
            kept.append(place)
    return kept


def _turns(x: Array, values: Array) -> Array:
    """By how much the slope changes at each inner point, beyond round-off."""
    cells = np.maximum(np.diff(x), 1e-300)
    slopes = np.diff(values) / cells
    noise = 1e-15 * (abs(values[1:-1]) + abs(x[1:-1] * slopes[1:])) / cells[1:]
    return np.asarray(np.maximum(abs(np.diff(slopes)) - 4 * noise, 0))


def found(payoff: Callable[[Array], Array], x: Array) -> list[float]:
    values = payoff(x)
    turns = _turns(x, values)
    around = np.lib.stride_tricks.sliding_window_view(
        np.pad(turns, _NEIGHBOURS, "edge"), 2 * _NEIGHBOURS + 1
    )
    least = 1e-7 * abs(values).max() / np.ptp(x)
    peaks = np.flatnonzero(
        (turns > least)
        & (turns > around[:, _NEIGHBOURS - 1])
        & (turns >= around[:, _NEIGHBOURS + 1])
    )
    sharp = peaks[turns[peaks] > _SHARP * np.median(around[peaks], axis=1)]
    return [zoomed(payoff, x[i], x[i + 2]) for i in sharp[: MOST_PINS + 1]]


def zoomed(payoff: Callable[[Array], Array], low: float, high: float) -> float:
    for _ in range(_ZOOMS):
        x = low + (high - low) * (1.5 * _ZOOMED - 0.25)
        turns = _turns(x, payoff(x))
        if not turns.any():
            break
        low, high = x[turns.argmax()], x[turns.argmax() + 2]
    return float(low + high) / 2
