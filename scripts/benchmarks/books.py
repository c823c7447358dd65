"""Single prices, arrays, books and chains, on one rank and without start-up."""

import csv
import json
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import engines
import numpy as np

import mpipint as mp
from mpipint.tables.markdown import markdown

_ROUNDS, _ARRAY = 3, 2000
_SAMPLE = 200
"""QuantLib is timed on so many of the rows, and errors are measured on them."""
MARKET = {"spot": 100.0, "rate": 0.04}
_DIVIDENDS = [(0.08, 0.6), (0.33, 0.6), (0.58, 0.6), (0.83, 0.6)]
_MEASURE_MEMORY = """
import json, pathlib, sys, time, mpipint
run, path = getattr(mpipint, sys.argv[1]), pathlib.Path(sys.argv[2])
market = json.loads(sys.argv[3])
put = {"payoff": "put", "strike": 100, "maturity": 1, "vol": 0.2, "price": 7}
run(put, spot=100, rate=0.04)
began = time.perf_counter()
run(path, output=path.with_suffix(".out"), **market)
status = pathlib.Path("/proc/self/status").read_text()
print(time.perf_counter() - began, status.partition("VmHWM:")[2].split()[0])
"""


def puts(count: int) -> list[dict[str, float]]:
    rng = np.random.default_rng(1)
    ranges = {"strike": (80, 120), "maturity": (0.1, 2), "rate": (0.01, 0.08), "vol": (0.1, 0.5)}
    return [
        {"spot": 100} | {name: round(rng.uniform(*ends), 4) for name, ends in ranges.items()}
        for _ in range(count)
    ]


def quotes(count: int, dividends: list[tuple[float, float]]) -> list[dict]:
    """Puts and calls of ten expiries within 1.2 deviations, each with the `vol` of its `price`."""
    maturities = np.repeat([0.1, 0.2, 0.3, 0.4, 0.5, 0.75, 1, 1.25, 1.5, 2], count // 10)
    distances = np.tile(np.linspace(-1.2, 1.2, count // 20).repeat(2), 10)
    table = {
        "payoff": ["put", "call"] * (count // 2),
        "strike": np.round(100 * np.exp(0.2 * distances * np.sqrt(maturities)), 2),
        "maturity": maturities,
        "vol": 0.3 - 0.02 * distances,
    }
    table["price"] = mp.price_book(table, **MARKET, cash_dividends=dividends, tol=2e-5)["price"]
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


def saved(rows: list[dict], path: Path) -> Path:
    with path.open("w") as file:
        writer = csv.DictWriter(file, ["payoff", *sorted(rows[0].keys() - {"payoff"})], "put")
        writer.writeheader()
        writer.writerows(rows)
    return path


def _from_file(
    run: Callable, path: Path, column: str, **market: object
) -> tuple[np.ndarray, float]:
    """A column of the answer, and the seconds for each row."""
    began = time.perf_counter()
    run(path, output=path.with_suffix(".out"), **market)
    seconds = time.perf_counter() - began
    rows = csv.DictReader(path.with_suffix(".out").read_text().splitlines())
    values = np.array([float(row[column]) for row in rows])
    return values, seconds / len(values)


def one_by_one(engine: Callable, rows: list[dict]) -> tuple[np.ndarray, float]:
    values, seconds = np.array([engine(**row) for row in rows]).T
    return values, seconds.mean()


def _timed_put(strike: float, maturity: float, **market: float) -> tuple[float, float]:
    """With the making of the contract and the model, which QuantLib's times leave out."""
    began = time.perf_counter()
    result = mp.price(mp.Contract("put", strike, maturity), mp.BlackScholes(**market))
    return result.price, time.perf_counter() - began


def _as_arrays(arrays: dict[str, np.ndarray]) -> tuple[np.ndarray, float]:
    prices, seconds = _timed_put(**arrays)
    return prices, seconds / len(prices)


def _compared(contenders: dict[str, tuple[Callable, np.ndarray]], unit: str, title: str) -> str:
    """They take turns. Each comes with the true values of its first rows."""
    rounds = [{name: run() for name, (run, _) in contenders.items()} for _ in range(_ROUNDS)]
    best = {name: min(each[name][1] for each in rounds) for name in contenders}
    rows = [
        (
            name,
            f"{abs(rounds[0][name][0][: len(truth)] - truth).max():.0e}",
            f"{1e3 * best[name]:.3f}",
            f"{best[name] / best[unit]:.2f}",
        )
        for name, (_, truth) in contenders.items()
    ]
    return markdown([title, "largest error", "ms each", f"/ {unit}"], rows)


def _book(directory: Path) -> str:
    rows = puts(10_000)
    path, sample = saved(rows, directory / "book.csv"), rows[:_SAMPLE]
    truth, _ = one_by_one(partial(engines.put, None), sample)
    arrays = {name: np.array([row[name] for row in rows[:_ARRAY]]) for name in rows[0]}
    contenders = {
        "one `price`": (partial(one_by_one, _timed_put, sample), truth),
        f"one of an array of {_ARRAY:,}": (partial(_as_arrays, arrays), truth),
        f"a row of a book of {len(rows):,}": (
            partial(_from_file, mp.price_book, path, "price"),
            truth,
        ),
    }
    for scheme in ("accurateScheme", "fastScheme"):
        contenders[scheme] = partial(one_by_one, partial(engines.put, scheme), sample), truth
    return _compared(contenders, "accurateScheme", "American puts")


def _chain(directory: Path) -> str:
    contenders = {}
    for name, dividends in (("mpipint", []), ("mpipint, four dividends", _DIVIDENDS)):
        rows = quotes(1000, dividends)
        path = saved(rows, directory / f"chain-{len(dividends)}.csv")
        run = partial(_from_file, mp.chain, path, "implied_vol", **MARKET, cash_dividends=dividends)
        contenders[name] = run, np.array([quote["vol"] for quote in rows])
    sample = quotes(1000, [])[:: 1000 // _SAMPLE]
    vols = np.array([quote.pop("vol") for quote in sample])
    contenders["QuantLib"] = (
        partial(one_by_one, partial(engines.implied_vol, **MARKET), sample),
        vols,
    )
    return _compared(contenders, "QuantLib", "1,000 implied volatilities")


def _tenfold(directory: Path) -> str:
    rows = []
    for name, table in (("price_book", puts(10_000)), ("chain", quotes(1000, []))):
        market = MARKET if name == "chain" else {}
        figures = []
        for copies in (1, 10):
            path = saved(table * copies, directory / "tenfold.csv")
            command = [sys.executable, "-c", _MEASURE_MEMORY, name, path, json.dumps(market)]
            figures.append(np.array(subprocess.check_output(command).split(), float))
        rows.append((name, *(f"{ratio:.2f}" for ratio in figures[1] / figures[0])))
    return markdown(["ten times the rows", "time", "peak memory"], rows)


def throughput(directory: Path) -> str:
    return "\n\n".join(part(directory) for part in (_book, _chain, _tenfold))
