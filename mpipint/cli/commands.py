"""The commands that run under MPI. Each is collective, and rank 0 does the printing."""

import argparse
import json
import sys
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, TextIO

from mpi4py import MPI

from mpipint import files, records
from mpipint.cli import flags, launch, market, terminal
from mpipint.errors import InputError
from mpipint.parallel.failure import on_root
from mpipint.parallel.resources import Resources
from mpipint.pricing import storage
from mpipint.pricing.accuracy.ladder import Ladder
from mpipint.pricing.likely_mistakes import warn_of_mistakes
from mpipint.pricing.pricer import price_request
from mpipint.pricing.readout import record
from mpipint.pricing.result import Result
from mpipint.pricing.time_zero import TimeZero
from mpipint.solver.plan import Plan
from mpipint.solver.running.checkpoint import saved_run
from mpipint.solver.running.progress import Progress
from mpipint.studies.scaling import measurement


def run(args: argparse.Namespace, comm: MPI.Intracomm) -> int:
    on_root(comm, lambda: files.check_writable(*args.written))
    checkpoint = vars(args).get("checkpoint")
    if checkpoint and vars(args).get("dry_run") is None and on_root(comm, checkpoint.exists):
        launch.say(f"going on from {checkpoint}")
    machine_readable = vars(args).get("json") or args.command in flags.PRINT_TABLES
    out = launch.reserve_stdout() if machine_readable else sys.stdout
    with ExitStack() as stack:
        on_root(comm, lambda: [stack.enter_context(files.owning(path)) for path in args.written])
        return _COMMANDS[args.command](args, comm, out) or 0


def _price(args: argparse.Namespace, comm: MPI.Intracomm, out: TextIO) -> None:
    warn_of_mistakes(args.request)
    if args.dry_run is None:
        _report(args, comm, out, price_request(args.request, comm, Progress(comm)))
        return
    time_zero = TimeZero(args.request)
    if time_zero.settled:
        raise InputError("has nothing to plan: the option has expired or is knocked out", "dry_run")
    resources = _resources(args, comm)
    ladder = Ladder(time_zero.request, resources)
    plan = ladder.plan(ladder.expected)
    refusal = plan.refusal(resources)
    try:
        ladder.check()
    except InputError as error:
        refusal = refusal or str(error)
    _dry_run(args, comm, out, plan, refusal)


def _example(args: argparse.Namespace, comm: MPI.Intracomm, out: TextIO) -> None:
    from mpipint.studies.paper.examples import sized
    from mpipint.studies.paper.solving import plan_example, planner_for, solve_example

    example = sized(args.name, args.grid, args.windows)
    resources = _resources(args, comm)
    planner = planner_for(example, args.solver, args.paper, resources, saved_run(args.solver, comm))
    if args.dry_run is not None:
        plan = plan_example(example, planner)
        _dry_run(args, comm, out, plan, plan.refusal(resources))
        return
    _report(args, comm, out, solve_example(example, planner, comm, Progress(comm)))
    if args.default and not args.json and comm.rank == 0:
        print(
            "\nThis was the paper's Heston example. For your own contracts, see --help.", file=out
        )


def _implied_vol(args: argparse.Namespace, comm: MPI.Intracomm, out: TextIO) -> None:
    from mpipint.market.chains.implied import implied_vol_with_result

    vol, error, result = implied_vol_with_result(args.request, args.price, comm)
    estimate = None if args.request.grid else error  # a fixed grid's own error is unknown
    _report(args, comm, out, result, implied_vol=vol, implied_vol_error=estimate)


def _reproduce(args: argparse.Namespace, comm: MPI.Intracomm, out: TextIO) -> None:
    from mpipint.studies.paper.reproduce import reproduce

    if args.full and args.quick:
        raise InputError("and --quick exclude each other", "full")
    size = "default"
    if args.full or args.quick:
        size = "full" if args.full else "quick"
    reproduce(comm, args.directory, size, out)


def _info(args: argparse.Namespace, comm: MPI.Intracomm, out: TextIO) -> None:
    facts = measurement.surroundings(comm) | {"threads": launch.threads()}
    _print(args, comm, out, facts, lambda: terminal.facts(facts))


def _resources(args: argparse.Namespace, comm: MPI.Intracomm) -> Resources:
    """What this run has. A dry run for other ranks assumes this host's memory for each."""
    own = Resources.of(comm)
    if not args.dry_run or args.dry_run == comm.size:
        return own
    return replace(own, ranks=args.dry_run, cores=args.dry_run, memory_per_rank=own.memory_of_root)


def _dry_run(
    args: argparse.Namespace, comm: MPI.Intracomm, out: TextIO, plan: Plan, refusal: str | None
) -> None:
    ranks = args.dry_run or comm.size
    facts = {
        "method": plan.method,
        "ranks": ranks,
        "layout": record.layout(plan, ranks),
        "grid": record.grid(plan.size),
        "unknowns": plan.size.unknowns,
        "memory_per_rank": round(plan.memory),
        "refusal": refusal,
    }
    _print(args, comm, out, facts, lambda: terminal.dry_run(facts))


def _report(
    args: argparse.Namespace,
    comm: MPI.Intracomm,
    out: TextIO,
    result: Result,
    **extra: float | None,
) -> None:
    """Neither a closed pipe nor a file that cannot be written costs the other its result."""

    def deliver() -> None:
        try:
            _print(
                args, comm, out, extra | result.summary(), lambda: terminal.result(result, **extra)
            )
        finally:
            if args.output:
                storage.save(result, args.output)
            if measured:
                records.write(args.record, "mpipint-run", measured)
            if args.plot:
                from mpipint.plots.figures import plot

                plot(result, args.plot)

    measured = measurement.of(result, comm) if vars(args).get("record") else None
    on_root(comm, deliver)


def _print(
    args: argparse.Namespace,
    comm: MPI.Intracomm,
    out: TextIO,
    data: dict[str, Any],
    table: Callable[[], str],
) -> None:
    if comm.rank == 0:
        launch.deliver(json.dumps(data, allow_nan=False) if args.json else table(), out)


_COMMANDS: dict[str, Callable[[argparse.Namespace, MPI.Intracomm, TextIO], int | None]] = {
    "price": _price,
    "example": _example,
    "implied-vol": _implied_vol,
    "batch": market.batch,
    "risk": market.risk,
    "chain": market.chain,
    "calibrate": market.calibrate,
    "reproduce": _reproduce,
    "info": _info,
}
