"""Running a scaling study: one new MPI job for each measurement.

This process does not start MPI.
"""

import contextlib
import os
import shlex
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from mpipint import files
from mpipint.errors import ConvergenceError, InputError, Interrupted, MpipintError
from mpipint.market.inputs import parameters, parsing
from mpipint.pricing.request import FEWEST_INTERVALS
from mpipint.records import write
from mpipint.solver.settings import Solver
from mpipint.studies import basket
from mpipint.studies.scaling import records

_KEPT_MPI_SETTINGS = (
    "OMPI_ALLOW_",
    "OMPI_MCA_pml",
    "OMPI_MCA_btl",
    "OMPI_MCA_coll",
    "OMPI_MCA_rmaps",
)
_USUAL_GRIDS = {
    "bs": {"ns": 2560, "nt": 512},
    "spread": {"ns": 128, "nv": 128, "nt": 64},
    "heston": {"ns": 160, "nv": 80, "nt": 64},
    basket.NAME: basket.GRID,
}
_PROBE_GRIDS = {
    "bs": {"ns": 4096},
    "spread": {"ns": 256, "nv": 128},
    "heston": {"ns": 256, "nv": 128},
    basket.NAME: {"ns": 96, "nv": 32},
}
"""The grids in space on which the cost model is calibrated for an example."""


class Measurement(NamedTuple):
    """A run of `method` on the problem that the study gives to `ranks` ranks.

    "stepping" is on one rank, and "space" is stepping on all the ranks.
    """

    method: str
    ranks: int
    repetition: int

    @property
    def name(self) -> str:
        return f"{self.method}-{self.ranks:05d}-{self.repetition}"

    @property
    def processes(self) -> int:
        return 1 if self.method == "stepping" else self.ranks


@dataclass(frozen=True)
class Study:
    """What all the runs of a study have in common. In a weak study, `grid` is that of one rank.

    If there is a `contract`, which is the parameters of `price` as text, then `example` is "price".
    `tuning` holds the further arguments of `Solver`.
    """

    kind: str
    example: str
    grid: dict[str, int]
    grow: str
    space_ranks: int | None
    petsc_options: list[str]
    contract: dict[str, str] = field(default_factory=dict)
    method: str = "pint"
    tuning: dict[str, Any] = field(default_factory=dict)
    windows: int | None = None

    @classmethod
    def read(cls, directory: Path) -> "Study":
        stored = records.read(directory / "study.json", "mpipint-study")
        return cls(**{name: stored[name] for name in cls.__dataclass_fields__ if name in stored})

    @property
    def series(self) -> str:
        """The name of the runs that are studied."""
        return "space" if self.method == "stepping" else self.method

    @property
    def subject(self) -> str:
        if not self.contract:
            return f"the {self.example} example"
        return f"a {self.contract['payoff']} under the {self.contract.get('model', 'bs')} model"

    def solver_on(self, ranks: int) -> Solver:
        """`space_ranks` applies where it divides the ranks."""
        split = self.space_ranks if self.space_ranks and ranks % self.space_ranks == 0 else None
        return Solver(self.method, space_ranks=split, **self.tuning)

    def begin(self, directory: Path) -> None:
        """Claim the directory, or make sure that the runs in it are of this very study."""
        has_runs = any(directory.glob("*-[0-9]*-*.json")) or any(directory.glob("*.job"))
        if not ((directory / "study.json").exists() and has_runs):
            with files.refusing(directory, "create"):
                directory.mkdir(parents=True, exist_ok=True)
            write(directory / "study.json", "mpipint-study", asdict(self))
            return
        theirs, ours = (_settings(study) for study in (self.read(directory), self))
        for name in theirs | ours:
            if theirs.get(name) != ours.get(name):
                raise InputError(
                    f"{directory} holds another study, with {name} {theirs.get(name)} and not "
                    f"{ours.get(name)}; choose another directory",
                    "directory",
                )

    def grid_for(self, ranks: int) -> dict[str, int]:
        grown = [name for name in self.grid if (name == "nt") == (self.grow == "time")]
        axes = len(grown)
        if "nv" in grown and self.example == basket.NAME:
            axes += 1  # its nv counts the intervals of two axes
        if "ns" in grown and self.contract:
            axes = parsing.request(self.contract).model.variables
        factor = ranks ** (1 / axes) if self.kind == "weak" else 1
        return {name: round(n * factor) if name in grown else n for name, n in self.grid.items()}

    def measurements(self, rank_counts: Sequence[int], repeat: int) -> Iterator[Measurement]:
        """One rank and stepping are always among them, since the others are compared with them."""
        for repetition in range(1, repeat + 1):
            for ranks in sorted({1, *rank_counts}):
                yield Measurement(self.series, ranks, repetition)
                if ranks == 1 or self.kind == "weak":
                    yield Measurement("stepping", ranks, repetition)
                if ranks > 1 and self.series != "space":
                    yield Measurement("space", ranks, repetition)

    def command(self, launcher: str, measurement: Measurement, record: Path) -> list[str]:
        method, ranks, _ = measurement
        studied = method == self.series
        flags: dict[str, Any] = {**self.grid_for(ranks), "windows": self.windows}
        flags |= {"method": self.method if studied else "stepping", "record": record.resolve()}
        if studied:
            flags |= self.tuning | {"space_ranks": self.solver_on(ranks).space_ranks}
        if method == "space" and not (self.contract or flags.get("space_ranks")):
            flags["space_ranks"] = ranks  # or it would use one rank where that is faster
        job = ["price", *_as_flags(self.contract)] if self.contract else ["example", self.example]
        return [
            *(*_words(launcher, "launcher"), "-n", str(measurement.processes)),
            *(sys.executable, "-m", "mpipint", *job),
            *(f"{parameters.flag(name)}={x}" for name, x in flags.items() if x is not None),
            *(self.petsc_options if studied else ()),
        ]


def _settings(study: Study) -> dict[str, Any]:
    """Each under its own name, and not in the groups in which they are stored."""
    settings = asdict(study)
    for group in ("grid", "contract", "tuning"):
        settings |= settings.pop(group)
    return settings


def _as_flags(texts: dict[str, str]) -> Iterator[str]:
    for name, text in texts.items():
        kind = parameters.PARAMETERS[name].kind
        if kind == "switch":
            yield parameters.flag(name)
        elif kind in parameters.LISTS:
            yield from (parameters.flag(name), *text.split())
        else:
            yield f"{parameters.flag(name)}={text.strip()}"


def study_grid(example: str, ns: int | None, nv: int | None, nt: int | None) -> dict[str, int]:
    """An example's usual grid, with these counts. `nv` keeps its proportion to `ns`."""
    usual = _USUAL_GRIDS[example]
    if nv and "nv" not in usual:
        raise InputError(f"is not used by the {example} example, which has one axis", "nv")
    grid = {"ns": ns or usual["ns"]}
    if "nv" in usual:
        # Not `proportional_nv`, which rounds down: a stored study must get its own grid again.
        grid["nv"] = nv or max(round(usual["nv"] * (grid["ns"] / usual["ns"])), FEWEST_INTERVALS)
    return grid | {"nt": nt or usual["nt"]}


def probe_for(study: Study) -> Study:
    """The study whose runs on one rank calibrate the cost model.

    A contract must be priced itself, since only that shows which grids it needs.
    """
    if study.contract:
        return replace(study, kind="strong", method="pint", space_ranks=None)
    grid = _PROBE_GRIDS[study.example] | {"nt": 96}
    return Study("strong", study.example, grid, "time", None, [], tuning=study.tuning)


def conduct(
    study: Study, directory: Path, wanted: Iterator[Measurement], launcher: str, sbatch: str | None
) -> int:
    """Run or submit the measurements that have no record yet. Returns how many are in the queue."""
    study.begin(directory)
    queued = 0
    for measurement in wanted:
        record = directory / f"{measurement.name}.json"
        if record.exists():
            continue
        command = study.command(launcher, measurement, record)
        if sbatch is None:
            print(f"running {measurement.name}", file=sys.stderr, flush=True)
            _execute(command)
        else:
            _submit(command, measurement.processes, record, sbatch)
            if not record.exists():
                queued += 1
    return queued


def _submit(command: list[str], ranks: int, record: Path, options: str) -> None:
    ticket = record.with_suffix(".job")
    if ticket.exists():
        in_queue = _execute(["squeue", "--me", "-h", "-o", "%i"]).split()
        if ticket.read_text().strip() in in_queue:
            return
    settings = (
        f"--ntasks={ranks}",
        "--hint=nomultithread",
        "--exclusive",
        *(() if "--mem" in options else ("--mem=0",)),  # all that the nodes have
        f"--job-name=mpipint-{record.stem}",
        "--output=" + str(record.with_suffix(".out").resolve()).replace("%", "%%"),
    )
    job = _execute(
        [
            "sbatch",
            "--parsable",
            *settings,
            *_words(options, "sbatch"),
            "--wrap",
            shlex.join(command),
        ]
    )
    with files.replacing(ticket) as file:
        file.write(job.strip().partition(";")[0].encode())
    print(f"submitted {record.stem} as job {ticket.read_text()}", file=sys.stderr, flush=True)


def _words(text: str, parameter: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError as error:
        raise InputError(
            f"must be quoted as in a shell, unlike {text!r}: {error}", parameter
        ) from None


def _execute(command: list[str]) -> str:
    """Run a command to its end, or end it if this process is told to stop. Returns its output."""

    def stop(number: int, frame: object) -> None:
        raise Interrupted(
            "the study was stopped; the same command goes on with the runs that are missing"
        )

    for number in (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT):
        signal.signal(number, stop)
    with files.refusing(Path(command[0]), "run"):
        child = subprocess.Popen(
            command, env=_environment(), stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True
        )
    try:
        output = child.communicate()[0]
    except Interrupted:
        child.terminate()
        child.wait()
        raise
    if child.returncode:
        kinds = {kind.exit_status: kind for kind in (InputError, ConvergenceError)}
        kind = kinds.get(child.returncode, MpipintError)
        raise kind(f"this ended with status {child.returncode}: {shlex.join(command)}")
    return output


def _environment() -> dict[str, str]:
    """Ours, less what makes a child believe that it is a rank of the job that started us."""
    if "OMPI_COMM_WORLD_RANK" not in os.environ and "PMI_RANK" not in os.environ:
        return dict(os.environ)
    with contextlib.suppress(AttributeError, OSError):  # nor is it to inherit our pinning
        os.sched_setaffinity(0, os.sched_getaffinity(os.getppid()))
    return {
        name: value
        for name, value in os.environ.items()
        if name.startswith(_KEPT_MPI_SETTINGS)
        or not name.startswith(("OMPI_", "PMIX_", "PMI_", "ORTE_"))
    }
