"""Starting MPI and PETSc, and saying what to do if they are missing or do not fit together."""

from __future__ import annotations

import ctypes
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any

from mpipint.errors import InputError, MpipintError
from mpipint.parallel import launcher, process
from mpipint.parallel.failure import failing_together, together

if TYPE_CHECKING:
    from mpi4py import MPI

ONE_HOST = {"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self,vader"}
"""With these, Open MPI neither looks for networks, which takes a while, nor listens on one."""
_NO_DAEMON = {"OMPI_MCA_ess_singleton_isolated": "1"}
"""Without a launcher, Open MPI 4 would start a child process that only MPI_Comm_spawn needs."""
_SIGNS_OF_SRUN = "SLURM_NODELIST", "SLURM_JOBID"
"""On seeing these in a plain `srun`, Open MPI 4 looks for other ranks and ends the process."""
_HOW_TO_INSTALL = (
    "Run scripts/setup in a checkout of mpipint, or follow 'Installing' in its README.md"
)
_OLDEST_PETSC = 3, 18
_LONGEST_VERSION = 2**16


class MissingMpi(MpipintError):
    """The one failure that a rank cannot tell the others of."""


def start(petsc_options: Sequence[str] = ()) -> MPI.Intracomm:
    """Start whichever of the two is not running yet, which takes all ranks, and give all ranks."""
    world = start_mpi()
    petsc = sys.modules.get("petsc4py.PETSc")
    if petsc and petsc.Sys.isInitialized():
        _check_build(petsc)
        return world
    with together(world):
        _check_build(_import_petsc())
    with failing_together(world):
        try:
            # PETSc's signal handler would turn a closed socket or a time limit into a crash.
            import_module("petsc4py").init(["mpipint", "-no_signal_handler", *petsc_options])
        except RuntimeError as error:
            options = " ".join(petsc_options) or "in PETSC_OPTIONS"
            raise InputError(f"PETSc cannot start with the options {options}") from error
    return world


def start_mpi() -> MPI.Intracomm:
    if not sys.modules.get("mpi4py.MPI"):
        alone = launcher.is_absent()
        settings = _NO_DAEMON | (ONE_HOST if alone else {})
        try:
            with (
                process.environment_kept(settings, _SIGNS_OF_SRUN if alone else ()),
                process.handlers_kept(process.STOPPING_SIGNALS),
                warnings.catch_warnings(action="ignore"),  # `check_launcher` says what mpi4py would
            ):
                import_module("mpi4py.MPI")
        except (ImportError, RuntimeError) as error:
            cause = str(error).splitlines()[0]
            raise MissingMpi(f"mpi4py cannot be loaded ({cause}). {_HOW_TO_INSTALL}") from error
    from mpi4py import MPI

    if MPI.Is_finalized() or not MPI.Is_initialized():
        raise MissingMpi("MPI is not running: mpi4py was told not to start it, or it has ended")
    return MPI.COMM_WORLD


def check_launcher(world: MPI.Intracomm) -> None:
    """Refuse to be one of several processes that each take themselves for the whole job."""
    launch = launcher.current()
    if launch.size > 1 and world.size == 1:
        raise MpipintError(
            f"{launch.launcher} started {launch.size} processes, but {mpi_library()}, which "
            "mpi4py uses, did not join them into one job. Use that library's own mpiexec, or srun "
            f"with the --mpi that suits it. To run separate copies, unset {launch.variable}"
        )


def mpi_library() -> str:
    from mpi4py import MPI

    return _first_words(MPI.Get_library_version())


def _first_words(version: str) -> str:
    return " ".join(version.strip("\0").splitlines()[0].split(", package")[0].split())


def _import_petsc() -> Any:
    """petsc4py's compiled module, with PETSc not yet started."""
    try:
        return import_module("petsc4py.lib").ImportPETSc()
    except (ImportError, ValueError) as error:
        if "numpy" not in str(error) or "numpy" not in sys.modules:
            raise MpipintError(f"petsc4py cannot be loaded ({error}). {_HOW_TO_INSTALL}") from error
        version = sys.modules["numpy"].__version__
        fitting = "numpy>=2" if version.startswith("1.") else "numpy<2"
        raise MpipintError(
            f"petsc4py was built for another NumPy than {version}. Install one that fits, with "
            f'the packages that depend on it: {sys.executable} -m pip install "{fitting}" '
            "scipy numba matplotlib"
        ) from error


def _check_build(petsc: Any) -> None:
    where = f"the PETSc of {petsc.__file__}"
    version = petsc.Sys.getVersion()
    if (scalars := petsc.ScalarType.__name__) != "float64":
        raise MpipintError(
            f"{where} has {scalars} scalars, and mpipint needs real ones in double precision. "
            "Choose such a build with PETSC_DIR and PETSC_ARCH, or PYTHONPATH"
        )
    if version < _OLDEST_PETSC:
        raise MpipintError(f"{where} is older than 3.18. {_HOW_TO_INSTALL}")
    if (theirs := _linked_mpi(petsc.__file__)) != mpi_library():
        raise MpipintError(
            f"{where} was built with {theirs}, but mpi4py uses {mpi_library()}. Build both with "
            "the same mpicc"
        )


def _linked_mpi(path: str) -> str:
    library = ctypes.CDLL(path)
    text = ctypes.create_string_buffer(_LONGEST_VERSION)
    if not hasattr(library, "MPI_Get_library_version"):
        return "no MPI"
    library.MPI_Get_library_version(text, ctypes.byref(ctypes.c_int()))
    return _first_words(text.value.decode())
