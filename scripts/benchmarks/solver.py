"""Parallel in time against stepping, against itself on two ranks, and against the paper's route."""

import math
from pathlib import Path

import processes
from peers import CONTRACTS

from mpipint.pricing.result import intervals
from mpipint.tables.markdown import markdown

_REPEATS = 3
LARGE = {
    "heston": "heston --ns 320 --nv 160 --nt 128",
    "spread": "spread --ns 256 --nv 256 --nt 128",
}


def fastest(runs: dict[str, tuple[str, int]], directory: Path) -> dict[str, dict]:
    """Each run's best record. The runs take turns, so that a slow spell hits them all."""
    rounds = [
        {key: processes.record(f"example {run[0]}", run[1], directory) for key, run in runs.items()}
        for _ in range(_REPEATS)
    ]
    return {key: min((each[key] for each in rounds), key=seconds) for key in runs}


def seconds(record: dict) -> float:
    return record["result"]["seconds"]


def _unknowns(record: dict) -> int:
    level = record["result"]["levels"][-1]
    return math.prod(n + 1 for n in intervals(level)) * level["nt"]


def bytes_each(record: dict) -> float:
    return record["memory"]["solver"]["max"] / _unknowns(record)


def pace(record: dict) -> float:
    return seconds(record) / _unknowns(record)


def ratios(directory: Path) -> str:
    rows, phases = [], {}
    for name, grid in LARGE.items():
        runs = {
            "pint": (grid, 1),
            "two": (grid, 2),
            "stepping": (f"{grid} --method stepping", 1),
            "windows": (f"{grid} --windows 8", 1),
        }
        best = fastest(runs, directory)
        pint, stepping = best["pint"], best["stepping"]
        crowd = processes.record(f"example {grid}", 8, directory)
        rows += [
            (
                f"{name}: ns per unknown, pint and stepping",
                f"{pace(pint) * 1e9:.0f}, {pace(stepping) * 1e9:.0f}",
            ),
            (f"{name}: pint / stepping", f"{seconds(pint) / seconds(stepping):.1f}"),
            (
                f"{name}: pint in 8 windows / stepping",
                f"{seconds(best['windows']) / seconds(stepping):.1f}",
            ),
            (f"{name}: one rank / two ranks", f"{seconds(pint) / seconds(best['two']):.2f}"),
            (f"{name}: bytes per unknown", f"{bytes_each(pint):.0f}"),
            (
                f"{name}: memory of the fullest of 8 ranks / one rank's",
                f"{bytes_each(crowd) / bytes_each(pint):.2f}",
            ),
        ]
        phases[name] = {
            phase: times["max"] / seconds(pint) for phase, times in pint["phases"].items()
        }

    best = fastest(
        {
            "small": ("heston --ns 160 --nv 80 --nt 64", 1),
            "large": ("heston --ns 344 --nv 172 --nt 140", 1),
        },
        directory,
    )
    growth = [measure(best["large"]) / measure(best["small"]) for measure in (pace, bytes_each)]
    rows.append(
        (
            "time and memory per unknown, heston 344 x 172 x 140 / 160 x 80 x 64",
            f"{growth[0]:.2f}, {growth[1]:.2f}",
        )
    )

    line = "bs --ns 1280 --nt 1280"
    best = fastest(
        {
            "fast": (line, 1),
            "paper": (f"{line} --paper", 1),
            "stepping": (f"{line} --method stepping", 1),
        },
        directory,
    )
    rows.append(
        (
            "bs 1280 x 1280: --paper / default",
            f"{seconds(best['paper']) / seconds(best['fast']):.0f}",
        )
    )
    rows.append(
        (
            "bs 1280 x 1280: pint / stepping",
            f"{seconds(best['fast']) / seconds(best['stepping']):.0f}",
        )
    )

    shares = [
        (phase, *(f"{share[phase]:.0%}" for share in phases.values())) for phase in phases["heston"]
    ]
    return (
        markdown(["measure", "value"], rows) + "\n\n" + markdown(["share of time", *phases], shares)
    )


def start_up(directory: Path) -> str:
    commands = {
        "--help": "--help",
        "an argument error": "price --vol x",
        "a Black-Scholes price": f"price {CONTRACTS['bs']}",
    }
    rows = [
        (name, f"{min(processes.run(line, check=False)[1] for _ in range(5)):.2f}")
        for name, line in commands.items()
    ]
    return markdown(["scripts/run", "seconds"], rows)
