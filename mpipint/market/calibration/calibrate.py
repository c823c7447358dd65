"""Fitting a model to a table of quotes."""

import math
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from mpi4py import MPI

from mpipint.arrays import Array
from mpipint.errors import InputError, Unsaved
from mpipint.finance.models import Black, BlackScholes, LocalVol, Model
from mpipint.market.calibration import fitting, report
from mpipint.market.calibration.calibrated import Calibration
from mpipint.market.calibration.families import FAMILIES
from mpipint.market.calibration.local_vol import LocalVolFit
from mpipint.market.calibration.parametric import Parametric
from mpipint.market.calibration.surrogate import Surrogate
from mpipint.market.calibration.targets import Targets
from mpipint.market.calibration.wishes import Wishes
from mpipint.market.chains import parity
from mpipint.market.chains.quote_rows import Quote
from mpipint.market.chains.quotes import DEFAULTS, Entry, Quotes
from mpipint.market.chains.strips import Strip, implied_vols, strips_of, where
from mpipint.market.inputs.job import Job, Workplace, call
from mpipint.market.inputs.parsing import Reader
from mpipint.pricing.bulk.options import Options

_SAME_ASSET, _SAME_SPOT = 1.05, 1.002
"""Spots that differ by more than the first factor are not of one asset at one time. Beyond the
second, no one model gives all their prices."""
_FEWEST_FOR_A_SURFACE = 3


def calibrate(
    quotes: object,
    model: str = "heston",
    *,
    imply_yield: bool = False,
    imply_spot: bool = False,
    fixed: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    start: object = None,
    robust: bool = False,
    output: str | os.PathLike[str] | None = None,
    progress: bool = False,
    comm: MPI.Intracomm | None = None,
    **market: Any,
) -> Calibration:
    """Fit a model to quotes by least squares, with each miss divided by its quote's spread.

    Collective; only the table of rank 0 is read.

    Args:
        quotes: As for `chain`.
        model: "local-vol", "heston", "bates", "merton", "kou", "cev" or "bs". The first fits each
            expiry's yield too, unless a yield is given.
        imply_yield: As for `chain`.
        imply_spot: As for `chain`.
        fixed: The values of parameters that are not to be fitted, by name.
        bounds: (low, high) by name. None keeps the usual end. A local volatility's name is "vol".
        start: An earlier fit, its file or its model; or values by name.
        robust: Whether to let go of quotes that are missed by far more than most. It is always
            on for "local-vol".
        output: A file for the table of the misses.
        progress: Whether to print each pass, on standard error.
        comm: As for `price`.
        **market: As for `chain`, and `tol` for the model's prices.

    Raises:
        ConvergenceError: If the fit does not converge.

    Example:
        >>> quotes = {"payoff": "put", "strike": [90, 100], "maturity": 1, "price": [1.9, 5.4]}
        >>> round(mp.calibrate(quotes, "bs", spot=100, rate=0.03).parameters["vol"], 2)
        0.17
    """
    wishes = partial(Wishes.checked, model, fixed, bounds, start, robust)
    task = partial(fit_rows, wishes=wishes, imply_yield=imply_yield, imply_spot=imply_spot)
    settings: dict[str, Any] = {"output": output, "solver": None, "progress": progress}
    return call(task, quotes, market, (*DEFAULTS, "tol"), comm=comm, fit=start, **settings)


def fit_rows(
    job: Job, place: Workplace, *, wishes: Callable[[], Wishes], imply_yield: bool, imply_spot: bool
) -> Calibration:
    """`wishes` is called on rank 0 alone, since it may read a file."""
    began, wished = perf_counter(), wishes()
    table = Quotes(job, place, imply_spot=imply_spot)
    entries: list[Entry] = []
    for _, (some, remarks) in place.farm.map(table.read, table.parts(place)):
        entries += some
        table.rows.warn(remarks)
    quotes = [entry.quote for entry in entries]
    yields = _yields(table, quotes, place, wished.model, asked=imply_yield)
    quotes = [parity.with_yield(quote, yields) for quote in quotes]

    strips, errors = strips_of(quotes)
    sides = {name: np.array([getattr(q, name) for q in quotes]) for name in ("price", "bid", "ask")}
    vols, reasons = implied_vols(strips, sides["price"], place.farm)
    for k, reason in enumerate(reasons):
        errors[k] = f"the price {quotes[k].price:.10g} {reason}" if reason else errors[k]
    used = where(strips, np.isfinite(vols))
    numbers = np.concatenate([np.empty(0, int), *(strip.numbers for strip in used)])
    fitted = [quotes[k] for k in numbers]
    _check_enough(wished, fitted, errors)

    targets = Targets.of(list(map(_with_yield, used)), *sides.values(), vols)
    ends = {name: np.full(len(quotes), np.nan) for name in ("implied_vol_bid", "implied_vol_ask")}
    for column, prices in zip(ends.values(), (targets.bids, targets.asks), strict=True):
        column[numbers] = targets.vols_near(prices)
    if not (imply_yield or yields):
        _check_parity(quotes, strips, {"implied_vol": vols, **ends}, job.label("imply_yield"))
    surrogate: Surrogate
    if wished.model == LocalVol.name:
        own = {quote.maturity: yields[quote.expiry] for quote in fitted if quote.expiry in yields}
        surrogate = LocalVolFit(targets, wished, own)
    else:
        surrogate = Parametric(targets, wished)
    fit = fitting.fit(surrogate, place, job.progress)

    columns = report.columns(surrogate, fit, numbers, len(quotes), place.farm)
    if imply_yield:
        columns["implied_yield"] = np.array([yields.get(q.expiry, math.nan) for q in quotes])
    answer = table.answer(report.titles(columns), job, place, keep=True)
    rows = report.rows(answer, entries, columns, errors, ends, fit.model)
    result = Calibration(
        model=_dated(fit.model, fitted[0]),
        parameters=fit.parameters,
        standard_errors=fit.standard_errors,
        rms_error=float(np.sqrt(np.mean((fit.prices - targets.prices) ** 2))),
        used=len(fitted),
        passes=fit.passes,
        quotes=answer.table(),
        futures=table.rows.futures,
        _rows=rows,
        seconds=perf_counter() - began,
    )
    try:
        answer.save()
    except InputError as error:
        unsaved = Unsaved(error.reason)
        unsaved.result = result
        raise unsaved from error
    return result


def _yields(
    table: Quotes, quotes: Sequence[Quote], place: Workplace, model: str, *, asked: bool
) -> dict[parity.Expiry, float]:
    """A surface gets them unasked, if parity can tell what the user has not."""
    if asked:
        table.check_has_yield()
    is_given = table.rows.futures or any("dividend_yield" in quote.texts for quote in quotes)
    is_surface, are_vols = model == LocalVol.name, table.rows.quoted == ("implied_vol",)
    if not asked and (is_given or are_vols or not is_surface):
        return {}
    yields = parity.implied_yields(quotes, place.farm, warn_of_each=not is_surface)
    if is_surface and not yields:
        instead = f"It is taken to be 0; give {table.rows.label('dividend_yield')}"
        warnings.warn(
            "no yield can be implied: that takes a put and a call of one strike, both with time "
            f"value. {'The given one is kept' if is_given else instead}",
            stacklevel=1,
        )
    return yields


def _with_yield(strip: Strip) -> Strip:
    """A futures price becomes an asset that yields the rate."""
    if not isinstance(futures := strip.request.model, Black):
        return strip
    market: dict[str, Any] = vars(futures) | {"dividend_yield": futures.rate}
    return strip._replace(request=replace(strip.request, model=BlackScholes(**market)))


def _dated(model: Model, quote: Quote) -> Model:
    """With the quotes' valuation date, from which its dividends and curves are counted."""
    today: dict[str, Any] = {"valuation_date": quote.texts.get("valuation_date")}
    with warnings.catch_warnings(action="ignore"):
        return replace(model, **today)


def _check_parity(
    quotes: Sequence[Quote], strips: Sequence[Strip], vols: Mapping[str, Array], remedy: str
) -> None:
    check = parity.Check()
    for numbers, request in strips:
        for k, floor in zip(numbers, Options.of([request]).without_risk()[0], strict=True):
            known = {name: x[k] for name, x in vols.items() if not math.isnan(x[k])}
            check.add(quotes[k], known, np.fmax(quotes[k].price, quotes[k].ask) < floor)
    check.warn(remedy)


def _check_enough(wishes: Wishes, fitted: Sequence[Quote], errors: Sequence[str]) -> None:
    family = FAMILIES.get(wishes.model)
    unknowns = len(family.unknowns) - len(wishes.fixed) if family else _FEWEST_FOR_A_SURFACE - 1
    if len(fitted) <= unknowns:
        reason = next((f". The first that has none: {error}" for error in errors if error), "")
        raise InputError(
            f"fitting {wishes.model} takes more than {unknowns} quotes with an implied "
            f"volatility, and {len(fitted)} of {len(errors)} have one{reason}"
        )
    assets, days = (sorted(set(each)) for each in zip(*(q.day for q in fitted), strict=True))
    texts = {quote.texts["spot"] for quote in fitted}
    spots = sorted({Reader({"spot": text}).read("spot") for text in texts})
    apart = spots[-1] / spots[0]
    if apart <= (_SAME_ASSET if family else _SAME_SPOT):
        spots = spots[:1]
    for what, values in (("days", days), ("assets", assets), ("spots", spots)):
        if len(values) > 1:
            raise InputError(
                f"a model is fitted to one asset on one day, but the quotes have {len(values)} "
                f"{what}, from {values[0]!r} to {values[-1]!r}"
            )
    if apart > _SAME_SPOT:
        warnings.warn(
            f"the quotes' spots differ by {apart - 1:.1%}. Each is fitted at its own, but the "
            "fitted model has that of the last expiry, and needs another for the others",
            stacklevel=1,
        )
