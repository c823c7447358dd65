"""Jumps and local volatility, against QuantLib and against the models without them."""

import time
import timeit
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import engines
import exotic_contracts
import numpy as np
import processes
import truth

import mpipint as mp
from mpipint.studies import markets
from mpipint.tables.markdown import markdown

AGAINST_QUANTLIB = (
    *("put at the money", "QuantLib's grid", "its error, our --tol", "its seconds", "our error"),
    *("QuantLib / pint", "QuantLib / stepping"),
)
_WANTED = 1.5e-3
"""QuantLib's grid is refined until its error is below this, at a spot of 100."""
_BATES = mp.Bates(
    spot=100, rate=0.03, v0=0.04, kappa=2, eta=0.04, xi=0.25, rho=-0.5,
    jump_rate=0.2, jump_mean=-0.5, jump_vol=0.4,
)  # fmt: skip
_BATES_PRICE = 6.714338
"""The row bates-stv-put-100 of tests/truth/new-model-cases.csv."""
_MILD_BATES = mp.Bates(
    spot=100, rate=0.04, v0=0.04, kappa=2, eta=0.05, xi=0.4, rho=-0.6,
    jump_rate=1, jump_mean=-0.08, jump_vol=0.1,
)  # fmt: skip
_BATES_GRIDS = (50, 100, 25), (100, 200, 25), (200, 300, 40), (400, 400, 50)
_LOCAL_GRIDS = [(round(100 * 1.41**k), round(100 * 1.3**k)) for k in range(14)]
_JUMPS = "--jump-rate 3 --jump-mean -0.05 --jump-vol 0.08"
_SIZES = {
    f"--model bates --v0 0.04 --kappa 2 --eta 0.05 --xi 0.4 --rho -0.6 {_JUMPS}": (
        "--ns 160 --nv 80 --nt 64",
        "--ns 344 --nv 172 --nt 140",
    ),
    f"--model merton --vol 0.2 {_JUMPS}": ("--ns 3000 --nt 256", "--ns 9500 --nt 800"),
}


def _seconds(contract: mp.Contract, model: object, method: str, tol: float | None = None) -> float:
    """Of the whole call, since a result's own leave out the checks that matter to a short one."""
    call = partial(mp.price, contract, model, tol=tol, solver=mp.Solver(method))
    return min(timeit.repeat(call, number=1, repeat=3))


def against_quantlib(
    name: str, case: tuple, value: float, engine: Callable, grids: Iterable[tuple[int, ...]]
) -> tuple[str, ...]:
    for grid in grids:
        price, seconds = engine(grid)
        if (error := abs(price - value)) <= _WANTED:
            break
    ours = abs(mp.price(*case, tol=error).price - value)
    ratios = (f"{seconds / _seconds(*case, m, error):.3g}" for m in ("pint", "stepping"))
    by_dupire = "-"
    if isinstance(case[1], mp.LocalVol):
        slower = engines.by_dupire(grid, case[0].maturity)[1]
        by_dupire = f"{slower / _seconds(*case, 'stepping', error):.3g}"
    return (
        name,
        " x ".join(map(str, grid)),
        f"{error:.1e}",
        f"{seconds:.3g}",
        f"{ours:.1e}",
        *ratios,
        by_dupire,
    )


def _local_engine(case: tuple, grid: tuple[int, ...]) -> tuple[float, float]:
    option, began = truth.local_vol_option(*case, *grid), time.perf_counter()
    return option.NPV(), time.perf_counter() - began


def _peers() -> str:
    put, rows = mp.Contract("put", 100, 0.5), []
    for name, model, value in (
        ("bates, small jumps", _MILD_BATES, mp.price(put, _MILD_BATES, tol=5e-5).price),
        ("bates, large jumps", _BATES, _BATES_PRICE),
    ):
        engine = partial(engines.bates, strike=100, t=0.5, m=model)
        rows.append(against_quantlib(name, (put, model), value, engine, _BATES_GRIDS))
    for seed, maturity in zip(markets.checking_seeds(4), (0.25, 0.5, 1, 2), strict=True):
        table = exotic_contracts.vol_table(np.random.default_rng(seed), maturity, 0.25)
        case = (
            mp.Contract("put", 100, maturity),
            mp.LocalVol(spot=100, rate=0.05, vol_surface=table),
        )
        value, engine = truth.local_vol_american(*case), partial(_local_engine, case)
        rows.append(
            against_quantlib(f"local-vol, T = {maturity}", case, value, engine, _LOCAL_GRIDS)
        )
    return markdown([*AGAINST_QUANTLIB, "the same, by Dupire"], rows)


def _over_heston() -> str:
    drawn = (exotic_contracts.draw("jumps", seed)[:2] for seed in markets.checking_seeds(100))
    cases = [case for case in drawn if case[1].name == "bates" and case[0].exercise == "american"]
    rows = []
    for method in ("stepping", "pint"):
        solver = mp.Solver(method)
        pairs = ((case, exotic_contracts.plain(*case)) for case in cases)
        times = np.array([[mp.price(*c, solver=solver).seconds for c in pair] for pair in pairs])
        each, total = times[:, 0] / times[:, 1], times[:, 0].sum() / times[:, 1].sum()
        rows.append((method, *(f"{x:.1f}" for x in (*np.percentile(each, [50, 90, 100]), total))))
    return markdown(
        [f"Bates / Heston, {len(cases)} contracts", "median", "90%", "worst", "total"], rows
    )


def _tenfold(directory: Path) -> str:
    put, rows = "price --payoff put --spot 100 --strike 100 --maturity 1 --rate 0.04", []
    for model, grids in _SIZES.items():
        figures = []
        for grid in grids:
            record = processes.record(
                f"{put} {model} {grid} --method pint --windows 1", 1, directory
            )
            level = record["result"]["levels"][-1]
            unknowns = (level["ns"] + 1) * ((level["nv"] or 0) + 1) * level["nt"]
            figures.append(record["memory"]["solver"]["max"] / unknowns)
        rows.append((model.split()[1], *(f"{figure:.0f}" for figure in figures)))
    return markdown(
        ["pint's bytes per unknown", "about 800,000 unknowns", "ten times as many"], rows
    )


def ratios(directory: Path) -> str:
    return "\n\n".join([_peers(), _over_heston(), _tenfold(directory)])
