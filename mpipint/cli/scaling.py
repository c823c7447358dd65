"""The `scaling` command."""

import argparse
from pathlib import Path

from mpipint import checks
from mpipint.errors import InputError
from mpipint.studies.scaling import Study, conduct

_GRIDS = {
    "bs": {"ns": 2560, "nt": 512},
    "spread": {"ns": 128, "nv": 128, "nt": 64},
    "heston": {"ns": 160, "nv": 80, "nt": 64},
    "basket": {"ns": 96, "nv": 24, "nt": 64},
}
_PROBES = {"bs": {"ns": 4096}, "basket": {"ns": 96, "nv": 32}}
"""The grids on which the cost model measures its rates, where they are not the usual one."""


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
        study = Study(
            args.action, args.example, _grid(args), args.grow, args.space_ranks, petsc_options
        )
        wanted = study.measurements(args.ranks or [1, 2], args.repeat)
        if queued := conduct(study, directory, wanted, launcher, args.sbatch):
            print(
                f"{queued} jobs are in the queue. Afterwards: python -m mpipint scaling "
                f"report --directory {directory}"
            )
            return 0
    from mpipint.cli.scaling_report import report

    print(report(directory))
    return 0


def _grid(args: argparse.Namespace) -> dict[str, int]:
    usual = _GRIDS[args.example]
    if args.nv and "nv" not in usual:
        raise InputError(f"is not used by the {args.example} example, which has one axis", "nv")
    ratio = (args.ns or usual["ns"]) / usual["ns"]
    return {
        name: vars(args)[name] or max(round(n * (1 if name == "nt" else ratio)), 4)
        for name, n in usual.items()
    }


def _model(args: argparse.Namespace, directory: Path, launcher: str) -> int:
    """Measure kernel rates on one rank, then project the study in `directory`, or the flags'."""
    if (directory / "study.json").exists():
        study = Study.read(directory)
    else:
        study = Study("strong", args.example, _grid(args), "time", args.space_ranks, [])
    space = _PROBES.get(study.example, {"ns": 256, "nv": 128})
    shapes = {
        "small": {name: n // 8 for name, n in space.items()} | {"nt": 8},
        "flat": space | {"nt": 8},
        "deep": space | {"nt": 96},
    }
    places = [directory / f"rates-{study.example}-{name}" for name in shapes]
    for place, grid in zip(places, shapes.values(), strict=True):
        probe = Study("strong", study.example, grid, "time", None, [])
        if conduct(probe, place, probe.measurements([1], args.repeat), launcher, args.sbatch):
            print(f"Run this again when the jobs for {place} have ended.")
    if not all((place / "stepping-00001-1.json").exists() for place in places):
        return 0
    from mpipint.cli.projection import projection

    counts = args.ranks or [1, 2, 4, 8, 16, 32, 64, 256, 1024]
    print(projection(study, directory, places, counts, args.latency, args.bandwidth))
    return 0
