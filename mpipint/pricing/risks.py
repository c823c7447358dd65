"""What a result has besides its price and the Greeks of its grid: vega and rho, the sensitivities,
and the figures about exercise."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mpipint.finance import correlation
from mpipint.finance.inputs import DIVIDENDS, Input, by_name, inputs_of
from mpipint.finance.models import Model, MultiAsset
from mpipint.pde.greeks import numbered
from mpipint.pde.life import Life
from mpipint.pricing.accuracy.refinement import Refinement
from mpipint.pricing.readout import off_grid
from mpipint.pricing.readout.reading import Reading
from mpipint.pricing.readout.sensitivities import Adjoints, Slopes
from mpipint.pricing.request import Request
from mpipint.pricing.result import Result
from mpipint.pricing.time_zero import TimeZero

Figures = Mapping[tuple[str, int | None], Any]
"""By the keys of inputs, what `Input.reported` gives."""


def of(
    request: Request, today: TimeZero, reading: Reading, refined: Refinement | None
) -> dict[str, Any]:
    """Fields of the result, and further "greeks". Without `refined`, all is settled. Collective."""
    if not request.needs_adjoint:
        return {"greeks": {}}
    model, maturity = today.model, request.contract.maturity
    inputs = wanted(request, model)
    slopes = Slopes([], float(today.is_taken(reading)), 0.0)
    figures: dict[tuple[str, int | None], Any] = {}
    if refined and not reading.exercised:
        slopes, figures = _solved(request, model, inputs, refined)
    dates = np.array(refined.ladder.mesh.frame.times if refined else [0.0, maturity])
    deltas = [reading.greeks[name] for name in numbered("delta", model.variables)]
    for each in inputs:
        at_once = _at_once(each, today, reading, deltas, dates)
        figures[each.key] = np.add(figures.get(each.key, 0.0), at_once).tolist()
    found: dict[str, Any] = {"greeks": vegas_and_rho(model, figures)}
    if request.sensitivities:
        found |= {
            "sensitivities": by_name(model, {each.key: figures[each.key] for each in inputs}),
            "exercise_probability": float(np.clip(slopes.exercise_probability, 0, 1)),
            "expected_life": float(np.clip(slopes.expected_life, 0, maturity)),
            "survival": slopes.survival,
        }
    return found


def wanted(request: Request, model: Model) -> list[Input]:
    names = "rate", *model.vol_names
    return [each for each in inputs_of(model) if request.sensitivities or each.name in names]


def vegas_and_rho(model: Model, figures: Figures) -> dict[str, float]:
    """A curve or a table moves in parallel."""
    vegas = [x for name in model.vol_names for key, x in figures.items() if key[0] == name]
    totals = (model.vega_factor * float(np.sum(each)) for each in vegas)
    greeks = dict(zip(numbered("vega", len(vegas)), totals, strict=True))
    return greeks | {"rho": float(np.sum(figures["rate", None]))}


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
    paid = [time for time, amount in (*model.dividends, *model.proportional_payouts) if amount]
    for time in (0.0, *sorted(paid)[:1]) if lines else ():
        assert lines
        row = abs(lines.times - time).argmin()
        levels = [x for x in (lines.below[row], lines.above[row]) if not math.isnan(x)]
        if levels and math.isclose(lines.times[row], time, rel_tol=1e-9):
            return float(min(levels, key=lambda level: abs(level - model.spot)))
    return math.nan


def _solved(
    request: Request, model: Model, inputs: Sequence[Input], refined: Refinement
) -> tuple[Slopes, dict[tuple[str, int | None], Any]]:
    """What the inputs do to the paths after today."""
    life, mesh = refined.ladder.life, refined.ladder.mesh
    figures = {each.key: math.nan for each in inputs if _is_one_sided(model, each)}
    for each in inputs:
        if not mesh.chart.holds_all_moves and each.name not in ("spots", "correlation"):
            figures[each.key] = off_grid.derivative(model, life, mesh, each, refined.readings_under)
    left = [each for each in inputs if each.key not in figures]
    if not left:
        return Slopes([]), figures
    adjoints = Adjoints(refined.run, model, left, request.size, with_chances=request.sensitivities)
    slopes = adjoints.slopes(refined.with_all_slices())
    for each, found in zip(left, slopes.by_input, strict=True):
        figures[each.key] = each.reported(found, mesh.frame.times)
    return slopes, figures


def _is_one_sided(model: Model, each: Input) -> bool:
    """Whether any move of an input would take the paths where the grid has no nodes."""
    if each.name == "correlation" and isinstance(model, MultiAsset):
        minors = correlation.minors(model.correlation, len(model.spots))
        return any(minor <= correlation.ROUNDING for _, minor in minors)
    if each.name.startswith("jump_") and not model.dynamics(0).jumps:
        return bool(model.moved(*each.key, each.move).dynamics(0).jumps)
    return False


def _at_once(
    each: Input, today: TimeZero, reading: Reading, deltas: Sequence[float], dates: Any
) -> Any:
    """What an input does by moving today's state, as `Input.reported` gives it."""
    model = today.model
    if each.is_table:
        return each.reported(np.zeros(each.value.vols.shape), dates)
    if each.name in DIVIDENDS:
        slopes = np.zeros(len(dates))
        slopes[0] = today.by_dividend(reading)[DIVIDENDS.index(each.name)]
        return each.reported(slopes, dates)
    slopes = np.zeros(len(dates) - 1)
    moved = model.moved(*each.key, each.move).state.values()
    slopes[0] = np.subtract([*moved], [*model.state.values()]) @ deltas / each.move
    return each.reported(slopes, dates)
