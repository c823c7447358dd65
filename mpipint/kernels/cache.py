"""Where the compiled kernels are kept on disk.

Numba's own choice has three faults. It misses a change in a function that a kernel calls from
another file; hosts with different processors share one index, and can garble it; and it fails if
neither the installation nor the home directory is writable.
"""

import hashlib
import os
import re
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numba
from llvmlite import binding

_KERNELS = Path(__file__).parent
_IMPORT = re.compile(r"^from mpipint\.kernels(?:\.(\w+)| import (.+))", re.MULTILINE)


def directory(module: str) -> Path | None:
    """For the kernels of one module as it is now, on this processor. None if there is no place."""
    root = _root()
    return root and root / f"{module}-{_digest(module)[:16]}"


@cache
def _root() -> Path | None:
    """The first place that is writable. The files are pickles, so it must be this user's own."""
    for place in _places():
        root = place / f"mpipint-{os.getuid()}-{_processor()[:12]}"
        try:
            root.mkdir(0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
        except OSError:
            continue
        if root.lstat().st_uid == os.getuid():
            return root
    return None


def _places() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR)
    yield _KERNELS / "__pycache__"
    if home := os.environ.get("XDG_CACHE_HOME"):
        yield Path(home)
    if home := os.environ.get("HOME"):
        yield Path(home, ".cache")
    yield Path(os.environ.get("TMPDIR") or "/tmp")


def _processor() -> str:
    name = numba.config.CPU_NAME or binding.get_host_cpu_name()
    features = numba.config.CPU_FEATURES
    if features is None:
        features = binding.get_host_cpu_features().flatten()
    return hashlib.sha256(f"{name} {features} {numba.__version__}".encode()).hexdigest()


@cache
def _digest(module: str) -> str:
    """Of a module's source, and of all that it imports from this package."""
    source = (_KERNELS / f"{module}.py").read_text("utf-8")
    imported = re.findall(r"\w+", " ".join(map("".join, _IMPORT.findall(source))))
    return hashlib.sha256("".join([source, *map(_digest, imported)]).encode()).hexdigest()
