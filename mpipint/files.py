"""Checking files, and writing them so that an interruption never leaves half of one."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, BinaryIO

from mpipint.errors import InputError

_PICTURES = ".png", ".pdf", ".svg"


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
        if not os.access(path if path.is_char_device() else path.parent, os.W_OK):
            raise InputError(f"cannot write {path}: permission denied")


def check_picture(path: Path, parameter: str) -> None:
    if path.suffix.lower() not in _PICTURES:
        raise InputError(f"must end in one of {', '.join(_PICTURES)}, unlike {path}", parameter)


def same(path: Path, other: str | os.PathLike[str]) -> bool:
    """Whether both name one file that exists."""
    try:
        return path.samefile(other)
    except (OSError, ValueError):
        return False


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
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is complete."""
    if path.exists() and not path.is_file():
        raise InputError(f"cannot write {path}: it is not a regular file")
    target = path.resolve()
    temporary = target.with_name(f".{target.name}.{secrets.token_hex(8)}")  # hosts share pids
    with refusing(path, "write"):
        try:
            with temporary.open("wb") as file:
                yield file
                sync(file)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
