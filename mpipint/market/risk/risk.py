"""The risk of a book: a table of positions goes in, and a table of scenarios comes out."""

import os
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from typing import Any

from mpi4py import MPI

from mpipint.errors import InputError
from mpipint.market.books.book import DEFAULTS, call_on_book
from mpipint.market.books.book_rows import Book
from mpipint.market.books.book_run import BookRun
from mpipint.market.inputs.job import Job, Workplace
from mpipint.market.inputs.parameters import SWITCHES
from mpipint.market.risk.positions import COLUMNS, Positions
from mpipint.market.risk.shifts import TOTAL, Shifts
from mpipint.market.risk.totals import TITLES, Totals
from mpipint.solver.settings import Solver
from mpipint.tables.writing import Answer

_KEYWORDS = "spot_shifts", "vol_shifts", "days", *(x for x in DEFAULTS if x not in SWITCHES)
"""The first three are here for the message about a misspelt keyword."""
_ROWS_AT_A_TIME = 4096


def risk(
    book: object,
    *,
    spot_shifts: float | Sequence[float] = 0.0,
    vol_shifts: float | Sequence[float] = 0.0,
    days: float | Sequence[float] = 0.0,
    output: str | os.PathLike[str] | None = None,
    solver: Solver | None = None,
    progress: bool = False,
    comm: MPI.Intracomm | None = None,
    model_file: str | os.PathLike[str] | None = None,
    **defaults: Any,
) -> Any:
    """Value a book of positions in each combination of the shifts and the days. Collective.

    Args:
        book: As for `price_book`, with a column `quantity`. A row may also have an `underlying`, a
            `multiplier`, its own `model_file`, and the payoff "stock".
        spot_shifts: As parts of each spot, such as -0.1.
        vol_shifts: Added to each volatility, such as 0.02.
        days: How many have passed, of 365 in a year.
        solver: As for `price_book`.
        model_file: As for `price_book`.
        output: A file to write, in the format that its name says. Then nothing is returned.
        progress: Whether to show how far it has come, on standard error.
        comm: As for `price`.
        **defaults: As for `price_book`, but for `greeks` and `sensitivities`.

    Returns:
        A frame of the same kind, or else a dict of arrays. It has a row for each underlying and
        scenario, and then for the "total", with `value`, `pnl`, `delta`, `gamma`, `theta`, `vega`,
        `rho`, `vanna`, `volga`, `cash_delta` and `cash_gamma`. If a position fails there is a
        warning, and each sum that it belongs to is NaN, with the reason in `error`.

    Example:
        >>> book = {"payoff": "put", "strike": [90, 100], "maturity": 1, "quantity": [-200, 100]}
        >>> found = mp.risk(book, spot=100, rate=0.03, vol=0.15, spot_shifts=[-0.2, 0, 0.2])
        >>> found["pnl"].round().tolist()
        [-278.0, 0.0, -150.0]
    """
    shifts = partial(Shifts.checked, spot_shifts=spot_shifts, vol_shifts=vol_shifts, days=days)
    task = partial(risk_rows, shifts=shifts)
    settings: dict[str, Any] = {"output": output, "solver": solver, "progress": progress}
    table, statuses = call_on_book(
        task, book, defaults, _KEYWORDS, model_file, comm=comm, **settings
    )
    if failed := statuses.total() - statuses[0]:
        message = f"{failed} of {statuses.total()} positions failed; the column error says why"
        warnings.warn(message, stacklevel=2)
    return table


def risk_rows(
    job: Job,
    place: Workplace,
    complain: Callable[[str], None] = lambda _: None,
    *,
    shifts: Callable[[], Shifts],
    keep: bool = False,
) -> tuple[Any, Counter[int]]:
    """The table, and how many positions ended with each status. `complain` hears each error."""
    grid = shifts()
    book = Book(job, place, COLUMNS)
    if not book.has("quantity"):
        raise book.terms.lacking({"quantity": "quantity"}, ())
    if TOTAL in book.underlyings:
        raise InputError(f"no underlying may be called {TOTAL!r}, which is the name of the sum")
    job.output.format.check((len(book.underlyings) + 2) * len(grid.asked))
    work, totals = BookRun(book, job, place, complain), Totals(grid)
    answer = Answer(book.table, TITLES, [], job.output, place.stack, keep=keep)
    for part in work.parts(Positions(grid, job.solver, place.resources)):
        totals.merge(part)
    rows = enumerate(totals.rows())
    while some := list(islice(rows, _ROWS_AT_A_TIME)):
        answer.add(answer.packer(some))
    work.finish(answer)
    return answer.new_table(), work.statuses
