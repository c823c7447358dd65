"""The commands on tables: `batch`, `risk`, `chain` and `calibrate`. Each is collective."""

import argparse
import json
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any, TextIO

from mpi4py import MPI

from mpipint.cli import arguments, launch, terminal
from mpipint.errors import InputError, Unsaved
from mpipint.market.inputs import job, parameters, progress
from mpipint.market.inputs.model_texts import texts_in
from mpipint.market.inputs.parsing import Reader
from mpipint.parallel.failure import on_root
from mpipint.solver.settings import Solver
from mpipint.tables.conventions import Hints
from mpipint.tables.writing import Output


def batch(args: argparse.Namespace, comm: MPI.Intracomm, out: TextIO) -> int:
    from mpipint.market.books.book import price_rows

    task = partial(price_rows, complain=_complain)
    return _status(job.run(_job(args, Output(args.output, out)), comm, task)[1])


def risk(args: argparse.Namespace, comm: MPI.Intracomm, out: TextIO) -> int:
    from mpipint.market.risk.risk import risk_rows

    task = partial(
        risk_rows, complain=_complain, shifts=partial(_shifts, args), keep=bool(args.plot)
    )
    table, statuses = job.run(_job(args, Output(args.output, out)), comm, task)
    status = _status(statuses)
    on_root(comm, partial(_draw, table, args.plot))
    return status


def chain(args: argparse.Namespace, comm: MPI.Intracomm, out: TextIO) -> None:
    from mpipint.market.chains.chain import invert_rows

    task = partial(invert_rows, **_implied(args), keep=bool(args.plot))
    table, failed, quotes = job.run(_job(args, Output(args.output, out)), comm, task)
    if failed:
        launch.say(f"{failed} of {quotes} quotes have no volatility; the column error says why")
    on_root(comm, partial(_draw, table, args.plot))


def calibrate(args: argparse.Namespace, comm: MPI.Intracomm, out: TextIO) -> None:
    from mpipint.market.calibration import saved
    from mpipint.market.calibration.calibrate import fit_rows

    task = partial(fit_rows, wishes=partial(_wishes, args), **_implied(args))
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
            if args.save:
                saved.save(fit, args.save)
            _draw(fit, args.plot)

    on_root(comm, report)
    if unsaved:
        raise unsaved


def _job(args: argparse.Namespace, output: Output) -> job.Job:
    defaults = arguments.texts(args)
    for name in ("expiry_time", "strike_scale", "price_scale", "futures"):
        if (text := vars(args).get(name)) is not None:
            defaults[name] = text
    columns = _by_name("columns", args.columns, "TITLE")
    hints = Hints(args.encoding, args.decimal_mark, args.date_order, columns)
    solver = vars(args).get("solver", Solver())
    path = vars(args).get("model_file")
    beneath = texts_in(path, defaults.get("model")) if path else {}
    return job.Job(
        args.table,
        defaults,
        hints,
        solver,
        output,
        progress=True,
        label=parameters.flag,
        beneath=beneath,
    )


def _complain(error: str) -> None:
    progress.say(f"error: {error}")


def _status(statuses: Counter[int]) -> int:
    """The lowest among the rows that failed."""
    rows = statuses.total()
    if failed := rows - statuses.pop(0, 0):
        launch.say(f"{failed} of {rows} rows failed")
    return min(statuses, default=0)


def _shifts(args: argparse.Namespace) -> Any:
    from mpipint.market.risk.shifts import Shifts

    def given(name: str) -> str:
        return " ".join(vars(args)[name] or ["0"])

    read = Reader({})
    return Shifts.checked(
        spot_shifts=read.fractions("spot_shifts", given("spot_shifts")),
        vol_shifts=read.fractions("vol_shifts", given("vol_shifts")),
        days=read.amounts("days", given("days")),
    )


def _implied(args: argparse.Namespace) -> dict[str, Any]:
    return {"imply_yield": args.imply_yield, "imply_spot": args.imply_spot}


def _wishes(args: argparse.Namespace) -> Any:
    from mpipint.market.calibration.wishes import Wishes

    read = Reader({}).fraction
    values, ranges = (
        _by_name("fixed", args.fixed, "VALUE"),
        _by_name("bounds", args.bounds, "LOW:HIGH"),
    )
    fixed = {name.replace("-", "_"): read("fixed", text) for name, text in values.items()}
    bounds = {
        name.replace("-", "_"): [read("bounds", end) if end else None for end in text.split(":")]
        for name, text in ranges.items()
    }
    return Wishes.checked(args.fitted.lower(), fixed, bounds, args.start, args.robust)


def _by_name(argument: str, pairs: list[str], value: str) -> dict[str, str]:
    if wrong := [pair for pair in pairs if "=" not in pair]:
        raise InputError(f"must be NAME={value}, not {wrong[0]!r}", argument)
    texts = dict(pair.split("=", 1) for pair in pairs)
    if len(texts) < len(pairs):
        raise InputError("must not give one name twice", argument)
    return texts


def _draw(what: object, path: Path | None) -> None:
    if path:
        from mpipint.plots.figures import plot

        plot(what, path)
