"""Panels that show where to exercise, over time and today over two variables, and when."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from mpipint.arrays import Array, Mask
from mpipint.plots.payoff import payoffs
from mpipint.plots.spot_line import mark_barriers
from mpipint.pricing.result import Boundary, Result, Surface, Survival

_TIE = 1e-9
"""A value within this part of the spot above the payoff counts as equal to it."""
_WIDEST = 2.5
"""The factor on a price up to which the region is shown."""


def panels(result: Result) -> list[Callable[[Axes], None]]:
    found: list[Callable[[Axes], None]] = []
    lines, surface = result.boundary, result.surface
    if lines and not np.isnan([lines.below, lines.above]).all():
        found.append(partial(_draw_boundary, result, lines))
    if lines and lines.times[0] == 0 and surface and surface.second is not None:
        exercised = _exercised(result, surface)
        limits = _limits(result, surface)
        (left, right), (bottom, top) = limits
        seen = (left <= surface.spot) & (surface.spot <= right)
        if (exercised & seen & (bottom <= surface.second) & (surface.second <= top)).any():
            found.append(partial(_draw_region, result, surface, exercised, limits))
    if result.survival and result.contract.exercise != "european":
        found.append(partial(_draw_chances, result, result.survival))
    return found


def _draw_boundary(result: Result, lines: Boundary, axes: Axes) -> None:
    """A level that holds only for an instant is a point."""
    first = next(iter(result.model.state))
    axes.set(title="Exercise boundary", xlabel="years from today", ylabel=first)
    at_dividend = np.append(
        np.diff(lines.times) < 1e-12, lines.times[-1] == result.contract.maturity
    )
    for colour, side, levels in (("C0", "below", lines.below), ("C2", "above", lines.above)):
        steady = np.where(at_dividend | (result.contract.exercise != "american"), np.nan, levels)
        known = np.pad(np.isfinite(steady), 1)
        joined = known[1:-1] & (known[:-2] | known[2:])
        if joined.any():
            axes.plot(lines.times, steady, color=colour, label=f"exercise {side}")
        if (alone := np.isfinite(levels) & ~joined).any():
            label = f"exercise {side}, only then"
            axes.plot(
                lines.times[alone], levels[alone], "o", color=colour, label=label, clip_on=False
            )
    levels = np.concatenate([lines.below, lines.above, [result.model.spot]])
    mark_barriers(result, axes.axhline, float(np.nanmin(levels)), float(np.nanmax(levels)))
    dividends = *result.model.dividends, *result.model.proportional_payouts
    if paid := [time for time, _ in dividends if time <= result.contract.maturity]:
        across = axes.get_xaxis_transform()
        axes.vlines(paid, 0, 1, "grey", "dotted", label="dividend", transform=across, lw=1)
    axes.plot(0, result.model.spot, "o", color="C1", label=f"today's {first}", clip_on=False)
    axes.set_xlim(0, result.contract.maturity)


def _draw_chances(result: Result, survival: Survival, axes: Axes) -> None:
    maturity, barrier = result.contract.maturity, result.contract.barrier
    label, title = "exercised", "When exercise is likely"
    if barrier and not barrier.knocks_in:
        label, title = "exercised or knocked out", "When the option ends"
    times = np.concatenate([[0], survival.times, [maturity]])
    ended = np.maximum.accumulate(np.pad(1 - survival.chances, 1).clip(0, 1))
    axes.plot(times, ended, color="C0", label=f"{label} by then")
    total = result.exercise_probability or 0.0
    axes.plot(maturity, total, "o", color="C1", label="whole chance of exercise", clip_on=False)
    axes.axvline(result.expected_life or 0.0, color="grey", ls="dotted", label="expected life")
    axes.set(title=title, xlabel="years from today", ylabel="chance")
    axes.set(xlim=(0, maturity), ylim=(0, None))


def _exercised(result: Result, surface: Surface) -> Mask:
    spots = result.model.spots
    gain, tie = payoffs(result)[0], _TIE * (abs(spots[0]) or 1)
    slack = tie if len(spots) < 3 else result.error_estimate or tie
    return (gain > slack) & (surface.value <= gain + slack)


def _second_today(result: Result) -> float:
    return list(result.model.state.values())[1]


def _limits(result: Result, surface: Surface) -> Array:
    """The ends of both axes of the picture: a rectangle around today that the grid covers."""
    assert surface.second is not None
    model = result.model
    today = np.array([result.model.spot, _second_today(result)])
    if not surface.spot.size:
        return np.column_stack([today, today])
    if len(model.spots) == 1:  # the middle of the second axis, where most of its nodes are
        spots, second = surface.spot[[0, -1], 0], surface.second[0]
        if model.is_positive and model.spot:
            spots = np.clip(model.spot * np.array([1 / _WIDEST, _WIDEST]), *spots)
        low, high = np.quantile(second, [0.2 if second[0] else 0, 0.7])
        return np.array([spots, (min(low, today[1]), max(high, today[1]))])
    # The grid of two assets is slanted. Its rim must stay outside the rectangle.
    points = np.array([surface.spot, surface.second])
    rim = np.hstack([points[:, 0], points[:, -1], points[:, :, 0], points[:, :, -1]])
    factor = min(np.exp(abs(np.log(rim / today[:, None])).max(axis=0).min()), _WIDEST)
    return np.outer(today, [1 / factor, factor])


def _draw_region(
    result: Result, surface: Surface, exercised: Mask, limits: Array, axes: Axes
) -> None:
    first, second, *_ = result.model.state
    second = "second asset" if len(result.model.spots) > 1 else second
    if second == "rate" and getattr(result.model, "short_rate", None) == "hull-white":
        second = "rate less today's"
    region = surface.spot, surface.second, exercised.astype(float)
    axes.contourf(*region, [0.5, 1.5], colors="C0", alpha=0.35)
    axes.fill([], [], "C0", alpha=0.35, label="exercise")
    axes.plot(result.model.spot, _second_today(result), "o", color="C1", label="today")
    axes.set(title="Exercise region today", xlabel=first, ylabel=second)
    axes.set(xlim=limits[0], ylim=limits[1])
