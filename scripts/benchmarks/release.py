"""This checkout against the first release, which is taken from the repository's history."""

import csv
import subprocess
from pathlib import Path

import numpy as np
import processes
from solver import LARGE

from mpipint.studies import markets
from mpipint.tables.markdown import markdown

COMMIT = "bfc4ef4"
_HARD = "spx-put", "feller-1y", "feller-2y", "ridge", "weekly-payout-15m"
_LIMIT = 1.0
"""Seconds after which an equity contract is given up. It is then far above the median anyway."""


def unpacked(directory: Path) -> Path:
    tree = directory.resolve() / COMMIT
    if not tree.exists():
        archive = subprocess.check_output(["git", "archive", COMMIT], cwd=processes.ROOT)
        tree.mkdir()
        subprocess.run(["tar", "-x", "-C", tree], input=archive, check=True)
    return tree


def against_release(directory: Path) -> str:
    trees, times = (unpacked(directory), processes.ROOT), {}

    def compare(name: str, command: str, repeats: int) -> None:
        """The two take turns, so that a slow spell hits both."""
        rounds = [
            [processes.result(command, tree=tree)["seconds"] for tree in trees]
            for _ in range(repeats)
        ]
        times[name] = np.min(rounds, axis=0)

    text = (processes.ROOT / "tests/truth/market-cases.csv").read_text()
    for row in csv.DictReader(text.splitlines()):
        if row["id"] in _HARD:
            compare(row["id"], row["command"], 1)

    cases = [markets.draw("equity", n) for n in markets.checking_seeds(markets.SIZES["equity"])]
    with processes.pricer(trees[0]) as before, processes.pricer() as now:
        pairs = [[each(*case, "auto", _LIMIT) for each in (before, now)] for case in cases]
    times["the median equity contract"] = np.median(pairs, axis=0)

    for name, grid in LARGE.items():
        for method in ("pint", "stepping"):
            compare(f"example {name}, {method}", f"example {grid} --method {method}", 3)
    rows = [(name, f"{a:.3g}", f"{b:.3g}", f"{a / b:.1f}") for name, (a, b) in times.items()]
    return markdown(["problem", f"seconds in {COMMIT}", "seconds now", "speed-up"], rows)
