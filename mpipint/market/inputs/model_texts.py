"""A model as the texts of its parameters, which flags and cells may then replace."""

import os
from dataclasses import fields

from mpipint import dates
from mpipint.errors import InputError
from mpipint.finance.curve import Curve
from mpipint.finance.models import MODELS, Model
from mpipint.market.inputs import parameters
from mpipint.market.inputs.parsing import HeldSurface, Reader, SameAsRate
from mpipint.tables.values import text_of

_FOR_EVER = 1000.0
"""In years. A curve's last value holds after its time too, and a later day must not end it."""


def texts_of(model: Model) -> dict[str, str]:
    """A model that has a valuation date gives its times as dates, which hold on any later day."""
    values = {field.name: getattr(model, field.name) for field in fields(model)}
    values = {name: value for name, value in values.items() if value is not None}
    surfaces = {name: values.pop(name) for name in parameters.SURFACES if name in values}
    if model.name not in MODELS or any(surface.function for surface in surfaces.values()):
        raise InputError("must be one that a table can describe; give this one to price", "model")
    if model.array_names:
        raise InputError(
            "must not be an array in a book's model; use a column", model.array_names[0]
        )
    if today := getattr(model, "valuation_date", None):
        values["valuation_date"] = today
        for name, value in values.items():
            is_curve = isinstance(value, Curve)
            if is_curve or name in parameters.ALIASES.values():
                pairs = (
                    zip((*value.times[:-1], _FOR_EVER), value.values, strict=True)
                    if is_curve
                    else value
                )
                values[name] = [(today + time * dates.YEAR, amount) for time, amount in pairs]
    texts = {name: text for name, value in values.items() if (text := text_of(value))}
    held = {name: HeldSurface.of(surface, today) for name, surface in surfaces.items()}
    return {**texts, **held, "model": model.name}


def texts_in(path: str | os.PathLike[str], model: object = None) -> dict[str, str]:
    """Those of the model of a saved fit. Any `model` that the user has named must be that one."""
    from mpipint.market.calibration import saved  # it needs NumPy

    if not isinstance(path, str | os.PathLike):
        raise InputError("must be a path; give a fit in memory as model=fit.model", "model_file")
    try:
        fit = saved.load(path)
    except InputError as error:
        raise InputError(f"cannot be used: {error}", "model_file") from None
    if model is not None and Reader({}).word("model", str(model)) != fit.model.name:
        raise InputError(f"has a {fit.model.name} model, so give no other", "model_file")
    texts = texts_of(fit.model)
    return texts | ({"dividend_yield": SameAsRate(texts["rate"])} if fit.futures else {})
