"""Tables and plots of a scaling study."""

from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from mpipint import files
from mpipint.cli import plots
from mpipint.cli.tables import markdown
from mpipint.errors import InputError
from mpipint.parallel.machine import in_bytes
from mpipint.studies import cost, records
from mpipint.studies.records import Record
from mpipint.studies.scaling import Study


class _Point(NamedTuple):
    run: Record
    speed_up: float
    over_stepping: float | None

    @property
    def efficiency(self) -> float:
        return self.speed_up / self.run["ranks"]


def _unknowns(run: Record) -> int:
    grid = cost.grids_of(run)[-1]
    return grid.shape[0] * grid.shape[1] * grid.steps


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
    points = []
    for ranks, run in runs.items():
        rival = stepping.get(ranks if study.kind == "weak" else 1)
        rate = (
            _unknowns(run) / records.seconds(run) / (_unknowns(runs[1]) / records.seconds(runs[1]))
        )
        points.append(
            _Point(run, rate, records.seconds(rival) / records.seconds(run) if rival else None)
        )

    header = (
        "ranks",
        "layout",
        "grid",
        "policy / GMRES",
        "seconds",
        "speed-up",
        "efficiency",
        "against stepping",
        "sent",
        "memory per rank",
    )
    phases = sorted({name for run in runs.values() for name in run["phases"]})
    shares = [(name, *(_phase(run, name) for run in runs.values())) for name in phases]
    parts = [
        f"# {study.kind.title()} scaling of the {study.example} example",
        markdown(header, map(_row, points)),
        "Speed-up is unknowns per second, relative to one rank. Against stepping is its "
        "time on one rank over ours.",
        "Seconds in each phase, as minimum / mean / maximum over the ranks:",
        markdown(["phase", *(f"{ranks} ranks" for ranks in runs)], shares),
    ]
    if any(run["oversubscribed"] for run in runs.values()):
        parts.insert(2, "\\* Oversubscribed: more ranks than cores, and so no measure of speed.")
    text = "\n\n".join(parts)
    with files.replacing(directory / "report.md") as file:
        file.write(f"{text}\n\n![Speed-up and efficiency](report.png)\n".encode())
    _draw(study, points, directory / "report.png")
    return f"{text}\n\nThe report and its plots are in {directory}."


def _row(point: _Point) -> list[object]:
    run, result = point.run, point.run["result"]
    layout, level = result["layout"], result["levels"][-1]
    against = f"{point.over_stepping:.2f}" if point.over_stepping else "-"
    ratios = (
        ["*"] * 3
        if run["oversubscribed"]
        else [f"{point.speed_up:.2f}", f"{point.efficiency:.0%}", against]
    )
    return [
        run["ranks"],
        f"{layout['time_ranks']} x {layout['space_ranks']}"
        + (f", {layout['idle_ranks']} idle" if layout["idle_ranks"] else ""),
        " x ".join(str(level[name]) for name in ("ns", "nv", "nt") if level[name]),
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
    figure = Figure((10, 4), layout="constrained")
    figure.suptitle(f"{study.kind.title()} scaling of the {study.example} example")
    speed, efficiency = figure.subplots(1, 2)
    fair = [p for p in points if not p.run["oversubscribed"]]
    counts, fair_counts = ([p.run["ranks"] for p in some] for some in (points, fair))
    speed.loglog(counts, counts, ":", color="grey", label="ideal")
    speed.loglog(fair_counts, [p.speed_up for p in fair], "o-", label="against one rank")
    speed.loglog(fair_counts, [p.over_stepping for p in fair], "s-", label="against stepping")
    efficiency.semilogx(fair_counts, [100 * p.efficiency for p in fair], "o-")
    if crowded := [p for p in points if p.run["oversubscribed"]]:
        where, label = [p.run["ranks"] for p in crowded], "oversubscribed: no measure of speed"
        speed.loglog(where, [p.speed_up for p in crowded], "x", color="grey", label=label)
        efficiency.semilogx(where, [100 * p.efficiency for p in crowded], "x", color="grey")
    speed.set(ylabel="speed-up")
    speed.legend()
    efficiency.set(ylabel="efficiency against one rank (%)", ylim=(0, None))
    for axes in (speed, efficiency):
        axes.set_xlabel("ranks")
        axes.set_xticks(counts, map(str, counts))
        axes.set_xticks([], minor=True)
        axes.grid(alpha=0.3)
    plots.save(figure, path)
