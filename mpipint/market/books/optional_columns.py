"""Columns that are parameters in some rows of a book, and only pass through in others.

A release passed them through before they had a meaning, and its books must keep their prices.
"""

import os
import re
from collections.abc import Callable, Mapping

from mpipint.finance.contract import BARRIERS
from mpipint.finance.models import MODELS, QUANTO
from mpipint.finance.models.short_rates import OF_SHORT_RATE
from mpipint.market.inputs import parameters
from mpipint.tables.conventions import name_of

ALSO_GREEKS = {"theta": "eta", "rho": "rho"}
"""Columns that are these parameters in some models, and may be Greeks in the others."""
ADDED_LATER = {
    *("spots", "vols", "dividend_yields", "correlation", "zero_rates", "rebate", "beta", *QUANTO),
    *("jump_rate", "jump_mean", "jump_vol", "vol_surface"),
    *("jump_up_probability", "jump_up_decay", "jump_down_decay"),
    *("cash", "barrier_times", "leverage", "normal_vol", "short_rate", *OF_SHORT_RATE),
    "sensitivities",
}
_ALARMING = {
    *QUANTO,
    "jump_rate",
    "vol_surface",
    "dividend_yields",
    "short_rate",
    "rate_reversion",
    "barrier_times",
}
"""Those of them that a user is unlikely to have for any other purpose."""
_LEVERAGED = "heston", "bates"
_KIND_OF_RATE = re.compile(r"hull.?white|vasicek|\bcir\b", re.IGNORECASE)
_FILE_NAME = re.compile(r".+\.(csv|tsv|txt|jsonl?|xlsx|parquet|gz)|.*\w\w/\w{3}.*", re.IGNORECASE)
_NO_TIMES = re.compile(r"\d+(\.0*)?|\d\d?:.*|([^\d.]|\.$).*", re.DOTALL)
"""A lone whole number may count the watches, and a time of day may be their hour."""


def meaning(name: str, cell: Callable[[str], str], defaults: Mapping[str, str]) -> str:
    """The parameter that a column gives in a row, or "". `cell` has the row's texts by name."""

    def text(other: str) -> str:
        return cell(other) or defaults.get(other, "")

    if name == "zero_rates":
        applies = not cell("rate")
    elif name == "rebate":
        applies = any(map(text, BARRIERS))
    elif name == "barrier_times":
        applies = any(map(text, BARRIERS)) and not _NO_TIMES.fullmatch(cell(name))
    elif name == "sensitivities":
        applies = cell(name).lower() in ("yes", "true", "1")
    elif name == "cash":
        applies = text("payoff").lower().startswith("digital")
    elif name == "leverage":
        applies = _is_file(cell(name)) and text("model").lower() in _LEVERAGED
    elif name in QUANTO:
        applies = all(map(text, QUANTO))
    elif name == "short_rate":
        applies = bool(_KIND_OF_RATE.search(cell(name))) and any(map(text, OF_SHORT_RATE))
    elif name in OF_SHORT_RATE:
        applies = bool(_KIND_OF_RATE.search(cell("short_rate"))) or "short_rate" in defaults
    else:
        name, model = ALSO_GREEKS.get(name, name), name_of(text("model") or "bs").replace("_", "-")
        applies = model in MODELS and name in parameters.taken_by(model)
    return name if applies else ""


def is_alarming(name: str, cell: Callable[[str], str], defaults: Mapping[str, str]) -> bool:
    """Whether a cell without a `meaning` was probably meant to have one."""
    if name != "leverage":
        return name in _ALARMING
    return (
        _is_file(cell(name)) or (cell("model") or defaults.get("model", "")).lower() in _LEVERAGED
    )


def _is_file(text: str) -> bool:
    return bool(_FILE_NAME.fullmatch(text)) or os.path.isfile(text)  # noqa: PTH113
