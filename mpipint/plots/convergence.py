"""Panels that show how the grids and the iteration converged."""

from collections.abc import Callable
from functools import partial

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter

from mpipint.pricing.result import Result


def panels(result: Result) -> list[Callable[[Axes], None]]:
    found: list[Callable[[Axes], None]] = []
    priced = [
        (level.unknowns, abs(level.price - result.price))
        for level in result.levels
        if level.price is not None and level.price != result.price
    ]
    if result.error_estimate and priced:
        found.append(partial(_draw_grids, priced, result.error_estimate))
    if sum(residual > 0 for residual in result.levels[-1].residuals) > 1:
        found.append(partial(_draw_iterations, result.levels[-1].residuals))
    return found


def _draw_grids(priced: list[tuple[int, float]], estimate: float, axes: Axes) -> None:
    axes.loglog(*zip(*priced, strict=True), "o", label="before extrapolation")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.axhline(estimate, linestyle="--", color="grey", label="error estimate")
    axes.set(title="Convergence of the grids", xlabel="unknowns", ylabel="distance from the price")


def _draw_iterations(residuals: tuple[float, ...], axes: Axes) -> None:
    axes.semilogy(range(1, len(residuals) + 1), residuals, "o-")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(title="Convergence on the finest grid", ylabel="residual")
    axes.set_xlabel("policy iteration, over all windows")
