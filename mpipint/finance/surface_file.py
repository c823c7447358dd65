"""Reading a table of local volatilities."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from decimal import Decimal

from mpipint import checks, dates
from mpipint.errors import InputError
from mpipint.finance.parameters import VOL
from mpipint.tables.conventions import Hints, tidy
from mpipint.tables.source import Cell, Cells, Kind
from mpipint.tables.table import ENOUGH, Table
from mpipint.tables.values import NO_VALUE

_COLUMNS = "time", "spot", "vol"
_CORNERS = {
    **dict.fromkeys(("time", "t", "maturity", "expiry", "years", "date"), "time"),
    **dict.fromkeys(("spot", "s", "strike", "k"), "spot"),
}
"""What the rows of a matrix are, by the title in its top left corner."""
_NUMBER_OR_DATE = re.compile(r"\d{0,20}[.,]?\d{1,20}|\d{1,4}([_./])[a-z\d]{1,3}\1\d[^;|,]{0,30}")
_USUAL_YEARS = 30
_MOST_YEARS = 1000
"""A larger number is a date, as Excel or a vendor writes it."""
_SUSPECT_YEARS = 100
"""A later time was probably meant in days."""
_REMEDY = "write dates as YYYY-MM-DD and numbers as 1234.5, in UTF-8"
"""In place of the flags that settle an ambiguous book, which do not apply to a surface."""
_MOST_POINTS = 10**7
"""The times multiplied by the different spots of all times."""

Points = dict[tuple[float, float], float]
"""The volatilities by time and spot, in the order of the table."""
_Entries = Callable[[], Iterator[Cells]]
"""Goes through a table's points, each with the cells of its time, spot and volatility."""


def read_points(given: object, valuation_date: dates.Moment, name: str) -> Points:
    """One bad row spoils the surface."""
    try:
        with ExitStack() as stack:
            table = Table(given, Hints(), _known, stack)
            points = _points(table, valuation_date)
    except InputError as error:
        reason = re.sub(r"; give (its )?--.*", f"; {_REMEDY}", str(error))
        raise InputError(f"cannot be used: {reason}", name) from None
    VOL.warn_if_percent(min(points.values()))
    if (last := max(points)[0]) > _SUSPECT_YEARS:
        warnings.warn(f"a surface's times are in years, and one is {last:g}", stacklevel=1)
    return points


def _known(names: list[str]) -> int:
    """A matrix has a title in its corner, or none, and numbers or dates beside that."""
    if len(named := {*names} & {*_COLUMNS}) > 1 or not names:
        return len(named)
    numeric = [_NUMBER_OR_DATE.fullmatch(name) for name in names[1:] if name]
    is_matrix = len(numeric) > 1 and all(numeric) and not names[0][:1].isdigit()
    return ENOUGH if is_matrix else len(named)


def _points(table: Table, valuation_date: dates.Moment) -> Points:
    source = table.source
    is_matrix = table.recognised and not {*_COLUMNS} <= {*table.names}
    entries = _of_matrix(table) if is_matrix else _of_list(table)
    for _, cells, _ in entries():
        for name, cell in zip(_COLUMNS, cells, strict=True):
            table.conventions.learn(name, _kind(name, cell), cell)

    points: Points = {}
    for line, cells, fault in entries():
        try:
            if fault:
                raise InputError(fault)
            time, spot, vol = (
                table.conventions.normalised(name, _kind(name, cell), cell)
                for name, cell in zip(_COLUMNS, cells, strict=True)
            )
            if vol.lower() in NO_VALUE:
                continue
            if spot.endswith("%"):
                raise InputError(f"must be a price of the asset, not {spot}", "spot")
            years = dates.years("time", _number(time), valuation_date)
            years = checks.number("time", years)
            value = checks.number("vol", _number(vol), VOL.low, VOL.high)
            if points.setdefault((years, checks.number("spot", _number(spot), 0)), value) != value:
                raise InputError(f"time {time} and spot {spot} have another volatility already")
        except InputError as error:
            raise InputError(f"{source.name}, {source.unit} {line}: {error}") from None
    if not points:
        raise InputError(f"{source.name} has no rows with a volatility")
    if len({time for time, _ in points}) * len({spot for _, spot in points}) > _MOST_POINTS:
        raise InputError(f"{source.name} has too many different spots; give all times the same")
    return points


def _of_list(table: Table) -> _Entries:
    if missing := [name for name in _COLUMNS if name not in table.names]:
        raise InputError(table.lacking(missing))
    if doubled := [name for name in _COLUMNS if table.names.count(name) > 1]:
        raise InputError(f"{table.source.name} has two columns for {doubled[0]}")
    places = [table.names.index(name) for name in _COLUMNS]
    return lambda: (row._replace(cells=[row.cells[k] for k in places]) for row in table)


def _of_matrix(table: Table) -> _Entries:
    """The corner says what the rows are. If it does not, the times are the smaller numbers."""
    corner, across = table.names[0], table.titles[1:]
    if corner not in _CORNERS:
        down = [row.cells[0] for row in table]
        are_times = [all(map(_may_be_time, cells)) for cells in (down, across)]
        if are_times[0] == are_times[1]:
            raise InputError(
                f"{table.source.name} is a matrix whose rows may be times or spots; write time or "
                "spot in its top left corner"
            )
        corner = "time" if are_times[0] else "spot"

    def entries() -> Iterator[Cells]:
        for line, (first, *vols), fault in table:
            for title, vol in zip(across, vols, strict=True):
                place = [first, title] if _CORNERS[corner] == "time" else [title, first]
                yield Cells(line, [*place, vol], fault)

    return entries


def _may_be_time(cell: Cell) -> bool:
    value = _number(tidy(cell).replace(",", "."))
    return not isinstance(value, Decimal) or value <= _USUAL_YEARS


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
