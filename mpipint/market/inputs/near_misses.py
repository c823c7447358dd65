"""Columns that pass through, but look as if they were meant to be parameters."""

import difflib
import re
from collections.abc import Collection

from mpipint.market.inputs.parameters import PARAMETERS
from mpipint.tables.conventions import name_of

_SYNONYMS = {
    "vol": "sigma volatility",
    "dividend_yield": "yield div div_yield q dividend dividend_yields borrow borrow_rate",
    "cash_dividends": "div dividend dividends",
    "exercise": "style exercise_style exercise_type",
    "payoff": "type option_type right",
    "tol": "tolerance",
    "rho": "correlation",
    "knock_out_below": "barrier",
    "knock_out_above": "barrier",
    "knock_in_below": "barrier",
    "knock_in_above": "barrier",
}
_ALIKE, _LONGEST = 0.75, 60


def near_miss(title: str, lacking: Collection[str]) -> str:
    """Which of the parameters that a table is `lacking` a title may mean, if any."""
    name = re.sub(r"_?\(.*", "", name_of(title[:_LONGEST]))
    meant = [parameter for parameter, words in _SYNONYMS.items() if name in words.split()]
    if name in PARAMETERS and not meant:
        return name if name in lacking else ""
    close = meant or difflib.get_close_matches(name, lacking, 1, _ALIKE)
    return " or ".join(parameter for parameter in close if parameter in lacking)
