"""This rank's time in each phase, and the messages it has sent. Phases are PETSc log events too."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

from petsc4py import PETSc

from mpipint.parallel import machine

seconds: defaultdict[str, float] = defaultdict(float)
"""Time in each phase, without the phases nested in it."""
traffic: Counter[str] = Counter()
"""Bytes and messages sent to other ranks, by kind: transpose, halo, transfer and band."""
batches: list[list[dict[str, Any]]] = []
"""The grids that were asked for. Those of one batch are independent."""
memory_at_start = 0
"""The bytes held before solving began: the interpreter, the libraries and the kernels."""

_open: list[str] = []
_going_on: list[bool] = []
_mark = 0.0
"""When time was last charged to a phase."""


class Phase:
    """A context in which time is charged to `name`."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._event = PETSc.Log.Event("Pint" + name.title().replace("_", ""))

    def __enter__(self) -> None:
        _charge()
        _open.append(self.name)
        self._event.begin()

    def __exit__(self, *error: object) -> None:
        self._event.end()
        _charge()
        _open.pop()


def _charge() -> None:
    global _mark
    now = perf_counter()
    if _open:
        seconds[_open[-1]] += now - _mark
    _mark = now


def reset(*, quickly: bool = False) -> None:
    """`quickly` keeps any earlier reading of the memory, which takes as long as a small price."""
    global memory_at_start
    if _going_on:
        return
    seconds.clear()
    traffic.clear()
    batches.clear()
    if not (quickly and memory_at_start):
        memory_at_start = machine.peak_memory()


@contextmanager
def going_on() -> Iterator[None]:
    """A context for a further price that belongs to the same result, and so is added to it."""
    _going_on.append(True)
    try:
        yield
    finally:
        _going_on.pop()


def count(kind: str, messages: int, size: int) -> None:
    traffic[f"{kind}_messages"] += messages
    traffic[f"{kind}_bytes"] += size


SETUP = Phase("setup")
COARSEN = Phase("coarsen")
START = Phase("start")
POLICY = Phase("policy")
GMRES = Phase("gmres")
OPERATOR = Phase("operator")
DIPOLES = Phase("dipoles")
BAND = Phase("band")
PACK = Phase("pack")
TRANSPOSE = Phase("transpose")
HALO = Phase("halo")
STEP_A = Phase("step_a")
STEP_B = Phase("step_b")
MODES = Phase("modes")
STEP_C = Phase("step_c")
STEPPING = Phase("stepping")
DIRECT = Phase("direct")
WAITING = Phase("waiting")
CHECKPOINT = Phase("checkpoint")
