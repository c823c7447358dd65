"""Compiling kernels once, from the types in their annotations.

An annotation such as `In2` stands for a C-contiguous array type. Some stand for several: the
kernel is then compiled once for each, with all such arguments varying together. A named tuple is
typed by the annotations of its fields, whose arrays must be writable.
"""

import functools
import inspect
import pickle
import shutil
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast, get_args

import numba
from numba import boolean, complex64, float32, float64, int32, int64, types, uint8
from numba.extending import register_jitable

from mpipint.arrays import AnyArray
from mpipint.errors import MpipintError
from mpipint.kernels import cache

Function = TypeVar("Function", bound=Callable[..., Any])


def array(dtype: Any, ndim: int, *, readonly: bool = False) -> Any:
    return types.Array(dtype, ndim, "C", readonly=readonly)


def records(dtype: Any) -> Any:
    """The type of a NumPy array with named fields. A kernel reads them as attributes."""
    return array(numba.from_dtype(dtype), 1)


In1 = Annotated[AnyArray, array(float64, 1, readonly=True)]
In2 = Annotated[AnyArray, array(float64, 2, readonly=True)]
In3 = Annotated[AnyArray, array(float64, 3, readonly=True)]
Out1 = Annotated[AnyArray, array(float64, 1)]
Out2 = Annotated[AnyArray, array(float64, 2)]
Out3 = Annotated[AnyArray, array(float64, 3)]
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
Real3 = Annotated[AnyArray, array(float32, 3), array(float64, 3)]
Real4 = Annotated[AnyArray, array(float32, 4), array(float64, 4)]
Single2 = Annotated[AnyArray, array(float32, 2)]
Single3 = Annotated[AnyArray, array(float32, 3)]
SingleComplex1 = Annotated[AnyArray, array(complex64, 1)]
SingleComplex3 = Annotated[AnyArray, array(complex64, 3)]

_SCALARS = {int: int64, float: float64, bool: boolean, tuple[int, int]: types.UniTuple(int64, 2)}
_OPTIONS: dict[str, Any] = {"fastmath": True, "error_model": "numpy"}
_unloaded: list[Any] = []
_warned: set[str] = set()


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, numba.njit(**_OPTIONS)(function))


def shared(function: Function) -> Function:
    """Leave a function as it is for Python, and let kernels call it too."""
    return cast(Function, register_jitable(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, as part of the next `load`."""
    _unloaded.append(helper(function))
    return cast(Function, _unloaded[-1])


def pending() -> int:
    """How many kernels have been imported and not loaded."""
    return len(_unloaded)


def load() -> None:
    """Compile the kernels imported so far, or read them from disk, so that no solve waits."""
    if numba.config.DISABLE_JIT:
        raise MpipintError("mpipint's kernels exist only compiled; unset NUMBA_DISABLE_JIT")
    while _unloaded:
        _load(_unloaded[0])  # a kernel comes before the kernels that call it
        del _unloaded[0]


def _load(dispatcher: Any) -> None:
    place = cache.directory(dispatcher.py_func.__module__.rpartition(".")[2])
    if place and not place.exists():
        _announce_compiling()
    if not (place and _keep_in(place, dispatcher)):
        _warn_unsaved("no directory is writable")
    annotations = [p.annotation for p in inspect.signature(dispatcher.py_func).parameters.values()]
    choices = [_types(annotation) for annotation in annotations]
    for variant in range(max(map(len, choices))):
        signature = tuple(choice[variant % len(choice)] for choice in choices)
        try:
            _compile(dispatcher, signature)
        except (EOFError, pickle.UnpicklingError):  # a damaged file
            shutil.rmtree(dispatcher.stats.cache_path, ignore_errors=True)
            _compile(dispatcher, signature)
    dispatcher.disable_compile()


@functools.cache
def _announce_compiling() -> None:
    """Once in a process, so that the wait is not taken for a hang."""
    print("mpipint: compiling kernels, once; this may take a minute", file=sys.stderr, flush=True)


def _keep_in(place: Path, dispatcher: Any) -> bool:
    """Numba reads the directory from its settings, which the process's other users share."""
    theirs = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(place)
    try:
        dispatcher.enable_caching()
    except RuntimeError:
        return False
    finally:
        numba.config.CACHE_DIR = theirs
    return True


def _compile(dispatcher: Any, signature: tuple[Any, ...]) -> None:
    try:
        dispatcher.compile(signature)
    except OSError as error:
        if signature not in dispatcher.signatures:
            raise
        _warn_unsaved(error.strerror or str(error))


def _warn_unsaved(cause: str) -> None:
    if cause not in _warned:
        _warned.add(cause)
        warnings.warn(
            f"the compiled kernels cannot be saved ({cause}), so every run compiles them again; "
            "set NUMBA_CACHE_DIR to a directory with room",
            stacklevel=1,
        )


def _types(annotation: Any) -> tuple[Any, ...]:
    if hasattr(annotation, "_fields"):
        fields = [_types(field)[0] for field in annotation.__annotations__.values()]
        return (types.BaseTuple.from_types(fields, annotation),)
    return (_SCALARS[annotation],) if annotation in _SCALARS else get_args(annotation)[1:]
