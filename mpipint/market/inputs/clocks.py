"""The times of day at which a quote was made and an option ends."""

import re
from datetime import datetime, timedelta

from mpipint import dates
from mpipint.errors import InputError
from mpipint.market.inputs import vendors

_CLOCK = re.compile(
    r"(?P<hour>\d\d?):?(?P<minute>\d\d)(?P<second>:\d\d(?:\.\d{1,9})?)? ?(?:(?P<half>[AP])\.?M\.?)?"
    r" ?(?P<zone>Z|[-+]\d\d:\d\d)?(?: ?[A-Z]{2,4})?"
)
_SOME_MIDNIGHT = datetime(2000, 1, 1)


def has_time_of_day(text: str) -> bool:
    found = dates.ISO.fullmatch(text)
    return bool(found and found[5] and not found[5].startswith("00:00"))


def day_of(text: str) -> str:
    found = dates.ISO.fullmatch(text)
    return text[: found.end(4)] if found else text


def is_utc(text: str) -> bool:
    return text.endswith(("Z", "+00:00"))


def zone_of(time: str) -> str:
    return time.lstrip("0123456789:")


def opening(closing: str) -> str:
    """When the market opens, in the zone in which it closes at this time. A morning stays."""
    if closing < "12:00":
        return closing
    opens = _SOME_MIDNIGHT + timedelta(hours=int(closing[:2]) - vendors.HOURS_OPEN)
    return f"{opens:%H:%M}{zone_of(closing)}"


def at_time(day: str, text: str, *, in_hours: bool) -> str:
    """A day with the time of a cell: a clock's, a whole date's, or a number.

    A number is the part of the day that has passed, as in a workbook, unless it is `in_hours`.
    """
    day = day_of(day)
    if dates.ISO.fullmatch(text):
        if (
            dates.moment("valuation_time", text).date()
            != dates.moment("valuation_date", day).date()
        ):
            raise InputError(
                f"must be on the valuation date {day}, unlike {text}", "valuation_time"
            )
        return text
    if found := _CLOCK.fullmatch(text.upper()):
        hour = int(found["hour"])
        hour = hour % 12 + 12 * (found["half"] == "P") if found["half"] else hour
        return f"{day}T{hour:02}:{found['minute']}{found['second'] or ''}{found['zone'] or ''}"
    if re.fullmatch(r"\d\d?(\.\d+)?", text) and float(text) < (24 if in_hours else 1):
        seconds = round(float(text) * (3600 if in_hours else 86400))
        return f"{day}T{_SOME_MIDNIGHT + timedelta(seconds=seconds):%H:%M:%S}"
    raise InputError(f"must be a time of day such as 15:45, not {text!r}", "valuation_time")
