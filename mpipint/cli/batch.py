"""The `batch` command: each row of a book is priced by one rank."""

import argparse
import hashlib
import json
import sys
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import TextIO

from mpi4py import MPI
from tqdm import tqdm

from mpipint import files
from mpipint.cli import arguments, parameters
from mpipint.cli.book.reader import Book, Row
from mpipint.cli.book.writer import Journal, Outcome, Sheet
from mpipint.errors import ConvergenceError, InputError
from mpipint.parallel import farm
from mpipint.parallel.failure import together
from mpipint.pricing.pricer import fulfil
from mpipint.solver.run import load
from mpipint.solver.settings import Solver


def price_book(args: argparse.Namespace, comm: MPI.Intracomm, out: TextIO) -> int:
    """Returns the exit status: that of the worst kind of failure among the rows. Collective."""
    defaults, solver = arguments.texts(args), args.solver
    parameters.check_each(defaults)
    if (solver.space_ranks or 1) > 1:
        raise InputError("does not apply to a book, whose rows have one rank each", "space_ranks")
    work = partial(_price_row, defaults, solver)
    with ExitStack() as stack:
        with together(comm):
            clerk = (
                _Clerk(args, out, json.dumps(defaults, sort_keys=True), stack)
                if comm.rank == 0
                else None
            )
        load(
            comm,
            "stepping" if solver.method == "auto" and not solver.tunes_pint else solver.method,
            2,
        )
        if clerk is None:
            farm.serve(comm, work)
            return 0
        try:
            farm.Farm(comm, iter(clerk.book), clerk.recall, clerk.note, clerk.deliver).run(work)
        except (OSError, InputError) as error:  # the other ranks are waiting for rows
            print(
                f"mpipint: error: the book was not finished: {error}", file=sys.stderr, flush=True
            )
            if comm.size > 1:
                comm.Abort(1)
            return 1
        return clerk.finish()


def _price_row(
    defaults: dict[str, str], solver: Solver, row: Row, poll: Callable[[], None]
) -> Outcome:
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            if row.fault:
                raise InputError(row.fault)
            request = parameters.request(defaults | row.texts, solver=solver)
            result = fulfil(request, MPI.COMM_SELF, lambda *_: poll(), with_views=False)
        except (InputError, ConvergenceError) as error:
            return Outcome(
                {}, f"line {row.line}: {error}", 2 if isinstance(error, InputError) else 3
            )
        except (ArithmeticError, ValueError, MemoryError) as error:
            return Outcome({}, f"line {row.line}: internal error: {error!r}", 1)
    numbers = {
        "price": result.price,
        "error_estimate": result.error_estimate or 0.0,
    } | result.greeks
    return Outcome(numbers, warnings=[str(warning.message) for warning in caught or ()])


class _Clerk:
    """Rank 0's files and progress bar."""

    def __init__(
        self, args: argparse.Namespace, out: TextIO, settings: str, stack: ExitStack
    ) -> None:
        self.book, self._journal = Book(args.book, args.encoding), None
        if args.output:
            with files.refusing(args.output, "write"), args.book.open("rb") as book:
                identity = (
                    f"{hashlib.file_digest(book, 'sha256').hexdigest()} {self.book.encoding} "
                    f"{settings}"
                )
                if args.output.is_file() or not args.output.exists():
                    self._journal = Journal(
                        args.output.with_name(args.output.name + ".journal"), identity
                    )
                out = stack.enter_context(args.output.open("w", encoding="utf-8", newline=""))
        self._sheet = Sheet(out, self.book.other_titles)
        self._failures: Counter[int] = Counter()
        done = len(self._journal.done) if self._journal else 0
        self._bar = stack.enter_context(
            tqdm(total=self.book.size, initial=done, unit="row", mininterval=1)
        )

    def recall(self, row: Row) -> Outcome | None:
        return self._journal.done.pop(row.line, None) if self._journal else None

    def note(self, row: Row, outcome: Outcome) -> None:
        self._bar.update()
        if self._journal and not outcome.status:
            self._journal.add(row.line, outcome)

    def deliver(self, row: Row, outcome: Outcome) -> None:
        self._sheet.add(row, outcome)
        for warning in outcome.warnings:
            self._bar.write(f"mpipint: warning: line {row.line}: {warning}", sys.stderr)
        if outcome.status:
            self._failures[outcome.status] += 1
            self._bar.write(f"mpipint: error: {outcome.error}", sys.stderr)

    def finish(self) -> int:
        self._bar.close()
        if self._journal:
            self._journal.remove()
        if self._failures:
            print(
                f"mpipint: {self._failures.total()} of {self.book.size} rows failed",
                file=sys.stderr,
            )
        return min(self._failures, default=0)
