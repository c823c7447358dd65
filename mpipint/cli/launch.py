"""The process's surroundings, before and after MPI starts. Nothing heavy is imported up front."""

import ctypes
import os
import re
import sys
import time
import traceback
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn, TextIO

from mpipint import files
from mpipint.errors import InputError, MpipintError
from mpipint.parallel import launcher, libraries
from mpipint.parallel.failure import on_root, together

if TYPE_CHECKING:
    from mpi4py import MPI

_THREAD_VARIABLES = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"
_READ_AT_EXIT = "-options_", "-memory_view", "-log_", "-malloc_", "-objects_dump", "-citations"
_VIEWER_FILE = re.compile(r"(?:ascii|binary)?:([^:]+)")
_LINGER = 5.0
"""The seconds that a rank without MPI gives the first rank to report the same, and end the job."""


def is_first_rank() -> bool:
    """By MPI if that has joined the ranks, and else by the launcher's variables."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and hasattr(mpi, "COMM_WORLD") and mpi.COMM_WORLD.size > 1:
        return bool(mpi.COMM_WORLD.rank == 0)
    return launcher.current().rank == 0


def say(message: str) -> None:
    """On standard error, once for all ranks."""
    if is_first_rank():
        print(f"mpipint: {message}", file=sys.stderr, flush=True)


def warn(message: object) -> None:
    say(f"warning: {message}")


def check_before_start(petsc_options: Sequence[str]) -> None:
    """Refuse the options with which PETSc itself would end the process, and warn of slips."""
    for option, value in pairwise([*petsc_options, ""]):
        if option in ("-n", "-np"):
            warn(f"{option} is ignored here; the ranks come first, as in scripts/run -n 2 price")
        if option in ("-ns", "-nv", "-nt"):
            warn(f"{option} is ignored; did you mean -{option}?")
        if option == "-fp_trap":
            raise InputError("-fp_trap cannot be used: the kernels also compute on padding")
        if option in ("-options_file", "-options_file_yaml") and not os.access(value, os.R_OK):
            raise InputError(f"{option} cannot read {value!r}")


def start(petsc_options: Sequence[str]) -> "MPI.Intracomm":
    """Start MPI and PETSc, with one BLAS thread unless the user has chosen otherwise."""
    if not any(name in os.environ for name in _THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    libraries.check_launcher(_start_mpi())
    world = libraries.start(petsc_options)
    _check_viewer_files(world)
    return world


def refuse(error: MpipintError) -> NoReturn:
    """Raise an error from before `start`. Other ranks may not have met it, and wait there."""
    if launcher.current().size == 1:
        raise error
    with together(_start_mpi()):
        raise error


def crash() -> NoReturn:
    """End the job after an unforeseen error before `start`, where the other ranks wait."""
    traceback.print_exc()
    sys.stderr.flush()
    launcher.end_job(1)
    sys.exit(1)


def leave_without_mpi(error: MpipintError) -> int:
    """Report that MPI is missing, once if it is missing on all ranks. Returns the exit status."""
    launch = launcher.current()
    if launch.rank:
        time.sleep(_LINGER)
    where = f" (on rank {launch.rank})" if launch.rank else ""
    print(f"mpipint: error: {error}{where}", file=sys.stderr, flush=True)
    launcher.end_job(1)
    return 1


def _start_mpi() -> "MPI.Intracomm":
    if launcher.uses_one_host():
        for name, value in libraries.ONE_HOST.items():
            os.environ.setdefault(name, value)
    return libraries.start_mpi()


def _check_viewer_files(world: "MPI.Intracomm") -> None:
    """Where PETSc cannot open a viewer's file, rank 0 gives up and the others wait for it."""
    from petsc4py import PETSc

    options = PETSc.Options()
    given = options.getAll()
    paths = {
        name: Path(found[1])
        for name, value in given.items()
        if (found := _VIEWER_FILE.match(value or "")) and found[1] not in ("stdout", "stderr")
    }
    for name, path in paths.items():
        try:
            on_root(world, partial(files.check_writable, path))
        except InputError as error:
            for each in paths:
                options.delValue(each)  # PETSc reads some of them as it ends
            raise InputError(f"-{name} {error}") from None


def reserve_stdout() -> TextIO:
    """Standard output for our own use. Whatever else is printed there goes to standard error."""
    sys.stdout.flush()
    reserved = os.fdopen(os.dup(1), "w", encoding="utf-8", newline="")
    os.dup2(2, 1)
    return reserved


def deliver(text: str, out: TextIO) -> None:
    """Print a command's result. A closed pipe or a full disk is an error that names its cause."""
    with files.refusing(Path("standard output"), "write to"):
        print(text, file=out, flush=True)


def unused(petsc_options: Sequence[str]) -> list[str]:
    """The options that PETSc never asked for. Older petsc4py does not wrap the function."""
    from petsc4py import PETSc

    library, names = ctypes.CDLL(PETSc.__file__), []
    for option in petsc_options:
        if option[:1] == "-" and option[1:2].isalpha() and not option.startswith(_READ_AT_EXIT):
            used = ctypes.c_int(0)
            library.PetscOptionsUsed(None, option[1:].encode(), ctypes.byref(used))
            if not used.value:
                names.append(option)
    return names


def threads() -> str:
    chosen = (f"{name}={os.environ[name]}" for name in _THREAD_VARIABLES if name in os.environ)
    return " ".join(chosen)
