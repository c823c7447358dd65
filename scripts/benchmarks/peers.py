"""Error against time on the paper's three contracts: QuantLib's engines and ours."""

from pathlib import Path
from typing import NamedTuple

import engines
import processes
from matplotlib.figure import Figure

from mpipint.studies.paper.published import BETTER_PRICES
from mpipint.tables.markdown import markdown

CONTRACTS = {
    "bs": "--payoff put --spot 100 --strike 100 --maturity 1 --rate 0.03 --vol 0.15",
    "heston": (
        "--model heston --payoff put --spot 10 --strike 10 --maturity 0.25 --rate 0.1 --v0 0.25 "
        "--kappa 5 --eta 0.16 --xi 0.9 --rho 0.1"
    ),
    "spread": (
        "--model two-asset --payoff spread-put --spot 127.68 --spot2 99.43 --strike 25 "
        f"--maturity {122 / 365} --rate 0.035 --vol 0.35 --vol2 0.38 --rho 0.6"
    ),
}
RIVALS = [
    ("bs", (16000, 1600)),
    ("heston", (800, 250, 50)),
    ("spread", (100, 300, 300)),
    ("spread", (50, 200, 150)),  # its errors in space and in time happen to cancel
]
"""QuantLib's grids, time steps first."""
TOLERANCES = {
    "bs": (1e-3, 1e-4, 3e-5, 2e-6),
    "heston": (1e-3, 1e-4, 3e-5, 1e-5),
    "spread": (2e-3, 5e-4, 2e-4, 5e-5),
}
GRIDS = {
    "bs": [(800, 200), (3200, 400), (6400, 800), (16000, 1600), (25600, 2400)],
    "heston": [(100, 100, 25), (200, 200, 25), (400, 300, 25), (800, 250, 50), (1600, 600, 25)],
    "spread": [(25, 50, 50), (50, 100, 100), (50, 200, 150), (100, 300, 300), (200, 400, 400)],
}
"""For the picture."""
_METHODS = "pint", "stepping"
_REPEATS = 5


class Point(NamedTuple):
    seconds: float
    error: float


def _quantlib(name: str, grid: tuple[int, ...] | None) -> Point:
    price, seconds = getattr(engines, name)(grid)
    return Point(seconds, abs(price - BETTER_PRICES[name]))


def _ours(name: str, method: str, tol: float) -> Point:
    result = processes.result(f"price {CONTRACTS[name]} --method {method} --tol {tol}")
    return Point(result["seconds"], abs(result["price"] - BETTER_PRICES[name]))


def _row(name: str, grid: tuple[int, ...]) -> list[str]:
    """Our tolerance is QuantLib's true error. They take turns, so a slow spell hits all."""
    rounds = []
    for _ in range(_REPEATS):
        rival = _quantlib(name, grid)
        rounds.append([rival, *(_ours(name, method, rival.error) for method in _METHODS)])
    rival, pint, stepping = (min(points) for points in zip(*rounds, strict=True))
    return [
        name,
        " x ".join(map(str, grid)),
        f"{rival.error:.1e}",
        f"{rival.seconds:.2f}",
        f"{pint.error:.1e}",
        *(f"{rival.seconds / point.seconds:.3g}" for point in (pint, stepping)),
    ]


def _draw(path: Path) -> None:
    figure = Figure((12, 3.9), layout="constrained")
    for axes, name in zip(figure.subplots(1, 3), CONTRACTS, strict=True):
        theirs = [_quantlib(name, grid) for grid in GRIDS[name]]
        axes.loglog(*zip(*theirs, strict=True), "x", color="grey", label="QuantLib")
        for method in _METHODS:
            points = [_ours(name, method, tol) for tol in TOLERANCES[name]]
            axes.loglog(*zip(*points, strict=True), "o-", label=f"mpipint, {method}")
        axes.set(title=name, xlabel="seconds on one core", ylabel="true error")
        axes.grid(alpha=0.3)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(path, dpi=100)


def against_quantlib(directory: Path) -> str:
    header = ["contract", "QuantLib's grid", "its error, our --tol", "its seconds", "our error"]
    header += [f"QuantLib / {method}" for method in _METHODS]
    table = markdown(header, [_row(*rival) for rival in RIVALS])
    _draw(directory / "error-against-time.png")
    integral, stepping = min(_quantlib("bs", None) for _ in range(3)), _ours("bs", "stepping", 5e-7)
    return (
        f"{table}\n\nQuantLib's QdFp engine gives bs to seven digits in {integral.seconds:.3f} s; "
        f"stepping with --tol 5e-7 takes {stepping.seconds:.3f} s."
    )
