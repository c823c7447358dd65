"""Pricing a book: a table with a contract and its market in each row."""

import json
import math
import os
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from mpipint import files
from mpipint.errors import InputError
from mpipint.finance.models import Model
from mpipint.market.books.book_rows import Book, Row
from mpipint.market.books.journal import Journal
from mpipint.market.books.patterns import AMOUNTS
from mpipint.market.inputs import parameters, parsing
from mpipint.market.inputs.job import Job, Workplace, call
from mpipint.market.inputs.model_texts import texts_in, texts_of
from mpipint.market.inputs.progress import counting
from mpipint.market.outcomes import Outcome, price_all, price_in_bulk
from mpipint.parallel.farm import Poll
from mpipint.parallel.resources import Resources
from mpipint.pde import greeks
from mpipint.pricing import bulk
from mpipint.pricing.result import OF_EXERCISE, for_json
from mpipint.pricing.slips import warn_of_slips
from mpipint.solver.settings import Solver
from mpipint.tables.source import RawRow
from mpipint.tables.writing import Answer, Packed, Packer

DEFAULTS = (*parameters.PARAMETERS, "expiry_time", "strike_scale", "futures")
GREEKS = "delta", "gamma", "theta", "vega", "rho", "delta2", "gamma2", "cross_gamma", "vega2"
_FEWEST_TOGETHER = 4
"""A request with arrays takes about as long to check as so many without."""


class _Task(NamedTuple):
    """Some rows, how many come before them, and by their lines what the journal has of them."""

    rows: list[RawRow]
    before: int
    known: dict[int, Outcome]


class _Priced(NamedTuple):
    """What became of a task, in the form that leaves rank 0 the least to do."""

    packed: Packed
    journal: str
    statuses: Counter[int]
    remarks: list[str]
    """Unlike the `warnings`, they are about the whole book."""
    warnings: list[str]
    errors: list[str]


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

    book: a path, a mapping of arrays, or a pandas or Polars frame. Its columns are named like the
        fields of `Contract` and the models, with `model`, `tol`, `greeks`, `expiry` and `id`.
    output: a file to write, in the format that its name says. Then nothing is returned.
    model_file: a saved fit, whose model gives what neither the rows nor the defaults do.
    defaults: any column's value for the rows that do not say, such as `rate=0.03`. `model`
        may also be a model, which then gives all its parameters. And, for a table that does not
        show them, `columns`, `strike_scale`, `expiry_time`, `futures`, `encoding`,
        `decimal_mark` and `date_order`.

    Returns a frame of the same kind, or else a dict of arrays: `id`, `price`, `error_estimate`, the
    Greeks, `error`, the book's other columns, and then its parameters. A row that fails has NaN,
    and its reason in `error`. With `sensitivities`, the four figures about exercise come before
    `error`, and so does a column `sensitivities`, which has them as JSON.
    """
    beneath = None
    if model_file is not None:
        beneath = partial(texts_in, model_file, defaults.get("model"))
    elif isinstance(defaults.get("model"), Model):
        beneath = partial(texts_of, defaults.pop("model"))
    settings: dict[str, Any] = {"output": output, "solver": solver, "progress": progress}
    return call(price_rows, book, defaults, DEFAULTS, comm=comm, beneath=beneath, **settings)[0]


def price_rows(
    job: Job, place: Workplace, complain: Callable[[str], None] = lambda _: None
) -> tuple[Any, Counter[int]]:
    """The priced book, and how many rows ended with each status. `complain` hears each error."""
    book = Book(job, place)
    path = job.output.path
    if path and any(files.same(path, surface) for surface in book.surfaces):
        raise InputError("would overwrite a volatility surface that the book uses", "output")
    job.output.format.check(book.size)
    journal = Journal(path, place.stack) if path and not files.is_stream(path) else None
    further = [name for name in greeks.names(max(book.variables, 2)) if name not in GREEKS]
    names = "price", "error_estimate", *GREEKS, *further
    names += (*OF_EXERCISE, "sensitivities") if book.wants_sensitivities else ()
    answer = Answer(book.table, ["id", *names, "error"], book.passing, job.output, place.stack)
    count = place.stack.enter_context(counting(book.size, "row", job.progress))
    statuses: Counter[int] = Counter()

    def is_quick(row: RawRow) -> bool:
        return job.solver.is_sequential and row[0] not in book.slow

    def tasks() -> Iterator[tuple[int, _Task]]:
        before = 0
        for raw in place.tasks(book.table.raw_rows(), book.size, is_quick):
            known = {}
            if journal and journal.has_rows:
                rows = (row for row in book.rows(raw) if not row.fault)
                known = {row.line: done for row in rows if (done := journal.get(row.texts))}
            yield len(raw), _Task(raw, before, known)
            before += len(raw)

    def note(size: int, priced: _Priced) -> None:
        count(size)
        if journal:
            journal.add(priced.journal)

    pricer = _Pricer(book, job.solver, place.resources, names, answer.packer, bool(journal))
    for _, priced in place.farm.map(pricer, tasks(), note):
        book.terms.warn(priced.remarks)
        for warning in priced.warnings:
            warnings.warn(warning, stacklevel=1)
        for error in priced.errors:
            complain(error)
        statuses += priced.statuses
        answer.add(priced.packed)
    answer.save()
    if journal:
        journal.remove()
    return answer.table(), statuses


@dataclass(frozen=True)
class _Pricer:
    """Takes rows from the table's text to the answer's, with the numbers of these `names`."""

    book: Book
    solver: Solver
    resources: Resources
    names: tuple[str, ...]
    packer: Packer
    has_journal: bool

    def __call__(self, task: _Task, poll: Poll) -> _Priced:
        rows = self.book.rows(task.rows, task.before)
        outcomes = [task.known.get(row.line) or Outcome() for row in rows]
        fresh = [
            pair for pair in zip(rows, outcomes, strict=True) if pair[0].line not in task.known
        ]
        self._price(fresh, poll)
        priced = ((row.texts, outcome) for row, outcome in fresh if not outcome.status)
        journal = "".join(starmap(Journal.entry, priced)) if self.has_journal else ""

        cells, said, errors = [], [], []
        for row, outcome in zip(rows, outcomes, strict=True):
            error = ""
            if outcome.warnings or outcome.error:
                where = f"{self.book.table.unit} {row.line}"
                said += [f"{where}: {warning}" for warning in outcome.warnings]
                error = f"{where}: {outcome.error}" if outcome.error else ""
                errors += [error] if error else []
            numbers = [outcome.numbers.get(name, math.nan) for name in self.names]
            if self.book.wants_sensitivities:
                slopes = outcome.numbers.get("sensitivities")
                numbers[-1] = json.dumps(for_json(slopes)) if slopes else ""
            cells.append((row.line, [row.id, *numbers, error, *row.others]))
        statuses = Counter(outcome.status for outcome in outcomes)
        remarks = self.book.terms.take_remarks()
        return _Priced(self.packer(cells), journal, statuses, remarks, said, errors)

    def _price(self, rows: list[tuple[Row, Outcome]], poll: Poll) -> None:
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
                warn_of_slips(request)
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
            warn_of_slips(request)
        if not (trial.error or trial.warnings or request.sensitivities) and bulk.takes(request):
            price_in_bulk([request], outcomes)
