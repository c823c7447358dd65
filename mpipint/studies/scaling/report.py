"""The report of a scaling study."""

from pathlib import Path

from mpipint import files
from mpipint.parallel.machine import in_bytes
from mpipint.pricing.result import intervals
from mpipint.records import Record
from mpipint.studies.scaling import picture, records
from mpipint.studies.scaling.points import Point, points_of
from mpipint.studies.scaling.study import Study
from mpipint.tables.markdown import markdown
from mpipint.text import counted


def report(directory: Path) -> str:
    """Write report.md and report.png, and return the text."""
    study = Study.read(directory)
    points = points_of(study, directory)
    runs = {point.run["ranks"]: point.run for point in points}
    title = f"{study.kind.title()} scaling of {study.subject}"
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
        f"# {title}",
        markdown(header, map(_row, points)),
        "Speed-up is the unknowns solved per second, relative to one rank. *Against stepping* is "
        f"the time of stepping on one rank, divided by that of {study.method}. *Against space "
        f"alone* is the time of stepping on the same ranks, divided by that of {study.method}. "
        f"Above 1, {study.method} is faster. Layout and iterations are those of the finest grid.",
        "Seconds in each phase, as minimum / mean / maximum over the ranks:",
        markdown(["phase", *(counted(ranks, "rank") for ranks in runs)], shares),
    ]
    if any(run["oversubscribed"] for run in runs.values()):
        parts.insert(2, "\\* Oversubscribed: more ranks than cores, and so no measure of speed.")
    text = "\n\n".join(parts)
    with files.replacing(directory / "report.md") as file:
        file.write(f"{text}\n\n![Speed-up, efficiency and phases](report.png)\n".encode())
    picture.draw(title, points, directory / "report.png")
    return f"{text}\n\nThe report and its plots are in {directory}."


def _row(point: Point) -> list[object]:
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
        in_bytes(records.all_sent_bytes(run)),
        in_bytes(run["memory"]["solver"]["max"]),
    ]


def _phase(run: Record, name: str) -> str:
    times = run["phases"].get(name)
    return " / ".join(f"{times[which]:.3f}" for which in ("min", "mean", "max")) if times else "-"
