"""Results from the compiled path. Their surface and boundary come from the general one."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from time import perf_counter
from typing import Any

from mpi4py import MPI

from mpipint.errors import ConvergenceError, InputError
from mpipint.parallel import meter
from mpipint.parallel.entry import entering
from mpipint.parallel.failure import on_root
from mpipint.pricing.bulk.options import names_of
from mpipint.pricing.bulk.slopes import answered
from mpipint.pricing.families import price_family
from mpipint.pricing.readout.record import on_one_rank
from mpipint.pricing.request import RELATIVE_TOL, Request
from mpipint.pricing.result import Boundary, Level, Result, Surface, Survival
from mpipint.solver.running.loading import load_kernels


def results(
    requests: Sequence[Request], comm: MPI.Intracomm, with_surface: bool
) -> dict[int, Result]:
    """By their numbers, those of the requests that could be priced. Collective."""
    load_kernels(comm)
    meter.reset(quickly=True)
    _, _, *greeks = names_of(requests[0])
    began = perf_counter()

    def solve() -> list[list[Any]]:
        with meter.STEPPING:
            options, answers, grids, risks = answered(requests)
        periods = options.terms["end"] - options.terms["first"]
        return [answers.tolist(), grids.tolist(), periods.tolist(), risks]

    rows = zip(requests, *on_root(comm, solve), strict=True)
    seconds = perf_counter() - began
    found = {}
    for k, (request, (price, estimate, *slopes, is_priced), grids, periods, risks) in enumerate(
        rows
    ):
        if is_priced:
            views = _Views(request)
            found[k] = Result(
                contract=request.contract,
                model=request.model,
                price=price,
                error_estimate=estimate,
                greeks=dict(zip(greeks, slopes, strict=False)),
                method="stepping",
                ranks=comm.size,
                layout=on_one_rank(comm.size),
                seconds=seconds,
                levels=_levels(grids, periods, seconds / len(requests)),
                surface=views.surface if with_surface else None,
                boundary=views.boundary if with_surface else None,
                survival=views.survival if with_surface and risks else None,
                **risks,
            )
    return found


def _levels(readings: list[tuple[Any, ...]], periods: int, seconds: float) -> tuple[Level, ...]:
    """Each step takes one exact solve. The grids share the `seconds` by their sizes."""
    total = sum(intervals * steps for *_, intervals, steps in readings)
    return tuple(
        Level(
            ns=intervals,
            nv=None,
            nt=steps,
            windows=periods,
            price=price,
            policy_iterations=steps,
            gmres_iterations=0,
            fallbacks=0,
            residual=0.0,
            residuals=(),
            seconds=seconds * intervals * steps / total,
            method="stepping",
            ranks=1,
        )
        for price, *_, intervals, steps in readings
    )


class _Views:
    """The rank that first asks for one solves the request again, alone."""

    def __init__(self, request: Request) -> None:
        self._request = request

    def surface(self) -> Surface | None:
        return self._result.surface

    def boundary(self) -> Boundary | None:
        return self._result.boundary

    def survival(self) -> Survival | None:
        return self._result.survival

    @cached_property
    def _result(self) -> Result:
        request = replace(self._request, greeks=False)
        with entering(MPI.COMM_SELF):
            try:
                return price_family([request], MPI.COMM_SELF, with_surface=True)[0]
            except (ConvergenceError, InputError):  # those grids cannot meet a tight tolerance
                looser = replace(
                    request, tol=10 * max(request.tolerance, RELATIVE_TOL * request.size)
                )
                return price_family([looser], MPI.COMM_SELF, with_surface=True)[0]
