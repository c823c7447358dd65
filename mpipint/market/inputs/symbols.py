"""What an option's symbol says of it."""

import re
from contextlib import suppress
from datetime import date, timedelta
from typing import NamedTuple

from mpipint.market.inputs import vendors

_PATTERNS = [re.compile(pattern) for pattern in vendors.SYMBOLS]
_MONTHS = "JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"
_WEEKEND = timedelta(days=3)
"""Symbols once had the Saturday after the last day of trading."""


class Symbol(NamedTuple):
    """The strike's unit is known only if it `is_occ`. Else it is that of the table's strikes."""

    root: str
    expiry: str
    payoff: str
    strike: float
    is_occ: bool

    @property
    def is_adjusted(self) -> bool:
        return bool(re.fullmatch(vendors.ADJUSTED_ROOT, self.root))

    def contradicted(self, texts: dict[str, str], strike_scale: float) -> str:
        """The first term that the columns give otherwise. Their strike has not been scaled yet."""
        with suppress(KeyError, ValueError):
            gap = date.fromisoformat(self.expiry) - date.fromisoformat(texts["expiry"][:10])
            if abs(gap) > _WEEKEND:
                return "expiry"
        with suppress(KeyError, ValueError):
            strike = float(texts["strike"])
            readings = [strike * strike_scale, *([] if self.is_occ else [strike, 1000 * strike])]
            if all(abs(self.strike - reading) > 1e-3 for reading in readings):
                return "strike"
        return "payoff" if {texts.get("payoff", "")[:1].upper(), self.payoff} == {*"CP"} else ""


def parse(text: str) -> Symbol | None:
    for pattern in _PATTERNS:
        if found := pattern.fullmatch(text.upper()):
            parts = found.groupdict()
            month = parts["month"]
            month = f"{_MONTHS.index(month) + 1:02}" if month in _MONTHS else month
            expiry = f"20{parts['year']}-{month}-{parts['day']:0>2}"
            is_occ = "thousandths" in parts
            strike = int(parts["thousandths"]) / 1000 if is_occ else float(parts["strike"])
            return Symbol(parts["root"], expiry, parts["payoff"], strike, is_occ)
    return None
