"""From the arguments to the exit status."""

import argparse
import contextlib
import io
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from mpipint.cli import arguments, launch, parameters
from mpipint.errors import ConvergenceError, InputError, MpipintError
from mpipint.pricing.request import Grid

_PICTURES = ".png", ".pdf", ".svg"


def main(argv: Sequence[str] | None = None) -> int:
    """Only the first rank speaks, and only it reports a failure in its status.

    A launcher ends the job at the first bad status, which could cut the message short.
    """
    first = launch.is_first_rank()
    warnings.showwarning = lambda message, *_, **__: launch.warn(message) if first else None
    try:
        with contextlib.redirect_stdout(sys.stdout if first else io.StringIO()):
            args, petsc_options = arguments.parse(sys.argv[1:] if argv is None else argv)
        _check(args)
        if args.command == "scaling":  # it starts MPI jobs, and so must not be one
            return (
                int(import_module("mpipint.cli.scaling").run(args, petsc_options)) if first else 0
            )
        launch.start(petsc_options)
        status = int(import_module("mpipint.cli.commands").run(args))
        if first and (unused := launch.unused(petsc_options)):
            launch.warn(
                f"PETSc did not use {', '.join(unused)}; mpipint's own flags have two dashes"
            )
        return status if first else 0
    except MpipintError as error:
        if not first:
            return 0
        print(f"mpipint: error: {_describe(error)}", file=sys.stderr, flush=True)
        return (
            2 if isinstance(error, InputError) else 3 if isinstance(error, ConvergenceError) else 1
        )
    except KeyboardInterrupt:
        print("mpipint: interrupted", file=sys.stderr)
        return 1


def _describe(error: MpipintError) -> str:
    if isinstance(error, InputError) and error.parameter:
        return f"{parameters.flag(error.parameter)} {error.reason}"
    return str(error)


def _check(args: argparse.Namespace) -> None:
    """Refuse all that can be refused without MPI, and add `solver`, `grid` and `request` to
    args."""
    given = vars(args)
    if "method" in given:
        args.solver = arguments.solver(args)
    if "ns" in given:
        fixed = any(count is not None for count in (args.ns, args.nv, args.nt))
        args.grid = Grid(args.ns, args.nv, args.nt) if fixed else None
    if args.command in ("price", "implied-vol"):
        texts = arguments.texts(args) | ({"vol": "0"} if args.command == "implied-vol" else {})
        settings = {"grid": args.grid, "windows": args.windows, "solver": args.solver}
        args.request = parameters.request(texts, parameters.flag, **settings)
    if given.get("plot") and args.plot.suffix.lower() not in _PICTURES:
        raise InputError(f"must end in one of {', '.join(_PICTURES)}, unlike {args.plot}", "plot")
    if (given.get("dry_run") or 0) < 0:
        raise InputError(f"must be a number of ranks, not {args.dry_run}", "dry_run")
    paths = [
        given[name]
        for name in ("book", "output", "plot", "record", "checkpoint")
        if given.get(name)
    ]
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError(f"one file would overwrite another among {', '.join(map(str, paths))}")
    args.written = [given[name] for name in ("output", "plot", "record") if given.get(name)]
