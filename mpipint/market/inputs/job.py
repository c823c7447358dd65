"""What books, chains and calibrations share: rank 0 reads and writes, and all ranks work."""

import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, fields, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from mpi4py import MPI

from mpipint import checks, files
from mpipint.errors import InputError
from mpipint.finance.curve import Curve
from mpipint.finance.functions import Payoff
from mpipint.market.inputs import parsing
from mpipint.market.inputs.parameters import PARAMETERS
from mpipint.parallel import process
from mpipint.parallel.entry import communicator, entering
from mpipint.parallel.failure import together
from mpipint.parallel.farm import Farm, Poll, directed
from mpipint.parallel.resources import Resources
from mpipint.solver.running.loading import load
from mpipint.solver.running.planner import Planner
from mpipint.solver.settings import Recipe, Solver
from mpipint.tables.conventions import Hints
from mpipint.tables.source import RawRow
from mpipint.tables.table import Table
from mpipint.tables.values import text_of
from mpipint.tables.writing import Output

Value = TypeVar("Value")

_HINTS = [hint.name for hint in fields(Hints)]
_LONGEST_TASK, _LONGEST_ALONE = 256, 1024
"""Rows that are priced in bulk go to a rank together, up to so many. A long task fills more lanes,
but other ranks may be waiting for rank 0."""


@dataclass(frozen=True)
class Job:
    """`defaults` are parameters for the rows that do not say, as text."""

    table: object
    defaults: Mapping[str, str]
    hints: Hints = field(default_factory=Hints)
    solver: Solver = field(default_factory=Solver)
    output: Output = field(default_factory=Output)
    progress: bool = False
    label: Callable[[str], str] = str
    """Names a parameter in messages."""
    beneath: Mapping[str, str] = field(default_factory=dict)
    """Further defaults, which a column or one of the others may replace without a warning."""

    def __post_init__(self) -> None:
        parsing.check_each(self.defaults, self.label)
        checks.instance("solver", self.solver, Solver)
        if (self.solver.space_ranks or 1) > 1:
            raise InputError(
                "does not apply to a table, whose rows have one rank each", "space_ranks"
            )
        self.output.format.check(0)
        if self.solver.checkpoint is not None:
            raise InputError("does not apply to a table", "checkpoint")


class Workplace(NamedTuple):
    """What rank 0 has for a job: the ranks, what each of them may use, and its open files."""

    farm: Farm
    resources: Resources
    stack: ExitStack

    def survey(self, table: Table, look: Callable[[list[RawRow]], Value]) -> Iterator[Value]:
        """What `look` finds in each part of a table, on whichever rank is free."""
        rows = table.raw_rows()
        parts = iter(lambda: list(islice(rows, _LONGEST_TASK)), [])
        tasks = ((None, part) for part in parts)
        return (found for _, found in self.farm.map(partial(_look, look), tasks))

    def tasks(
        self,
        rows: Iterable[Value],
        total: int,
        is_quick: Callable[[Value], bool],
        most: int | None = None,
    ) -> Iterator[list[Value]]:
        """Runs of quick rows, short enough to leave some for every rank, and slow rows alone."""
        share = min(_LONGEST_TASK, max(total // (4 * self.farm.ranks), 8))
        longest = _LONGEST_ALONE if self.farm.ranks == 1 else share
        longest = min(longest, most or longest)
        run: list[Value] = []
        for row in rows:
            quick = is_quick(row)
            if run and (not quick or len(run) == longest):
                yield run
                run = []
            if quick:
                run.append(row)
            else:
                yield [row]
        if run:
            yield run


def _look(look: Callable[[list[RawRow]], Value], rows: list[RawRow], poll: Poll) -> Value:
    return look(rows)


def run(job: Job, comm: MPI.Intracomm, task: Callable[[Job, Workplace], Value]) -> Value:
    """Collective."""
    shared = Resources.of(comm)
    alone = replace(shared, ranks=1, cores=1, memory_of_root=shared.memory_per_rank)
    load(comm, Planner(job.solver, Recipe(), 2, alone))

    def direct(farm: Farm) -> Value:
        with ExitStack() as stack:
            if job.output.path:
                stack.enter_context(files.owning(job.output.path))
            return task(job, Workplace(farm, alone, stack))

    with process.old_objects_frozen():
        return directed(comm, direct)


def call(
    task: Callable[[Job, Workplace], Value],
    table: object,
    keywords: Mapping[str, Any],
    allowed: Collection[str],
    *,
    output: str | os.PathLike[str] | None,
    solver: Solver | None,
    progress: bool,
    comm: MPI.Intracomm | None,
    beneath: Callable[[], Mapping[str, str]] | None = None,
    fit: object = None,
) -> Value:
    """`run` for a public function, whose `keywords` are hints and `allowed` defaults. It may read
    a saved `fit` too."""
    comm = communicator(comm)
    with together(comm):
        given = {name: value for name, value in keywords.items() if value is not None}
        hints = Hints(**{name: given.pop(name) for name in _HINTS if name in given})
        if unknown := given.keys() - allowed:
            names = ", ".join([*allowed, *_HINTS])
            raise InputError(f"is not an argument here. These are: {names}", min(unknown))
        for name, value in given.items():
            _check_keyword(name, value)
        defaults = {name: text for name, value in given.items() if (text := text_of(value))}
        path = None if output is None else Path(output)
        job = Job(table, defaults, hints, solver or Solver(), Output(path), progress)
        job = replace(job, beneath=beneath()) if beneath else job
        if path and comm.rank == 0:
            files.check_writable(path)
            for name, read in (("table", table), ("fit", fit)):
                if isinstance(read, str | os.PathLike) and files.same(path, read):
                    raise InputError(f"would overwrite the {name} {read}", "output")
    with entering(comm, defaults, job.beneath, job.solver):
        return run(job, comm, task)


def _check_keyword(name: str, value: Any) -> None:
    """Refuse what would turn into a text that hides its cause."""
    kind = PARAMETERS[name].kind if name in PARAMETERS else ""
    if kind == "surface" and not isinstance(value, str | os.PathLike):
        raise InputError("must be the path of a table, when it is for a whole book", name)
    if hasattr(value, "standard_errors"):
        raise InputError("is a fit; give its attribute model", name)
    if isinstance(value, Payoff):
        raise InputError("must be one that a table can describe; give this one to price", name)
    if name == "zero_rates" and isinstance(value, Curve):
        raise InputError("takes (time, rate) pairs; give a Curve as rate", name)
    if hasattr(value, "columns"):
        raise InputError("must be (time, value) pairs, and not a data frame", name)
    if kind in ("amount", "fraction", "time") and np.size(value) > 1:
        raise InputError("is one value for all rows; put an array into a column", name)
