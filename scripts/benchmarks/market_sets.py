"""Parallel in time against stepping, on contracts like those that markets give."""

from pathlib import Path

import numpy as np
import processes

from mpipint.studies import markets
from mpipint.tables.markdown import markdown


def both_methods(directory: Path) -> str:
    times = {}
    with processes.pricer() as seconds:
        for name, count in markets.SIZES.items():
            cases = [markets.draw(name, seed) for seed in markets.checking_seeds(count)]
            times[name] = np.array(
                [[seconds(*case, method) for method in ("stepping", "pint")] for case in cases]
            )
    times["all"] = np.concatenate(list(times.values()))
    rows = [
        (
            name,
            *(" / ".join(f"{t:.2f}" for t in np.percentile(x, [50, 90, 100])) for x in each.T),
            f"{each[:, 1].sum() / each[:, 0].sum():.1f}",
        )
        for name, each in times.items()
    ]
    seconds_of = "{}: median / 90% / worst seconds".format
    return markdown(
        ["set", seconds_of("stepping"), seconds_of("pint"), "total pint / stepping"], rows
    )
