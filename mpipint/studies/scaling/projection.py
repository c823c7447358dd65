"""Projecting a study to more ranks than there are, by the solver's own planner and cost model."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpipint.arrays import Array
from mpipint.parallel.layout import shares
from mpipint.parallel.resources import Resources
from mpipint.pricing.result import intervals
from mpipint.records import Record
from mpipint.solver.plan import Size
from mpipint.solver.running import cost
from mpipint.solver.running.planner import Choice, Need, Planner, Role
from mpipint.solver.settings import Recipe, Solver
from mpipint.studies import basket
from mpipint.studies.scaling import records
from mpipint.studies.scaling.study import Study
from mpipint.tables.markdown import markdown

MOST_RANKS = 1024
Batches = Sequence[Sequence[Need]]
"""The grids of a job. Those of one batch are independent."""


class Projection(NamedTuple):
    """`parts` are as in `cost.parts`, and `last` is the plan of the last grid."""

    parts: tuple[float, ...]
    last: Choice

    @property
    def seconds(self) -> float:
        return sum(self.parts)


class Projector(NamedTuple):
    """`paces` are for each method the time that one rank has taken here, over the model's.

    They cover the machine's speed, and the iterations that this kind of problem takes. `rest` is
    the time that a job spends outside its solves.
    """

    paces: Mapping[str, float]
    rest: float
    network: cost.Network

    @classmethod
    def calibrated(cls, runs: Mapping[str, Record], network: cost.Network) -> "Projector":
        """From runs on one rank by stepping, and if there is one, by pint."""
        plain = cls({"stepping": 1.0, "pint": 1.0}, 0.0, network)
        paces = {}
        for method, run in runs.items():
            solving = records.seconds(run) - run["phases"]["other"]["max"]
            paces[method] = solving / plain.project(batches_of(run), Solver(method), 1).seconds
        rest = runs["stepping"]["phases"]["other"]["max"]
        return cls({"pint": paces["stepping"]} | paces, rest, network)

    def project(self, batches: Batches, solver: Solver, ranks: int) -> Projection:
        dimensions = batches[0][0].size.dimensions
        ample = Resources(ranks, ranks, math.inf, math.inf, widest_index=2**63)
        is_fixed_grid = len(batches) == 1
        recipe = replace(Recipe.fast(dimensions).adjusted(solver), rejoins=is_fixed_grid)
        planner = Planner(solver, recipe, dimensions, ample)
        total = np.array([0.0, self.rest, 0.0])
        for batch in batches:
            for choices in planner.rounds(batch):
                total += max((sum(self._parts(c)) for c in choices.values()), key=np.sum)
        return Projection(tuple(total), next(iter(choices.values())))

    def _parts(self, choice: Choice | None) -> Iterator[Array]:
        """Those of a grid, and of the ever coarser ones that give its start."""
        while choice:
            shared, repeated, messages = cost.parts(choice.plan, choice.effort, self.network)
            pace = self.paces.get(choice.plan.method, 1.0)
            yield np.array([pace * shared, repeated, messages])
            choice = choice.start


def batches_of(run: Record) -> Batches:
    """From a record. An older one has only its levels, of which the last gave the price."""
    if "batches" not in run:
        level = run["result"]["levels"][-1]
        return [[Need(_size(intervals(level), level["nt"], level["windows"]))]]
    return [list(map(_need, batch)) for batch in run["batches"]]


def _need(entry: Record) -> Need:
    size = entry["size"] | {name: tuple(entry["size"][name]) for name in ("shape", "steps")}
    return Need(Size(**size), Role(entry["role"]), entry["started"])


def _size(counts: tuple[int, ...], steps: int, windows: int) -> Size:
    """That of an example. Only those on two axes are not separable."""
    return Size.spanning(counts, tuple(map(len, shares(steps, windows))), len(counts) != 2)


def _job(study: Study, on_one_rank: Record, ranks: int) -> Batches:
    """The grids that the study solves on so many ranks."""
    grid = study.grid_for(ranks)
    if not study.contract:
        others = [grid["nv"]] * (2 if study.example == basket.NAME else 1) if "nv" in grid else []
        return [[Need(_size((grid["ns"], *others), grid["nt"], study.windows or 1))]]
    in_space, in_time = (grid[n] / study.grid[n] if n in grid else 1 for n in ("ns", "nt"))

    def grown(size: Size) -> Size:
        shape = tuple(round(in_space * (n - 1)) + 1 for n in size.shape)
        return replace(size, shape=shape, steps=tuple(round(in_time * n) for n in size.steps))

    return [[n._replace(size=grown(n.size)) for n in batch] for batch in batches_of(on_one_rank)]


def projection(
    study: Study, directory: Path, probe: Path, counts: Sequence[int], network: cost.Network
) -> str:
    """The table for a study, beside whatever of it has been measured in `directory`.

    `probe` holds the runs on one rank that calibrate the model.
    """
    on_one_rank = {name: records.fastest(probe, name).get(1) for name in ("stepping", "pint")}
    calibration = {name: run for name, run in on_one_rank.items() if run}
    projector = Projector.calibrated(calibration, network)
    runs = records.fastest(directory, study.series)
    if runs and Study.read(directory) != study:
        runs = {}  # they are of another problem

    def project(solver: Solver, ranks: int, size: int) -> Projection:
        return projector.project(_job(study, calibration["stepping"], size), solver, ranks)

    def ours(ranks: int, size: int) -> Projection:
        return project(study.solver_on(ranks), ranks, size)

    rows, alone = [], ours(1, 1)
    for ranks in sorted({*counts, *runs}):
        mine, run = ours(ranks, ranks), runs.get(ranks)
        plan, total = mine.last.plan, mine.seconds
        growth = plan.size.unknowns / alone.last.plan.size.unknowns
        rows.append(
            [
                ranks,
                f"{plan.layout.time_ranks} x {plan.layout.space_ranks}",
                f"{total:.3g}",
                f"{records.seconds(run):.3g}" if run and not run["oversubscribed"] else "-",
                f"{growth * alone.seconds / total / ranks:.0%}",
                *(
                    f"{project(Solver('stepping'), n, ranks).seconds / total:.2f}"
                    for n in (1, ranks)
                ),
                " / ".join(f"{part / total:.0%}" for part in mine.parts),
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
    )
    rival = project(Solver("stepping"), 1, 1).seconds
    tried = [*range(1, 17), *(2**k for k in range(5, MOST_RANKS.bit_length()))]
    crossover = next((n for n in tried if project(Solver("pint"), n, 1).seconds < rival), None)
    size = alone.last.plan.size
    grid = " x ".join(map(str, (*(n - 1 for n in size.shape), sum(size.steps))))
    name = f"{study.subject}," if study.contract else study.example
    return "\n\n".join(
        [
            f"# Projection, not measurement: {name} {grid}, {study.kind} scaling",
            f"The cores are taken to be as fast as in the runs on one rank in {probe}. Latency "
            f"{network.latency:g} s and bandwidth {network.bandwidth:g} bytes/s per rank are "
            "assumed. Space alone is stepping on the same ranks.",
            markdown(header, rows),
            f"On {grid}, pint is projected to overtake stepping at {crossover} ranks."
            if crossover
            else f"On {grid}, pint is not projected to overtake stepping on up to "
            f"{MOST_RANKS} ranks.",
        ]
    )
