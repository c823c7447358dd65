"""What a user may ask of a fit, checked before any quote is read."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

from mpipint import checks
from mpipint.errors import InputError
from mpipint.finance.models import MODELS, LocalVol, Model
from mpipint.finance.parameters import declared
from mpipint.market.calibration import saved
from mpipint.market.calibration.calibrated import Calibration
from mpipint.market.calibration.families import FAMILIES, LOCAL_VOLS


class Wishes(NamedTuple):
    """`start` is an earlier fit's local volatility, or some parameters."""

    model: str
    fixed: Mapping[str, float]
    bounds: Mapping[str, tuple[float, float]]
    start: Model | Mapping[str, float]
    robust: bool

    @classmethod
    def checked(cls, model: str, fixed: Any, bounds: Any, start: Any, robust: Any) -> "Wishes":
        checks.choice("model", model, [*FAMILIES, LocalVol.name])
        is_local = model == LocalVol.name
        ranges = LOCAL_VOLS if is_local else FAMILIES[model].unknowns
        limits = declared(MODELS["bs" if is_local else model])

        def value(argument: str, name: str, given: Any) -> float:
            if name not in ranges:
                raise InputError(f"names {name!r}, but {model} has {', '.join(ranges)}", argument)
            try:
                return checks.number(name, given, limits[name].low, limits[name].high)
            except InputError as error:
                raise InputError(f"cannot be used: {error}", argument) from None

        fixed = {name: value("fixed", name, x) for name, x in _mapping("fixed", fixed).items()}
        if fixed and is_local:
            raise InputError("leaves nothing of a local volatility; it can be bounded", "fixed")
        own = {}
        for name, ends in _mapping("bounds", bounds).items():
            if len(ends := checks.listed("bounds", ends)) != 2:
                raise InputError(f"must give {name} a low and a high end", "bounds")
            usual = ranges.get(name, (0, 0))
            low, high = (
                value("bounds", name, y if x is None else x)
                for x, y in zip(ends, usual, strict=True)
            )
            if not low < high or (is_local and not low):
                above = ", above 0" if is_local else ""
                reason = f"a low end below its high one{above}, unlike {low:g} and {high:g}"
                raise InputError(f"must give {name} {reason}", "bounds")
            if not low <= fixed.get(name, low) <= high:
                raise InputError(f"puts {name} outside its bounds", "fixed")
            own[name] = low, high

        start = saved.load(start) if isinstance(start, str | os.PathLike) else start
        start = start.model if isinstance(start, Calibration) else start
        if isinstance(start, Model):
            if (start.name == LocalVol.name) != is_local or not (
                is_local or ranges.keys() & vars(start)
            ):
                raise InputError(f"is a {start.name} model, which cannot start {model}", "start")
            start = start if is_local else {n: x for n, x in vars(start).items() if n in ranges}
        if not isinstance(start, Model):
            start = {name: value("start", name, x) for name, x in _mapping("start", start).items()}
        return cls(model, fixed, own, start, checks.truth("robust", robust))


def _mapping(argument: str, given: Any) -> Mapping[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"must be a mapping from names of parameters, not {given!r}", argument)
    return given or {}
