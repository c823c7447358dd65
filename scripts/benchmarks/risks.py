"""What all the sensitivities cost beside a price, and what scenarios cost beside a book."""

import time
import warnings
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path

import books
import numpy as np
import processes
import sensitive_contracts

import mpipint as mp
from mpipint.tables.markdown import markdown

_ROUNDS, _SEEDS = 3, range(10000, 10200)
_SCENARIOS = {"spot_shifts": np.linspace(-0.25, 0.25, 11), "vol_shifts": np.linspace(-0.1, 0.1, 5)}
_HESTON = {"model": "heston", "v0": 0.06, "kappa": 2, "eta": 0.07, "xi": 0.5, "rho": -0.6}


def ratio(slow: Callable, quick: Callable, rounds: int = _ROUNDS) -> float:
    """They take turns, and the best of each counts."""

    def seconds(run: Callable) -> float:
        began = time.perf_counter()
        run()
        return time.perf_counter() - began

    first, second = np.min([[seconds(slow), seconds(quick)] for _ in range(rounds)], axis=0)
    return first / second


def _cost(contract: mp.Contract, model: object, method: str, rounds: int = _ROUNDS) -> float:
    price = partial(mp.price, contract, model, solver=mp.Solver(method))
    return ratio(partial(price, sensitivities=True), price, rounds)


def _seeded() -> str:
    found = defaultdict(list)
    for seed in _SEEDS:
        contract, model = sensitive_contracts.draw(seed)
        result = mp.price(contract, model)
        path = "compiled" if len(result.levels) == 3 else f"general, {model.variables} variables"
        found[path.replace("1 variables", "1 variable")].append(
            _cost(contract, model, "auto", 1 if result.seconds > 0.5 else _ROUNDS)
        )
    found = dict(sorted(found.items())) | {"all": [x for each in found.values() for x in each]}
    rows = [
        (path, len(costs), *(f"{x:.1f}" for x in np.percentile(costs, [50, 90, 100])))
        for path, costs in found.items()
    ]
    return markdown(["with sensitivities / a price", "contracts", "median", "90%", "worst"], rows)


def _by_inputs() -> str:
    put, rows = mp.Contract("put", 100, 1), []
    for times, spots in ((1, 2), (10, 5), (20, 25)):
        t, s = np.meshgrid(np.linspace(0, 1, times), np.linspace(50, 200, spots))
        table = {"time": t.ravel(), "spot": s.ravel(), "vol": (0.2 + 0.05 * t + 5 / s).ravel()}
        model = mp.LocalVol(spot=100, rate=0.04, vol_surface=table)
        costs = (_cost(put, model, method) for method in ("stepping", "pint"))
        rows.append((times * spots + 3, *(f"{cost:.1f}" for cost in costs)))
    return markdown(["inputs", "`stepping`", "`pint`"], rows)


def _memory(directory: Path) -> str:
    flags = " ".join(f"--{name} {value}" for name, value in _HESTON.items())
    put = f"price --payoff put --spot 100 --strike 100 --maturity 1 --rate 0.04 {flags}"
    rows = []
    for title, grid in (("256 x 128 x 96", "--ns 256 --nv 128 --nt 96"), ("1e-4", "--tol 1e-4")):
        for method in ("pint", "stepping"):
            command = f"{put} {grid} --method {method}"
            plain, full = (
                processes.record(command + more, 1, directory) for more in ("", " --sensitivities")
            )
            sizes = [each["memory"]["solver"]["max"] / 2**20 for each in (plain, full)]
            slower = full["result"]["seconds"] / plain["result"]["seconds"]
            rows.append((f"{title}, {method}", *map(round, sizes), f"{slower:.1f}"))
    return markdown(["Heston", "MiB for a price", "with sensitivities", "time / a price"], rows)


def sensitivities(directory: Path) -> str:
    with warnings.catch_warnings(action="ignore"):
        return "\n\n".join([_seeded(), _by_inputs(), _memory(directory)])


def positions(count: int) -> list[dict]:
    """American puts and calls on ten shares, with lives from a week to two years."""
    rng, rows = np.random.default_rng(2), []
    spots, vols = rng.uniform(20, 400, 10).round(2), rng.uniform(0.18, 0.5, 10).round(2)
    for share in rng.integers(0, 10, count):
        years = round(float(np.exp(rng.uniform(np.log(0.02), np.log(2)))), 4)
        strike = round(spots[share] * np.exp(rng.normal(0, vols[share] * years**0.5)), 1)
        terms = {"payoff": rng.choice(["put", "call"]), "strike": strike, "maturity": years}
        market = {"underlying": f"S{share}", "spot": spots[share], "vol": vols[share]}
        rows.append(terms | market | {"quantity": rng.integers(-50, 50)})
    return rows


def scenarios(directory: Path) -> str:
    plain = positions(500)
    paying = [
        row | {"cash_dividends": " ".join(f"{k / 4 + 0.1}:{row['spot'] / 200}" for k in range(8))}
        for row in plain
    ]
    heston = [{name: x for name, x in row.items() if name != "vol"} | _HESTON for row in plain[:20]]
    rows = []
    for title, book in (("Black-Scholes", plain), ("with dividends", paying), ("Heston", heston)):
        path = books.saved(book, directory / "positions.csv")
        market = {"rate": 0.04, "output": path.with_suffix(".out")}
        risk = partial(mp.risk, path, **market, **_SCENARIOS)
        costs = (
            ratio(
                risk,
                partial(mp.price_book, path, **market, greeks=greeks),
                1 + 2 * (len(book) > 20),
            )
            for greeks in (False, True)
        )
        rows.append((f"{len(book)}, {title}", *(f"{cost:.1f}" for cost in costs)))
    return markdown(["positions in 11 x 5 scenarios", "/ `batch`", "/ `batch --greeks`"], rows)
