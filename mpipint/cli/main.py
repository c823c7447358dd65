"""From the arguments to the exit status."""

import argparse
import contextlib
import io
import sys
import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path

from mpipint import files
from mpipint.cli import arguments, launch
from mpipint.cli.flags import PRINT_TABLES
from mpipint.errors import InputError, MpipintError
from mpipint.market.inputs import model_texts, parameters, parsing
from mpipint.parallel import launcher
from mpipint.parallel.failure import failing_together
from mpipint.parallel.libraries import MissingMpi
from mpipint.pricing.request import Grid
from mpipint.solver.settings import Solver
from mpipint.studies import basket


def main(argv: Sequence[str] | None = None) -> int:
    """Only the first rank speaks, and only it reports a failure in its status.

    A launcher ends the job at the first bad status, which could cut the message short.
    """
    warnings.showwarning = lambda message, *_, **__: launch.warn(message)
    try:
        status = _run(sys.argv[1:] if argv is None else argv)
    except MissingMpi as error:
        return launch.leave_without_mpi(error)
    except MpipintError as error:
        launch.say(f"error: {_describe(error)}")
        status = error.exit_status
    except MemoryError:
        launch.say("error: there is not enough memory; use a coarser grid, or more ranks")
        status = 1
    except KeyboardInterrupt:
        launch.say("interrupted")
        status = 1
    return status if launch.is_first_rank() else 0


def _run(argv: Sequence[str]) -> int:
    try:
        with contextlib.redirect_stdout(sys.stdout if launch.is_first_rank() else io.StringIO()):
            args, petsc_options = arguments.parse(argv)
        _check(args)
        launch.check_before_start(petsc_options)
    except InputError as error:
        launch.refuse(error)
    except Exception:
        launch.crash()
    if args.command == "scaling":  # it starts MPI jobs, and so must not be one
        from mpipint.cli import scaling

        return scaling.run(args, petsc_options) if launch.is_first_rank() else 0
    world = launch.start(petsc_options)
    with failing_together(world):
        from mpipint.cli import commands

        status = commands.run(args, world)
        if unused := launch.unused(petsc_options):
            advice = "mpipint's own flags have two dashes"
            if all(name.startswith(("-ksp_", "-pc_", "-step_b_")) for name in unused):
                advice = "check the spelling, and that the method is pint"
            launch.warn(f"PETSc did not use {', '.join(unused)}; {advice}")
    return status


def _describe(error: MpipintError) -> str:
    notes = "".join(f" ({note})" for note in getattr(error, "__notes__", ()))
    if isinstance(error, InputError) and error.parameter:
        return f"{parameters.flag(error.parameter)} {error.reason}{notes}"
    return f"{error}{notes}"


def _check(args: argparse.Namespace) -> None:
    """Refuse what can be refused without MPI, and add `solver`, `grid` and `request` to args."""
    given = vars(args)
    if "method" in given:
        args.solver = arguments.solver(args)
        _warn_of_ignored_flags(args.solver, args.command == "scaling")
    if given.get("checkpoint_interval") is not None and not args.checkpoint:
        raise InputError("needs --checkpoint", "checkpoint_interval")
    if "ns" in given:
        fixed = any(count is not None for count in (args.ns, args.nv, args.nt))
        args.grid = Grid(args.ns, args.nv, args.nt) if fixed else None
    _add_request(args)
    if (given.get("dry_run") or 0) < 0:
        raise InputError(f"must be a number of ranks, not {args.dry_run}", "dry_run")
    _check_paths(args)


def _warn_of_ignored_flags(solver: Solver, for_a_study: bool) -> None:
    if solver.method == "stepping":
        if not for_a_study and solver.space_ranks not in (None, launcher.current().size):
            launch.warn("--method stepping ignores --space-ranks unless that is all the ranks")
        solver = replace(solver, space_ranks=None)
    if solver.method in ("stepping", "direct") and solver.tunes_pint:
        launch.warn(f"--method {solver.method} ignores the flags that tune pint")


def _add_request(args: argparse.Namespace) -> None:
    if args.command in ("price", "implied-vol"):
        texts = arguments.texts(args)
        if path := vars(args).get("model_file"):
            texts = parameters.with_defaults(model_texts.texts_in(path, texts.get("model")), texts)
        if args.command == "implied-vol":
            texts["vol"] = "0"
        settings = {"grid": args.grid, "windows": args.windows, "solver": args.solver}
        args.request = parsing.request(texts, parameters.flag, **settings)
    elif args.command == "example" and args.name == basket.NAME:
        if args.paper:
            raise InputError("does not apply to the basket, which is not in the paper", "paper")
        args.command = "price"
        args.request = basket.request(args.grid, args.windows, args.solver)


def _check_paths(args: argparse.Namespace) -> None:
    """Also adds `written`, the files that the command will write."""
    given = vars(args)
    if given.get("output") == Path("/dev/stdout") and args.command in PRINT_TABLES:
        args.output = None  # that name will lead to standard error, where PETSc's output goes
    if given.get("plot"):
        files.check_picture(args.plot, "plot")
    names = "table", "output", "plot", "record", "checkpoint", "save", "model_file"
    paths = [given[name] for name in names if given.get(name)]
    paths += [Path(given[name]) for name in parameters.SURFACES if isinstance(given.get(name), str)]
    if given.get("start") and not (given.get("save") and files.same(args.start, args.save)):
        paths.append(args.start)  # a fit may take the place of the one that it began from
    if any(files.same(*pair) for pair in combinations(paths, 2)):
        raise InputError(f"one file would overwrite another among {', '.join(map(str, paths))}")
    for name in ("record", "save"):
        if given.get(name):
            files.check_format(given[name], [".json"], name)
    if given.get("output") and "table" not in given:
        files.check_format(args.output, [".npz"], "output")
    args.written = [given[name] for name in ("output", "plot", "record", "save") if given.get(name)]
