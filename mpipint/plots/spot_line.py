"""Panels with the value, delta and gamma against the spot."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from mpipint.arrays import Array, Mask
from mpipint.plots.payoff import payoffs
from mpipint.pricing.result import Result

_FEWEST_POINTS = 5
_VISIBLE = 0.01
"""The part of its largest curvature at which the value still counts as curved."""
_LEAST_RANGE = 0.02
"""Of the axis of delta, and of gamma times the spot."""


def panels(result: Result) -> list[Callable[[Axes], None]]:
    assert result.surface
    s, value = result.surface.line_spot, result.surface.line_value
    if len(s) < _FEWEST_POINTS:
        return []
    delta = np.gradient(value, s, edge_order=2)
    curves = {"value": value, "delta": delta, "gamma": np.gradient(delta, s, edge_order=2)}
    shown = _worth_showing(result, s, curves["gamma"])
    return [partial(_draw, result, name, shown, curve[shown]) for name, curve in curves.items()]


def mark_barriers(result: Result, line: Callable[..., object], low: float, high: float) -> None:
    """Those that lie about within the range. `line` is the axes' `axvline` or `axhline`."""
    barrier = result.contract.barrier
    margin = (high - low) / 2
    levels = [x for x in barrier[1:] if low - margin <= x <= high + margin] if barrier else []
    for number, level in enumerate(levels):
        line(level, color="C3", linestyle=":", label=None if number else "barrier")


def _worth_showing(result: Result, s: Array, gamma: Array) -> Mask:
    """The spot and where the value is curved, but not where dividends wipe the asset out."""
    spot, strike = result.model.spot, result.contract.strike
    is_convex = result.contract.is_vanilla and not result.contract.barrier
    bend = gamma.clip(0) if is_convex else abs(gamma)
    if not result.contract.is_vanilla:  # a kink's curvature would hide all the rest
        bend = np.minimum(bend, np.quantile(bend, 0.9))
    if not (result.model.is_positive and spot):
        curved = np.append(s[bend >= _VISIBLE * bend.max()], spot)
        return np.asarray((s >= curved.min()) & (s <= curved.max()))
    interest = bend * s * (s > min(2 * sum(d for _, d in result.model.dividends), spot / 2))
    curved = s[interest >= _VISIBLE * interest.max()]
    low = max(min(curved[0], spot), min(spot, strike or spot) / 3)
    high = max(min(curved[-1], 4 * max(spot, strike)), spot)
    return np.asarray((s >= low - 0.15 * (high - low)) & (s <= high + 0.05 * (high - low)))


def _draw(result: Result, name: str, shown: Mask, curve: Array, axes: Axes) -> None:
    assert result.surface
    s, first = result.surface.line_spot[shown], next(iter(result.model.state))
    is_value = name == "value"
    axes.plot(s, curve, label=name if is_value else None)
    today = result.price if is_value else result.greeks[name]
    axes.plot(result.model.spot, today, "o", label=f"today's {first}" if is_value else None)
    axes.set(xlabel=first, ylabel=name, title=name.title())
    if not is_value:  # or a constant would be drawn as its magnified round-off
        least = _LEAST_RANGE / ((abs(result.model.spot) or 1) if name == "gamma" else 1)
        low, high = axes.get_ylim()
        margin = max(least - (high - low), 0) / 2
        axes.set_ylim(low - margin, high + margin)
    if is_value and len(s):
        axes.plot(s, payoffs(result)[1][shown], "--", color="grey", label="payoff")
        mark_barriers(result, axes.axvline, s[0], s[-1])
