"""The picture of a result."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpipint.errors import InputError
from mpipint.pricing.payoff import payoff
from mpipint.pricing.result import Result, Surface, supported


def draw(result: Result, figure: Figure) -> None:
    """Value and Greeks along the spot, the exercise boundary, and how the solve converged."""
    if result.surface is None:
        raise InputError("has nothing to draw: the option has expired", "plot")
    figure.set_size_inches(12, 6.6)
    (value, delta, gamma), (boundary, grids, iterations) = figure.subplots(2, 3)
    figure.suptitle(f"{result.title}: {supported(result.price, result.error_estimate)}")
    _draw_line(result, result.surface, value, delta, gamma)
    _draw_boundary(result, boundary)
    _draw_grids(result, grids)
    _draw_iterations(result, iterations)


def _draw_line(result: Result, surface: Surface, value: Axes, delta: Axes, gamma: Axes) -> None:
    s, v, spot = surface.line_spot, surface.line_value, result.model.spot
    if len(s) < 5:
        cause = "the grid is too coarse" if len(s) else "the first asset cannot move alone"
        for axes in (value, delta, gamma):
            _note(axes, cause)
        return
    slope = np.gradient(v, s)
    bend = np.gradient(slope, s)
    # Show the spot and where the value is curved, but not for where dividends wipe the asset out.
    interest = abs(bend * s) * (s > min(2 * sum(d for _, d in result.model.dividends), spot / 2))
    curved = s[interest >= 0.01 * interest.max()]
    low, high = (
        min(curved[0], spot),
        max(min(curved[-1], 4 * max(spot, result.contract.strike)), spot),
    )
    low = max(low, min(spot, result.contract.strike or spot) / 3)
    shown = (s >= low - 0.15 * (high - low)) & (s <= high + 0.05 * (high - low))
    prices = np.vstack([s, np.multiply.outer(result.model.spots[1:], np.ones_like(s))])
    value.plot(s[shown], payoff(result.contract, prices)[shown], "--", color="grey", label="payoff")
    marks = {"value": result.price} | result.greeks
    for axes, name, curve in ((value, "value", v), (delta, "delta", slope), (gamma, "gamma", bend)):
        axes.plot(s[shown], curve[shown], label=name)
        axes.plot(spot, marks[name], "o", label="today's spot")
        axes.set(xlabel="spot", ylabel=name, title=name.title())
    value.legend()
    return


def _draw_boundary(result: Result, axes: Axes) -> None:
    axes.set(title="Exercise boundary", xlabel="years from today", ylabel="spot")
    lines = result.boundary
    if lines is None or (np.isnan(lines.below).all() and np.isnan(lines.above).all()):
        return _note(axes, "no exercise boundary in this result")
    style = "-" if result.contract.exercise == "american" else "o"
    for side, values in (("below", lines.below), ("above", lines.above)):
        if not np.isnan(values).all():
            axes.plot(lines.times, values, style, label=f"exercise {side}")
    axes.set_xlim(0, result.contract.maturity)
    axes.legend()
    return None


def _draw_grids(result: Result, axes: Axes) -> None:
    axes.set(
        title="Convergence of the grids",
        xlabel="unknowns",
        ylabel="distance from the price",
    )
    priced = [
        (level.unknowns, abs(level.price - result.price))
        for level in result.levels
        if level.price is not None
    ]
    if not result.error_estimate or not any(distance for _, distance in priced):
        return _note(axes, "a fixed grid" if result.error_estimate is None else "all grids agree")
    axes.loglog(*zip(*priced, strict=True), "o", label="each grid, before extrapolation")
    axes.axhline(result.error_estimate, linestyle="--", color="grey", label="error estimate")
    axes.legend()
    return None


def _draw_iterations(result: Result, axes: Axes) -> None:
    if residuals := result.levels[-1].residuals:
        axes.semilogy(range(1, len(residuals) + 1), residuals, "o-")
        axes.set(
            title="Convergence on the finest grid",
            xlabel="policy iteration, over all windows",
            ylabel="residual",
        )
    else:
        finest = {level.ns: level.policy_iterations / level.nt for level in result.levels}
        axes.bar(list(map(str, sorted(finest))), [finest[ns] for ns in sorted(finest)])
        axes.set(
            title="Work of stepping",
            xlabel="intervals on the first axis",
            ylabel="iterations per time step",
        )


def _note(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])
