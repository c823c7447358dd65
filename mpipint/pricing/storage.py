"""Saved results: NumPy archives that need no pickle. docs/formats.md describes them."""

import json
import os
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from mpipint import files
from mpipint.errors import InputError
from mpipint.finance.contract import Contract
from mpipint.finance.curve import Curve
from mpipint.finance.functions import Payoff, UserFunction
from mpipint.finance.models import MODELS, Diffusion
from mpipint.finance.surface import VolSurface
from mpipint.pricing.result import Boundary, Level, Result, Results, Surface

VERSION = 1
_LARGEST = 2**30
"""In bytes, unpacked."""
_PARTS: dict[str, Any] = {"surface": Surface, "boundary": Boundary}


def save(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a result, replacing any file at `path` only once the new one is complete."""
    if not isinstance(result, Result):
        raise InputError(f"must be a Result, not a {type(result).__name__}", "result")
    files.check_format(Path(path), [".npz"], "path")
    contract, model = (
        {field.name: _for_json(getattr(part, field.name)) for field in fields(part)}
        for part in (result.contract, result.model)
    )
    inputs = {"contract": contract, "model": {"name": result.model.name, **model}}
    arrays: dict[str, Any] = {
        f"{part}_{name}": values
        for part in _PARTS
        if getattr(result, part)
        for name, values in vars(getattr(result, part)).items()
        if values is not None
    }
    with files.replacing(Path(path)) as file:
        np.savez(
            file,
            format_version=VERSION,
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
                stored = dict(archive)
            if (version := int(stored["format_version"])) != VERSION:
                raise InputError(
                    f"{path} has format version {version}, but this mpipint reads {VERSION}"
                )
            return _result(stored)
        except InputError:
            raise
        except Exception as error:  # NumPy and zipfile have many ways to say so
            raise InputError(f"{path} is damaged, or is not a saved mpipint result") from error


def _result(stored: dict[str, Any]) -> Result:
    inputs, summary = (json.loads(str(stored[name])) for name in ("inputs", "result"))
    kind = (MODELS | {Diffusion.name: Diffusion})[inputs["model"].pop("name")]
    contract, terms = (
        {
            name: value if name == "start" else _restored(value)
            for name, value in inputs[part].items()
        }
        for part in ("contract", "model")
    )
    parts: dict[str, Any] = {}
    for part, container in _PARTS.items():
        arrays = {field.name: stored.get(f"{part}_{field.name}") for field in fields(container)}
        parts[part] = container(**arrays) if any(a is not None for a in arrays.values()) else None
    copied = "price", "error_estimate", "greeks", "method", "ranks", "layout", "seconds"
    is_array = isinstance(summary["price"], list)
    if is_array:
        summary["greeks"] = {name: np.array(x) for name, x in summary["greeks"].items()}
        summary |= {n: summary[n] and np.array(summary[n]) for n in ("price", "error_estimate")}
    return (Results if is_array else Result)(
        contract=Contract(**contract),
        model=kind(**terms),
        levels=tuple(
            Level(**level | {name: tuple(level.get(name, ())) for name in ("residuals", "nw")})
            for level in summary["levels"]
        ),
        **{name: summary[name] for name in copied},
        **parts,
    )


def _for_json(value: Any) -> Any:
    """A field for JSON. Of a surface's function its samples are kept, and of others the name."""
    if isinstance(value, Payoff):
        return {"kinks": value.kinks}
    if isinstance(value, UserFunction):
        return {"function": value.name}
    if isinstance(value, VolSurface):
        return {name: getattr(value, name).tolist() for name in ("times", "spots", "vols")}
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, tuple):
        return list(map(_for_json, value))
    return asdict(value) if isinstance(value, Curve) else value


def _restored(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_restored, value)) or ()
    if isinstance(value, dict) and "kinks" in value:
        return Payoff(UserFunction("payoff"), value["kinks"])
    if isinstance(value, dict) and "function" in value:
        return UserFunction(value["function"])
    if isinstance(value, dict) and "vols" in value:
        return VolSurface(
            np.array(value["times"]), np.array(value["spots"]), np.array(value["vols"])
        )
    return Curve(**value) if isinstance(value, dict) else value
