"""Contracts like those that markets give: by both methods, and to a tight tolerance."""

from pathlib import Path

import numpy as np

import mpipint as mp
from mpipint.studies import markets
from mpipint.tables.markdown import markdown

_TIGHT = 1e-6 * markets.SPOT
_PERCENTILES = 50, 90, 100


def seconds(name: str, seed: int, method: str = "auto", tol: float | None = None) -> float:
    return mp.price(*markets.draw(name, seed), tol=tol, solver=mp.Solver(method)).seconds


def both_methods(directory: Path) -> str:
    times = {}
    for name, count in markets.SIZES.items():
        seeds = markets.checking_seeds(count)
        times[name] = np.array([[seconds(name, n, m) for m in ("stepping", "pint")] for n in seeds])
    times["all"] = np.concatenate(list(times.values()))
    rows = [
        (
            name,
            *(" / ".join(f"{t:.2f}" for t in np.percentile(x, _PERCENTILES)) for x in each.T),
            f"{each[:, 0].max() / np.median(each[:, 0]):.0f}",
            f"{each[:, 1].sum() / each[:, 0].sum():.1f}",
        )
        for name, each in times.items()
    ]
    header = [f"{method}: median / 90% / worst seconds" for method in ("stepping", "pint")]
    return markdown(["set", *header, "stepping: worst / median", "total pint / stepping"], rows)


def tight(directory: Path) -> str:
    seeds = markets.checking_seeds(markets.SIZES["equity"])
    times = np.array([[seconds("equity", n, tol=tol) for tol in (None, _TIGHT)] for n in seeds])
    usual, figures = np.median(times[:, 0]), np.percentile(times[:, 1], _PERCENTILES)
    rows = [
        ("seconds", *(f"{x:.2f}" for x in figures)),
        ("/ the median at the default tolerance", *(f"{x / usual:.1f}" for x in figures)),
    ]
    return markdown(["the equity set at 1e-6 x spot", "median", "90%", "worst"], rows)
