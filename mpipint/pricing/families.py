"""The general path from requests to their results. Some strikes can share their grids."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any

from mpi4py import MPI

from mpipint.errors import ConvergenceError, InputError
from mpipint.finance.functions import Payoff
from mpipint.finance.models import Diffusion
from mpipint.parallel import meter
from mpipint.parallel.entry import check_agreement
from mpipint.parallel.failure import together
from mpipint.parallel.layout import as_slice, divided_up, shares
from mpipint.parallel.resources import Resources
from mpipint.pricing import early_exercise, risks
from mpipint.pricing.accuracy.ladder import Ladder
from mpipint.pricing.accuracy.refinement import Refinement, Target, refine
from mpipint.pricing.readout import off_grid, record, value_surface
from mpipint.pricing.request import Request
from mpipint.pricing.result import Boundary, Result
from mpipint.pricing.time_zero import TimeZero
from mpipint.solver.running.checkpoint import saved_run
from mpipint.solver.running.identity import RunIdentity
from mpipint.solver.running.loading import load
from mpipint.solver.running.run import Monitor, running

_FEWEST_STRIKES = 8
"""Reading so many strikes off a grid takes about as long as solving it again."""
_ABSURD = 10
"""A price on a fixed grid is refused beyond so many times the option's largest value."""
_BOUNDARY_TOL = 3e-5
"""As a part of the strike, for a solve that is only to find the exercise boundary."""


def family(request: Request) -> Hashable:
    """The same for requests that `price_family` takes together."""
    contract, model = request.contract, request.model
    scales = model.is_homogeneous and contract.is_plain and contract.strike
    if not scales or request.needs_adjoint or request.grid or request.solver.checkpoint:
        return object()
    return replace(contract, strike=model.spot), model, request.windows, request.solver


def families(requests: Sequence[Request], workers: int = 1) -> list[list[int]]:
    """The numbers of the requests that share their grids.

    Families are cut into runs of strikes if there would be too few to keep the `workers` busy.
    """
    whole: dict[Hashable, list[int]] = {}
    for k, request in enumerate(requests):
        whole.setdefault(family(request), []).append(k)
    result = []
    for members in whole.values():
        by_strike = sorted(members, key=lambda k: requests[k].contract.strike)
        pieces = min(divided_up(workers, len(whole)), len(members) // _FEWEST_STRIKES)
        result += [by_strike[as_slice(run)] for run in shares(len(members), max(pieces, 1))]
    return result


def price_family(
    requests: Sequence[Request],
    comm: MPI.Intracomm,
    monitor: Monitor | None = None,
    *,
    with_surface: bool = False,
    resources: Resources | None = None,
    price_alone: bool = False,
) -> list[Result]:
    """Price the requests of one `family`, each to its own tolerance, from the same grids.

    Their prices scale with the spot and the strike together. So the option with strike K is K/S
    times the one with strike S, read off its grid at the spot S²/K. Only a lone one has a surface.
    For the `price_alone`, no grid is refined for the sake of the Greeks.
    """
    saved = saved_run(requests[0].solver, comm)
    with_surface |= bool(requests[0].sensitivities)
    resources = resources or Resources.of(comm)
    with together(comm):  # the user's functions may fail
        today = list(map(TimeZero, requests))
        if today[0].settled:
            return [_settled(r, each, comm.size) for r, each in zip(requests, today, strict=True)]
        began = perf_counter()
        ladder, targets = _ladder([each.request for each in today], resources, saved)
        ladder.check()
    _check_same_functions(ladder, comm)
    planning = perf_counter() - began
    load(comm, ladder.planner, ladder.mesh.chart.is_separable)
    began = perf_counter() - planning  # loading the kernels is not part of a result's time

    def identity() -> dict[str, object]:
        return {"problem": requests[0], "views": with_surface}  # released checkpoints have this key

    def meshes() -> list[dict[str, Any]]:
        return [mesh.stored() for mesh in ladder.meshes]

    results, refined = {}, None
    sign = requests[0].contract.sign
    with running(comm, ladder.planner, identity, monitor, meshes, saved and saved.edition) as run:
        # Those in the money tend to need the finest grids, which then serve the others.
        for k in sorted(range(len(requests)), key=lambda k: sign * requests[k].contract.strike):
            target = targets[k]._replace(price_alone=price_alone)
            refined = refine(run, ladder, target, refined, with_surface=with_surface)
            results[k] = _result(requests[k], today[k], refined, comm.size, began)
    assert refined
    if (tracer := refined.finest.tracer) and (
        tracer.is_beyond_the_grid or early_exercise.lacks_level(results[0], refined.ladder.life)
    ):
        with meter.going_on():
            boundary = _boundary_from_the_strike(requests[0], comm, monitor, resources)
        boundary = boundary or results[0].boundary
        results[0] = replace(results[0], boundary=boundary, seconds=perf_counter() - began)
    return [results[k] for k in range(len(requests))]


def _ladder(
    requests: Sequence[Request], resources: Resources, saved: RunIdentity | None
) -> tuple[Ladder, list[Target]]:
    """And where each request's price is read off it."""
    first, spot = requests[0], requests[0].model.spot
    if len(requests) == 1:
        return Ladder(first, resources, saved), [Target(first.model.spots, first.tolerance)]
    scales = [request.contract.strike / spot for request in requests]
    targets = [Target((spot / s,), r.tolerance / s) for r, s in zip(requests, scales, strict=True)]
    tol = min(target.tolerance for target in targets)
    at_the_money = replace(first, contract=replace(first.contract, strike=spot), tol=tol)
    return Ladder(at_the_money, resources, spots=[each.spots[0] for each in targets]), targets


def _check_same_functions(ladder: Ladder, comm: MPI.Intracomm) -> None:
    """The ranks cannot compare the user's functions, but they can what comes of them."""
    contract, model = ladder.request.contract, ladder.request.model
    if comm.size > 1 and (isinstance(model, Diffusion) or isinstance(contract.payoff, Payoff)):
        with together(comm):
            problem = ladder.grid(ladder.bottom).problem
            fingerprint = problem.fingerprint
        check_agreement(comm, problem.has_fingerprint(comm.bcast(fingerprint)))


def _result(
    request: Request, today: TimeZero, refined: Refinement, ranks: int, began: float
) -> Result:
    """Collective."""
    life, mesh = refined.ladder.life, refined.ladder.mesh
    scale = request.contract.strike / life.contract.strike if life.contract.strike else 1.0
    if request.grid and life.contract.is_vanilla and refined.reading.price > _ABSURD * mesh.scale:
        raise InputError(
            f"the grid is too coarse: it gives the impossible price {refined.reading.price:.2g}"
        )
    coarsely = partial(refined.readings_under, coarse_only=True)
    held = off_grid.completed(life.model, mesh, refined.reading, coarsely)
    reading = today.reading(held.scaled(scale))
    greeks = _without_noise(reading.greeks, refined.ladder)
    further, figures = risks.of(request, today, reading, refined)
    own, solved, tracer, _ = refined.finest
    plan, _ = solved.grids[-1]
    return Result(
        contract=request.contract,
        model=request.model,
        price=float(reading.price),
        error_estimate=refined.estimate and scale * refined.estimate,
        greeks=_as_floats(greeks | further),
        method=plan.method,
        ranks=ranks,
        layout=record.layout(plan, ranks),
        levels=refined.levels,
        surface=today.surface(value_surface.surface(own.grid, solved)) if tracer else None,
        boundary=tracer.boundary(solved) if tracer else None,
        **figures,
        seconds=perf_counter() - began,
    )


def _boundary_from_the_strike(
    request: Request, comm: MPI.Intracomm, monitor: Monitor | None, resources: Resources
) -> Boundary | None:
    """The grid of an option deep in the money may not reach its exercise boundary. That does not
    depend on the spot, so an option at the money shows it. Failing that costs no price."""
    contract, model = request.contract, request.model
    if not contract.is_plain or contract.underlying or contract.strike in (0, model.spot):
        return None
    tol = max(request.tolerance, _BOUNDARY_TOL * abs(contract.strike))
    try:
        at_the_money = Request(contract, model.with_spot(contract.strike), tol)
        found = price_family([at_the_money], comm, monitor, with_surface=True, resources=resources)
    except (ConvergenceError, InputError):
        return None
    return found[0].boundary


def _without_noise(greeks: dict[str, float], ladder: Ladder) -> dict[str, float]:
    """A vanilla option is convex, so a negative gamma too small to show in the price is noise."""
    request, contract = ladder.request, ladder.request.contract
    dense_width = request.size * ladder.mesh.axes[0].width
    convex = contract.is_plain and not contract.underlying
    noise = convex and -request.tolerance < greeks["gamma"] * dense_width**2 < 0
    return greeks | {"gamma": 0.0} if noise else dict(greeks)


def _as_floats(greeks: dict[str, float]) -> dict[str, float]:
    """Adding 0 turns −0 into 0."""
    return {name: float(value) + 0.0 for name, value in greeks.items()}


def _settled(request: Request, time_zero: TimeZero, ranks: int) -> Result:
    reading = time_zero.reading(None)
    further, figures = risks.of(request, time_zero, reading, None)
    return Result(
        contract=request.contract,
        model=request.model,
        price=reading.price,
        error_estimate=None if request.grid else 0.0,
        greeks=_as_floats(reading.greeks | further),
        method="stepping" if request.solver.method == "auto" else request.solver.method,
        ranks=ranks,
        layout=record.on_one_rank(ranks),
        levels=(),
        surface=None,
        boundary=None,
        seconds=0.0,
        **figures,
    )
