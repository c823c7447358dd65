"""Reading a table of local volatilities."""

import re
import warnings
from collections import defaultdict
from contextlib import ExitStack
from decimal import Decimal

from mpipint import checks
from mpipint.errors import InputError
from mpipint.finance import dates
from mpipint.finance.ranges import RANGES, warn_if_percent
from mpipint.tables.conventions import Hints, tidy
from mpipint.tables.source import Cell, Kind
from mpipint.tables.table import Table

_COLUMNS = "time", "spot", "vol"
_MOST_YEARS = 1000
"""A larger number is a date, as Excel or a vendor writes it."""
_SUSPECT_YEARS = 100
"""A later time was probably meant in days."""
_REMEDY = "write dates as YYYY-MM-DD and numbers as 1234.5, in UTF-8"
"""In place of the flags that settle an ambiguous book, which do not apply to a surface."""
_MOST_POINTS = 10**7
"""The times multiplied by the different spots of all times."""


def read_points(given: object, valuation_date: dates.Moment) -> dict[float, dict[float, float]]:
    """The volatilities by time and then by spot. One bad row spoils the surface."""
    try:
        with ExitStack() as stack:
            table = Table(given, Hints(), lambda names: len({*names} & {*_COLUMNS}), stack)
            points = _points(table, valuation_date)
    except InputError as error:
        reason = re.sub(r"; give (its )?--.*", f"; {_REMEDY}", str(error))
        raise InputError(f"cannot be used: {reason}", "vol_surface") from None
    warn_if_percent("vol", min(min(smile.values()) for smile in points.values()))
    if max(points) > _SUSPECT_YEARS:
        warnings.warn(f"a surface's times are in years, and one is {max(points):g}", stacklevel=1)
    return points


def _points(table: Table, valuation_date: dates.Moment) -> dict[float, dict[float, float]]:
    source = table.source
    if missing := [name for name in _COLUMNS if name not in table.names]:
        raise InputError(table.lacking(missing))
    if doubled := [name for name in _COLUMNS if table.names.count(name) > 1]:
        raise InputError(f"{source.name} has two columns for {doubled[0]}")
    places = {name: table.names.index(name) for name in _COLUMNS}
    for _, cells, _ in table:
        for name, place in places.items():
            table.conventions.learn(name, _kind(name, cells[place]), cells[place])

    points: dict[float, dict[float, float]] = defaultdict(dict)
    for line, cells, fault in table:
        try:
            if fault:
                raise InputError(fault)
            time, spot, vol = (
                table.conventions.normalised(name, _kind(name, cells[place]), cells[place])
                for name, place in places.items()
            )
            if spot.endswith("%"):
                raise InputError(f"must be a price of the asset, not {spot}", "spot")
            years = dates.years("time", _number(time), valuation_date)
            smile = points[checks.number("time", years)]
            value = checks.number("vol", _number(vol), *RANGES["vol"])
            if smile.setdefault(checks.number("spot", _number(spot), 0), value) != value:
                raise InputError(f"time {time} and spot {spot} have another volatility already")
        except InputError as error:
            raise InputError(f"{source.name}, {source.unit} {line}: {error}") from None
    if not points:
        raise InputError(f"{source.name} has no rows")
    if len(points) * len({spot for smile in points.values() for spot in smile}) > _MOST_POINTS:
        raise InputError(f"{source.name} has too many different spots; give all times the same")
    return points


def _kind(name: str, cell: Cell) -> Kind:
    """A time is a date unless it looks like a number of years."""
    value = _number(tidy(cell).replace(",", "."))
    is_years = isinstance(value, Decimal) and value.copy_abs() <= _MOST_YEARS
    return "date" if name == "time" and not is_years else "number"


def _number(text: str) -> Decimal | str:
    """Other text is left for a check to refuse by name."""
    try:
        value = Decimal(text.removesuffix("%")).scaleb(-2 if text.endswith("%") else 0)
    except ArithmeticError:
        return text
    return value if value.is_finite() else text
