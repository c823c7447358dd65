"""Checks on users' values. Each failure names the parameter and says what is allowed."""

import math
from collections.abc import Collection, Iterable
from decimal import Decimal
from itertools import islice
from numbers import Integral, Real
from typing import Any

from mpipint.errors import InputError

LONGEST_LIST = 100_000
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def native(value: Any) -> Any:
    """A NumPy scalar or 0-d array as one of Python's own types. NumPy's NaT becomes None."""
    if getattr(value, "ndim", None) != 0:
        return value
    unit = {"M": "datetime64[us]", "m": "timedelta64[us]"}.get(value.dtype.kind)
    return (value.astype(unit) if unit else value).item()


def number(
    name: str,
    value: object,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    above: bool = False,
) -> float:
    """A finite number from `low` to `high`, or strictly `above` low."""
    given = value if isinstance(value, float) else native(value)
    if isinstance(given, float | Decimal | Real) and not isinstance(given, bool):
        x = _as_float(given)
        if math.isfinite(x) and low <= x <= high and not (above and x == low):
            return x
    limits = []
    if low > -math.inf:
        limits.append(f" above {low:g}" if above else f" of at least {low:g}")
    if high < math.inf:
        limits.append(f" at most {high:g}")
    raise InputError(f"must be a finite number{' and'.join(limits)}, not {value!r}", name)


def numbers(
    name: str,
    values: object,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    above: bool = False,
) -> tuple[float, ...]:
    return tuple([number(name, value, low, high, above=above) for value in listed(name, values)])


def listed(name: str, values: object) -> list[Any]:
    if not isinstance(values, tuple | Iterable) or isinstance(native(values), str | Real):
        raise InputError(f"must be a sequence of numbers, not {values!r}", name)
    entries = list(islice(values, LONGEST_LIST + 1))
    if len(entries) > LONGEST_LIST:
        raise InputError(f"must have at most {LONGEST_LIST:,} entries", name)
    return entries


def count(name: str, value: object, least: int, most: int = 10**12) -> int:
    value = native(value)
    if isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most:
        return int(value)
    raise InputError(f"must be a whole number from {least} to {most:g}, not {value!r}", name)


def choice(name: str, value: object, allowed: Collection[str]) -> None:
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"must be one of {', '.join(allowed)}, not {value!r}", name)


def truth(name: str, value: object) -> bool:
    """From a bool, from 1 or 0, or from a word such as yes."""
    word = str(native(value)).lower().removesuffix(".0")
    if word not in _TRUTH:
        raise InputError(f"must be one of {', '.join(_TRUTH)}, not {value!r}", name)
    return _TRUTH[word]


def instance(name: str, value: object, kind: Any) -> None:
    if not isinstance(value, kind):
        raise InputError(f"must be an mpipint {name}, not {value!r}", name)


def store(instance: object, **values: object) -> None:
    """Store checked values in a frozen dataclass."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)


def _as_float(value: float | Decimal | Real) -> float:
    try:
        return float(value)
    except (OverflowError, ValueError):
        return math.nan
