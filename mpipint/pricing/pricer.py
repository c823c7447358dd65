"""Pricing a contract: refine the grid until the error estimate meets the tolerance."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from time import perf_counter

from mpi4py import MPI

from mpipint.errors import ConvergenceError
from mpipint.finance.contract import Contract
from mpipint.finance.models import Model
from mpipint.pricing import record, views
from mpipint.pricing.extrapolation import discretisation_error, extrapolate
from mpipint.pricing.ladder import Ladder
from mpipint.pricing.reading import Reading, read
from mpipint.pricing.request import Grid, Request
from mpipint.pricing.result import Result
from mpipint.pricing.sensitivities import vega_and_rho
from mpipint.pricing.today import Today
from mpipint.solver.running.checkpoint import continuing
from mpipint.solver.running.run import Monitor, Run, load, running
from mpipint.solver.running.sizing import Resources
from mpipint.solver.settings import Solver

_GRIDS_FOR_GREEKS = 7
_BEST_GAIN = 16
"""No doubling of the grid is counted on to cut the error by more than this."""


def price(
    contract: Contract,
    model: Model,
    *,
    tol: float | None = None,
    grid: Grid | None = None,
    windows: int | None = None,
    greeks: bool = False,
    solver: Solver | None = None,
    comm: MPI.Intracomm | None = None,
) -> Result:
    """Price a contract under a model. Collective: all ranks pass and get the same.

    tol: the absolute error wanted in the price; by default 1e-5 × spot.
    grid: a fixed grid to solve on instead, without an error estimate.
    windows: how many all-at-once windows are graded towards expiry. Dates add edges of their own.
    greeks: whether to add vega and rho, which cost further solves.
    comm: by default all ranks, which is one rank in a plain Python session.

    Raises InputError for bad input, and ConvergenceError rather than miss the tolerance.
    """
    request = Request(contract, model, tol, grid, windows, greeks, solver or Solver())
    return fulfil(request, MPI.COMM_WORLD if comm is None else comm)


def fulfil(
    request: Request,
    comm: MPI.Intracomm,
    monitor: Monitor | None = None,
    *,
    with_views: bool = True,
    resources: Resources | None = None,
) -> Result:
    """`price`, for callers that show progress or do without the views, or share a host."""
    request = replace(request, solver=continuing(request.solver, comm))
    today, resources = Today(request), resources or Resources.of(comm)
    if request.contract.maturity == 0:
        return _expired(request, today, comm.size)
    began = perf_counter()
    ladder = Ladder(today.request, resources)
    ladder.check()
    planning = perf_counter() - began
    load(comm, ladder.solver.method, len(ladder.scheme.axes))

    began = perf_counter() - planning
    identity = partial("{}, views={}".format, request, with_views)
    with running(comm, ladder.solver, ladder.recipe, identity, monitor) as run:
        readings: list[Reading] = []
        solved = None
        while not _enough(ladder, readings):
            grid = ladder.grid(len(readings))
            may_be_last = len(readings) + 1 >= ladder.fewest
            tracer = views.BoundaryTracer(grid) if with_views and may_be_last else None
            solved = run.solve(grid.problem, tracer.probe if tracer else None, solved)
            readings.append(read(grid, solved))
        assert solved
        solved.solution.history.clear()

        reading = today.reading(extrapolate(readings))
        greeks = _without_noise(reading.greeks, ladder)
        if request.greeks:
            reprice = partial(_price_under, run, ladder, today, range(len(readings))[-2:])
            greeks |= vega_and_rho(ladder.scheme, greeks, reprice)

    return Result(
        contract=request.contract,
        model=request.model,
        price=float(reading.price),
        error_estimate=None if request.grid else _estimate(ladder, readings),
        greeks={name: float(value) + 0.0 for name, value in greeks.items()},
        method=ladder.solver.method,
        ranks=comm.size,
        layout=record.layout(solved.grids[-1][0]),
        levels=record.levels(solved, [reading.price for reading in readings]),
        surface=today.surface(views.surface(grid, solved)) if with_views else None,
        boundary=tracer.boundary(solved) if tracer else None,
        seconds=perf_counter() - began,
    )


def _estimate(ladder: Ladder, readings: list[Reading]) -> float:
    return float(discretisation_error(readings) + ladder.other_errors)


def _enough(ladder: Ladder, readings: list[Reading]) -> bool:
    """Whether these grids meet the tolerance. Raises if no grid within reach can.

    In 1D, where grids are cheap, a few more are taken while the boundary spoils the Greeks.
    """
    grids, tol = len(readings), ladder.request.tolerance
    if grids < ladder.fewest or ladder.request.grid:
        return grids >= ladder.fewest
    if not (estimate := _estimate(ladder, readings)) > tol:  # `Result` refuses a NaN
        blurred = readings[-1].doubt > 0 or (
            readings[-2].near_boundary and not readings[-1].exercised
        )
        return not (blurred and len(ladder.scheme.axes) == 1 and grids < _GRIDS_FOR_GREEKS)
    level, hoped = grids, estimate / _BEST_GAIN
    while hoped > tol and not ladder.obstacle(level):
        level, hoped = level + 1, hoped / _BEST_GAIN
    if reason := ladder.obstacle(level):
        raise ConvergenceError(
            f"the tolerance {tol:g} was not reached: the error estimate is {estimate:.1e} after "
            f"{grids} grids, and a fine enough grid is out of reach: {reason}"
        )
    return False


def _price_under(
    run: Run, ladder: Ladder, today: Today, levels: Iterable[int], model: Model
) -> float:
    readings, solved = [], None
    for level in levels:
        grid = ladder.grid(level, model)
        solved = run.solve(grid.problem, None, solved)
        readings.append(read(grid, solved))
    assert solved
    solved.solution.history.clear()
    return today.reading(extrapolate(readings)).price


def _without_noise(greeks: dict[str, float], ladder: Ladder) -> dict[str, float]:
    """A vanilla option is convex, so a negative gamma too small to show in the price is noise."""
    scheme = ladder.scheme
    spread = scheme.model.spot * scheme.axes[0].width
    noise = not scheme.contract.underlying and -scheme.tol < greeks["gamma"] * spread**2 < 0
    return greeks | {"gamma": 0.0} if noise else dict(greeks)


def _expired(request: Request, today: Today, ranks: int) -> Result:
    reading = today.reading(None)
    names = (*("vega", "vega2")[: len(request.model.spots)], "rho") if request.greeks else ()
    return Result(
        contract=request.contract,
        model=request.model,
        price=reading.price,
        error_estimate=None if request.grid else 0.0,
        greeks={name: float(x) + 0.0 for name, x in reading.greeks.items()}
        | dict.fromkeys(names, 0.0),
        method="stepping" if request.solver.method == "auto" else request.solver.method,
        ranks=ranks,
        layout={"time_ranks": 1, "space_ranks": 1, "idle_ranks": ranks - 1},
        levels=(),
        surface=None,
        boundary=None,
        seconds=0.0,
    )
