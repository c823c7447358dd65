"""Pricing a book: a table with a contract and its market in each row."""

import json
import math
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI

from mpipint.errors import InputError
from mpipint.finance.models import Model
from mpipint.market.books.book_rows import Book
from mpipint.market.books.book_run import BookRun, Rows, RowWork
from mpipint.market.inputs import parameters, parsing
from mpipint.market.inputs.job import Job, Value, Workplace, call
from mpipint.market.inputs.model_texts import texts_in, texts_of
from mpipint.market.inputs.parameters import AMOUNTS
from mpipint.market.outcomes import Outcome, price_all, price_in_bulk
from mpipint.parallel.farm import Poll
from mpipint.parallel.resources import Resources
from mpipint.pde import greeks
from mpipint.pricing import bulk
from mpipint.pricing.likely_mistakes import warn_of_mistakes
from mpipint.pricing.result import OF_EXERCISE, for_json
from mpipint.solver.settings import Solver
from mpipint.tables.writing import Answer, Packed, Packer

DEFAULTS = (*parameters.PARAMETERS, "expiry_time", "strike_scale", "futures")
GREEKS = "delta", "gamma", "theta", "vega", "rho", "delta2", "gamma2", "cross_gamma", "vega2"
_FEWEST_TOGETHER = 4
"""A request with arrays takes about as long to check as so many without."""


def price_book(
    book: object,
    *,
    output: str | os.PathLike[str] | None = None,
    solver: Solver | None = None,
    progress: bool = False,
    comm: MPI.Intracomm | None = None,
    model_file: str | os.PathLike[str] | None = None,
    **defaults: Any,
) -> Any:
    """Price each row of a table. Collective; only the table of rank 0 is read.

    Args:
        book: A path, a mapping of arrays, or a pandas or Polars frame. Its columns are named like
            the arguments of `Contract` and the models, with `model`, `tol`, `greeks`,
            `sensitivities`, `expiry` and `id`.
        solver: As for `price`, without a checkpoint.
        model_file: A saved fit, whose model gives what neither the rows nor the defaults do.
        output: A file to write, in the format that its name says. Then nothing is returned.
        progress: Whether to show how far it has come, on standard error.
        comm: As for `price`.
        **defaults: Any column's value for the rows that do not say, such as `rate=0.03`. `model`
            may also be a model, which then gives all its parameters. And, for a table that does not
            show them, `columns`, `strike_scale`, `expiry_time`, `futures`, `encoding`,
            `decimal_mark` and `date_order`.

    Returns:
        A frame of the same kind, or else a dict of arrays. It has `id`, `price`, `error_estimate`,
        the Greeks, `error`, the book's other columns, and then its parameters. A row that fails has
        NaN, and its reason in `error`. With `sensitivities`, the four figures about exercise come
        before `error`, and so does a column `sensitivities`, which has the derivatives as JSON.

    Example:
        >>> book = {"payoff": "put", "strike": [90, 100], "maturity": 1}
        >>> mp.price_book(book, spot=100, rate=0.03, vol=0.15)["price"].round(2).tolist()
        [1.46, 4.82]
    """
    settings: dict[str, Any] = {"output": output, "solver": solver, "progress": progress}
    return call_on_book(price_rows, book, defaults, DEFAULTS, model_file, comm=comm, **settings)[0]


def call_on_book(
    task: Callable[[Job, Workplace], Value],
    book: object,
    defaults: dict[str, Any],
    allowed: Collection[str],
    model_file: str | os.PathLike[str] | None,
    **settings: Any,
) -> Value:
    """`call`, with a saved fit or a whole model beneath the other `defaults`."""
    beneath = None
    if model_file is not None:
        beneath = partial(texts_in, model_file, defaults.get("model"))
    elif isinstance(defaults.get("model"), Model):
        beneath = partial(texts_of, defaults.pop("model"))
    return call(task, book, defaults, allowed, beneath=beneath, fit=model_file, **settings)


def price_rows(
    job: Job, place: Workplace, complain: Callable[[str], None] = lambda _: None
) -> tuple[Any, Counter[int]]:
    """The priced book, and how many rows ended with each status. `complain` hears each error."""
    book = Book(job, place)
    job.output.format.check(book.size)
    work = BookRun(book, job, place, complain)
    further = [name for name in greeks.names(max(book.variables, 2)) if name not in GREEKS]
    names = "price", "error_estimate", *GREEKS, *further
    names += (*OF_EXERCISE, "sensitivities") if book.wants_sensitivities else ()
    answer = Answer(book.table, ["id", *names, "error"], book.passing, job.output, place.stack)
    for packed in work.parts(_Pricer(job.solver, place.resources, names, answer.packer)):
        answer.add(packed)
    work.finish(answer)
    return answer.table(), work.statuses


@dataclass(frozen=True)
class _Pricer(RowWork[Packed]):
    """Takes rows from the table's text to the answer's, with the numbers of these `names`."""

    solver: Solver
    resources: Resources
    names: tuple[str, ...]
    packer: Packer

    def part(self, rows: Rows) -> Packed:
        cells = []
        for row, outcome in rows:
            numbers = [outcome.numbers.get(name, math.nan) for name in self.names]
            if self.names[-1] == "sensitivities":
                slopes = outcome.numbers.get("sensitivities")
                numbers[-1] = json.dumps(for_json(slopes)) if slopes else ""
            cells.append((row.line, [row.id, *numbers, outcome.error, *row.others]))
        return self.packer(cells)

    def price(self, rows: Rows, poll: Poll) -> None:
        patterns = defaultdict(list)
        for row, outcome in rows:
            if not row.fault:
                patterns[row.pattern].append((row.texts, outcome))
        for members in patterns.values():
            if len(members) >= _FEWEST_TOGETHER:
                self._price_together(*zip(*members, strict=True))
        work = []
        for row, outcome in (pair for pair in rows if not pair[1].numbers):
            with outcome.recording():
                if row.fault:
                    raise InputError(row.fault)
                request = parsing.request(row.texts, solver=self.solver)
                warn_of_mistakes(request)
                work.append((request, outcome))
        price_all(work, self.resources, poll)

    def _price_together(self, rows: Sequence[dict[str, str]], outcomes: Sequence[Outcome]) -> None:
        """As one request with arrays. If there is anything to say of it, each row must say it."""
        columns = {name: [row[name] for row in rows] for name in AMOUNTS if name in rows[0]}
        arrays = {name: np.array(x, float) for name, x in columns.items() if len(set(x)) > 1}
        if not arrays or ("maturity" in arrays and "exercise_times" in rows[0]):
            return
        trial = Outcome()
        with trial.recording():
            request = parsing.request(rows[0], arrays=arrays, solver=self.solver)
            warn_of_mistakes(request)
        if not (trial.error or trial.warnings or request.sensitivities) and bulk.takes(request):
            price_in_bulk([request], outcomes)
