"""The commands on tables: `batch`, `chain` and `calibrate`. Each is collective."""

import argparse
import json
from functools import partial
from pathlib import Path
from typing import Any, TextIO

from mpi4py import MPI

from mpipint.cli import arguments, launch, terminal
from mpipint.errors import InputError, Unsaved
from mpipint.market.inputs import job, parameters, progress
from mpipint.parallel.failure import on_root
from mpipint.solver.settings import Solver
from mpipint.tables.conventions import Hints
from mpipint.tables.writing import Output


def batch(args: argparse.Namespace, comm: MPI.Intracomm, out: TextIO) -> int:
    """The exit status is the lowest among the rows that failed."""
    from mpipint.market.books.book import price_rows

    task = partial(price_rows, complain=lambda error: progress.say(f"error: {error}"))
    _, statuses = job.run(_job(args, Output(args.output, out)), comm, task)
    rows = statuses.total()
    failed = rows - statuses.pop(0, 0)
    if failed:
        launch.say(f"{failed} of {rows} rows failed")
    return min(statuses, default=0)


def chain(args: argparse.Namespace, comm: MPI.Intracomm, out: TextIO) -> None:
    from mpipint.market.chains.chain import invert_rows

    task = partial(invert_rows, imply_yield=args.imply_yield, keep=bool(args.plot))
    table, failed, quotes = job.run(_job(args, Output(args.output, out)), comm, task)
    if failed:
        launch.say(f"{failed} of {quotes} quotes have no volatility; the column error says why")
    on_root(comm, partial(_draw, table, args.plot))


def calibrate(args: argparse.Namespace, comm: MPI.Intracomm, out: TextIO) -> None:
    from mpipint.market.calibration.calibrate import fit_rows

    task = partial(fit_rows, model=args.fitted.lower(), imply_yield=args.imply_yield)
    fit: Any
    try:
        fit, unsaved = job.run(_job(args, Output(args.output)), comm, task), None
    except Unsaved as error:
        fit, unsaved = error.result, error

    def report() -> None:
        text = (
            json.dumps(fit.summary(), allow_nan=False) if args.json else terminal.calibration(fit)
        )
        try:
            launch.deliver(text, out)
        finally:
            _draw(fit, args.plot)

    on_root(comm, report)
    if unsaved:
        raise unsaved


def _job(args: argparse.Namespace, output: Output) -> job.Job:
    defaults = arguments.texts(args)
    for name in ("expiry_time", "strike_scale", "price_scale", "futures"):
        if (text := vars(args).get(name)) is not None:
            defaults[name] = text
    if wrong := [pair for pair in args.columns if "=" not in pair]:
        raise InputError(f"must be NAME=TITLE, not {wrong[0]!r}", "columns")
    columns = dict(pair.split("=", 1) for pair in args.columns)
    if len(columns) < len(args.columns):
        raise InputError("must not give one name twice", "columns")
    hints = Hints(args.encoding, args.decimal_mark, args.date_order, columns)
    solver = vars(args).get("solver", Solver())
    return job.Job(args.table, defaults, hints, solver, output, True, parameters.flag)


def _draw(what: object, path: Path | None) -> None:
    if path:
        from mpipint.plots.figures import plot

        plot(what, path)
