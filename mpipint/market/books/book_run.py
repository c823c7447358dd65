"""Working through a book on all ranks, with a journal that lets an interrupted run go on."""

import warnings
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import starmap
from typing import Any, Generic, NamedTuple, TypeVar

from mpipint import files
from mpipint.errors import InputError
from mpipint.market.books.book_rows import Book, Row
from mpipint.market.books.journal import Journal
from mpipint.market.inputs.job import Job, Workplace
from mpipint.market.inputs.progress import counting
from mpipint.market.outcomes import Outcome
from mpipint.parallel.farm import Poll
from mpipint.tables.source import RawRow
from mpipint.tables.writing import Answer

Part = TypeVar("Part")
Rows = list[tuple[Row, Outcome]]


class RowWork(ABC, Generic[Part]):
    """What a rank does with some rows."""

    @abstractmethod
    def price(self, rows: Rows, poll: Poll) -> None:
        """Fill in the outcomes."""

    @abstractmethod
    def part(self, rows: Rows) -> Part:
        """Their part of the answer, in the form that leaves rank 0 the least to do."""

    def key(self, row: Row) -> Mapping[str, str]:
        """All that its outcome depends on."""
        return row.texts

    @property
    def most_rows(self) -> int | None:
        """That a rank may take at a time, if their outcomes are large."""
        return None


class _Task(NamedTuple):
    """Some rows, how many come before them, and by their lines what the journal has of them."""

    rows: list[RawRow]
    before: int
    known: dict[int, Outcome]


class _Done(NamedTuple):
    part: Any
    journal: str
    statuses: Counter[int]
    remarks: list[str]
    """Unlike the `warnings`, they are about the whole book."""
    warnings: list[str]
    errors: list[str]


class BookRun:
    """Rank 0's side. `complain` hears each error, and `statuses` counts how the rows have ended."""

    def __init__(
        self, book: Book, job: Job, place: Workplace, complain: Callable[[str], None]
    ) -> None:
        self._book, self._job, self._place, self._complain = book, job, place, complain
        path = job.output.path
        if path and any(files.same(path, used) for used in book.files):
            raise InputError(
                "would overwrite a volatility surface or a fit that the book uses", "output"
            )
        self._journal = Journal(path, place.stack) if path and not files.is_stream(path) else None
        self.statuses: Counter[int] = Counter()

    def parts(self, work: RowWork[Part]) -> Iterator[Part]:
        """In the order of the rows."""
        book, place, journal = self._book, self._place, self._journal
        count = place.stack.enter_context(counting(book.size, "row", self._job.progress))

        def note(size: int, done: _Done) -> None:
            count(size)
            if journal:
                journal.add(done.journal)

        do = partial(_do, book, work, bool(journal))
        for _, done in place.farm.map(do, self._tasks(work), note):
            book.terms.warn(done.remarks)
            for warning in done.warnings:
                warnings.warn(warning, stacklevel=1)
            for error in done.errors:
                self._complain(error)
            self.statuses += done.statuses
            yield done.part

    def finish(self, answer: Answer) -> None:
        answer.save()
        if self._journal:
            self._journal.remove()

    def _tasks(self, work: RowWork[Part]) -> Iterator[tuple[int, _Task]]:
        book, journal, before = self._book, self._journal, 0

        def is_quick(row: RawRow) -> bool:
            return self._job.solver.is_sequential and row[0] not in book.slow

        for raw in self._place.tasks(book.table.raw_rows(), book.size, is_quick, work.most_rows):
            known = {}
            if journal and journal.has_rows:
                rows = (row for row in book.rows(raw) if not row.fault)
                known = {row.line: done for row in rows if (done := journal.get(work.key(row)))}
            yield len(raw), _Task(raw, before, known)
            before += len(raw)


def _do(book: Book, work: RowWork[Part], has_journal: bool, task: _Task, poll: Poll) -> _Done:
    rows = [
        (row, task.known.get(row.line) or Outcome()) for row in book.rows(task.rows, task.before)
    ]
    fresh = [pair for pair in rows if pair[0].line not in task.known]
    work.price(fresh, poll)
    priced = ((work.key(row), outcome) for row, outcome in fresh if not outcome.status)
    journal = "".join(starmap(Journal.entry, priced)) if has_journal else ""
    said, errors = [], []
    for row, outcome in rows:
        if outcome.warnings or outcome.error:
            where = f"{book.table.unit} {row.line}"
            said += [f"{where}: {warning}" for warning in outcome.warnings]
            if outcome.error:
                outcome.error = f"{where}: {outcome.error}"
                errors.append(outcome.error)
    statuses = Counter(outcome.status for _, outcome in rows)
    return _Done(work.part(rows), journal, statuses, book.terms.take_remarks(), said, errors)
