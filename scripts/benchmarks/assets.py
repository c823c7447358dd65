"""Three and four assets: against QuantLib, against stepping, on two ranks, and as they grow."""

import csv
from pathlib import Path

import engines
import processes
from solver import bytes_each, fastest, pace, seconds

from mpipint.tables.markdown import markdown

_RIVALS = (3, 80, 100), (4, 35, 50)
"""Assets, and QuantLib's nodes and steps."""
_METHODS = "pint", "stepping"
_SMALL, _LARGE = "basket --ns 72 --nv 18 --nt 48", "basket --ns 128 --nv 32 --nt 96"
_DOUBLING = (48, 8, 24), (96, 16, 48), (192, 32, 96)
_TWO_ASSETS = (
    "price --model two-asset --payoff basket-put --spot 100.408333 --spot2 100.7 --vol 0.227 "
    "--vol2 0.338 --dividend-yield 0.014 --dividend-yield2 0.029 --rho 0.41 --strike 101.5 "
    "--maturity 1.3 --rate 0.049 --weights 0.6 0.4"
)
"""The smaller problem that the case with perfect correlation is."""


def _cases() -> dict[str, dict[str, str]]:
    text = (processes.ROOT / "tests/truth/multi-asset-cases.csv").read_text()
    return {row["id"]: row for row in csv.DictReader(text.splitlines())}


def _best(command: str) -> dict:
    return min((processes.result(command) for _ in range(3)), key=lambda run: run["seconds"])


def _against_quantlib() -> str:
    rows = []
    for assets, nodes, steps in _RIVALS:
        case = _cases()[f"klm-put-{assets}"]
        (price, spent), reference = engines.basket(assets, nodes, steps), float(case["reference"])
        error = abs(price - reference)
        ours = [_best(f"{case['command']} --method {method} --tol {error}") for method in _METHODS]
        figures = f"{error:.1e}", f"{spent:.1f}", f"{abs(ours[0]['price'] - reference):.1e}"
        rows.append(
            [
                assets,
                f"{nodes} x {steps}",
                *figures,
                *(f"{spent / run['seconds']:.3g}" for run in ours),
            ]
        )
    header = ["assets", "QuantLib's nodes x steps", "its error, our --tol", "its seconds"]
    return markdown([*header, "our error", *(f"QuantLib / {method}" for method in _METHODS)], rows)


def _to_a_tolerance() -> list[tuple[str, str]]:
    cases, rows = _cases(), []
    for name in ("klm-put-3", "spread-put-3-quantlib"):
        pint, stepping = (
            _best(f"{cases[name]['command']} --method {m}")["seconds"] for m in _METHODS
        )
        rows.append(
            (f"price {name}: seconds of pint, and / stepping", f"{pint:.2g}, {pint / stepping:.1f}")
        )
    three, two = _best(cases["basket-put-3-perfect-correlation"]["command"]), _best(_TWO_ASSETS)
    return [
        *rows,
        (
            "three assets, two of them twins / the two assets",
            f"{three['seconds'] / two['seconds']:.1f}",
        ),
    ]


def ratios(directory: Path) -> str:
    runs = {
        "pint": (_LARGE, 1),
        "two": (_LARGE, 2),
        "stepping": (f"{_LARGE} --method stepping", 1),
        "space": (f"{_LARGE} --method stepping --space-ranks 2", 2),
        "windows": (f"{_LARGE} --windows 8", 1),
        "eight steppings": (f"{_LARGE} --windows 8 --method stepping", 1),
        "small": (_SMALL, 1),
    }
    best = fastest(runs, directory)

    def ratio(a: str, b: str) -> str:
        return f"{seconds(best[a]) / seconds(best[b]):.2f}"

    pint = best["pint"]
    growth = (measure(pint) / measure(best["small"]) for measure in (pace, bytes_each))
    crowds = (processes.record(f"example {_LARGE} --space-ranks {n}", 8, directory) for n in (1, 8))
    counts = (
        processes.result(f"example basket --ns {a} --nv {b} --nt {c}") for a, b, c in _DOUBLING
    )
    rows = [
        *_to_a_tolerance(),
        (
            "example: ns per unknown, pint and stepping",
            f"{pace(pint) * 1e9:.0f}, {pace(best['stepping']) * 1e9:.0f}",
        ),
        ("pint / stepping", ratio("pint", "stepping")),
        ("pint / stepping, in 8 windows", ratio("windows", "eight steppings")),
        ("pint: one rank / two ranks", ratio("pint", "two")),
        ("stepping: one rank / two ranks in space", ratio("stepping", "space")),
        ("bytes per unknown", f"{bytes_each(pint):.0f}"),
        (
            "fullest of 8 ranks / one rank: in time, in space",
            ", ".join(f"{bytes_each(c) / bytes_each(pint):.2f}" for c in crowds),
        ),
        (
            "time and memory per unknown at ten times the size",
            ", ".join(f"{x:.2f}" for x in growth),
        ),
        (
            "GMRES iterations as 48 x 8 x 8 x 24 doubles twice",
            ", ".join(str(c["gmres_iterations"]) for c in counts),
        ),
    ]
    return f"{_against_quantlib()}\n\n{markdown(['measure', 'value'], rows)}"
