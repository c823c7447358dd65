"""The part of a result that says how it was found."""

from dataclasses import asdict
from typing import Any

from mpipint.pricing.result import Level
from mpipint.solver.plan import Plan, Size
from mpipint.solver.solution import Solved


def levels(solved: Solved, own_price: float) -> tuple[Level, ...]:
    """The grids that gave `solved` its start, and its own."""
    priced = [None] * (len(solved.grids) - 1) + [float(own_price)]
    return tuple(
        Level(
            **grid(plan.size),
            price=price,
            **dict[str, Any](vars(work), residuals=tuple(work.residuals)),
        )
        for (plan, work), price in zip(solved.grids, priced, strict=True)
    )


def layout(plan: Plan, ranks: int) -> dict[str, int]:
    return asdict(plan.layout) | {"idle_ranks": ranks - plan.busy_ranks}


def on_one_rank(ranks: int) -> dict[str, int]:
    """The layout of a price for which all but one of so many ranks are idle."""
    return {"time_ranks": 1, "space_ranks": 1, "idle_ranks": ranks - 1}


def grid(size: Size) -> dict[str, Any]:
    ns, *others = (n - 1 for n in size.shape)
    return {
        "ns": ns,
        "nv": others[0] if others else None,
        "nw": tuple(others[1:]),
        "nt": sum(size.steps),
        "windows": len(size.steps),
    }
