"""Runs commands on more ranks than there are cores, and times them along the critical path."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

_HERE = Path(__file__).resolve().parent
SHARING_CORES = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
}


def simulate(ranks: int, commands: Sequence[str], repeat: int = 1) -> list[dict]:
    """The run record of each `price` or `example`: the fastest of so many, with `collectives`."""
    if not shutil.which("mpicc"):
        sys.exit("the clock needs Open MPI's mpicc; on Debian, install libopenmpi-dev")
    with tempfile.TemporaryDirectory() as folder:
        library, results = Path(folder, "clock.so"), Path(folder, "results")
        compiler = "mpicc", "-O2", "-shared", "-fPIC"
        subprocess.run([*compiler, _HERE / "clock.c", "-o", library, "-lm"], check=True)
        launcher = "mpiexec", "-n", str(ranks), "-x", f"LD_PRELOAD={library}"
        rank = sys.executable, _HERE / "rank.py", results, str(repeat), *commands
        done = subprocess.run(
            [*launcher, *rank], env=os.environ | SHARING_CORES, capture_output=True, text=True
        )
        lines = results.read_text().splitlines() if results.exists() else []
    if done.returncode or len(lines) < len(commands):
        print(*(_summary(json.loads(line)) for line in lines), sep="\n", file=sys.stderr)
        sys.exit(f"command {len(lines) + 1} failed\n{done.stderr[-2000:]}")
    return list(map(json.loads, lines))


def _summary(run: dict) -> str:
    result = run["result"]
    phases = sorted(run["phases"].items(), key=lambda phase: -phase[1]["max"])[:6]
    return (
        f"  {result['seconds']:.3f} s simulated, by {result['method']} on {run['ranks']} ranks, "
        f"with {run['collectives']} collectives\n  longest phases: "
        + ", ".join(f"{name} {seconds['max']:.3f}" for name, seconds in phases)
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="scripts/critical-path", description=__doc__)
    parser.add_argument("ranks", type=int)
    parser.add_argument("commands", nargs="+", help="each is one `price` or `example`, in quotes")
    parser.add_argument("--repeat", type=int, default=1, help="report the best of so many runs")
    parser.add_argument("--json", action="store_true", help="print whole run records, one a line")
    args = parser.parse_args()
    runs = simulate(args.ranks, args.commands, args.repeat)
    for command, run in zip(args.commands, runs, strict=True):
        print(json.dumps(run) if args.json else f"{command}\n{_summary(run)}")
