"""Dates as spreadsheets and vendors write them."""

import re
from datetime import UTC, datetime, timedelta
from functools import lru_cache

from dateutil import parser

from mpipint.dates import ISO
from mpipint.errors import InputError

ORDERS = "dmy", "mdy"
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d)")
_YEAR_FIRST = re.compile(r"(19|2[01])\d\d([-/.]\d\d?[-/.]\d\d?|\d{4})(?!\d)")
_SPELT = re.compile(r"jan|feb|mar|apr|may|ju[nl]|aug|sep|oct|nov|dec", re.IGNORECASE)
_EXCEL_DAYS = re.compile(r"[3-9]\d{4}(\.\d+)?")
_UNIX_TIME = re.compile(r"([1-4]\d{9})(\d{3}){0,3}")
_ZONE_BEFORE_OFFSET = re.compile(r"(:\d\d(?:\.\d+)? ?(?:[AP]M )?)(?![AP]M)[A-Z]{1,5} ?(?=[-+]\d)")
"""As in GMT-0500, whose sign dateutil would turn."""
_LONGEST = 100
_EXCEL_EPOCH = datetime(1899, 12, 30)
_UNLIKE = datetime(1904, 1, 1), datetime(1908, 3, 2)
"""A date that lacks a part comes out differently with these two as the default."""


def order_of(text: str) -> str | None:
    """The order of day and month, if this date shows it beyond doubt."""
    if not (found := _YEAR_LAST.match(text.lstrip("'"))):
        return None
    first, second = int(found[1]), int(found[3])
    if second <= 12 < first:
        return "dmy"
    return "mdy" if first <= 12 < second else None


@lru_cache(maxsize=1024)
def normalised(name: str, text: str, order: str | None) -> str:
    """A date as YYYY-MM-DD, with its time of day if it has one. Other text is left as it is.

    `order` is for a date that does not show its own.
    """
    text = text.lstrip("'").removesuffix(".0")
    if len(text) > _LONGEST:
        return text
    if (iso := ISO.fullmatch(text)) and not re.search("[a-y]", iso[5] or "", re.IGNORECASE):
        return text
    order = order_of(text) or order
    year_last = _YEAR_LAST.match(text)
    if year_last and not order and int(year_last[1]) != int(year_last[3]):
        raise InputError(
            f"is ambiguous: {text!r} could have the day or the month first; give --date-order dmy "
            "or mdy",
            name,
        )
    moment = _parsed(text, day_first=bool(year_last) and order == "dmy")
    return moment.isoformat().removesuffix("T00:00:00") if moment else text


def _parsed(text: str, day_first: bool) -> datetime | None:
    if _EXCEL_DAYS.fullmatch(text):
        return _EXCEL_EPOCH + timedelta(seconds=round(float(text) * 86400))
    if unix := _UNIX_TIME.fullmatch(text):
        return datetime.fromtimestamp(int(unix[1]), UTC)
    if not (_YEAR_LAST.match(text) or _YEAR_FIRST.match(text) or _SPELT.search(text)):
        return None
    text = _ZONE_BEFORE_OFFSET.sub(r"\1 ", re.sub(r" \([A-Za-z ]+\)$", "", text))
    try:
        first, second = (
            parser.parse(text, default=default, dayfirst=day_first, tzinfos=_zone)
            for default in _UNLIKE
        )
        return first if first == second else None
    except (ValueError, ArithmeticError):
        return None


def _zone(_: str | None, offset: int | None) -> int | None:
    """A zone's name, such as CST, has several meanings, so only an offset counts."""
    return offset
