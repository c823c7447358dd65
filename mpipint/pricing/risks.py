"""What a result has besides its price and the Greeks of its grid: vega and rho, the sensitivities,
and the chances of exercise."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mpipint.finance import correlation
from mpipint.finance.inputs import DIVIDENDS, Input, by_name, inputs_of
from mpipint.finance.models import Model, MultiAsset
from mpipint.pde.greeks import numbered
from mpipint.pricing.accuracy.refinement import Refinement
from mpipint.pricing.readout import off_grid
from mpipint.pricing.readout.reading import Reading
from mpipint.pricing.readout.sensitivities import Adjoints, Slopes
from mpipint.pricing.request import Request
from mpipint.pricing.time_zero import TimeZero

Figures = Mapping[tuple[str, int | None], Any]
"""By the keys of inputs, what `Input.reported` gives."""


def of(
    request: Request, today: TimeZero, reading: Reading, refined: Refinement | None
) -> tuple[dict[str, float], dict[str, Any]]:
    """Further Greeks, and fields of the result. Without `refined`, all is settled. Collective."""
    if not request.needs_adjoint:
        return {}, {}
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
    greeks = vegas_and_rho(model, figures)
    if not request.sensitivities:
        return greeks, {}
    return greeks, {
        "sensitivities": by_name(model, {each.key: figures[each.key] for each in inputs}),
        "exercise_probability": float(np.clip(slopes.exercise_probability, 0, 1)),
        "expected_life": float(np.clip(slopes.expected_life, 0, maturity)),
        "survival": slopes.survival,
    }


def wanted(request: Request, model: Model) -> list[Input]:
    names = "rate", *model.vol_names
    return [each for each in inputs_of(model) if request.sensitivities or each.name in names]


def vegas_and_rho(model: Model, figures: Figures) -> dict[str, float]:
    """A curve or a table moves in parallel."""
    vegas = [x for name in model.vol_names for key, x in figures.items() if key[0] == name]
    totals = (model.vega_factor * float(np.sum(each)) for each in vegas)
    greeks = dict(zip(numbered("vega", len(vegas)), totals, strict=True))
    return greeks | {"rho": float(np.sum(figures["rate", None]))}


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
    if each.name == "rho":
        return abs(each.value) == 1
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
