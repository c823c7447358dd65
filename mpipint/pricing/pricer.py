"""From a request for a price to its result."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from time import perf_counter

from mpi4py import MPI

from mpipint.finance.contract import Contract
from mpipint.finance.models import Model
from mpipint.parallel.entry import communicator, entering
from mpipint.parallel.failure import together
from mpipint.parallel.resources import Resources
from mpipint.pricing.accuracy.ladder import Ladder
from mpipint.pricing.accuracy.refinement import Refinement
from mpipint.pricing.discretisation import caching_nodes
from mpipint.pricing.readout import off_grid, record, value_surface
from mpipint.pricing.readout.greeks import numbered
from mpipint.pricing.readout.reading import Reading
from mpipint.pricing.readout.sensitivities import Bump, vega_and_rho
from mpipint.pricing.request import Grid, Request
from mpipint.pricing.result import Boundary, Result
from mpipint.pricing.schemes.multi_asset import MultiAssetScheme
from mpipint.pricing.slips import warn_of_slips
from mpipint.pricing.time_zero import TimeZero
from mpipint.solver.running.checkpoint import saved_run
from mpipint.solver.running.loading import load
from mpipint.solver.running.run import Monitor, running
from mpipint.solver.settings import Solver

_BOUNDARY_TOL = 3e-5
"""As a part of the strike, for a solve that is only to find the exercise boundary."""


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
    windows: how many all-at-once windows are graded towards expiry. A window also ends at each
        dividend, Bermudan date and change of a curve.
    greeks: whether to add vega and rho, which cost further solves.
    comm: by default all ranks, which is one rank in a plain Python session.

    Raises InputError for bad input, and ConvergenceError rather than miss the tolerance.
    """
    comm = communicator(comm)
    with together(comm):
        request = Request(contract, model, tol, grid, windows, greeks, solver or Solver())
        warn_of_slips(request)
    with entering(comm, request, request.solver.shared):
        return price_request(request, comm)


def price_request(
    request: Request,
    comm: MPI.Intracomm,
    monitor: Monitor | None = None,
    *,
    with_surface: bool = True,
    resources: Resources | None = None,
) -> Result:
    """`price`, for a request that has been checked.

    `monitor` follows the solves. `with_surface` says whether the result gets today's surface and
    the exercise boundary. `resources` are what this call may use, if that is not all there is.
    """
    saved = saved_run(request.solver, comm)
    time_zero = TimeZero(request)
    resources = resources or Resources.of(comm)
    if time_zero.settled:
        return _settled(request, time_zero, comm.size)
    began = perf_counter()
    ladder = Ladder(time_zero.request, resources, saved)
    ladder.check()
    planning = perf_counter() - began
    load(comm, ladder.planner, ladder.scheme.separable)
    began = perf_counter() - planning  # loading the kernels is not part of a result's time

    def identity() -> dict[str, object]:
        return {"problem": request, "views": with_surface}  # released checkpoints have this key

    edition = ladder.scheme.edition
    with (
        running(comm, ladder.planner, identity, monitor, edition) as run,
        caching_nodes(),
    ):
        refined = Refinement(run, ladder, with_surface)
        reading = time_zero.reading(_with_all_deltas(refined, ladder))
        greeks = _without_noise(reading.greeks, ladder)
        if request.greeks:

            def reprice(bumps: Sequence[Bump]) -> list[Reading]:
                return list(map(time_zero.reading, refined.readings_under(bumps)))

            slopes = vega_and_rho(ladder.scheme, replace(reading, greeks=greeks), reprice)
            greeks |= time_zero.vegas(slopes)
        grid, solved, tracer, _ = refined.finest
        surface = time_zero.surface(value_surface.surface(grid, solved)) if with_surface else None

    boundary = tracer.boundary(solved) if tracer else None
    if tracer and tracer.is_beyond_the_grid:
        boundary = _boundary_from_the_strike(request, comm, resources) or boundary
    plan, _ = solved.grids[-1]
    return Result(
        contract=request.contract,
        model=request.model,
        price=float(reading.price),
        error_estimate=refined.estimate,
        greeks=_as_floats(greeks),
        method=plan.method,
        ranks=comm.size,
        layout=record.layout(plan, comm.size),
        levels=refined.levels,
        surface=surface,
        boundary=boundary,
        seconds=perf_counter() - began,
    )


def _boundary_from_the_strike(
    request: Request, comm: MPI.Intracomm, resources: Resources
) -> Boundary | None:
    """The grid of an option deep in the money may not reach its exercise boundary. That does not
    depend on the spot, so an option at the money shows it."""
    contract, model = request.contract, request.model
    if contract.underlying or contract.barrier or contract.strike in (0, model.spot):
        return None
    tol = max(request.tolerance, _BOUNDARY_TOL * contract.strike)
    at_the_money = Request(contract, model.with_spot(contract.strike), tol)
    return price_request(at_the_money, comm, resources=resources).boundary


def _with_all_deltas(refined: Refinement, ladder: Ladder) -> Reading:
    if not isinstance(ladder.scheme, MultiAssetScheme):
        return refined.reading
    reprice = partial(refined.readings_under, coarse_only=True)
    return off_grid.completed(ladder.scheme, refined.reading, reprice)


def _without_noise(greeks: dict[str, float], ladder: Ladder) -> dict[str, float]:
    """A vanilla option is convex, so a negative gamma too small to show in the price is noise."""
    scheme = ladder.scheme
    dense_width = scheme.model.spot * scheme.axes[0].width
    convex = not (scheme.contract.underlying or scheme.contract.barrier)
    noise = convex and -scheme.tol < greeks["gamma"] * dense_width**2 < 0
    return greeks | {"gamma": 0.0} if noise else dict(greeks)


def _as_floats(greeks: dict[str, float]) -> dict[str, float]:
    """Adding 0 turns −0 into 0."""
    return {name: float(value) + 0.0 for name, value in greeks.items()}


def _settled(request: Request, time_zero: TimeZero, ranks: int) -> Result:
    reading = time_zero.reading(None)
    names = (*numbered("vega", len(request.model.spots)), "rho") if request.greeks else ()
    return Result(
        contract=request.contract,
        model=request.model,
        price=reading.price,
        error_estimate=None if request.grid else 0.0,
        greeks=_as_floats(reading.greeks) | dict.fromkeys(names, 0.0),
        method="stepping" if request.solver.method == "auto" else request.solver.method,
        ranks=ranks,
        layout={"time_ranks": 1, "space_ranks": 1, "idle_ranks": ranks - 1},
        levels=(),
        surface=None,
        boundary=None,
        seconds=0.0,
    )
