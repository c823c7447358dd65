"""Pricing a book: a table with a contract and its market in each row."""

import math
import os
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from mpipint import files
from mpipint.errors import InputError
from mpipint.finance.models import Model
from mpipint.market import parameters, parsing
from mpipint.market.book_rows import Book, Row
from mpipint.market.job import Job, Workplace, call
from mpipint.market.journal import Journal
from mpipint.market.outcomes import Outcome, price_all
from mpipint.market.progress import counting
from mpipint.parallel.farm import Poll
from mpipint.parallel.resources import Resources
from mpipint.pricing import greeks
from mpipint.pricing.slips import warn_of_slips
from mpipint.solver.settings import Solver
from mpipint.tables.writing import Answer

GREEKS = "delta", "gamma", "theta", "vega", "rho", "delta2", "gamma2", "cross_gamma", "vega2"

Task = list[tuple[dict[str, str], str] | Outcome]
"""For each row, its parameters and any fault in them, or else its outcome in the journal."""


def price_book(
    book: object,
    *,
    output: str | os.PathLike[str] | None = None,
    solver: Solver | None = None,
    progress: bool = False,
    comm: MPI.Intracomm | None = None,
    **defaults: Any,
) -> Any:
    """Price each row of a table. Collective; only the table of rank 0 is read.

    book: a path, a mapping of arrays, or a pandas or Polars frame. Its columns are named like the
        fields of `Contract` and the models, with `model`, `tol`, `greeks`, `expiry` and `id`.
    output: a file to write, row by row. Then nothing is returned.
    defaults: any column's value for the rows that do not say, such as `rate=0.03`. `model`
        may also be a model, which then gives all its parameters. And, for a table that does not
        show them, `encoding`, `decimal_mark` and `date_order`.

    Returns a frame of the same kind, or else a dict of arrays: `id`, `price`, `error_estimate`, the
    Greeks, `error`, and the book's other columns. A row that fails has NaN, and its reason in
    `error`.
    """
    if isinstance(model := defaults.pop("model", None), Model):
        own = {field.name: getattr(model, field.name) for field in fields(model)}
        own["valuation_date"] = getattr(model, "valuation_date", None)
        defaults, model = own | defaults, model.name
    defaults["model"] = model
    settings: dict[str, Any] = {"output": output, "solver": solver, "progress": progress}
    return call(price_rows, book, defaults, parameters.PARAMETERS, comm=comm, **settings)[0]


def price_rows(
    job: Job, place: Workplace, complain: Callable[[str], None] = lambda _: None
) -> tuple[Any, Counter[int]]:
    """The priced book, and how many rows ended with each status. `complain` hears each error."""
    book = Book(job.table, job.hints, job.defaults, place.stack)
    if isinstance(job.output, Path) and any(files.same(job.output, s) for s in book.surfaces):
        raise InputError("would overwrite a volatility surface that the book uses", "output")
    journal = Journal.beside(job.output, place.stack) if isinstance(job.output, Path) else None
    further = [name for name in greeks.names(max(book.assets, 2)) if name not in GREEKS]
    names = "price", "error_estimate", *GREEKS, *further
    answer = Answer(book.table, ["id", *names, "error"], book.passing, job.output)
    count = place.stack.enter_context(counting(book.size, "row", job.progress))
    statuses: Counter[int] = Counter()

    def is_quick(row: Row) -> bool:
        return job.solver.is_sequential and row.texts.get("model", "bs").lower() == "bs"

    def task_of(rows: list[Row]) -> tuple[list[Row], Task]:
        known = [journal.get(row.texts) if journal and not row.fault else None for row in rows]
        return rows, [done or (row.texts, row.fault) for row, done in zip(rows, known, strict=True)]

    def note(rows: list[Row], outcomes: list[Outcome]) -> None:
        count(len(rows))
        if journal:
            journal.add(zip((row.texts for row in rows), outcomes, strict=True))

    def cells_of(row: Row, outcome: Outcome) -> tuple[int, list[Any]]:
        where = f"{book.table.source.unit} {row.line}"
        for warning in outcome.warnings:
            warnings.warn(f"{where}: {warning}", stacklevel=1)
        error = f"{where}: {outcome.error}" if outcome.error else ""
        if error:
            complain(error)
        statuses[outcome.status] += 1
        numbers = [outcome.numbers.get(name, math.nan) for name in names]
        return row.line, [row.id, *numbers, error, *row.others]

    tasks = map(task_of, place.tasks(book, book.size, is_quick))
    for rows, outcomes in place.farm.map(partial(_price, job.solver, place.resources), tasks, note):
        answer.add(list(map(cells_of, rows, outcomes)))
    table = answer.finish()
    if journal:
        journal.remove()
    return table, statuses


def _price(solver: Solver, resources: Resources, task: Task, poll: Poll) -> list[Outcome]:
    outcomes, work = [], []
    for entry in task:
        if isinstance(entry, Outcome):
            outcomes.append(entry)
            continue
        texts, fault = entry
        outcome = Outcome()
        outcomes.append(outcome)
        with outcome.recording():
            if fault:
                raise InputError(fault)
            request = parsing.request(texts, solver=solver)
            warn_of_slips(request)
            work.append((request, outcome))
    price_all(work, resources, poll)
    return outcomes
