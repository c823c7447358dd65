"""Calibrations to made-up chains of real sizes, on one rank and without start-up."""

import time
from functools import partial
from pathlib import Path

import books
import engines
import numpy as np
from quote_tables import noisy_chain

import mpipint as mp
from mpipint.tables.markdown import markdown

_DYNAMICS = {"v0": 0.07, "kappa": 2, "eta": 0.08, "xi": 0.7, "rho": -0.6}
_DIVIDENDS = [(0.2, 0.45), (0.45, 0.5)]
_ROUNDS = 2


def _chain(
    expiries: np.ndarray, strikes: int, exercise: str = "american", **further: object
) -> dict:
    model = mp.Heston(**books.MARKET, **_DYNAMICS, **further)
    return noisy_chain(model, np.random.default_rng(0), expiries, strikes, exercise)[0]


def _timed(quotes: dict, model: str, **further: object) -> tuple[float, mp.Calibration]:
    began = time.perf_counter()
    fit = mp.calibrate(quotes, model, **books.MARKET, **further)
    return time.perf_counter() - began, fit


def _thousand_implied_vols() -> float:
    sample = [{k: x for k, x in q.items() if k != "vol"} for q in books.quotes(200, [])]
    return 1000 * books.one_by_one(partial(engines.implied_vol, **books.MARKET), sample)[1]


def against_implied_vols(directory: Path) -> str:
    twenty, fifty = np.geomspace(0.01, 2.3, 20), np.geomspace(0.02, 5, 50)
    stock, paid = _chain(twenty, 58), {"cash_dividends": _DIVIDENDS}
    jobs = {
        "`local-vol`, 20 expiries": partial(_timed, stock, "local-vol"),
        "the same, with ten times the strikes": partial(_timed, _chain(twenty, 580), "local-vol"),
        "`heston`, 20 expiries": partial(_timed, stock, "heston"),
        "`merton`, 20 expiries": partial(_timed, stock, "merton"),
        "`heston`, one expiry after two dividends": partial(
            _timed, _chain([0.54], 250, **paid), "heston", **paid
        ),
        "`heston`, 50 European expiries": partial(_timed, _chain(fifty, 140, "european"), "heston"),
    }
    rounds = [(_thousand_implied_vols(), [job() for job in jobs.values()]) for _ in range(_ROUNDS)]
    unit, rows = min(seconds for seconds, _ in rounds), []
    for k, name in enumerate(jobs):
        seconds, fit = min((found[k] for _, found in rounds), key=lambda pair: pair[0])
        rows.append(
            (name, f"{fit.used:,}", f"{fit.inside:.0%}", f"{seconds:.1f}", f"{seconds / unit:.2f}")
        )
    return markdown(["fit", "quotes used", "inside", "seconds", "/ 1,000 of QuantLib's"], rows)
