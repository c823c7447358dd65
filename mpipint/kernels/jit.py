"""Compiling kernels once, from the types in their annotations.

An annotation such as `In2` stands for a C-contiguous array type. Some stand for several: the
kernel is then compiled once for each, with all such arguments varying together. A named tuple is
typed by the annotations of its fields, whose arrays must be writable.
"""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeVar, cast, get_args

import numba
from mpi4py import MPI
from numba import boolean, complex64, complex128, float32, float64, int32, int64, types, uint8

from mpipint.arrays import AnyArray

Function = TypeVar("Function", bound=Callable[..., Any])


def array(dtype: Any, ndim: int, *, readonly: bool = False) -> Any:
    return types.Array(dtype, ndim, "C", readonly=readonly)


In1 = Annotated[AnyArray, array(float64, 1, readonly=True)]
In2 = Annotated[AnyArray, array(float64, 2, readonly=True)]
Out1 = Annotated[AnyArray, array(float64, 1)]
Out2 = Annotated[AnyArray, array(float64, 2)]
Index1 = Annotated[AnyArray, array(int64, 1, readonly=True)]
Index2 = Annotated[AnyArray, array(int64, 2, readonly=True)]
Places1 = Annotated[AnyArray, array(int64, 1)]
Places2 = Annotated[AnyArray, array(int64, 2)]
Links2 = Annotated[AnyArray, array(int32, 2)]
Bits1 = Annotated[AnyArray, array(uint8, 1)]
Bits2 = Annotated[AnyArray, array(uint8, 2)]
Mask2 = Annotated[AnyArray, array(boolean, 2)]
Real1 = Annotated[AnyArray, array(float32, 1), array(float64, 1)]
Real2 = Annotated[AnyArray, array(float32, 2), array(float64, 2)]
Single2 = Annotated[AnyArray, array(float32, 2)]
Single3 = Annotated[AnyArray, array(float32, 3)]
Single4 = Annotated[AnyArray, array(float32, 4)]
SingleComplex1 = Annotated[AnyArray, array(complex64, 1)]
SingleComplex3 = Annotated[AnyArray, array(complex64, 3)]
Complex1 = Annotated[AnyArray, array(complex128, 1)]
Complex2 = Annotated[AnyArray, array(complex128, 2)]

_SCALARS = {int: int64, float: float64, bool: boolean, tuple[int, int]: types.UniTuple(int64, 2)}
_OPTIONS: dict[str, Any] = {"cache": True, "fastmath": True, "error_model": "numpy"}
_unloaded: list[Any] = []


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, numba.njit(**_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, as part of the next `load`."""
    _unloaded.append(helper(function))
    return cast(Function, _unloaded[-1])


def load(comm: MPI.Intracomm) -> None:
    """Load the kernels imported so far, so that no solve waits for them. Collective.

    Rank 0 goes first and fills the cache on disk. One rank of each other host follows, in case
    the hosts share no disk. The remaining ranks then only read.
    """
    if not comm.allreduce(len(_unloaded)):
        return
    host = comm.Split_type(MPI.COMM_TYPE_SHARED)
    for my_turn in (comm.rank == 0, host.rank == 0, True):
        while my_turn and _unloaded:
            _compile(_unloaded.pop(0))  # a kernel comes before the kernels that call it
        comm.Barrier()
    host.Free()


def _compile(dispatcher: Any) -> None:
    annotations = [p.annotation for p in inspect.signature(dispatcher.py_func).parameters.values()]
    choices = [_types(annotation) for annotation in annotations]
    for variant in range(max(map(len, choices))):
        dispatcher.compile(tuple(choice[variant % len(choice)] for choice in choices))
    dispatcher.disable_compile()


def _types(annotation: Any) -> tuple[Any, ...]:
    if hasattr(annotation, "_fields"):
        fields = [_types(field)[0] for field in annotation.__annotations__.values()]
        return (types.BaseTuple.from_types(fields, annotation),)
    return (_SCALARS[annotation],) if annotation in _SCALARS else get_args(annotation)[1:]
