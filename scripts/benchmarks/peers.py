"""Error against time on the paper's three contracts: QuantLib's engines and ours."""

from itertools import product
from pathlib import Path
from typing import NamedTuple

import engines
import processes
from matplotlib.figure import Figure

from mpipint.cli.tables import markdown
from mpipint.studies.paper import BETTER_PRICES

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
TARGETS = {"bs": 3e-5, "heston": 1e-4, "spread": 5e-4}
TOLERANCES = {
    "bs": (1e-3, 1e-4, 3e-5, 2e-6),
    "heston": (1e-4, 3e-5, 1e-5),
    "spread": (2e-3, 5e-4, 5e-5),
}
GRIDS = {
    "bs": [
        (800, 200),
        (3200, 400),
        (6400, 800),
        *product((12800, 16000, 20000, 25600), (1200, 1600, 2400)),
    ],
    "heston": [
        (100, 100, 25),
        (200, 200, 25),
        *product((400, 800, 1600), (300, 400, 600), (12, 25, 50)),
    ],
    "spread": [
        (25, 50, 50),
        (50, 100, 100),
        *product((50, 100, 200), (200, 300), (150, 200, 300)),
        (200, 400, 400),
        (300, 400, 400),
    ],
}
"""QuantLib's: time steps first."""


class Point(NamedTuple):
    seconds: float
    error: float
    setting: object


def _quantlib(name: str, grid: tuple[int, ...] | None, repeats: int = 1) -> Point:
    price, seconds = min(getattr(engines, name)(grid) for _ in range(repeats))
    return Point(seconds, abs(price - BETTER_PRICES[name]), grid)


def _ours(name: str, method: str, tol: float) -> Point:
    results = [
        processes.result(f"price {CONTRACTS[name]} --method {method} --tol {tol}") for _ in range(3)
    ]
    return Point(
        min(r["seconds"] for r in results), abs(results[0]["price"] - BETTER_PRICES[name]), tol
    )


def _cheapest(name: str, points: list[Point]) -> tuple[Point, Point]:
    """The cheapest grid that meets the target, and the cheapest that also does at twice the steps.

    They differ where errors in space and in time cancel, which takes the true price to arrange.
    """
    meeting = sorted(p for p in points if p.error <= TARGETS[name])
    sound = next(
        p
        for p in meeting
        if _quantlib(name, (2 * p.setting[0], *p.setting[1:])).error <= TARGETS[name]
    )
    return _quantlib(name, meeting[0].setting, 2), sound


def against_quantlib(directory: Path) -> str:
    figure, rows = Figure((12, 3.9), layout="constrained"), []
    for axes, (name, target) in zip(figure.subplots(1, 3), TARGETS.items(), strict=True):
        theirs = [_quantlib(name, grid) for grid in GRIDS[name]]
        ours = {m: [_ours(name, m, tol) for tol in TOLERANCES[name]] for m in ("pint", "stepping")}
        lucky, sound = _cheapest(name, theirs)
        for rival in [sound] if lucky.setting == sound.setting else [sound, lucky]:
            pint, stepping = (
                min(p for p in points if p.error <= rival.error) for points in ours.values()
            )
            grid = " x ".join(map(str, rival.setting)) + (
                "" if rival is sound else " (errors cancel)"
            )
            rows.append(
                [f"{name}, {target:.0e}", grid, f"{rival.error:.1e}", f"{rival.seconds:.2f}"]
            )
            rows[-1] += [f"{pint.setting:.0e}", f"{pint.error:.1e}", f"{pint.seconds:.2g}"]
            rows[-1] += [f"{rival.seconds / point.seconds:.3g}" for point in (pint, stepping)]

        axes.loglog(
            *zip(*(p[:2] for p in theirs), strict=True), "x", color="grey", label="QuantLib"
        )
        for method, points in ours.items():
            axes.loglog(
                *zip(*(p[:2] for p in points), strict=True), "o-", label=f"mpipint, {method}"
            )
        axes.axhline(target, linestyle=":", color="black", label="target")
        axes.set(title=name, xlabel="seconds on one core", ylabel="true error")
        axes.grid(alpha=0.3)
    figure.axes[0].legend(fontsize="small")
    figure.savefig(directory / "error-against-time.png", dpi=100)

    header = (
        "contract, target|QuantLib's grid|error|seconds|our --tol|error|pint's seconds|QuantLib "
        "/ pint|QuantLib / stepping"
    )
    integral, stepping = _quantlib("bs", None, 3), _ours("bs", "stepping", 5e-7)
    return (
        f"{markdown(header.split('|'), rows)}\n\n"
        f"QuantLib's QdFp engine gives bs to seven digits in {integral.seconds:.3f} s; "
        f"stepping with --tol 5e-7 takes {stepping.seconds:.3f} s."
    )
