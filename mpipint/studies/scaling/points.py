"""The runs of a scaling study, each compared with one rank and with stepping."""

import math
from pathlib import Path
from typing import NamedTuple

from mpipint.errors import InputError
from mpipint.pricing.result import intervals
from mpipint.records import Record
from mpipint.studies.scaling import records
from mpipint.studies.scaling.study import Study


class Point(NamedTuple):
    """A run of the method that is studied. A ratio is None until its other run has a record."""

    run: Record
    speed_up: float
    """Unknowns per second, over those of one rank."""
    over_stepping: float | None
    """The time of stepping on one rank, over this run's."""
    over_space: float | None
    """The time of stepping on the same ranks, over this run's."""

    @property
    def efficiency(self) -> float:
        return self.speed_up / self.run["ranks"]


def points_of(study: Study, directory: Path) -> list[Point]:
    """The fastest run at each number of ranks."""
    runs = records.fastest(directory, study.series)
    stepping = records.fastest(directory, "stepping")
    in_space = records.fastest(directory, "space")
    if 1 not in runs:
        raise InputError(
            f"{directory} has no run on one rank yet, with which to compare", "directory"
        )
    points = []
    for ranks, run in runs.items():
        on_one_rank = stepping.get(ranks if study.kind == "weak" else 1)
        on_these_ranks = in_space.get(ranks) if ranks > 1 else on_one_rank
        speed_up = records.seconds(runs[1]) / records.seconds(run)
        if study.kind == "weak":
            speed_up *= _unknowns(run) / _unknowns(runs[1])
        points.append(Point(run, speed_up, _ratio(on_one_rank, run), _ratio(on_these_ranks, run)))
    return points


def _unknowns(run: Record) -> int:
    level = run["result"]["levels"][-1]
    return level["nt"] * math.prod(n + 1 for n in intervals(level))


def _ratio(other: Record | None, run: Record) -> float | None:
    return records.seconds(other) / records.seconds(run) if other else None
