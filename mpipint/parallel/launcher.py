"""What the program that started this process says about it, whether or not MPI agrees."""

import os
from typing import NamedTuple

_VARIABLES = {
    "OMPI_COMM_WORLD_SIZE": ("OMPI_COMM_WORLD_RANK", "Open MPI's mpiexec"),
    "MV2_COMM_WORLD_SIZE": ("MV2_COMM_WORLD_RANK", "MVAPICH's launcher"),
    "PMI_SIZE": ("PMI_RANK", "a launcher for MPICH or Intel MPI"),
    "SLURM_STEP_NUM_TASKS": ("SLURM_PROCID", "srun"),
}
"""From the variable that gives the job's size, to the variable that gives the rank and the name of
the launcher. srun comes last, since the others use it to start their daemons."""
_TRACES = "OMPI_COMM_", "PMIX_RANK", "PMI_", "ALPS_", "FLUX_", "JSM_", "PALS_"


class Launch(NamedTuple):
    rank: int = 0
    size: int = 1
    variable: str = ""
    """The environment variable that gives the size."""
    launcher: str = ""


def current() -> Launch:
    for variable, (rank_variable, launcher) in _VARIABLES.items():
        size = os.environ.get(variable, "")
        rank = os.environ.get(rank_variable, "")
        if size.isdigit() and rank.isdigit():
            return Launch(int(rank), int(size), variable, launcher)
    return Launch()


def is_absent() -> bool:
    """Whether no launcher offers to join this process to others. `srun --mpi=none` does not."""
    return not any(name.startswith(_TRACES) for name in os.environ)


def uses_one_host() -> bool:
    """Whether Open MPI's launcher says that all ranks are on this host."""
    size = os.environ.get("OMPI_COMM_WORLD_SIZE")
    return size is not None and size == os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE")


def end_job(status: int) -> None:
    """Tell MPICH's launcher to end all ranks. Unlike the others, it takes no notice of a rank
    that leaves before it has started MPI."""
    if (descriptor := os.environ.get("PMI_FD", "")).isdigit():
        os.write(int(descriptor), f"cmd=abort exitcode={status}\n".encode())
