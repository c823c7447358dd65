"""PETSc's vectors as NumPy arrays: in the callbacks of its shells, and in its own work vectors."""

import ctypes
import mmap
from collections.abc import Callable
from contextlib import suppress
from itertools import cycle
from typing import Any

import numpy as np
from petsc4py import PETSc

from mpipint.arrays import Array

_LARGE = 2**18
"""The entries for each rank from which a vector's memory matters more than its making."""
_OFFSETS = cycle(range(0, 11 * 4416, 4416))
"""In bytes. Vectors that all began at the start of a page would compete for the same cache sets."""
_DUPLICATE, _OUT_OF_MEMORY = 0, 55
"""PETSc's VECOP_DUPLICATE and PETSC_ERR_MEM."""
_Duplicate = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.POINTER(ctypes.c_void_p))
_LIBRARY = ctypes.PyDLL(PETSc.__file__)


class Shells:
    """Makes PETSc's callbacks from functions of two arrays of this `shape`.

    As a context around a call into PETSc, it raises what a callback has raised. Some versions of
    petsc4py put an error of their own in its place.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = shape
        self._failure: BaseException | None = None

    def callback(self, function: Callable[[Array, Array], None]) -> Callable[..., None]:
        def call(_: object, x: PETSc.Vec, y: PETSc.Vec) -> None:
            try:
                function(x.array_r.reshape(self._shape), y.array_w.reshape(self._shape))
            except BaseException as error:
                self._failure = error
                raise

        return call

    def __enter__(self) -> None:
        self._failure = None

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self._failure and isinstance(error, PETSc.Error):
            raise self._failure from None


class WorkVectors:
    """Gives the duplicates of some vectors memory that costs nothing until it is used.

    PETSc clears every vector that it makes, and GMRES makes some that it never uses. The first
    touch of a page takes ten times as long as any later pass over it, and longer still if the page
    is small. This object must outlive the duplicates.
    """

    def __init__(self, *vectors: PETSc.Vec) -> None:
        self._sizes, self._comm = vectors[0].getSizes(), vectors[0].getComm()
        self._arrays: list[Array] = []
        self._hook = _Duplicate(self._duplicate)
        if self._sizes[1] >= _LARGE * self._comm.size:
            for vector in vectors:
                _LIBRARY.VecSetOperation(ctypes.c_void_p(vector.handle), _DUPLICATE, self._hook)

    def release(self) -> None:
        self._arrays.clear()

    def _duplicate(self, original: int, result: Any) -> int:
        try:
            self._arrays.append(untouched(self._sizes[0]))
        except MemoryError:
            return _OUT_OF_MEMORY
        vector = PETSc.Vec().createWithArray(self._arrays[-1], self._sizes, comm=self._comm)
        vector.incRef()  # for the caller
        result[0] = vector.handle
        vector.destroy()
        return 0


def untouched(size: int) -> Array:
    """Zeros that take no memory yet, and will take it in huge pages if the system has those."""
    if size < _LARGE:
        return np.zeros(size)
    offset = next(_OFFSETS)
    try:
        pages = mmap.mmap(-1, offset + 8 * size, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
    except OSError as error:
        raise MemoryError from error
    with suppress(AttributeError, OSError):
        pages.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(pages, offset=offset)
