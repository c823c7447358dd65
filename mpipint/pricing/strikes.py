"""Many strikes from the same grids.

Without cash dividends or a local volatility, a price scales with the spot and the strike together.
So the option with strike K is K/S times the one with strike S, read off its grid at the spot S²/K.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace

from mpi4py import MPI

from mpipint.parallel.resources import Resources
from mpipint.pricing.accuracy.ladder import Ladder
from mpipint.pricing.accuracy.refinement import Refinement, Target
from mpipint.pricing.discretisation import caching_nodes
from mpipint.pricing.pricer import price_request
from mpipint.pricing.request import Request
from mpipint.pricing.time_zero import TimeZero
from mpipint.solver.running.run import Monitor, running
from mpipint.solver.settings import Solver


def family(request: Request) -> Hashable:
    """The same for requests that can share their grids."""
    contract, model = request.contract, request.model
    return (replace(contract, strike=model.spot) if model.is_homogeneous else contract), model


def prices(resources: Resources, requests: Sequence[Request], monitor: Monitor) -> list[float]:
    """Those of one `family`, each to its own tolerance, by stepping on this rank alone."""
    comm = MPI.COMM_SELF
    if len(requests) == 1 or not requests[0].model.is_homogeneous:
        return [
            price_request(r, comm, monitor, with_surface=False, resources=resources).price
            for r in requests
        ]
    today = list(map(TimeZero, requests))
    first = today[0].request
    spot = first.model.spot
    scales = [request.contract.strike / spot for request in requests]
    targets = [Target((spot / s,), r.tolerance / s) for r, s in zip(requests, scales, strict=True)]
    at_the_money = replace(first.contract, strike=spot)
    tol = min(target.tolerance for target in targets)
    common = Request(at_the_money, first.model, tol, solver=Solver("stepping"))
    ladder = Ladder(common, resources, spots=[target.spots[0] for target in targets])
    ladder.check()

    found, refined = {}, None
    with running(comm, ladder.planner, dict, monitor) as run, caching_nodes():
        # Those in the money tend to need the finest grids, which then serve the others.
        for k in sorted(range(len(targets)), key=lambda k: first.contract.sign * scales[k]):
            refined = Refinement(run, ladder, False, targets[k], refined)
            held = replace(refined.reading, price=scales[k] * refined.reading.price)
            found[k] = today[k].reading(held).price
    return [found[k] for k in range(len(targets))]
