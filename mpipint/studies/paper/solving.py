"""Solving one of the paper's examples."""

from time import perf_counter

import numpy as np
from mpi4py import MPI
from scipy.interpolate import CubicSpline

from mpipint.arrays import Array
from mpipint.parallel.resources import Resources
from mpipint.pricing.readout import record
from mpipint.pricing.result import Result, Surface
from mpipint.solver.plan import Plan, Size
from mpipint.solver.running.identity import RunIdentity
from mpipint.solver.running.loading import load
from mpipint.solver.running.planner import Need, Planner
from mpipint.solver.running.run import Monitor, running
from mpipint.solver.running.task import Task
from mpipint.solver.settings import Recipe, Solver
from mpipint.studies.paper.examples import Example

_SPLINE_REACH = 20
"""A node this many cells away has a weight below 1e-11 in a cubic spline."""
_GREEKS = {
    "delta": (1, 0),
    "gamma": (2, 0),
    "delta2": (0, 1),
    "gamma2": (0, 2),
    "cross_gamma": (1, 1),
}


def planner_for(
    example: Example,
    solver: Solver,
    paper: bool,
    resources: Resources,
    saved: RunIdentity | None = None,
) -> Planner:
    dimensions = len(example.intervals)
    recipe = (Recipe.paper if paper else Recipe.fast)(dimensions).adjusted(solver)
    return Planner(solver, recipe, dimensions, resources, saved)


def plan_example(example: Example, planner: Planner) -> Plan:
    return planner.plan(Need(Size.spanning(example.intervals, tuple(map(len, example.steps)))))


def solve_example(
    example: Example, planner: Planner, comm: MPI.Intracomm, monitor: Monitor | None = None
) -> Result:
    """Solve, and read the price and the Greeks off by cubic splines as the paper does.

    Collective.
    """
    plan = plan_example(example, planner)
    plan.check(planner.resources)
    load(comm, planner)
    began = perf_counter()
    with running(comm, planner, lambda: {"problem": example}, monitor) as run:
        solved = run.solve(Task(example.problem(), final=True))
        tail = solved.at(np.arange(plan.size.nodes).reshape(plan.size.shape))

    axes = example.axes
    spot = example.spot
    flat = plan.size.dimensions == 1
    values = tail[-1].copy()
    rates = solved.time_derivative(tail)

    def line(u: Array, order: int = 0) -> Array:
        """u, or a derivative by the second variable, along the first axis."""
        if flat:
            return u
        near = abs(axes[1] - spot[1]) < _SPLINE_REACH * axes[1][1]
        return np.asarray(CubicSpline(axes[1][near], u[:, near], axis=1)(spot[1], order))

    splines = [CubicSpline(axes[0], line(values, order)) for order in range(1 if flat else 3)]
    greeks = {
        name: float(splines[b](spot[0], a)) for name, (a, b) in _GREEKS.items() if b < len(splines)
    }
    greeks["theta"] = -float(CubicSpline(axes[0], line(rates))(spot[0]))
    price = float(splines[0](spot[0]))
    first, *second = np.meshgrid(*axes, indexing="ij", copy=False)
    surface = Surface(
        spot=first,
        second=None if flat else second[0],
        value=values,
        line_spot=axes[0],
        line_value=line(values),
    )
    return Result(
        contract=example.contract(),
        model=example.model(),
        price=price,
        error_estimate=None,
        greeks=greeks,
        method=solved.solution.work.method,
        ranks=comm.size,
        layout=record.layout(solved.grids[-1][0], comm.size),
        levels=record.levels(solved, price),
        surface=surface,
        boundary=None,
        seconds=perf_counter() - began,
    )
