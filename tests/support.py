"""Ways to run mpipint, shared by the tests."""

import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from conftest import ENVIRONMENT
from mpi4py import MPI

from mpipint.cli import arguments, main
from mpipint.solver.running.run import load, running
from mpipint.solver.settings import Recipe, Solver
from mpipint.solver.solution import Probe

ROOT = Path(__file__).parents[1]
PUT = "--payoff put --spot 100 --strike 100 --maturity 1 --rate 0.03"
CHILD = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_orte_execute_quiet": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    **ENVIRONMENT,
    "PYTHONPATH": os.pathsep.join(
        [str(ROOT), str(ROOT / "tests"), ENVIRONMENT.get("PYTHONPATH", "")]
    ),
}


def solve(problem, method="pint", comm=MPI.COMM_SELF, space_ranks=None, recipe=None, **changes):
    """A problem's `Solved`, with every slice among its samples."""
    dimensions = len(problem.axes)
    load(comm, method, dimensions)
    recipe = replace(recipe or Recipe.fast(dimensions), **changes)
    with running(comm, Solver(method, space_ranks=space_ranks), recipe, dict) as run:
        return run.solve(problem, Probe.everything(problem))


def request_of(command):
    """What a `price` command asks for."""
    args, _ = arguments.parse(command.split())
    main._check(args)
    return args.request


def command_line(arguments, ranks=None, program=("-m", "mpipint")):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks else []
    return [
        *launcher,
        sys.executable,
        *program,
        *(arguments.split() if isinstance(arguments, str) else map(str, arguments)),
    ]


def run(arguments, ranks=None, status=0, program=("-m", "mpipint"), cwd=None):
    """Run the command line in new processes, and check how they end."""
    done = subprocess.run(
        command_line(arguments, ranks, program),
        env=CHILD,
        cwd=cwd,
        capture_output=True,
        text=True,
        stdin=subprocess.DEVNULL,
        timeout=600,
        check=False,
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done


def run_json(arguments, ranks=None):
    return json.loads(run(f"{arguments} --json", ranks).stdout)


def on_ranks(ranks, check, *arguments, status=0):
    """Run a function of collective.py on some ranks."""
    program = "-m", "mpi4py", str(ROOT / "tests/collective.py")
    return run([check, *arguments], ranks, status, program)


def thorough(*values):
    return pytest.param(*values, marks=pytest.mark.thorough)
