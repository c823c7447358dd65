"""Numbers as people read them."""

import math


def with_error(value: float, error: float | None) -> str:
    """A value down to the place of its error's leading digit, with that error."""
    if not error:
        return f"{value:.7g}" if error is None else f"{value:.12g}"  # unknown, or exact
    decimals = -math.floor(math.log10(error))
    shown = math.ceil(error * 10**decimals) / 10**decimals
    places = max(decimals, 0)
    return f"{round(value, decimals):.{places}f} +/- {shown:.{places}f}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
