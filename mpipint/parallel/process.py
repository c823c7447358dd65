"""Undoing what C libraries do to the process, which may be somebody else's.

Python keeps its own copies of the environment and of the signal handlers, and so cannot see it.
"""

import ctypes
import gc
import os
import signal
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import takewhile
from typing import Any

_C = ctypes.CDLL(None)
_SIGACTION_BYTES = 512
"""More than a `struct sigaction` takes on any system. It is only stored and handed back."""
STOPPING_SIGNALS = (
    *(signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGTERM, signal.SIGPIPE, signal.SIGUSR1),
    *(signal.SIGABRT, signal.SIGBUS, signal.SIGFPE, signal.SIGILL, signal.SIGSEGV),
)


def environment() -> dict[str, str]:
    """As a child process would inherit it."""
    entries: Any = ctypes.POINTER(ctypes.c_char_p).in_dll(_C, "environ")
    parts = (os.fsdecode(entry).partition("=") for entry in takewhile(bool, entries))
    return {name: value for name, _, value in parts}


@contextmanager
def environment_kept(defaults: Mapping[str, str], hidden: Iterable[str] = ()) -> Iterator[None]:
    """A context with these variables and without the `hidden` ones. Afterwards all is as before."""
    before = environment()
    for name in defaults.keys() - before.keys():
        os.putenv(name, defaults[name])
    for name in hidden:
        os.unsetenv(name)
    try:
        yield
    finally:
        after = environment()
        for name in after.keys() - before.keys():
            os.unsetenv(name)
        for name, value in before.items() - after.items():
            os.putenv(name, value)


@contextmanager
def handlers_kept(signals: Iterable[int]) -> Iterator[None]:
    """A context after which these signals are handled as before."""
    actions = {number: ctypes.create_string_buffer(_SIGACTION_BYTES) for number in signals}
    for number, action in actions.items():
        _C.sigaction(number, None, action)
    try:
        yield
    finally:
        for number, action in actions.items():
            _C.sigaction(number, action, None)


@contextmanager
def old_objects_frozen() -> Iterator[None]:
    """A context in which the garbage collector passes over the objects that exist already.

    Going through those of the libraries takes a tenth of a second, for which all ranks would wait.
    """
    if gc.get_freeze_count():  # the program sees to that itself
        yield
        return
    gc.collect(1)  # or young garbage would come back as old
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
