"""Numbers as spreadsheets write them, with either decimal mark."""

import re
from collections.abc import Iterable
from decimal import Decimal

from mpipint.errors import InputError

_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{other} '\u2019]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in ((".", ","), (",", "."))
}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_LONGEST = 100
"""Longer text is no number, and is spared the patterns, some of which take quadratic time."""
_NUMERAL = re.compile(
    r"[-+]?(?:0|[1-9]\d{0,14}|(?!0\d)\d*[.,]\d+(?:[eE][-+]?\d{1,3})?|\d[eE][-+]\d{1,3}) ?%?"
)
_WITH_MARK = re.compile(r"[-+]?\d*([.,])\d+(?:e[-+]?\d+)? ?(?:%|bp)?", re.IGNORECASE)
_PLAIN = re.compile(r"(?![1-9]\d{0,2}\.\d{3}$)\d+(\.\d+)?")
_POINTED = re.compile(r"(?![1-9]\d{0,2}\.\d{3}$)(0|[1-9]\d{0,30})\.\d{1,30}", re.ASCII)
_CODES = "USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|HKD|SGD|CNY|INR|KRW|SEK|NOK|DKK|PLN|BRL|MXN|ZAR"
_CURRENCY = re.compile(rf"\s*(?:[A-Z]{{0,2}}\$|[£¤¥\u20a0-\u20c0]|{_CODES})\s*")
_NEGATIVE = re.compile(r"\(\s*([\d.,].*?)\s*\)(%?)|([\d.,].*?)\s*-")
_BASIS_POINTS = re.compile(r"([-+]?\d*\.?\d+) ?bp", re.IGNORECASE)


def is_normalised(text: str) -> bool:
    """Whether it is a number that needs no attention, as most are."""
    return bool(_PLAIN.fullmatch(text))


def telling(texts: Iterable[str]) -> set[str]:
    """Enough of them to show how they are written: one stands for all with a clear point."""
    distinct = set(texts)
    pointed = list(filter(_POINTED.fullmatch, distinct))
    return distinct.difference(pointed[1:])


def is_numeral(text: str) -> bool:
    """Whether it is just a number. 007 and +4420123 are codes, as is one of 16 digits."""
    if len(text) > _LONGEST or not text.isascii() or re.fullmatch(r"\+\d{7,}", text):
        return False
    if _NUMERAL.fullmatch(text):
        return True
    return " " not in text and any(pattern.fullmatch(text) for pattern in _GROUPED.values())


def is_ambiguous(text: str) -> bool:
    """Whether its mark could be a decimal mark as well as one between thousands."""
    return bool(_EITHER.fullmatch(text))


def bare(text: str) -> str:
    """Without a currency or Excel's mark for text, and with an accountant's minus in front."""
    if len(text) > _LONGEST:
        text = " ".join(text.split())
    if len(text) > _LONGEST or is_normalised(text):
        return text
    text = text.removeprefix("'").replace("bps", "bp")
    if found := _CURRENCY.search(text):
        before, after = text[: found.start()], text[found.end() :]
        in_the_middle = before.strip("(+- ") and after.strip(")- ")
        if (before or after) and not in_the_middle:
            text = before + after
    negative = _NEGATIVE.fullmatch(text)
    return "-" + "".join(negative.groups("")) if negative else text


def decimal_mark(text: str) -> str | None:
    """The mark that a number without grouping shows to be a decimal mark beyond doubt."""
    found = _WITH_MARK.fullmatch(text) if len(text) <= _LONGEST else None
    return found[1] if found and not _EITHER.fullmatch(text) else None


def decimal_mark_if_grouped(text: str) -> str | None:
    """The same for a number such as 1,250.50 or 1,000,000."""
    marks = [mark for mark, pattern in _GROUPED.items() if pattern.fullmatch(text)]
    return marks[0] if len(marks) == 1 and not _EITHER.fullmatch(text) else None


def normalised(name: str, text: str, certain: str | None, likely: str | None) -> str:
    """One number with a decimal point and no grouping.

    The decimal mark is `certain` from the number's own column or from the user, and `likely` from
    the rest of the table. That is enough to read 1,200 as a decimal, but not as a thousand.
    """
    if len(text) > _LONGEST:
        return text
    if not _EITHER.fullmatch(text):
        for decimal, pattern in _GROUPED.items():
            if pattern.fullmatch(text):
                text = re.sub(rf"[^-+\d{decimal}]", "", text)
                break
    elif text[-4] != (certain or likely):
        whole = text[:-4] + text[-3:]
        decimal = text.replace(",", ".")
        if certain:
            return whole
        raise InputError(
            f"is ambiguous: {text!r} could mean {whole} or {decimal}; give --decimal-mark point or "
            "comma",
            name,
        )
    text = text.replace(",", ".") if _WITH_MARK.fullmatch(text) else text
    points = _BASIS_POINTS.fullmatch(text)
    return f"{Decimal(points[1]) / 100}%" if points else text


def normalised_list(name: str, text: str, mark: str | None) -> str:
    """Several numbers, with spaces or colons between them. A comma there might part two numbers."""
    if "," in text and mark != ",":
        raise InputError(
            f"must be separated by spaces and have decimal points, unlike {text!r}", name
        )
    words = r"(?:[^\s:+]|(?<![\d%])\+)+"
    return re.sub(words, lambda word: normalised(name, bare(word[0]), None, mark), text)
