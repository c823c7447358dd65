"""Checking files, and writing them so that an interruption never leaves half of one."""

import fcntl
import glob
import os
import secrets
import stat
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any, BinaryIO

from mpipint.errors import InputError

_PICTURES = ".png", ".pdf", ".svg"
_FORMATS = {
    *(".csv", ".tsv", ".json", ".jsonl", ".ndjson", ".parquet", ".xlsx", ".npz", *_PICTURES),
    *(".xls", ".xlsm", ".xlsb", ".ods", ".feather", ".arrow", ".h5", ".hdf5", ".npy", ".pkl"),
    *(".gz", ".zip", ".bz2", ".xz", ".zst", ".html", ".xml", ".yaml", ".db", ".sqlite", ".jpg"),
}
"""The endings that promise a format. Others, such as .out, promise none."""
_owned: set[Path] = set()


@contextmanager
def refusing(path: Path, action: str) -> Iterator[None]:
    """Report the system's refusal to `action` a file as bad input that names the file."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot {action} {path}: {error.strerror or error}") from error


def check_writable(*paths: Path) -> None:
    """Fail now rather than after a long run."""
    for path in paths:
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a directory")
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no directory {path.parent}")
        if not os.access(path if is_stream(path) else path.parent, os.W_OK):
            raise InputError(f"cannot write {path}: permission denied")


def check_picture(path: Path, parameter: str) -> None:
    if path.suffix.lower() not in _PICTURES:
        raise InputError(f"must end in one of {', '.join(_PICTURES)}, unlike {path}", parameter)


def check_format(path: Path, allowed: Collection[str], parameter: str) -> None:
    """Refuse a name that promises another format than the file would have."""
    if (suffix := path.suffix.lower()) in _FORMATS and suffix not in allowed:
        raise InputError(f"cannot be written as {suffix}; use {', '.join(allowed)}", parameter)


def same(path: Path, other: str | os.PathLike[str]) -> bool:
    """Whether both name one file, through links of either kind."""
    try:
        return path.resolve() == Path(other).resolve() or path.samefile(other)
    except (OSError, ValueError, RuntimeError):
        return False


def is_stream(path: Path) -> bool:
    """Whether it is a device or a pipe, which cannot be replaced."""
    names_an_open_file = path.absolute().parent in (Path("/dev"), Path("/dev/fd"))
    return path.exists() and (names_an_open_file or not path.is_file())


def stamp(path: str) -> str:
    """What changes when a file does."""
    try:
        status = Path(path).stat()
    except (OSError, ValueError):
        return ""
    return f"{status.st_size} {status.st_mtime_ns}"


def sync(file: IO[Any]) -> None:
    file.flush()
    os.fsync(file.fileno())


@contextmanager
def owning(path: Path) -> Iterator[None]:
    """A context in which no other run may write this file. A run that is killed gives it up.

    A file system that has no locks protects nothing, but each file is still one run's, and whole.
    """
    target = path.resolve()
    with ExitStack() as stack:
        if target not in _owned and not is_stream(path):
            with suppress(OSError):
                stack.enter_context(_locked(path, fcntl.LOCK_EX))
                stack.callback(_unlock, target)
                _owned.add(target)
                for left in target.parent.glob(_draft_name(glob.escape(target.name), "?" * 16)):
                    left.unlink()
        yield


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """An empty file beside `path`, which takes its place and its mode if the context ends well.

    The draft gets a new name each time. A host that remembers names, as NFS clients do, would
    otherwise write into the file that had the name before.
    """
    if is_stream(path):
        raise InputError(f"cannot write {path}: it is not a regular file")
    target = path.resolve()
    if target not in _owned and _lock_of(target).exists():
        with suppress(OSError):
            _locked(path, fcntl.LOCK_SH).close()
    target = target if path.is_symlink() else path  # other hosts may know it only by that name
    draft = target.with_name(_draft_name(target.name, secrets.token_hex(8)))
    with refusing(path, "write"):
        try:
            mode = stat.S_IMODE(target.stat().st_mode) if target.exists() else None
            draft.touch(0o666 if mode is None else 0o600, exist_ok=False)
            yield draft
            if mode is not None:
                with suppress(PermissionError):  # some file systems have no modes
                    draft.chmod(mode)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is complete."""
    with drafting(path) as draft, draft.open("wb") as file:
        yield file
        sync(file)


def _draft_name(name: str, token: str) -> str:
    return f"{name}.{token}.partial"


def _lock_of(target: Path) -> Path:
    return target.with_name(f".{target.name}.lock")


def _locked(path: Path, kind: int) -> BinaryIO:
    """The file that stands for the right to write `path`, open and locked."""
    lock = _lock_of(path.resolve())
    while True:
        with ExitStack() as stack:
            file = stack.enter_context(lock.open("a+b"))
            try:
                fcntl.flock(file, kind | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"cannot write {path}: another run is writing it") from None
            if os.fstat(file.fileno()).st_nlink:  # or else its last owner has just removed it
                stack.pop_all()
                return file


def _unlock(target: Path) -> None:
    _owned.discard(target)
    with suppress(OSError):
        _lock_of(target).unlink()
