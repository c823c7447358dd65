"""The process's surroundings, before and after MPI starts. Nothing heavy is imported up front."""

import ctypes
import os
import sys
from collections.abc import Sequence
from typing import TextIO

_RANK_VARIABLES = "OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK", "SLURM_PROCID"
_THREAD_VARIABLES = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"
_READ_AT_EXIT = "-options_", "-memory_view", "-log_", "-malloc_", "-objects_dump", "-citations"


def is_first_rank() -> bool:
    """Before MPI has started, by the launcher's variables: a bad argument need not wait for it."""
    if "mpi4py.MPI" in sys.modules:
        return bool(sys.modules["mpi4py.MPI"].COMM_WORLD.rank == 0)
    return next((os.environ[name] for name in _RANK_VARIABLES if name in os.environ), "0") == "0"


def say(message: str) -> None:
    """On standard error, once for all ranks."""
    if is_first_rank():
        print(f"mpipint: {message}", file=sys.stderr, flush=True)


def warn(message: object) -> None:
    say(f"warning: {message}")


def start(petsc_options: Sequence[str]) -> None:
    """Start MPI and PETSc, with one BLAS thread unless the user has chosen otherwise."""
    if not any(name in os.environ for name in _THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    import petsc4py
    from mpi4py import MPI  # noqa: F401  # first, so that mpi4py and not PETSc finalises MPI

    # PETSc's signal handler would turn a closed pipe or a time limit into a crash report.
    petsc4py.init(["mpipint", "-no_signal_handler", *petsc_options])


def reserve_stdout() -> TextIO:
    """Standard output for our own use. Whatever else is printed there goes to standard error."""
    sys.stdout.flush()
    reserved = os.fdopen(os.dup(1), "w", encoding="utf-8", newline="")
    os.dup2(2, 1)
    return reserved


def unused(petsc_options: Sequence[str]) -> list[str]:
    """The options that PETSc never asked for. Older petsc4py does not wrap the function."""
    from petsc4py import PETSc

    library, names = ctypes.CDLL(PETSc.__file__), []
    for option in petsc_options:
        if option[:1] == "-" and option[1:2].isalpha() and not option.startswith(_READ_AT_EXIT):
            used = ctypes.c_int(0)
            library.PetscOptionsUsed(None, option[1:].encode(), ctypes.byref(used))
            names += [] if used.value else [option]
    return names


def threads() -> str:
    chosen = (f"{name}={os.environ[name]}" for name in _THREAD_VARIABLES if name in os.environ)
    return " ".join(chosen)
