"""Ways to run mpipint, shared by the tests."""

import atexit
import json
import os
import subprocess
import sys
import tempfile
import textwrap
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

import mpipint as mp
from mpipint.cli import arguments, main
from mpipint.market.books.book_rows import Book
from mpipint.market.inputs import job
from mpipint.parallel.resources import Resources
from mpipint.parallel.transpose import Transpose
from mpipint.pricing.pricer import price_request
from mpipint.solver.running.loading import load
from mpipint.solver.running.planner import Planner
from mpipint.solver.running.run import running
from mpipint.solver.running.task import Task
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
    # Tests run side by side, so ranks must neither sit on the same cores nor spin while they wait.
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
    **os.environ,
    "PYTHONPATH": os.pathsep.join(
        [str(ROOT), str(ROOT / "tests"), os.environ.get("PYTHONPATH", "")]
    ),
}
LASTING = ExitStack()
atexit.register(LASTING.close)


def loaded(comm, method, dimensions, space_ranks=None, recipe=None):
    """A planner whose kernels have been loaded."""
    solver, recipe = Solver(method, space_ranks=space_ranks), recipe or Recipe.fast(dimensions)
    planner = Planner(solver, recipe, dimensions, Resources.of(comm))
    load(comm, planner)
    return planner


def solve(problem, method="pint", comm=MPI.COMM_SELF, space_ranks=None, recipe=None, **changes):
    """A problem's `Solved`, with every slice among its samples."""
    dimensions = len(problem.axes)
    recipe = replace(recipe or Recipe.fast(dimensions), **changes)
    with running(comm, loaded(comm, method, dimensions, space_ranks, recipe), dict) as run:
        return run.solve(Task(problem, Probe.everything(problem)))


def step_b_solution(solver, rhs):
    """Both are complex, with a row for each of this rank's nodes and a column for each shift."""
    parts = np.ascontiguousarray(rhs.view(float).T)
    (rows,) = Transpose(MPI.COMM_SELF, [[range(len(parts))]], [range(len(rhs))], float).rows
    rows.put(parts)
    solver.solve(rows)
    rows.take(parts)
    return np.ascontiguousarray(parts.T).view(complex)


def rows_of_book(table, hints, defaults):
    def read(job, place):
        book = Book(job, place)
        return list(book.rows(book.table.raw_rows()))

    return job.run(job.Job(table, defaults, hints), MPI.COMM_SELF, read)


def request_of(command):
    """What a `price` command asks for."""
    args, _ = arguments.parse(command.split())
    main._check(args)
    return args.request


def resumed_again_and_again(request):
    """Its result, if it is stopped at every third chance. The checkpoint is the file `state`."""
    solver, left = replace(request.solver, checkpoint="state", checkpoint_interval=0), []

    def stop_soon(*_):
        left.pop()
        if not left:
            raise mp.Interrupted("stopped")

    for stops in range(200):
        left[:] = range(3)
        with suppress(mp.Interrupted):
            result = price_request(replace(request, solver=solver), MPI.COMM_SELF, stop_soon)
            assert stops
            return result
    raise AssertionError("it makes no progress")


@cache
def warm_python():
    """The program of warm.py. Its server lasts as long as this process."""
    if not hasattr(os, "pidfd_open"):
        return sys.executable
    directory = LASTING.enter_context(tempfile.TemporaryDirectory())
    command = [sys.executable, ROOT / "tests/warm.py", directory]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    server = LASTING.enter_context(subprocess.Popen(command, env=CHILD, text=True, **pipes))
    return server.stdout.readline().strip()


def command_line(arguments, ranks=None, program=("-m", "mpipint"), python=sys.executable):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks else []
    words = arguments.split() if isinstance(arguments, str) else map(str, arguments)
    return [*launcher, python, *program, *words]


def run(arguments, ranks=None, status=0, program=("-m", "mpipint"), cwd=None, env=None, cold=False):
    """Run the command line in new processes, and check that they end with a `status`.

    They are `cold` if they start from nothing, as users' do.
    """
    done = subprocess.run(
        command_line(arguments, ranks, program, sys.executable if cold else warm_python()),
        env=CHILD | (env or {}),
        cwd=cwd,
        capture_output=True,
        text=True,
        stdin=subprocess.DEVNULL,
        timeout=300,
        check=False,
    )
    allowed = status if isinstance(status, tuple) else [status]
    assert done.returncode in allowed, done.stdout + done.stderr
    return done


def run_json(arguments, ranks=None):
    return json.loads(run(f"{arguments} --json", ranks).stdout)


def on_ranks(ranks, check, *arguments, env=None, status=0):
    """Run a function of collective.py on some ranks."""
    program = "-m", "mpi4py", str(ROOT / "tests/collective.py")
    return run([check, *arguments], ranks, status, program, env=env)


def run_python(code, *arguments, **keywords):
    return run(arguments, program=("-c", textwrap.dedent(code)), cold=True, **keywords)


def with_fault(fault, rank, arguments, ranks, status=0):
    """Run the command line after a function of faults.py has broken something on one rank."""
    program = str(ROOT / "tests/faults.py"), fault, str(rank)
    return run(arguments, ranks, status, program)


def thorough(*values):
    return pytest.param(*values, marks=pytest.mark.thorough)
