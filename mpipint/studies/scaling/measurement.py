"""The record of a run: where its time, messages and memory went, and on what it ran."""

import platform
from collections import Counter
from importlib.metadata import version
from typing import Any

import mpi4py
import numpy as np
import petsc4py
from mpi4py import MPI
from petsc4py import PETSc

from mpipint import __version__
from mpipint.parallel import libraries, machine, meter
from mpipint.parallel.resources import Resources
from mpipint.pricing.result import Result


def surroundings(comm: MPI.Intracomm) -> dict[str, Any]:
    """Collective."""
    versions = {
        "mpipint": __version__,
        "python": platform.python_version(),
        **{name: version(name) for name in ("numpy", "scipy", "numba")},
        "mpi4py": mpi4py.__version__,
        "petsc4py": petsc4py.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
    }
    return {
        "versions": versions,
        "mpi_library": libraries.mpi_library(),
        "petsc_build": f"{np.dtype(PETSc.ScalarType)} scalars, {np.dtype(PETSc.IntType)} indices",
        "ranks": comm.size,
        "hosts": dict(Counter(comm.allgather(MPI.Get_processor_name()))),
        "oversubscribed": Resources.of(comm).cores < comm.size,
    }


def of(result: Result, comm: MPI.Intracomm) -> dict[str, Any]:
    """The record of the run that has just given `result`. Collective."""
    phases = meter.seconds | {"other": result.seconds - sum(meter.seconds.values())}
    memory = {
        "peak": machine.peak_memory(),
        "solver": machine.peak_memory() - meter.memory_at_start,
    }
    every = comm.allgather((phases, meter.traffic, memory))

    def over_ranks(part: int) -> dict[str, dict[str, float]]:
        names = sorted({name for rank in every for name in rank[part]})
        columns = {name: [rank[part].get(name, 0) for rank in every] for name in names}
        return {
            name: {"min": min(x), "mean": sum(x) / len(x), "max": max(x)}
            for name, x in columns.items()
        }

    return {
        "problem": f"{result.contract} under {result.model}",
        "result": result.summary() | {"exercise_boundary": None},
        "batches": meter.batches,
        "phases": over_ranks(0),
        "traffic": over_ranks(1),
        "memory": over_ranks(2),
        **surroundings(comm),
    }
