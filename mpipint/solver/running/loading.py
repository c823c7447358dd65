"""Importing what a run needs and loading its kernels, before anything is measured."""

from importlib import import_module

from mpi4py import MPI

from mpipint.kernels import jit
from mpipint.parallel import meter
from mpipint.parallel.failure import together, waiting_quietly
from mpipint.solver.running.planner import Planner
from mpipint.solver.stepping.march import stepper_for


def load(comm: MPI.Intracomm, planner: Planner, separable: bool = False) -> None:
    """For every method that the planner may choose. This takes a while. Collective."""
    if planner.method != "stepping":
        import_module("mpipint.solver.pint.march")
    if planner.method != "direct":
        stepper_for(planner.dimensions, 1, separable)  # this imports its kernels
        stepper_for(planner.dimensions, 2 if planner.may_split_space else 1, separable)
    load_kernels(comm)
    meter.reset()


def load_kernels(comm: MPI.Intracomm) -> None:
    """Rank 0 goes first and fills the cache on disk. One rank of each other host follows, in case
    it has another disk or processor. The remaining ranks then only read."""
    if not (comm.allreduce(jit.pending()) if comm.size > 1 else jit.pending()):
        return
    host = comm.Split_type(MPI.COMM_TYPE_SHARED)
    turns = comm.rank == 0, host.rank == 0, True
    host.Free()
    for my_turn in turns:
        with together(comm), waiting_quietly(comm):
            if my_turn:
                jit.load()
