"""The `batch` command: each row of a book is priced by one rank."""

import argparse
import sys
import warnings
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import TextIO

from mpi4py import MPI
from tqdm import tqdm

from mpipint import files
from mpipint.cli import arguments, launch, parameters
from mpipint.cli.book.reader import Book, Row
from mpipint.cli.book.writer import Journal, Outcome, Sheet
from mpipint.errors import ConvergenceError, InputError
from mpipint.parallel import farm
from mpipint.parallel.failure import together
from mpipint.parallel.resources import Resources
from mpipint.pricing.pricer import fulfil
from mpipint.solver.running.run import load
from mpipint.solver.settings import Solver


def price_book(args: argparse.Namespace, comm: MPI.Intracomm, out: TextIO) -> int:
    """Returns the exit status: that of the worst kind of failure among the rows. Collective."""
    defaults, solver = arguments.texts(args), args.solver
    parameters.check_each(defaults)
    if (solver.space_ranks or 1) > 1:
        raise InputError("does not apply to a book, whose rows have one rank each", "space_ranks")
    resources = Resources.of(comm)
    alone = replace(resources, ranks=1, cores=1, memory_of_root=resources.memory_per_rank)
    work = partial(_price_row, defaults, solver, alone)
    with ExitStack() as stack:
        with together(comm):
            clerk = _Clerk(args, out, defaults, stack) if comm.rank == 0 else None
        sequential = solver.method == "auto" and not solver.tunes_pint
        load(comm, Solver("stepping" if sequential else solver.method), 2)
        if clerk is None:
            farm.serve(comm, work)
            return 0
        try:
            farm.Farm(comm, iter(clerk.book), clerk.recall, clerk.note, clerk.deliver).run(work)
        except (OSError, InputError) as error:
            launch.say(f"error: the book was not finished: {error}")
            if comm.size > 1:  # the other ranks are waiting for rows
                comm.Abort(1)
            return 1
        return clerk.finish()


def _price_row(
    defaults: dict[str, str], solver: Solver, resources: Resources, row: Row, poll: farm.Poll
) -> Outcome:
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            if row.fault:
                raise InputError(row.fault)
            request = parameters.request(defaults | row.texts, solver=solver)
            result = fulfil(request, MPI.COMM_SELF, poll, with_views=False, resources=resources)
        except InputError as error:
            return Outcome({}, f"line {row.line}: {error}", 2)
        except ConvergenceError as error:
            return Outcome({}, f"line {row.line}: {error}", 3)
        except Exception as error:
            return Outcome({}, f"line {row.line}: internal error: {error!r}", 1)
    numbers = {"price": result.price, "error_estimate": result.error_estimate or 0.0}
    return Outcome(numbers | result.greeks, warnings=[str(w.message) for w in caught or ()])


class _Clerk:
    """Rank 0's files and progress bar."""

    def __init__(
        self, args: argparse.Namespace, out: TextIO, defaults: dict[str, str], stack: ExitStack
    ) -> None:
        self.book, self._defaults, self._journal = Book(args.book, args.encoding), defaults, None
        if path := args.output:
            with files.refusing(path, "write"):
                if path.is_file() or not path.exists():
                    self._journal = Journal(path.with_name(path.name + ".journal"))
                out = stack.enter_context(path.open("w", encoding="utf-8", newline=""))
        self._out, self._sheet = out, Sheet(out, self.book.other_titles, self.book.assets)
        self._failures: Counter[int] = Counter()
        self._bar = stack.enter_context(tqdm(total=self.book.size, unit="row", mininterval=1))

    def recall(self, row: Row) -> Outcome | None:
        if (
            self._journal
            and not row.fault
            and (done := self._journal.get(self._defaults | row.texts))
        ):
            self._bar.update()
            return done
        return None

    def note(self, row: Row, outcome: Outcome) -> None:
        self._bar.update()
        if self._journal and not outcome.status:
            self._journal.add(self._defaults | row.texts, outcome)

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
            files.sync(self._out)
            self._journal.remove()
        if self._failures:
            launch.say(f"{self._failures.total()} of {self.book.size} rows failed")
        return min(self._failures, default=0)
