"""Contracts and models as JSON's values, for the files that keep them."""

from dataclasses import asdict, fields
from typing import Any

import numpy as np

from mpipint.arrays import Array
from mpipint.errors import InputError
from mpipint.finance.contract import Contract
from mpipint.finance.curve import Curve
from mpipint.finance.functions import Payoff, UserFunction
from mpipint.finance.models import MODELS, Diffusion, Model
from mpipint.finance.surface import VolSurface


def of_contract(contract: Contract) -> dict[str, Any]:
    return _fields(contract)


def of_model(model: Model) -> dict[str, Any]:
    return {"name": model.name, **_fields(model)}


def contract_from(stored: dict[str, Any]) -> Contract:
    return Contract(**{name: _restored(value) for name, value in stored.items()})


def model_from(stored: dict[str, Any], **further: Any) -> Model:
    kind: Any = (MODELS | {Diffusion.name: Diffusion})[stored["name"]]
    terms = {k: x if k == "start" else _restored(x) for k, x in stored.items() if k != "name"}
    model: Model = kind(**terms, **further)
    return model


def _fields(part: Any) -> dict[str, Any]:
    return {field.name: _for_json(getattr(part, field.name)) for field in fields(part)}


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
    if isinstance(value, dict) and value.get("vols") == []:  # a function that was not sampled
        return UserFunction("vol_surface")
    if isinstance(value, dict) and "vols" in value:
        return _table(*(np.array(value[name], float) for name in ("times", "spots", "vols")))
    return Curve(**value) if isinstance(value, dict) else value


def _table(times: Array, spots: Array, vols: Array) -> VolSurface:
    """Compiled code will trust its shape."""
    axes = all(
        x.ndim == 1 and np.isfinite(x).all() and (np.diff(x) > 0).all() for x in (times, spots)
    )
    fits = axes and vols.size and vols.shape == (len(times), len(spots))
    if not (fits and (vols >= 0).all() and np.isfinite(vols).all()):
        raise InputError("a table must have a volatility for each of its rising times and spots")
    return VolSurface(times, spots, vols)
