"""Iteration counts of the fast recipe, and what each of its parts contributes."""

from dataclasses import replace
from pathlib import Path

from mpipint.pricing.request import Grid
from mpipint.solver.settings import LONG_RESTART, Recipe, Solver
from mpipint.tables.markdown import markdown


def _solve(name: str, grid: Grid, method: str = "pint", recipe: Recipe | None = None):
    from mpi4py import MPI

    from mpipint.parallel.resources import Resources
    from mpipint.studies.paper.examples import sized
    from mpipint.studies.paper.solving import planner_for, solve_example

    example = sized(name, grid)
    planner = planner_for(example, Solver(method), False, Resources.of(MPI.COMM_SELF))
    planner.recipe = recipe or planner.recipe
    return solve_example(example, planner, MPI.COMM_SELF)


def _label(name: str, grid: Grid) -> str:
    return f"{name} " + " x ".join(str(n) for n in (grid.ns, grid.nv, grid.nt) if n)


def contributions(directory: Path) -> str:
    rows = []
    for name, grid in (
        ("bs", Grid(1280, None, 64)),
        ("spread", Grid(128, 128, 32)),
        ("heston", Grid(160, 80, 32)),
    ):
        dimensions = 2 if grid.nv else 1
        fast, paper = Recipe.fast(dimensions), Recipe.paper(dimensions)
        banded = replace(fast, preconditioner="projected")
        inexact = banded.with_full_solves(LONG_RESTART)
        nested = replace(inexact, forcing=1e-9)  # every solve goes all the way
        results = [
            _solve(name, grid, recipe=recipe) for recipe in (paper, nested, inexact, banded, fast)
        ]
        rows.append(
            [
                _label(name, grid),
                *(f"{r.policy_iterations} / {r.gmres_iterations}" for r in results),
            ]
        )
    return markdown(
        [
            "policy / GMRES",
            "the paper's route",
            "+ nested start",
            "+ inexact solves",
            "+ band",
            "+ dipoles",
        ],
        rows,
    )


def counts(directory: Path) -> str:
    cases = [
        ("bs", Grid(ns, None, nt)) for ns, nt in ((320, 64), (1280, 64), (5120, 64), (1280, 1280))
    ]
    cases += [("spread", Grid(n, n, nt)) for n in (64, 128, 256) for nt in (32, 160)]
    cases += [("heston", Grid(n, n // 2, nt)) for n in (80, 160, 320) for nt in (32, 160)]
    rows = []
    for name, grid in cases:
        pint = min(
            (_solve(name, grid) for _ in range(3 if name == "bs" else 1)), key=lambda r: r.seconds
        )
        stepping = _solve(name, grid, "stepping")
        coarse = sum(level.seconds for level in pint.levels[:-1]) / pint.levels[-1].seconds
        apart = abs(pint.surface.value - stepping.surface.value).max()
        rows.append(
            [
                _label(name, grid),
                pint.policy_iterations,
                pint.gmres_iterations,
                f"{coarse:.2f}",
                f"{apart:.0e}",
            ]
        )
    return markdown(
        [
            "problem",
            "policy",
            "GMRES",
            "time of coarser grids / finest",
            "largest distance from stepping",
        ],
        rows,
    )
