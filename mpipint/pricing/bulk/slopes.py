"""The sensitivities of options in bulk, and their figures about exercise, as a result has them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mpipint.arrays import AnyArray, Array, Mask
from mpipint.finance.inputs import DIVIDENDS, by_name, inputs_of, with_own_dates
from mpipint.finance.models import Model
from mpipint.kernels import bulk_adjoint as adjoint
from mpipint.kernels.bulk_prices import WITH_SLOPES
from mpipint.pricing.bulk.options import Options, wanted_by
from mpipint.pricing.early_exercise import premium_of
from mpipint.pricing.request import Request
from mpipint.pricing.result import OF_EXERCISE

_FAR_FROM_HALF = 0.4
"""The size of an option's delta is further than this from a half if it is far from the money."""
_OF_PERIODS = {
    "rate": adjoint.BY_RATE,
    "dividend_yield": adjoint.BY_PAYOUT,
    "vol": adjoint.BY_VOL,
}
_OF_DATES = {"cash_dividends": adjoint.BY_DIVIDEND, "proportional_dividends": adjoint.BY_PART}


def answered(
    requests: Sequence[Request],
) -> tuple[Options, AnyArray, AnyArray, list[dict[str, Any]]]:
    """Their options, what `Options.answers` gives, and for each the fields of `Result.risks`."""
    if not requests[0].sensitivities:
        options = Options.of(requests)
        answers, grids, _ = options.answers(wanted_by(requests[0]))
        return options, answers, grids, [{}] * len(options)
    models = [with_own_dates(request.model) for request in requests]
    pairs = zip(requests, models, strict=True)
    options = Options.of(r if model is r.model else replace(r, model=model) for r, model in pairs)
    tempted, count = ~options.wait_to_the_end, len(options)
    every, grids, slopes = options.with_europeans(tempted).answers(WITH_SLOPES)
    answers, grids, slopes = every[:count], grids[:count], slopes[:count]
    premiums = _premiums(answers, tempted, every[count:])
    levels = _exercise_levels(options, answers, tempted, slopes[:, adjoint.LEVEL])
    risks = []
    for k, (model, option, own) in enumerate(zip(models, options.terms, slopes, strict=True)):
        if answers[k]["is_taken"]:
            own[:], own[adjoint.CHANCE] = 0.0, 1.0
        lengths = options.batch.periods["length"][option["first"] : option["end"]]
        dates = option["maturity"] * np.concatenate([[0], lengths.cumsum()])
        figures = (
            min(max(float(own[adjoint.CHANCE]), 0.0), 1.0),
            min(max(float(own[adjoint.LIFE]), 0.0), float(option["maturity"])),
            premiums[k],
            levels[k] if levels[k] > 0 else math.nan,
        )
        found = {"sensitivities": _by_name(model, option, answers[k], own, dates)}
        risks.append(found | dict(zip(OF_EXERCISE, figures, strict=True)))
    return options, answers, grids, risks


def _premiums(answers: AnyArray, tempted: Mask, held: AnyArray) -> list[float]:
    """An answer is withdrawn if its European option cannot be priced."""
    premiums = np.zeros(len(answers))
    answers["is_priced"][tempted] &= held["is_priced"]
    errors = answers["error_estimate"][tempted] + held["error_estimate"]
    premiums[tempted] = premium_of(answers["price"][tempted] - held["price"], errors)
    return list(premiums.tolist())


def _exercise_levels(
    options: Options, answers: AnyArray, tempted: Mask, found: Array
) -> list[float]:
    """A level does not depend on the spot. If an option is far from the money, the same one at the
    money may show a level that its own grid does not."""
    is_far = abs(abs(answers["delta"]) - 0.5) > _FAR_FROM_HALF
    if (lacking := (found <= 0) & is_far & tempted & (options.terms["strike"] > 0)).any():
        found[lacking] = options[lacking].at_the_money().answers(WITH_SLOPES)[2][:, adjoint.LEVEL]
    return list(found.tolist())


def _by_name(model: Model, option: Any, answer: Any, slopes: Array, dates: Array) -> dict[str, Any]:
    end = adjoint.FIRST_PERIOD + adjoint.IN_A_PERIOD * (len(dates) - 1)
    periods = slopes[adjoint.FIRST_PERIOD : end].reshape(-1, adjoint.IN_A_PERIOD).T
    figures: dict[tuple[str, int | None], Any] = {}
    for each in inputs_of(model):
        if each.is_table:
            found = slopes[end : end + each.value.vols.size].reshape(each.value.vols.shape)
        elif each.name in _OF_PERIODS:
            found = periods[_OF_PERIODS[each.name]]
        elif each.name in _OF_DATES:
            today = _by_dividend_today(model, option, answer)[DIVIDENDS.index(each.name)]
            found = np.append(today, periods[_OF_DATES[each.name]])
        elif each.name == "beta":
            found = slopes[adjoint.BY_BETA]
        else:  # under CEV, the spot is also where the volatility is `vol`
            found = (
                answer["delta"] - (option["beta"] - 1) * option["vol"] / model.spot * answer["vega"]
            )
        figures[each.key] = each.reported(found, dates)
    return by_name(model, figures)


def _by_dividend_today(model: Model, option: Any, answer: Any) -> tuple[float, float]:
    """As `TimeZero.by_dividend`. A call that is exercised at once comes before it."""
    if not option["kept"] or (option["sign"] > 0 and answer["is_taken"]):
        return 0.0, 0.0
    return -answer["delta"] / option["kept"], -answer["delta"] * model.spot
