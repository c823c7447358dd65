"""Fits as versioned JSON. docs/formats.md describes it."""

import math
import os
from pathlib import Path
from typing import Any

from mpipint import records
from mpipint.errors import InputError
from mpipint.finance import stored
from mpipint.market.calibration.calibrated import Calibration
from mpipint.tables.frames import array_of

_KIND = "mpipint-fit"
_COPIED = "parameters", "rms_error", "used", "passes", "seconds", "futures"


def save(fit: Calibration, path: str | os.PathLike[str]) -> None:
    today = getattr(fit.model, "valuation_date", None)
    model = {"valuation_date": today and today.isoformat(), "inputs": stored.of_model(fit.model)}
    records.write(Path(path), _KIND, model | fit.summary(), indent=None)


def load(path: str | os.PathLike[str]) -> Calibration:
    record = records.read(Path(path), _KIND, {"valuation_date", "inputs", "quotes", *_COPIED})
    try:
        fit = _fit(record)
        fit.summary()
    except InputError as error:
        raise InputError(f"{path} is damaged: {error}") from None
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged, or is not an {_KIND} file") from error
    return fit


def _fit(record: dict[str, Any]) -> Calibration:
    rows = [_with(row, math.nan) for row in record["quotes"]]
    return Calibration(
        model=stored.model_from(record["inputs"], valuation_date=record["valuation_date"]),
        standard_errors=_with(record["standard_errors"], math.inf),
        quotes={name: array_of([row[name] for row in rows]) for name in rows[0]},
        _rows=rows,
        **{name: record[name] for name in _COPIED},
    )


def _with(values: dict[str, Any], for_null: float) -> dict[str, Any]:
    return {name: for_null if value is None else value for name, value in values.items()}
