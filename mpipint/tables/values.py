"""Python's values as cells, and as the text that a flag would have."""

import math
from collections.abc import Iterable
from datetime import date, timedelta
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, Protocol, runtime_checkable

from mpipint.checks import native
from mpipint.dates import YEAR
from mpipint.tables.source import Cell

_MISSING = "NoneType", "NAType", "NaTType", "MaskedConstant"

_DEEPEST = 3
"""No parameter has lists within lists to this depth."""
NO_VALUE = {"", "-", "--", "n/a", "na", "#n/a", "nan", "null", "none", "<empty>"}
"""How vendors write a number that they do not have, in lower case."""


@runtime_checkable
class _Curve(Protocol):
    times: tuple[float, ...]
    values: tuple[float, ...]


class Percentage(float):
    """A fraction that its workbook shows with a % sign."""


class Numeral(str):
    """The text of a number that passes through, with a decimal point and no grouping."""


def plain(cell: Cell) -> Cell:
    """As one of Python's own types."""
    if type(cell) is not Numeral:
        return float(cell) if type(cell) is Percentage else cell
    if cell.lower() in NO_VALUE:
        return math.nan
    if cell.endswith("%"):
        return float(Decimal(cell[:-1]) / 100)
    return int(cell) if cell.lstrip("+-").isdigit() else float(cell)


def cell_of(value: Any) -> Cell:
    """None, NaN and their kin in pandas are empty."""
    if type(value) in (str, int) or (type(value) is float and value == value):
        return value
    if type(value).__name__ not in _MISSING:
        value = native(value)
    is_nan = isinstance(value, float) and math.isnan(value)
    return "" if is_nan or type(value).__name__ in _MISSING else value


def text_of(value: Any, joint: str = " ", depth: int = 0) -> str:
    """`joint` stands between the pairs of a curve."""
    value = native(value)
    match value:
        case _ if depth > _DEEPEST:
            return "..."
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
        case _Curve():
            return joint.join(map(_word, zip(value.times, value.values, strict=True)))
        case Iterable():
            entries = value.items() if hasattr(value, "items") else value
            return " ".join(_word(entry, depth + 1) for entry in entries)
    return str(value)


def _word(value: Any, depth: int = 0) -> str:
    """One entry of a list."""
    value = native(value)
    if isinstance(value, Iterable) and not isinstance(value, str):
        return ":".join(text_of(part, depth=depth) for part in value)
    return text_of(value, "+", depth)
