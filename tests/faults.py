"""Usage: faults.py FAULT RANK ARGS...

Breaks something on one rank, and then runs the command line. FAULT is a function of this file, with
its arguments after commas. Nothing is imported early, so that every stage can be reached.
"""

import errno
import importlib.abc
import importlib.util
import os
import sys
from functools import reduce
from pathlib import Path

from mpipint.errors import InputError
from mpipint.parallel import failure, launcher

ERRORS = {
    "bug": ZeroDivisionError("injected"),
    "refusal": InputError("injected"),
    "memory": MemoryError("injected"),
    "disk": OSError(errno.EIO, "injected"),
    "interrupt": KeyboardInterrupt("injected"),
    "missing": ImportError("injected"),
}


class AfterImport(importlib.abc.MetaPathFinder):
    """Calls `action` on a module as soon as that has been imported."""

    def __init__(self, name, action):
        self.name, self.action = name, action

    def find_spec(self, name, path, target=None):
        if name != self.name:
            return None
        sys.meta_path.remove(self)
        spec = importlib.util.find_spec(name)
        execute = spec.loader.exec_module
        spec.loader.exec_module = lambda module: (execute(module), self.action(module))
        return spec


def change(name, action):
    if name in sys.modules:
        action(sys.modules[name])
    else:
        sys.meta_path.insert(0, AfterImport(name, action))


def raising(error):
    def fail(*_, **__):
        raise ERRORS[error]

    return fail


def call(name, function, error):
    """A function of one of mpipint's modules raises an error."""
    *owners, last = function.split(".")
    change(
        f"mpipint.{name}",
        lambda module: setattr(reduce(getattr, owners, module), last, raising(error)),
    )


def no_module(name):
    sys.modules[name] = None


def full_disk():
    os.fsync = raising("disk")


def cached_names():
    """As an NFS client may: a name goes on leading to the file that had it first."""
    known, plain_open = {}, Path.open

    def cached_open(path, *arguments, **keywords):
        if path.suffix == ".partial":
            descriptor = known.get(path) or known.setdefault(path, os.open(path, os.O_RDWR))
            path = Path(f"/proc/self/fd/{descriptor}")
        return plain_open(path, *arguments, **keywords)

    Path.open = cached_open


def elsewhere(directory):
    """This rank's host shares no files with the others."""
    os.chdir(directory)


if __name__ == "__main__":
    (fault, *arguments), rank = sys.argv[1].split(","), int(sys.argv[2])
    failure.PATIENCE = 2.0
    if launcher.current().rank == rank:
        globals()[fault](*arguments)
    from mpipint.cli.main import main

    sys.exit(main(sys.argv[3:]))
