"""The cost model's table."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from mpipint.parallel.machine import in_bytes
from mpipint.pricing.request import Grid
from mpipint.space.axis import coarser_intervals
from mpipint.studies import basket
from mpipint.studies.paper.examples import Example, sized
from mpipint.studies.scaling import cost, records
from mpipint.studies.scaling.study import Study
from mpipint.tables.markdown import markdown


def projection(
    study: Study,
    directory: Path,
    probes: Sequence[Path],
    counts: Sequence[int],
    latency: float,
    bandwidth: float,
) -> str:
    """The cost model's figures for a study, beside whatever of it has been measured."""
    calibration = [records.fastest(place, "pint")[1] for place in probes]
    model = cost.CostModel.fitted(
        calibration, records.fastest(probes[-1], "stepping")[1], latency, bandwidth
    )
    runs = records.fastest(directory, "pint")
    on_one_rank = runs.get(1, calibration[-1])
    source = f"the study in {directory}" if 1 in runs else f"a small grid; {directory} has no study"
    if runs and Study.read(directory) != study:
        runs = {}  # they are of another problem, and serve only for their iteration counts

    def grids(ranks: int) -> list[cost.GridWork]:
        """With the iteration counts of that run, or else of one rank, or of the calibration."""
        if ranks in runs:
            return cost.grids_of(runs[ranks])
        known = cost.grids_of(on_one_rank)
        result = []
        for shape, steps in _nested_grids(study.example, study.grid_for(ranks)):
            like = known.pop() if len(known) > 1 else known[0]
            result.append(like._replace(shape=tuple(n + 1 for n in shape), steps=steps))
        return result[::-1]

    alone = grids(1)[-1].unknowns / sum(model.seconds(grids(1), 1).values())
    rows = []
    for ranks in sorted({*counts, *runs}):
        split = study.space_ranks if study.space_ranks and ranks % study.space_ranks == 0 else None
        mine = grids(ranks)
        parts = model.seconds(mine, ranks, split)
        layout = mine[-1].plan(ranks, split).layout
        total = sum(parts.values())
        run = runs.get(ranks)
        sent = [cost.traffic(grid, grid.plan(ranks, split)) for grid in mine]
        rows.append(
            [
                ranks,
                f"{layout.time_ranks} x {layout.space_ranks}",
                f"{total:.3g}",
                f"{records.seconds(run):.3g}" if run and not run["oversubscribed"] else "-",
                f"{mine[-1].unknowns / total / alone / ranks:.0%}",
                f"{model.stepping_seconds(mine[-1]) / total:.2f}",
                f"{model.stepping_seconds(mine[-1], ranks) / total:.2f}",
                " / ".join(f"{part / total:.0%}" for part in parts.values()),
                in_bytes(sum(t.transposed + t.halo for t in sent)),
                in_bytes(records.sent_bytes(run, "transpose") + records.sent_bytes(run, "halo"))
                if run
                else "-",
            ]
        )
    header = (
        "ranks",
        "layout",
        "projected s",
        "measured s",
        "efficiency",
        "against stepping",
        "against space alone",
        "compute / repeated / messages",
        "projected bytes",
        "counted bytes",
    )
    crossover = model.crossover(grids(1))
    intervals, steps = next(_nested_grids(study.example, study.grid))
    grid = " x ".join(map(str, (*intervals, steps)))
    return "\n\n".join(
        [
            f"# Projection, not measurement: {study.example} {grid}, {study.kind} scaling",
            f"Kernel rates are those of one rank here, as stored in {directory}/rates-*. "
            f"Iteration counts are those of {source}. Latency {latency:g} s and bandwidth "
            f"{bandwidth:g} bytes/s per rank are assumed. Space alone is stepping with each slice "
            "shared among the same ranks.",
            markdown(header, rows),
            f"On {grid}, pint is projected to overtake stepping at {crossover} ranks."
            if crossover
            else f"On {grid}, pint is not projected to overtake stepping on up to "
            f"{cost.MOST_RANKS} ranks.",
        ]
    )


def _nested_grids(name: str, grid: dict[str, int]) -> Iterator[tuple[tuple[int, ...], int]]:
    """The intervals and steps of an example's grid, and of the ever coarser ones that start it."""
    if name == basket.NAME:
        intervals: tuple[int, ...] | None = grid["ns"], grid["nv"], grid["nv"]
        while intervals:
            yield intervals, grid["nt"]
            intervals = coarser_intervals(intervals)
        return
    example: Example | None = sized(name, Grid(**grid))
    while example:
        yield example.intervals, example.nt
        example = example.coarsened()
