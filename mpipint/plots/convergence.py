"""Panels that show how the grids and the iteration converged."""

from collections.abc import Callable
from functools import partial

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter

from mpipint.pricing.result import Level, Result, intervals


def panels(result: Result) -> list[Callable[[Axes], None]]:
    found: list[Callable[[Axes], None]] = []
    priced = [
        (level.unknowns, abs(level.price - result.price))
        for level in _doublings(result.levels)
        if level.price is not None and level.price != result.price
    ]
    if result.error_estimate and priced:
        found.append(partial(_draw_grids, priced, result.error_estimate))
    if sum(residual > 0 for residual in result.levels[-1].residuals) > 1:
        found.append(partial(_draw_iterations, result.levels[-1]))
    return found


def _doublings(levels: tuple[Level, ...]) -> list[Level]:
    """The finest grid and its halvings. The others are refined along one axis, for the estimate."""
    by_size = {(*intervals(vars(x)), x.nt): x for x in levels if x.price is not None}
    size, chain = (*intervals(vars(levels[-1])), levels[-1].nt), []
    while size in by_size:
        chain.append(by_size.pop(size))
        size = tuple(count // 2 for count in size)
    return chain[::-1]


def _draw_grids(priced: list[tuple[int, float]], estimate: float, axes: Axes) -> None:
    axes.loglog(*zip(*priced, strict=True), "o-", label="each grid alone")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.axhline(estimate, linestyle="--", color="grey", label="estimate, extrapolated")
    axes.set(title="Convergence of the grids", xlabel="unknowns", ylabel="distance from the price")


def _draw_iterations(level: Level, axes: Axes) -> None:
    """A line for each window. One has ended where a small residual is followed by a larger one."""
    windows: list[list[float]] = [[]]
    for residual in level.residuals:
        last = windows[-1]
        if last and last[-1] <= level.residual and residual > last[-1]:
            windows.append([])
        windows[-1].append(residual)
    for number, residuals in enumerate(windows):
        label = "a line for each window" if len(windows) > 1 and not number else None
        axes.semilogy(range(1, len(residuals) + 1), residuals, "o-", color="C0", label=label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(title="Convergence on the finest grid", xlabel="policy iteration", ylabel="residual")
