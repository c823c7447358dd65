"""Numbers as spreadsheets write them, in either convention."""

import re
from collections.abc import Iterable

from mpipint.errors import InputError

_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{other} '\u2019]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = re.compile(r"[-+]?\d*([.,])\d+(?:e[-+]?\d+)? ?%?", re.IGNORECASE)


def decimal_marks(words: Iterable[str]) -> set[str]:
    """The marks that these numbers show to be decimal marks beyond doubt."""
    return {
        found[1]
        for word in words
        if (found := _PLAIN.fullmatch(word)) and not _EITHER.fullmatch(word)
    }


def plain(name: str, text: str, mark: str | None) -> str:
    """One number with a decimal point and no grouping.

    `mark` is the book's decimal mark, if known.
    """
    if _EITHER.fullmatch(text):
        if text[-4] != mark:
            whole, decimal = text[:-4] + text[-3:], text.replace(",", ".")
            raise InputError(
                f"is ambiguous: {text!r} could mean {whole} or {decimal}; write it without "
                "grouping",
                name,
            )
    else:
        for decimal, pattern in _GROUPED.items():
            if pattern.fullmatch(text):
                text = re.sub(rf"[^-+\d{decimal}]", "", text)
                break
    return text.replace(",", ".") if _PLAIN.fullmatch(text) else text


def plain_list(name: str, text: str, mark: str | None) -> str:
    """Several numbers, with spaces or colons between them. A comma there might part two numbers."""
    if "," in text and mark != ",":
        raise InputError(
            f"must be separated by spaces and have decimal points, unlike {text!r}", name
        )
    return re.sub(r"(?:[^\s:+]|(?<![\d%])\+)+", lambda word: plain(name, word[0], mark), text)
