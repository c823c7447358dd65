"""From dates and lengths of time, as Python, NumPy and pandas have them, to years (ACT/365)."""

import re
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

from mpipint.checks import native, store
from mpipint.errors import InputError

Moment = Any
"""A date, a datetime, a NumPy or pandas time, or text as YYYY-MM-DD with an optional THH:MM."""
Time = Any
"""A number of years from today, a timedelta, or a `Moment` where there is a valuation date."""

ISO = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)(?:[T ](\d\d:\d\d.*))?")
YEAR = timedelta(days=365)


def is_moment(value: object) -> bool:
    value = native(value)
    return isinstance(value, date) or (isinstance(value, str) and bool(ISO.fullmatch(value)))


def moment(name: str, value: Moment) -> datetime:
    """A date without a time of day is the midnight that begins it."""
    given = native(value)
    try:
        if isinstance(given, str) and (found := ISO.fullmatch(given)):
            day = date(int(found[1]), int(found[3]), int(found[4]))
            return datetime.combine(day, time.fromisoformat(found[5] or "00:00"))
        if isinstance(given, date):
            return datetime.fromisoformat(given.isoformat())
    except ValueError:
        pass
    raise InputError(f"must be a date written YYYY-MM-DD or YYYY-MM-DDTHH:MM, not {value!r}", name)


def between(today: datetime, later: datetime) -> float:
    """In years. If only one of them has a time zone, it is taken to be the other's too."""
    if today.tzinfo and later.tzinfo:
        return (later.astimezone(UTC) - today.astimezone(UTC)) / YEAR
    return (later.replace(tzinfo=None) - today.replace(tzinfo=None)) / YEAR


def remember(instance: object, valuation_date: Moment, name: str = "valuation_date") -> None:
    """Keep the date from which a contract's, a model's or a curve's times are counted, if any."""
    if valuation_date is not None:
        store(instance, **{name: moment("valuation_date", valuation_date)})


def check_unmoved(counted_from: Moment, valuation_date: Moment, what: str) -> None:
    """Refuse a copy with a new valuation date, whose times in years are from the old one."""
    if counted_from is None or valuation_date is None:
        return
    if between(*(moment("valuation_date", day) for day in (counted_from, valuation_date))):
        raise InputError(
            f"cannot be changed alone, which would leave {what} counted from {counted_from}; give "
            "that again, by date",
            "valuation_date",
        )


def years(name: str, value: Time, valuation_date: Moment) -> Any:
    """A time in years, negative if it is past. What is no time is left for the caller to check."""
    if isinstance(value, float):
        return value
    if isinstance(length := native(value), timedelta):
        return length / YEAR
    if not is_moment(value):
        return value
    if valuation_date is None:
        raise InputError("has a date, and so needs valuation_date", name)
    return between(moment("valuation_date", valuation_date), moment(name, value))


def is_past(name: str, value: Time, valuation_date: Moment) -> bool:
    """Whether it is a date before the valuation date."""
    return is_moment(value) and bool(years(name, value, valuation_date) < 0)
