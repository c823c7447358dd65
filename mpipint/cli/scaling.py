"""The `scaling` command."""

import argparse
import hashlib
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpipint import checks
from mpipint.cli import arguments
from mpipint.errors import InputError
from mpipint.market.inputs import parameters, parsing
from mpipint.studies.scaling.study import Study, conduct, probe_for, study_grid

_TUNING = "preconditioner", "alpha", "step_b"


def run(args: argparse.Namespace, petsc_options: list[str]) -> int:
    """Nothing here may start MPI: under a launcher, the other ranks have left already."""
    for ranks in args.ranks or ():
        checks.count("ranks", ranks, 1, 10**6)
    checks.count("repeat", args.repeat, 1)
    checks.count("windows", 1 if args.windows is None else args.windows, 1)
    checks.number("latency", args.latency, 0)
    checks.number("bandwidth", args.bandwidth, 0, above=True)
    if args.action == "report" and not args.directory:
        raise InputError("is needed: it names the study to report on", "directory")
    directory = args.directory or Path("results", args.action)
    launcher = args.launcher or (
        "mpiexec" if args.sbatch is None else "srun --mpi=pmix --cpu-bind=cores --kill-on-bad-exit"
    )

    if args.action == "model":
        return _model(args, directory, launcher)
    if args.action != "report":
        study = _study(args, args.action, args.grow, petsc_options)
        wanted = study.measurements(args.ranks or [1, 2], args.repeat)
        if queued := conduct(study, directory, wanted, launcher, args.sbatch):
            print(
                f"{queued} jobs are in the queue. Afterwards: python -m mpipint scaling "
                f"report --directory {directory}"
            )
            return 0
    from mpipint.studies.scaling.report import report

    print(report(directory))
    return 0


def _tuning(args: argparse.Namespace) -> dict[str, Any]:
    return {name: value for name in _TUNING if (value := vars(args)[name]) is not None}


def _study(args: argparse.Namespace, kind: str, grow: str, petsc_options: list[str]) -> Study:
    contract, solver = arguments.texts(args), args.solver
    settings: dict[str, Any] = {
        "grow": grow,
        "space_ranks": solver.space_ranks,
        "petsc_options": petsc_options,
        "contract": contract,
        "method": solver.method,
        "tuning": _tuning(args),
        "windows": args.windows,
    }
    if not contract:
        example = args.example or "heston"
        grid = study_grid(example, args.ns, args.nv, args.nt)
        return Study(kind, example, grid, **settings)
    if args.example:
        raise InputError(f"excludes a contract's {parameters.flag(min(contract))}", "example")
    if "payoff" not in contract:
        name = parameters.flag(min(contract))
        raise InputError(f"is needed, since {name} is for a contract of your own", "payoff")
    parsing.request(contract, parameters.flag, grid=args.grid, windows=args.windows, solver=solver)
    if kind == "weak" and not (args.ns and args.nt):
        raise InputError("and --nt are needed: a weak study enlarges a fixed grid", "ns")
    grid = {name: count for name in ("ns", "nv", "nt") if (count := vars(args)[name])}
    return Study(kind, "price", grid, **settings)


def _to_project(args: argparse.Namespace, directory: Path) -> Study:
    """The study in `directory` with the flags' changes, or else the flags' own."""
    if arguments.texts(args) or not (directory / "study.json").exists():
        return _study(args, "strong", "time", [])
    study = Study.read(directory)
    if args.example not in (None, study.example):
        raise InputError(f"must be {study.example}, as in the study in {directory}", "example")
    if study.contract and args.grid:
        raise InputError(f"needs the contract's flags too; {directory} has its own grid", "ns")
    if args.grid:
        nv = args.nv or (None if args.ns else study.grid.get("nv"))
        counts = args.ns or study.grid["ns"], nv, args.nt or study.grid["nt"]
        study = replace(study, grid=study_grid(study.example, *counts))
    changes = {name: x for name in ("method", "space_ranks", "windows") if (x := vars(args)[name])}
    return replace(study, tuning=study.tuning | _tuning(args), **changes)


def _model(args: argparse.Namespace, directory: Path, launcher: str) -> int:
    """Time the methods on one rank, unless that has been done in `directory`, and project."""
    study = _to_project(args, directory)
    probe = probe_for(study)
    digest = hashlib.sha256(repr(probe).encode()).hexdigest()[:8]
    place = directory / f"rates-{study.example}-{digest}"
    if conduct(probe, place, probe.measurements([1], args.repeat), launcher, args.sbatch):
        print(f"Run this again when the jobs for {place} have ended.")
        return 0
    from mpipint.solver.running.cost import Network
    from mpipint.studies.scaling.projection import projection

    counts = args.ranks or [1, 2, 4, 8, 16, 32, 64, 256, 1024]
    print(projection(study, directory, place, counts, Network(args.latency, args.bandwidth)))
    return 0
