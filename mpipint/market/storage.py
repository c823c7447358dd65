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
    """Write a result or a fit, replacing any file only once the new one is complete.

    Args:
        result: A `Result` or a `Calibration`. On several ranks, save on one.
        path: A .npz file for the first, and a .json file for the second.

    Example:
        >>> put = mp.Contract("put", strike=100, maturity=1)
        >>> model = mp.BlackScholes(spot=100, rate=0.03, vol=0.15)
        >>> mp.save(mp.price(put, model), "put.npz")
    """
    if isinstance(result, Calibration):
        files.check_format(Path(path), [".json"], "path")
        saved.save(result, path)
    elif isinstance(result, Result):
        storage.save(result, path)
    else:
        kind = type(result).__name__
        raise InputError(f"must be a Result or a Calibration, not a {kind}", "result")


def load(path: str | os.PathLike[str]) -> Any:
    """Read a `Result` or a `Calibration` of this or any earlier release.

    Args:
        path: A file that `save` wrote, or a command's `--output` or `--save`.

    Example:
        >>> put = mp.Contract("put", strike=100, maturity=1)
        >>> model = mp.BlackScholes(spot=100, rate=0.03, vol=0.15)
        >>> mp.save(mp.price(put, model), "put.npz")
        >>> mp.load("put.npz").contract == put
        True
    """
    with files.refusing(Path(path), "read"), Path(path).open("rb") as file:
        is_json = file.read(64).removeprefix(b"\xef\xbb\xbf").lstrip().startswith(b"{")
    return saved.load(path) if is_json else storage.load(path)
