"""Text for the terminal and for reports."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from mpipint.parallel.machine import in_bytes
from mpipint.pricing.result import Result, intervals


def supported(value: float, error: float | None) -> str:
    """A value down to the place of its error's leading digit, with that error."""
    if not error:
        return f"{value:.7g}" if error is None else f"{value:.12g}"
    decimals = -math.floor(math.log10(error))
    shown = math.ceil(error * 10**decimals) / 10**decimals
    places = max(decimals, 0)
    return f"{round(value, decimals):.{places}f} +/- {shown:.{places}f}"


def result(
    outcome: Result, implied_vol: float | None = None, implied_vol_error: float | None = None
) -> str:
    rows = {} if implied_vol is None else {"implied vol": supported(implied_vol, implied_vol_error)}
    rows["price"] = supported(outcome.price, outcome.error_estimate)
    if outcome.error_estimate is None:
        rows["price"] += "  (on this grid; no error estimate)"
    rows |= {name.replace("_", " "): f"{value:.3g}" for name, value in outcome.greeks.items()}
    if outcome.boundary and outcome.boundary.times[0] == 0:
        edges = {"below": outcome.boundary.below[0], "above": outcome.boundary.above[0]}
        if known := [f"{side} {at:.3g}" for side, at in edges.items() if not math.isnan(at)]:
            rows["exercise"] = "spot " + (
                " and " if edges["above"] < edges["below"] else " or "
            ).join(known)
        if edges["above"] == edges["below"]:
            rows["exercise"] = f"spot at {edges['below']:.3g}"
    rows["method"] = _method(outcome.method, outcome.ranks, outcome.layout)
    if outcome.levels:
        rows["grid"] = _grid(vars(outcome.levels[-1]))
        gmres = f", {outcome.gmres_iterations} GMRES" if outcome.method == "pint" else ""
        rows["iterations"] = (
            f"{outcome.policy_iterations} policy{gmres}; residual {outcome.residual:.1e}"
        )
    return facts(
        rows
        | {
            "time": f"{outcome.seconds:.2g} s"
            if outcome.seconds < 10
            else f"{outcome.seconds:.0f} s"
        }
    )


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
        return (
            ", ".join(f"{k} {v}" for k, v in value.items())
            if isinstance(value, dict)
            else str(value)
        )

    width = max(map(len, rows))
    return "\n".join(
        f"{name.replace('_', ' '):{width}}  {text(value)}" for name, value in rows.items()
    )


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table that reads as well in a terminal."""
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * (width - 1) + ":" for width in widths])
    return "\n".join("| " + " | ".join(map(str.rjust, row, widths)) + " |" for row in cells)


def _method(method: str, ranks: int, layout: Mapping[str, int]) -> str:
    text = f"{method} on {ranks} rank{'s' * (ranks > 1)}"
    if layout["time_ranks"] * layout["space_ranks"] > 1:
        text += f" ({layout['time_ranks']} in time x {layout['space_ranks']} in space)"
    return text + (f", {layout['idle_ranks']} idle" if layout["idle_ranks"] else "")


def _grid(grid: Mapping[str, Any]) -> str:
    space = " x ".join(map(str, intervals(grid)))
    return (
        f"{space} intervals, {grid['nt']} steps in {grid['windows']} "
        f"window{'s' * (grid['windows'] > 1)}"
    )
