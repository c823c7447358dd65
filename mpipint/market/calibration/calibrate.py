"""Fitting a model to a table of quotes."""

import math
import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from mpi4py import MPI

from mpipint import checks
from mpipint.arrays import Array
from mpipint.errors import InputError, Unsaved
from mpipint.finance.curve import Curve
from mpipint.finance.models import Black, BlackScholes, Model
from mpipint.market.calibration import fitting
from mpipint.market.calibration.calibrated import Calibration
from mpipint.market.calibration.families import FAMILIES
from mpipint.market.calibration.fitting import Fit, Targets
from mpipint.market.chains import chain as chains
from mpipint.market.chains import parity
from mpipint.market.chains.quote_rows import Quote
from mpipint.market.chains.quotes import DEFAULTS, ECHOED, Entry, Quotes
from mpipint.market.inputs.job import Job, Workplace, call
from mpipint.market.inputs.parsing import Reader
from mpipint.market.outcomes import Outcome
from mpipint.pricing.bulk.options import Options
from mpipint.pricing.request import Request
from mpipint.tables.writing import Answer

_NUMBERS = "model_price", "miss", "miss_in_spreads", "implied_vol", "model_vol"
_RELATIVE_TOL, _SPREAD_SHARE = 5e-5, 0.1
"""A price's tolerance is this part of the spot, or of its quote's spread if that is more."""
_SAME_SPOT = 1.05
"""Spots that differ by more than this factor are not of one asset at one time."""
_NARROWEST = 0.1
"""No spread counts as less than this part of the median one, or it would outweigh all others."""


def calibrate(
    quotes: object,
    model: str = "heston",
    *,
    imply_yield: bool = False,
    output: str | os.PathLike[str] | None = None,
    progress: bool = False,
    comm: MPI.Intracomm | None = None,
    **market: Any,
) -> Calibration:
    """Fit a model to quotes by least squares, with each miss divided by its quote's spread.

    Collective; only the table of rank 0 is read. The arguments are those of `chain`, and `tol` for
    the model's prices. `output` gets the table of the misses, and `progress` prints each pass.

    Raises ConvergenceError if the fit does not converge.
    """
    task = partial(fit_rows, model=model, imply_yield=imply_yield)
    settings: dict[str, Any] = {"output": output, "solver": None, "progress": progress}
    return call(task, quotes, market, (*DEFAULTS, "tol"), comm=comm, **settings)


def fit_rows(job: Job, place: Workplace, *, model: str, imply_yield: bool) -> Calibration:
    began = perf_counter()
    checks.choice("model", model, FAMILIES)
    table = Quotes(job, place)
    entries: list[Entry] = []
    for _, (some, remarks) in place.farm.map(table.read, table.parts(place)):
        entries += some
        table.rows.warn(remarks)
    yields = parity.implied_yields(table, place) if imply_yield else {}
    quotes = [parity.with_yield(entry.quote, yields) for entry in entries]
    outcomes = _inverted(quotes, place, None if imply_yield else job.label("imply_yield"))
    used = [k for k, outcome in enumerate(outcomes) if "vega" in outcome.numbers]
    fitted = [quotes[k] for k in used]
    _check_enough(model, fitted, outcomes)

    targets = _targets(fitted, [outcomes[k] for k in used])
    fit = fitting.fit(targets, model, place, job.progress)
    _warn_of_limits(model, fit)
    misses = fit.prices - targets.prices
    in_spreads = misses / np.array([q.ask - q.bid or math.nan for q in fitted])
    vols = _model_vols(fitted, targets, fit.prices, place)
    numbers = np.full((len(quotes), len(_NUMBERS)), np.nan)
    numbers[used] = np.column_stack([fit.prices, misses, in_spreads, targets.vols, vols])
    columns = dict(zip(_NUMBERS, numbers.T, strict=True))
    if imply_yield:
        columns["implied_yield"] = np.array([yields.get(q.expiry, math.nan) for q in quotes])

    answer = table.answer([*ECHOED, *columns, "error"], job, place, keep=True)
    latest = fitting.with_model(_for_all_expiries(targets.requests), model, fit.parameters)
    result = Calibration(
        model=_dated(latest.model, fitted[0]),
        parameters=fit.parameters,
        standard_errors=fit.standard_errors,
        rms_error=float(np.sqrt(np.mean(misses**2))),
        used=len(used),
        passes=fit.passes,
        **_reported(answer, entries, columns, outcomes),
        seconds=perf_counter() - began,
    )
    try:
        answer.save()
    except InputError as error:
        unsaved = Unsaved(error.reason)
        unsaved.result = result
        raise unsaved from error
    return result


def _model_vols(
    quotes: Sequence[Quote], targets: Targets, prices: Array, place: Workplace
) -> Array:
    """NaN where the time value is below the price's tolerance, and so tells nothing."""
    repriced = [replace(quote, price=price) for quote, price in zip(quotes, prices, strict=True)]
    vols = [o.numbers.get("implied_vol", math.nan) for o in _inverted(repriced, place, None)]
    time_values = prices - Options.of(targets.requests).without_risk()[0]
    return np.where(time_values > [r.tolerance for r in targets.requests], vols, np.nan)


def _dated(model: Model, quote: Quote) -> Model:
    """With the quotes' valuation date, from which its dividends and curves are counted."""
    today: dict[str, Any] = {"valuation_date": quote.texts.get("valuation_date")}
    with warnings.catch_warnings(action="ignore"):
        return replace(model, **today)


def _inverted(quotes: Sequence[Quote], place: Workplace, remedy: str | None) -> list[Outcome]:
    """Each price's implied volatility and vega. With a `remedy`, parity is checked."""
    sided = quotes if remedy else [replace(q, bid=math.nan, ask=math.nan) for q in quotes]
    tasks = ((run, run) for run in place.tasks(sided, len(quotes), lambda _: True))
    outcomes, check = [], parity.Check()
    for run, inversions in place.farm.map(partial(chains.invert_quotes, place.resources), tasks):
        for quote, (outcome, note) in zip(run, inversions, strict=True):
            check.add(quote, outcome)
            if "vega" not in outcome.numbers:
                outcome.error = outcome.error or "; ".join(note)
            outcomes.append(outcome)
    for warning in sorted({warning for outcome in outcomes for warning in outcome.warnings}):
        warnings.warn(warning, stacklevel=1)
    if remedy:
        check.warn(remedy)
    return outcomes


def _check_enough(model: str, fitted: Sequence[Quote], outcomes: Sequence[Outcome]) -> None:
    if len(fitted) <= (unknowns := len(FAMILIES[model].unknowns)):
        reason = next((f". The first that has none: {o.error}" for o in outcomes if o.error), "")
        raise InputError(
            f"fitting {model} takes more than {unknowns} quotes with an implied "
            f"volatility, and {len(fitted)} of {len(outcomes)} have one{reason}"
        )
    days = sorted({quote.texts.get("valuation_date", "")[:10] for quote in fitted})
    # A W marks the weekly options of an asset, as in SPXW.
    assets = sorted({quote.underlying.removesuffix("W") for quote in fitted})
    spots = sorted({Reader(quote.texts).read("spot") for quote in fitted})
    if spots[-1] <= _SAME_SPOT * spots[0]:
        spots = spots[:1]
    for what, values in (("days", days), ("assets", assets), ("spots", spots)):
        if len(values) > 1:
            raise InputError(
                f"a model is fitted to one asset on one day, but the quotes have {len(values)} "
                f"{what}, from {values[0]!r} to {values[-1]!r}"
            )


def _targets(quotes: Sequence[Quote], outcomes: Sequence[Outcome]) -> Targets:
    """A quote without a spread counts as much as the widest, or all alike if none has one."""
    given = np.array([quote.ask - quote.bid for quote in quotes])
    known = given[given > 0]
    spreads = np.ones(len(quotes))
    if len(known):
        spreads = np.nan_to_num(given, nan=known.max()).clip(_NARROWEST * np.median(known))
    with warnings.catch_warnings(action="ignore"):
        requests = [quote.request() for quote in quotes]
    for k, request in enumerate(requests):
        tol = float(np.fmax(_RELATIVE_TOL * request.model.spot, _SPREAD_SHARE * given[k]))
        requests[k] = replace(request, tol=request.tol or tol)
        if isinstance(futures := request.model, Black):  # as an asset that yields the rate
            market: dict[str, Any] = vars(futures) | {"dividend_yield": futures.rate}
            requests[k] = replace(requests[k], model=BlackScholes(**market))
    vols, vegas = ([o.numbers[name] for o in outcomes] for name in ("implied_vol", "vega"))
    prices = np.array([quote.price for quote in quotes])
    return Targets(requests, prices, spreads, np.array(vols), np.array(vegas))


def _for_all_expiries(requests: Sequence[Request]) -> Request:
    """The request that expires last. A rate or a yield that is a different number for each expiry
    becomes the curve that gives every expiry its own forward price."""
    by_maturity = {request.contract.maturity: request for request in requests}
    maturities = sorted(by_maturity)
    latest = by_maturity[maturities[-1]]
    curves: dict[str, Any] = {}
    for name in ("rate", "dividend_yield"):
        values: list[Any] = [by_maturity[t].model.parameter(name) for t in maturities]
        if len(set(values)) > 1 and not any(isinstance(value, Curve) for value in values):
            curves[name] = Curve.from_zero_rates(maturities, values)
    return replace(latest, tol=None, model=replace(latest.model, **curves))


def _warn_of_limits(model: str, fit: Fit) -> None:
    for name, limits in FAMILIES[model].unknowns.items():
        if any(
            math.isclose(fit.parameters[name], end, rel_tol=1e-3, abs_tol=1e-6) for end in limits
        ):
            warnings.warn(
                f"{name} has come to rest at an end of its range, {limits[0]:g} to {limits[1]:g}, "
                "so the standard errors mean little",
                stacklevel=1,
            )


def _reported(
    answer: Answer,
    entries: Sequence[Entry],
    columns: dict[str, Array],
    outcomes: Sequence[Outcome],
) -> dict[str, Any]:
    """The fields of a `Calibration` that have a row for each quote."""
    own = [*ECHOED, *columns, "error"]
    numbers = np.column_stack(list(columns.values()))
    rows = [
        [*entry.echo, *row, outcome.error]
        for entry, row, outcome in zip(entries, numbers.tolist(), outcomes, strict=True)
    ]
    lines = [(e.line, [*row, *e.others]) for e, row in zip(entries, rows, strict=True)]
    answer.add(answer.packer(lines))
    for_json = [dict(zip(own, [str(row[0]), *row[1:]], strict=True)) for row in rows]
    return {"quotes": answer.table(), "_rows": for_json}
