"""The public way to save and load: results as NumPy archives, and fits as JSON."""

import os
from pathlib import Path
from typing import Any

from mpipint import files
from mpipint.errors import InputError
from mpipint.market.calibration import saved
from mpipint.market.calibration.calibrated import Calibration
from mpipint.pricing import storage
from mpipint.pricing.result import Result


def save(result: Result | Calibration, path: str | os.PathLike[str]) -> None:
    """Write a result or a fit, replacing any file at `path` only once the new one is complete."""
    if isinstance(result, Calibration):
        files.check_format(Path(path), [".json"], "path")
        saved.save(result, path)
    elif isinstance(result, Result):
        storage.save(result, path)
    else:
        kind = type(result).__name__
        raise InputError(f"must be a Result or a Calibration, not a {kind}", "result")


def load(path: str | os.PathLike[str]) -> Any:
    """Read the `Result` or the `Calibration` that `save`, `--output` or `--save` wrote."""
    with files.refusing(Path(path), "read"), Path(path).open("rb") as file:
        is_json = file.read(64).removeprefix(b"\xef\xbb\xbf").lstrip().startswith(b"{")
    return saved.load(path) if is_json else storage.load(path)
