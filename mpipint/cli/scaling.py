"""The `scaling` command."""

import argparse
from dataclasses import replace
from pathlib import Path

from mpipint import checks
from mpipint.errors import InputError
from mpipint.studies.scaling.study import Study, conduct, rate_probes, study_grid


def run(args: argparse.Namespace, petsc_options: list[str]) -> int:
    """Nothing here may start MPI: under a launcher, the other ranks have left already."""
    for ranks in args.ranks or ():
        checks.count("ranks", ranks, 1, 10**6)
    checks.count("repeat", args.repeat, 1)
    checks.count("space_ranks", 1 if args.space_ranks is None else args.space_ranks, 1)
    checks.number("latency", args.latency, 0)
    checks.number("bandwidth", args.bandwidth, 0, above=True)
    if args.windows is not None:
        raise InputError("is not for a study, which solves all steps at once", "windows")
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


def _study(args: argparse.Namespace, kind: str, grow: str, petsc_options: list[str]) -> Study:
    example = args.example or "heston"
    grid = study_grid(example, args.ns, args.nv, args.nt)
    return Study(kind, example, grid, grow, args.space_ranks, petsc_options)


def _to_project(args: argparse.Namespace, directory: Path) -> Study:
    """The study in `directory` with the flags' changes, or else the flags' own."""
    if not (directory / "study.json").exists():
        return _study(args, "strong", "time", [])
    study = Study.read(directory)
    if args.example not in (None, study.example):
        raise InputError(f"must be {study.example}, as in the study in {directory}", "example")
    if args.ns or args.nv or args.nt:
        nv = args.nv or (None if args.ns else study.grid.get("nv"))
        counts = args.ns or study.grid["ns"], nv, args.nt or study.grid["nt"]
        study = replace(study, grid=study_grid(study.example, *counts))
    return replace(study, space_ranks=args.space_ranks or study.space_ranks)


def _model(args: argparse.Namespace, directory: Path, launcher: str) -> int:
    """Measure kernel rates on one rank, unless they are in `directory` already, and project."""
    study = _to_project(args, directory)
    probes = rate_probes(study.example)
    places = [directory / f"rates-{study.example}-{name}" for name in probes]
    for place, probe in zip(places, probes.values(), strict=True):
        if conduct(probe, place, probe.measurements([1], args.repeat), launcher, args.sbatch):
            print(f"Run this again when the jobs for {place} have ended.")
    if not all((place / "stepping-00001-1.json").exists() for place in places):
        return 0
    from mpipint.studies.scaling.projection import projection

    counts = args.ranks or [1, 2, 4, 8, 16, 32, 64, 256, 1024]
    print(projection(study, directory, places, counts, args.latency, args.bandwidth))
    return 0
