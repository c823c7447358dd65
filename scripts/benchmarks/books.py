"""A book of Black-Scholes puts, against QuantLib's finite differences at the same accuracy."""

import csv
import os
import subprocess
import time
from pathlib import Path

import engines
import numpy as np
import processes

from mpipint.cli.tables import markdown

_GRIDS = (
    (100, 100),
    (200, 200),
    (400, 200),
    (800, 200),
    (800, 400),
    (1600, 400),
    (3200, 400),
    (3200, 800),
    (12800, 800),
)


def _puts(count: int) -> list[dict[str, float]]:
    rng = np.random.default_rng(1)
    ranges = {
        "spot": (100, 100),
        "strike": (80, 120),
        "maturity": (0.1, 2),
        "rate": (0.01, 0.08),
        "vol": (0.1, 0.5),
    }
    return [
        {name: round(rng.uniform(*ends), 4) for name, ends in ranges.items()} for _ in range(count)
    ]


def _price(puts: list[dict[str, float]], directory: Path) -> tuple[list[float], float, float]:
    """The prices, the seconds with start-up, and the peak memory in MiB."""
    book = directory / "book.csv"
    lines = [
        ",".join(["payoff", *puts[0]]),
        *(",".join(["put", *map(str, put.values())]) for put in puts),
    ]
    book.write_text("\n".join(lines))
    began = time.perf_counter()
    command = [processes.ROOT / "scripts/run", "batch", book]
    with subprocess.Popen(
        command,
        env=os.environ,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
    ) as job:
        peak, rows = 0.0, []
        for row in csv.DictReader(job.stdout):
            rows.append(float(row["price"]))
            if len(rows) == len(puts) - 100:
                (rank,) = Path(f"/proc/{job.pid}/task/{job.pid}/children").read_text().split()
                peak = (
                    int(Path(f"/proc/{rank}/status").read_text().partition("VmHWM:")[2].split()[0])
                    / 1024
                )
    return rows, time.perf_counter() - began, peak


def throughput(directory: Path) -> str:
    puts = _puts(10_000)
    (prices, seconds, memory), (_, tenfold, tenfold_memory) = (
        _price(puts[:1000], directory),
        _price(puts, directory),
    )
    sample = puts[:100]
    truth = np.array([engines.put(None, **put)[0] for put in sample])
    rows = [
        (
            "mpipint, 1,000 rows",
            f"{abs(prices[:100] - truth).max():.0e}",
            f"{seconds:.1f}",
            f"{memory:.0f}",
        ),
        ("mpipint, 10,000 rows", "", f"{tenfold:.1f}", f"{tenfold_memory:.0f}"),
    ]
    for grid in _GRIDS:
        theirs, times = np.array([engines.put(grid, **put) for put in sample]).T
        if abs(theirs - truth).max() <= 1e-3:
            break
    label = f"QuantLib on {grid[0]} x {grid[1]}, 100 rows times ten"
    rows.append((label, f"{abs(theirs - truth).max():.0e}", f"{10 * times.sum():.1f}", ""))
    return markdown(["book", "largest error in 100 rows", "seconds", "MiB"], rows)
