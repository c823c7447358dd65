"""The premium for early exercise, and the level at which it happens."""

import math
from dataclasses import replace
from typing import Any

from mpipint.pde.life import Life
from mpipint.pricing.request import Request
from mpipint.pricing.result import Result


def european(request: Request) -> Request | None:
    """That of the same option without early exercise, if it has any."""
    if request.contract.exercise == "european":
        return None
    contract = replace(request.contract, exercise="european", exercise_times=(), exercise_from=0.0)
    solver = replace(request.solver, checkpoint=None)
    return replace(request, contract=contract, greeks=False, sensitivities=False, solver=solver)


def with_exercise(result: Result, held: Result | None) -> Result:
    """With the level, and the premium over the European option, which is `held` to the end."""
    premium = 0.0
    if held:
        errors = (result.error_estimate or 0) + (held.error_estimate or 0)
        premium = premium_of(result.price - held.price, errors)
    seconds = result.seconds + (held.seconds if held else 0)
    level = _level(result)
    return replace(result, early_exercise_premium=premium, exercise_level=level, seconds=seconds)


def premium_of(difference: Any, errors: Any) -> Any:
    """A difference that is far below the errors of the two prices is noise."""
    return difference * (difference > errors / 10) + 0.0


def lacks_level(result: Result, life: Life) -> bool:
    """Whether one is wanted, and may lie beyond the grid."""
    is_call = life.contract.sign > 0
    may_pay = life.may_exercise(0) or (is_call and any(x.pays_dividend for x in life.dates))
    return (
        result.sensitivities is not None
        and life.american
        and may_pay
        and math.isnan(_level(result))
    )


def _level(result: Result) -> float:
    """Today's boundary, or else that just before the next dividend. Of two it is the nearer."""
    model, lines = result.model, result.boundary
    if not lines:
        return math.nan
    paid = [time for time, amount in (*model.dividends, *model.proportional_payouts) if amount]
    for time in (0.0, *sorted(paid)[:1]):
        row = abs(lines.times - time).argmin()
        levels = [x for x in (lines.below[row], lines.above[row]) if not math.isnan(x)]
        if levels and math.isclose(lines.times[row], time, rel_tol=1e-9):
            return float(min(levels, key=lambda level: abs(level - model.spot)))
    return math.nan
