"""Pricing the elements of a request with arrays, shared over the ranks."""

import math
from collections import Counter
from collections.abc import Iterator
from time import perf_counter
from typing import Any

import numpy as np
from mpi4py import MPI

from mpipint.arrays import Array
from mpipint.errors import ConvergenceError, InputError
from mpipint.finance import elements
from mpipint.parallel.failure import together
from mpipint.parallel.layout import divided_up, shares
from mpipint.parallel.resources import Resources
from mpipint.parallel.sharing import in_parts, in_teams
from mpipint.pricing import bulk
from mpipint.pricing.families import families
from mpipint.pricing.request import Request
from mpipint.pricing.result import OF_EXERCISE, Result, Results
from mpipint.pricing.routes import price_requests
from mpipint.solver.running.loading import load, load_kernels
from mpipint.solver.running.planner import Planner
from mpipint.solver.settings import Recipe

_LONGEST_RUN = 64


def price_elements(request: Request, comm: MPI.Intracomm) -> Results:
    """In bulk where that can be done, and else a family of strikes to each team. Collective."""
    size, seconds = math.prod(request.shape), 0.0
    columns: dict[str, Array] = {}
    left = np.arange(size)
    if bulk.takes(request) and not request.sensitivities:
        from mpipint.pricing.bulk.options import Options, names_of, wanted_by

        load_kernels(comm)
        began = perf_counter()
        options = Options.of([request])
        answers = in_parts(comm, size, lambda part: options[part].answers(wanted_by(request))[0])
        columns = {name: answers[name].copy() for name in names_of(request)}
        left, seconds = np.flatnonzero(answers["is_priced"] == 0), perf_counter() - began

    methods = Counter({"stepping": size - len(left)})
    slopes: dict[int, Any] = {}
    if len(left):
        with together(comm):
            each = {number: request.element(number) for number in left.tolist()}
        load(comm, Planner(request.solver, Recipe(), 2, Resources.of(comm)))
        began = perf_counter()
        for number, method, numbers in _in_families(each, request.shape, comm):
            methods[method] += 1
            if request.sensitivities:
                slopes[number] = numbers.pop("sensitivities")
            for name, value in numbers.items():
                columns.setdefault(name, np.zeros(size))[number] = value
        seconds += perf_counter() - began

    shaped: dict[str, Any] = {name: x.reshape(request.shape) for name, x in columns.items()}
    price, estimate = shaped.pop("price"), shaped.pop("error_estimate")
    risks = {name: shaped.pop(name) for name in OF_EXERCISE if name in shaped}
    if slopes:
        risks["sensitivities"] = _stacked([slopes[k] for k in range(size)], request.shape)
    return Results(
        contract=request.contract,
        model=request.model,
        price=price,
        error_estimate=None if request.grid else estimate,
        greeks=shaped,
        method=methods.most_common(1)[0][0],
        ranks=comm.size,
        layout={"time_ranks": 1, "space_ranks": 1, "idle_ranks": 0},
        seconds=seconds,
        levels=(),
        surface=None,
        boundary=None,
        **risks,
    )


def _in_families(
    requests: dict[int, Request], shape: tuple[int, ...], comm: MPI.Intracomm
) -> Iterator[tuple[int, str, dict[str, Any]]]:
    """Each of those elements' number, method and figures."""
    numbers, each = list(requests), list(requests.values())
    groups = families(each, comm.size)
    if in_bulk := bool(each[0].sensitivities and bulk.takes(each[0])):  # these have not been tried
        runs = shares(len(each), max(comm.size, divided_up(len(each), _LONGEST_RUN)))
        groups = [list(run) for run in runs if run]

    def price(task: int, team: MPI.Intracomm, resources: Resources) -> list[Any]:
        try:
            own = [each[k] for k in groups[task]]
            found = price_requests(own, team, resources=resources, tries_bulk=in_bulk)
        except (ConvergenceError, InputError) as error:
            where = elements.place(numbers[groups[task][0]], shape)
            others = ", or at an element that is priced with it)" if groups[task][1:] else ")"
            raise error.with_place(where[:-1] + others) from None
        return [(result.method, numbers_of(result)) for result in found]

    for group, found in zip(groups, in_teams(comm, len(groups), price), strict=True):
        for k, (method, figures) in zip(group, found, strict=True):
            yield numbers[k], method, figures


def _stacked(figures: list[Any], shape: tuple[int, ...]) -> Any:
    """Like any one of them, with an array in place of each number."""
    if isinstance(first := figures[0], dict):
        return {name: _stacked([each[name] for each in figures], shape) for name in first}
    if isinstance(first, list):
        return [_stacked(list(parts), shape) for parts in zip(*figures, strict=True)]
    return np.reshape(figures, shape)


def numbers_of(result: Result) -> dict[str, Any]:
    numbers = {"price": result.price, "error_estimate": result.error_estimate or 0.0}
    return numbers | result.greeks | result.risks
