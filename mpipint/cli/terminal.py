"""Results as text for the terminal."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

from mpipint.finance.models import Model
from mpipint.market.calibration.calibrated import Calibration
from mpipint.parallel.machine import in_bytes
from mpipint.pde.greeks import named
from mpipint.pricing.result import OF_EXERCISE, Boundary, Result, intervals
from mpipint.text import counted, with_error

_LONGEST_LIST = 12


def result(
    outcome: Result, implied_vol: float | None = None, implied_vol_error: float | None = None
) -> str:
    rows = {}
    if implied_vol is not None:
        rows["implied vol"] = with_error(implied_vol, implied_vol_error)
    rows["price"] = with_error(outcome.price, outcome.error_estimate)
    if outcome.error_estimate is None:
        rows["price"] += "  (on this grid; no error estimate)"
    labels = _labels(outcome.model)
    rows |= {labels.get(name, name): f"{value:.3g}" for name, value in outcome.greeks.items()}
    if exercise := _exercise_today(outcome.boundary):
        rows["exercise"] = exercise
    rows |= _risks(outcome)
    rows["method"] = _method(outcome.method, outcome.ranks, outcome.layout)
    if outcome.levels:
        rows["grid"] = _grid(vars(outcome.levels[-1]))
        gmres = f", {outcome.gmres_iterations} GMRES" if outcome.method == "pint" else ""
        rows["iterations"] = (
            f"{outcome.policy_iterations} policy{gmres}; residual {outcome.residual:.1e}"
        )
    rows["time"] = (
        f"{outcome.seconds:.2g} s" if outcome.seconds < 10 else f"{outcome.seconds:.0f} s"
    )
    return facts(rows)


def _risks(outcome: Result) -> dict[str, str]:
    if outcome.sensitivities is None:
        return {}
    rows = {name: _figures(getattr(outcome, name)) for name in OF_EXERCISE}
    given = ((name, slopes) for name, slopes in outcome.sensitivities.items() if slopes != [])
    return rows | {f"by {name}": _figures(slopes) for name, slopes in given}


def _figures(figures: Any) -> str:
    if not isinstance(figures, list):
        return "none" if math.isnan(figures) else f"{figures:.4g}"
    if len(figures) > _LONGEST_LIST:
        return f"{sum(figures):.4g} in all; --json lists the {len(figures)} parts"
    return " ".join(f"({_figures(x)})" if isinstance(x, list) else _figures(x) for x in figures)


def calibration(fit: Calibration) -> str:
    summary, errors = fit.summary(), fit.standard_errors
    quotes = summary["quotes"]
    rows = {"model": fit.model.name, "spot": f"{fit.model.spot:.6g}"}
    for name, value in fit.parameters.items():
        rows[name] = f"{value:<10.5g}  " + (f"+/- {errors[name]:.2g}" if errors[name] else "fixed")
    if surface := getattr(fit.model, "vol_surface", None):
        shape = f"{counted(len(surface.times), 'time')} x {len(surface.spots)} spots"
        rows["surface"] = f"{shape}, from {surface.vols.min():.1%} to {surface.vols.max():.1%}"
    rows["quotes"] = f"{fit.used} of {len(quotes)} used"
    if marked := sum(bool(quote["arbitrage"]) for quote in quotes):
        rows["quotes"] += f"; {marked} marked as an arbitrage"
    if reasons := Counter(re.sub(r" \d[-\d.e]*,?", "", q["error"]) for q in quotes if q["error"]):
        rows["most left out"] = "{1}, since {0}".format(*reasons.most_common(1)[0])
    if fit.inside is not None:
        rows["inside"] = f"{fit.inside:.1%} of those out of the money lie between bid and ask"
    for name, key, factor in (
        ("spreads", "miss_in_spreads", 1),
        ("vol points", "miss_in_vol", 100),
    ):
        if sizes := summary[key]:
            rows[f"miss in {name}"] = ", ".join(f"{k} {factor * x:.3g}" for k, x in sizes.items())
    rows["rms error"] = f"{fit.rms_error:.3g}, over all that were used"
    rows["time"] = f"{fit.seconds:.3g} s"
    lines = map(_miss, summary["worst"])
    return "\n".join([facts(rows), "", "The worst misses; --output lists each quote's:", *lines])


def _miss(quote: Mapping[str, Any]) -> str:
    option = f"{quote['payoff']} {quote['strike']:g}, {quote['maturity'] * 365:.3g} days"
    text = f"  {quote['id']} ({option}): {quote['model_price']:.4g} for {quote['price']:.4g}"
    if (spreads := quote["miss_in_spreads"]) is not None:
        text += f", by {abs(spreads):.3g} spreads"
    return text + (f"; {quote['arbitrage']}" if quote["arbitrage"] else "")


def dry_run(plan: Mapping[str, Any]) -> str:
    rows = {
        "method": _method(plan["method"], plan["ranks"], plan["layout"]),
        "grid": _grid(plan["grid"]),
        "unknowns": f"{plan['unknowns']:,}",
        "memory per rank": f"about {in_bytes(plan['memory_per_rank'])}, beyond the interpreter's",
    }
    return facts(rows | ({"would be refused": plan["refusal"]} if plan["refusal"] else {}))


def facts(rows: Mapping[str, Any]) -> str:
    def text(value: Any) -> str:
        if isinstance(value, dict):
            return ", ".join(f"{name} {part}" for name, part in value.items())
        return str(value)

    width = max(map(len, rows))
    return "\n".join(
        f"{name.replace('_', ' '):{width}}  {text(value)}" for name, value in rows.items()
    )


def _labels(model: Model) -> dict[str, str]:
    """For the Greeks of the variables after the first, unless those are assets."""
    names = list(model.state)
    if len(model.spots) == len(names):
        return {}
    deltas = ["delta", *(f"{name} delta" for name in names[1:])]
    gammas = [[f"{a} gamma" if a == b else f"{a}-{b} gamma" for b in names] for a in names]
    gammas[0][0] = "gamma"
    return named(deltas, gammas)


def _exercise_today(boundary: Boundary | None) -> str:
    if not boundary or boundary.times[0] != 0:
        return ""
    below, above = boundary.below[0], boundary.above[0]
    if below == above:
        return f"spot at {below:.3g}"
    edges = {"below": below, "above": above}
    known = [f"{side} {level:.3g}" for side, level in edges.items() if not math.isnan(level)]
    conjunction = " and " if above < below else " or "
    return f"spot {conjunction.join(known)}" if known else ""


def _method(method: str, ranks: int, layout: Mapping[str, int]) -> str:
    text = f"{method} on {counted(ranks, 'rank')}"
    if layout["time_ranks"] * layout["space_ranks"] > 1:
        text += f" ({layout['time_ranks']} in time x {layout['space_ranks']} in space)"
    return text + (f", {layout['idle_ranks']} idle" if layout["idle_ranks"] else "")


def _grid(grid: Mapping[str, Any]) -> str:
    space = " x ".join(map(str, intervals(grid)))
    return f"{space} intervals, {grid['nt']} steps in {counted(grid['windows'], 'window')}"
