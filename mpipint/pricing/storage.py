"""Saved results: NumPy archives that need no pickle. docs/formats.md describes them."""

import json
import os
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from mpipint import __version__, files
from mpipint.errors import InputError
from mpipint.finance import stored
from mpipint.pricing.result import OF_EXERCISE, PARTS, Level, Result, Results

VERSION = 1
_LARGEST = 2**30
"""In bytes, unpacked."""


def save(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a result, replacing any file at `path` only once the new one is complete."""
    files.check_format(Path(path), [".npz"], "path")
    inputs = {
        "contract": stored.of_contract(result.contract),
        "model": stored.of_model(result.model),
    }
    arrays: dict[str, Any] = {
        f"{part}_{name}": values
        for part in PARTS
        if getattr(result, part)
        for name, values in vars(getattr(result, part)).items()
        if values is not None
    }
    with files.replacing(Path(path)) as file:
        np.savez(
            file,
            format_version=VERSION,
            mpipint=__version__,
            inputs=json.dumps(inputs),
            result=json.dumps(result.summary()),
            **arrays,
        )


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result that `save` or `--output` wrote."""
    with files.refusing(Path(path), "read"), Path(path).open("rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                if sum(part.file_size for part in archive.zip.infolist()) > _LARGEST:
                    raise InputError(f"{path} has more than the {_LARGEST >> 30} GiB of any result")
                arrays = dict(archive)
            if (version := int(arrays["format_version"])) != VERSION:
                raise InputError(
                    f"{path} has format version {version}, but this mpipint reads {VERSION}"
                )
            return _result(arrays)
        except InputError:
            raise
        except Exception as error:  # NumPy and zipfile have many ways to say so
            raise InputError(f"{path} is damaged, or is not a saved mpipint result") from error


def _result(arrays: dict[str, Any]) -> Result:
    inputs, summary = (json.loads(str(arrays[name])) for name in ("inputs", "result"))
    parts: dict[str, Any] = {}
    for part, container in PARTS.items():
        own = {field.name: arrays.get(f"{part}_{field.name}") for field in fields(container)}
        parts[part] = container(**own) if any(a is not None for a in own.values()) else None
    copied = "price", "error_estimate", "greeks", "method", "ranks", "layout", "seconds"
    is_array = isinstance(summary["price"], list)
    if is_array:
        summary["greeks"] = {name: np.array(x) for name, x in summary["greeks"].items()}
        summary |= {n: summary[n] and np.array(summary[n]) for n in ("price", "error_estimate")}
    for name in summary.keys() & {"sensitivities", *OF_EXERCISE}:
        parts[name] = _figures(summary[name], np.ndim(summary["price"]))
    return (Results if is_array else Result)(
        contract=stored.contract_from(inputs["contract"]),
        model=stored.model_from(inputs["model"]),
        levels=tuple(
            Level(**level | {name: tuple(level.get(name, ())) for name in ("residuals", "nw")})
            for level in summary["levels"]
        ),
        **{name: summary[name] for name in copied},
        **parts,
    )


def _figures(stored: Any, axes: int) -> Any:
    """What `for_json` has made of them. The innermost lists were arrays with so many axes."""
    if isinstance(stored, dict):
        return {name: _figures(part, axes) for name, part in stored.items()}
    depth, first = 0, stored
    while isinstance(first, list) and first:
        depth, first = depth + 1, first[0]
    if depth > axes or stored == []:
        return [_figures(part, axes) for part in stored]
    return np.array(stored, float) if axes else float(np.nan if stored is None else stored)
