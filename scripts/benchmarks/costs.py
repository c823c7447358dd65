"""The cost model against the simulated clock, and the rates that would fit the clock best."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import processes
import ranks
from scipy.optimize import nnls

from mpipint.parallel.layout import Layout
from mpipint.pricing.result import intervals
from mpipint.solver.plan import Plan, Size
from mpipint.solver.running import cost
from mpipint.solver.settings import Recipe
from mpipint.tables.markdown import markdown

_GRIDS = f"{ranks.HESTON} --ns 576 --nv 96 --nt 192", f"{ranks.BASKET} --ns 160 --nv 44 --nt 72"
_PROJECTED = {
    "Heston, `--tol 3e-4`": f"{ranks.HESTON} --tol 3e-4",
    "Heston, four dividends, `--tol 1.5e-4`": f"{ranks.HESTON} {ranks.DIVIDENDS} --tol 1.5e-4",
    "basket of three": ranks.BASKET,
    "`example heston`, 512 x 256 x 512": ranks.EXAMPLE,
}
_SPLITS = {1: [1], 2: [1], 8: [1, 2], 16: [1, 4], 64: [4, 8]}
"""By the number of ranks, the space ranks of pint on those grids."""
_LONG_ENOUGH = 0.03, 1.0
"""Between these seconds, a grid's weight in the fit rises."""


def against_clock(directory: Path) -> str:
    rows = {name: [] for name in _PROJECTED}
    for count in (8, 64):
        runs = ranks.runs_of(count, list(_PROJECTED.values()), directory)
        for (name, job), run in zip(_PROJECTED.items(), runs, strict=True):
            ratio = projected(job, count, directory) / run["result"]["seconds"]
            rows[name].append(f"{ratio:.2f}")
    table = markdown(
        ["projected / simulated", "8 ranks", "64 ranks"], [(n, *row) for n, row in rows.items()]
    )

    for count, splits in _SPLITS.items():
        flags = [f"--method pint --space-ranks {split}" for split in splits]
        flags += [f"--method stepping --space-ranks {count}"] if count < 64 else []
        ranks.runs_of(count, [f"{grid} {each}" for grid in _GRIDS for each in flags], directory)
    return f"{table}\n\n{fitted_rates(directory / 'simulated.jsonl')}"


def projected(job: str, count: int, directory: Path) -> float:
    """The seconds that `scaling model` gives for a `price` or an `example`."""
    flags = job.removeprefix("price ").replace("example ", "--example ")
    place = directory.resolve() / "model"
    printed, _ = processes.run(f"scaling model {flags} --ranks {count} --directory {place}")
    cells = ([cell.strip() for cell in line.split("|")] for line in printed.splitlines())
    return next(float(row[3]) for row in cells if row[1:2] == [str(count)])


def fitted_rates(records: Path) -> str:
    """By least relative error over all the grids in these records."""
    runs = map(json.loads, records.read_text().splitlines())
    terms, seconds = zip(*(grid for run in runs for grid in _grids(run)), strict=True)
    network, times = cost.Network(), np.array(seconds)
    waiting = np.array([t.messages * network.latency + t.sent / network.bandwidth for t in terms])
    work = np.array([[t.work.get(name, 0) for name in cost.RATES] for t in terms], float)
    weights = times.clip(*_LONG_ENOUGH) ** 0.3 / times
    scaled = work * weights[:, None]
    sizes = scaled.max(axis=0) + 1e-300
    rates = nnls(scaled / sizes, (times - waiting) * weights)[0] / sizes
    rows = [
        (name, f"{now:.2g}", f"{best:.2g}" if seen else "-")
        for (name, now), best, seen in zip(cost.RATES.items(), rates, work.any(axis=0), strict=True)
    ]
    return markdown(["seconds for each", "in the model", "best fit"], rows)


def _grids(run: dict) -> Iterator[tuple[cost.Terms, float]]:
    """Those whose layout is known: the last, and those of one rank or of stepping."""
    result = run["result"]
    last = Layout(result["layout"]["time_ranks"], result["layout"]["space_ranks"])
    problem = run["batches"][0][0]["size"]
    for level in result["levels"]:
        plain = level["ranks"] == 1 or level["method"] == "stepping"
        if plain or level is result["levels"][-1]:
            steps = (level["nt"] // level["windows"],) * level["windows"]
            shape = tuple(n + 1 for n in intervals(level))
            size = Size(**problem | {"shape": shape, "steps": steps})
            plan = Plan(
                size, level["method"], Recipe(), Layout(1, level["ranks"]) if plain else last
            )
            iterations = level["gmres_iterations"] or level["policy_iterations"]
            yield cost.terms(plan, iterations), level["seconds"]
