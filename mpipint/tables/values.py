"""Python's values as cells, and as the text that a flag would have."""

import math
from collections.abc import Iterable
from datetime import date, timedelta
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

from mpipint.checks import native
from mpipint.finance.curve import Curve
from mpipint.finance.dates import YEAR
from mpipint.tables.source import Cell

_MISSING = "NoneType", "NAType", "NaTType"


def cell_of(value: Any) -> Cell:
    """None, NaN and their kin in pandas are empty."""
    if type(value) in (str, int) or (type(value) is float and value == value):
        return value
    value = native(value)
    is_nan = isinstance(value, float) and math.isnan(value)
    return "" if is_nan or type(value).__name__ in _MISSING else value


def text_of(value: Any, joint: str = " ") -> str:
    """`joint` stands between the pairs of a curve."""
    value = native(value)
    match value:
        case str():
            return value
        case bool():
            return "yes" if value else "no"
        case Integral():
            return str(value)
        case Real() | Decimal():
            return repr(float(value))
        case date():
            return value.isoformat()
        case timedelta():
            return repr(value / YEAR)
        case Curve():
            return joint.join(map(_word, zip(value.times, value.values, strict=True)))
        case Iterable():
            return " ".join(map(_word, value.items() if hasattr(value, "items") else value))
    return str(value)


def _word(value: Any) -> str:
    """One entry of a list."""
    value = native(value)
    if isinstance(value, Iterable) and not isinstance(value, str):
        return ":".join(map(text_of, value))
    return text_of(value, "+")
