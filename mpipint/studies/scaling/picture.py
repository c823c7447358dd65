"""The picture of a scaling study: speed-up, efficiency, and the phases' shares of the time."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from mpipint.plots.figures import save
from mpipint.studies.scaling.points import Point

_COLOURED = (
    *("band", "coarsen", "dipoles", "gmres", "halo", "modes", "operator", "other", "pack"),
    *("policy", "setup", "start", "step_a", "step_b", "step_c", "transpose"),
    *("stepping", "direct", "waiting"),
)
"""A phase has the same colour in every report."""


def draw(title: str, points: list[Point], path: Path) -> None:
    figure = Figure((15, 4.4), layout="constrained")
    figure.suptitle(title)
    speed, efficiency, phases = figure.subplots(1, 3)
    _draw_phases(points, phases)
    fair = [p for p in points if not p.run["oversubscribed"]]
    counts = [p.run["ranks"] for p in points]
    fair_counts = [p.run["ranks"] for p in fair]
    speed.loglog(counts, counts, ":", color="grey", label="ideal")
    speed.loglog(fair_counts, [p.speed_up for p in fair], "o-", label="against one rank")
    speed.loglog(fair_counts, [p.over_stepping for p in fair], "s-", label="against stepping")
    speed.loglog(fair_counts, [p.over_space for p in fair], "^-", label="against space alone")
    efficiency.semilogx(fair_counts, [100 * p.efficiency for p in fair], "o-")
    if crowded := [p for p in points if p.run["oversubscribed"]]:
        where = [p.run["ranks"] for p in crowded]
        label = "oversubscribed: no measure of speed"
        speed.loglog(where, [p.speed_up for p in crowded], "x", color="grey", label=label)
        efficiency.semilogx(where, [100 * p.efficiency for p in crowded], "x", color="grey")
    speed.set(ylabel="speed-up")
    speed.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    speed.yaxis.set_major_formatter("{x:g}")
    speed.yaxis.set_minor_formatter("")
    figure.legend(*speed.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    efficiency.set(ylabel="efficiency against one rank (%)", ylim=(0, None))
    for axes in (speed, efficiency):
        axes.set_xlabel("ranks")
        axes.set_xticks(counts, map(str, counts))
        axes.set_xticks([], minor=True)
        axes.grid(alpha=0.3)
    save(figure, path)


def _draw_phases(points: list[Point], axes: Axes) -> None:
    """A bar for each run, of the phases' mean times over the ranks."""
    runs = [point.run for point in points]
    labels = [f"{run['ranks']}*" if run["oversubscribed"] else str(run["ranks"]) for run in runs]
    names = sorted({name for run in runs for name in run["phases"]})
    means = np.array([[run["phases"].get(n, {"mean": 0})["mean"] for run in runs] for n in names])
    shares = 100 * means / means.sum(axis=0)
    for name, share, top in zip(names, shares, shares.cumsum(axis=0), strict=True):
        colour = colormaps["tab20"](_COLOURED.index(name)) if name in _COLOURED else "black"
        axes.bar(labels, share, bottom=top - share, label=name, color=colour)
    axes.set(xlabel="ranks", ylabel="share of the time (%)", ylim=(0, 100))
    handles, texts = axes.get_legend_handles_labels()
    axes.legend(handles[::-1], texts[::-1], loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8)
