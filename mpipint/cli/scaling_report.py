"""Tables and plots of a scaling study."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpipint import files
from mpipint.cli.tables import markdown
from mpipint.errors import InputError
from mpipint.parallel.machine import in_bytes
from mpipint.plots.figures import save
from mpipint.pricing.result import intervals
from mpipint.studies import cost, records
from mpipint.studies.records import Record
from mpipint.studies.scaling import Study


class _Point(NamedTuple):
    run: Record
    speed_up: float
    over_stepping: float | None
    over_space: float | None

    @property
    def efficiency(self) -> float:
        return self.speed_up / self.run["ranks"]


def _unknowns(run: Record) -> int:
    return cost.grids_of(run)[-1].unknowns


def report(directory: Path) -> str:
    """Write report.md and report.png, and return the text."""
    study, runs, stepping = (
        Study.read(directory),
        records.fastest(directory, "pint"),
        records.fastest(directory, "stepping"),
    )
    if 1 not in runs:
        raise InputError(
            f"{directory} has no run on one rank yet, with which to compare", "directory"
        )
    points, in_space = [], records.fastest(directory, "space")
    for ranks, run in runs.items():
        rival = stepping.get(ranks if study.kind == "weak" else 1)
        rate = (
            _unknowns(run) / records.seconds(run) / (_unknowns(runs[1]) / records.seconds(runs[1]))
        )
        rivals = rival, in_space.get(ranks) if ranks > 1 else rival
        ratios = (
            records.seconds(other) / records.seconds(run) if other else None for other in rivals
        )
        points.append(_Point(run, rate, *ratios))

    header = (
        "ranks",
        "layout",
        "grid",
        "policy / GMRES",
        "seconds",
        "speed-up",
        "efficiency",
        "against stepping",
        "against space alone",
        "sent",
        "memory per rank",
    )
    phases = sorted({name for run in runs.values() for name in run["phases"]})
    shares = [(name, *(_phase(run, name) for run in runs.values())) for name in phases]
    parts = [
        f"# {study.kind.title()} scaling of the {study.example} example",
        markdown(header, map(_row, points)),
        "Speed-up is unknowns per second, relative to one rank. Against stepping is its "
        "time on one rank over ours. Against space alone is its time on the same ranks, which then "
        "share each slice, over ours.",
        "Seconds in each phase, as minimum / mean / maximum over the ranks:",
        markdown(["phase", *(f"{ranks} ranks" for ranks in runs)], shares),
    ]
    if any(run["oversubscribed"] for run in runs.values()):
        parts.insert(2, "\\* Oversubscribed: more ranks than cores, and so no measure of speed.")
    text = "\n\n".join(parts)
    with files.replacing(directory / "report.md") as file:
        file.write(f"{text}\n\n![Speed-up, efficiency and phases](report.png)\n".encode())
    _draw(study, points, directory / "report.png")
    return f"{text}\n\nThe report and its plots are in {directory}."


def _row(point: _Point) -> list[object]:
    run, result = point.run, point.run["result"]
    layout, level = result["layout"], result["levels"][-1]
    against = [f"{x:.2f}" if x else "-" for x in (point.over_stepping, point.over_space)]
    ratios = (
        ["*"] * 4
        if run["oversubscribed"]
        else [f"{point.speed_up:.2f}", f"{point.efficiency:.0%}", *against]
    )
    return [
        run["ranks"],
        f"{layout['time_ranks']} x {layout['space_ranks']}"
        + (f", {layout['idle_ranks']} idle" if layout["idle_ranks"] else ""),
        " x ".join(map(str, (*intervals(level), level["nt"]))),
        f"{result['policy_iterations']} / {result['gmres_iterations']}",
        f"{records.seconds(run):.3g}",
        *ratios,
        in_bytes(sum(records.sent_bytes(run, kind) for kind in ("transpose", "halo", "transfer"))),
        in_bytes(run["memory"]["solver"]["max"]),
    ]


def _phase(run: Record, name: str) -> str:
    times = run["phases"].get(name)
    return " / ".join(f"{times[which]:.3f}" for which in ("min", "mean", "max")) if times else "-"


def _draw(study: Study, points: list[_Point], path: Path) -> None:
    figure = Figure((15, 4.4), layout="constrained")
    figure.suptitle(f"{study.kind.title()} scaling of the {study.example} example")
    speed, efficiency, phases = figure.subplots(1, 3)
    _draw_phases(points, phases)
    fair = [p for p in points if not p.run["oversubscribed"]]
    counts, fair_counts = ([p.run["ranks"] for p in some] for some in (points, fair))
    speed.loglog(counts, counts, ":", color="grey", label="ideal")
    speed.loglog(fair_counts, [p.speed_up for p in fair], "o-", label="against one rank")
    speed.loglog(fair_counts, [p.over_stepping for p in fair], "s-", label="against stepping")
    speed.loglog(fair_counts, [p.over_space for p in fair], "^-", label="against space alone")
    efficiency.semilogx(fair_counts, [100 * p.efficiency for p in fair], "o-")
    if crowded := [p for p in points if p.run["oversubscribed"]]:
        where, label = [p.run["ranks"] for p in crowded], "oversubscribed: no measure of speed"
        speed.loglog(where, [p.speed_up for p in crowded], "x", color="grey", label=label)
        efficiency.semilogx(where, [100 * p.efficiency for p in crowded], "x", color="grey")
    speed.set(ylabel="speed-up")
    figure.legend(*speed.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    efficiency.set(ylabel="efficiency against one rank (%)", ylim=(0, None))
    for axes in (speed, efficiency):
        axes.set_xlabel("ranks")
        axes.set_xticks(counts, map(str, counts))
        axes.set_xticks([], minor=True)
        axes.grid(alpha=0.3)
    save(figure, path)


def _draw_phases(points: list[_Point], axes: Axes) -> None:
    """A bar for each run, of the phases' mean times over the ranks."""
    runs = [point.run for point in points]
    labels = [f"{run['ranks']}{'*' * run['oversubscribed']}" for run in runs]
    names = sorted({name for run in runs for name in run["phases"]})
    means = np.array([[run["phases"].get(n, {"mean": 0})["mean"] for run in runs] for n in names])
    shares = 100 * means / means.sum(axis=0)
    for k, (name, share, top) in enumerate(zip(names, shares, shares.cumsum(axis=0), strict=True)):
        axes.bar(labels, share, bottom=top - share, label=name, color=colormaps["tab20"](k))
    axes.set(xlabel="ranks", ylabel="share of the time (%)", ylim=(0, 100))
    handles, texts = axes.get_legend_handles_labels()
    axes.legend(handles[::-1], texts[::-1], loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8)
