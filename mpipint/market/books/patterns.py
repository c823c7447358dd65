"""Rows of a book that differ only in some amounts. What they share is worked out once."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from mpipint.tables import numbers
from mpipint.tables.conventions import tidy
from mpipint.tables.source import Cell, Cells

_DECIMAL = re.compile(r"[0-9]{1,30}(\.[0-9]{1,30})?")


class Pattern(NamedTuple):
    members: list[int]
    """The numbers of its rows."""
    places: list[int]
    """Those of the cells in which they may differ."""


def find(
    rows: Sequence[Cells], amounts: Mapping[int, bool], others: Iterable[int]
) -> list[Pattern]:
    """The rows of a pattern have the same cells in the columns of `amounts` and `others`, but for
    plain numbers among the amounts. Those say whether 1.200 is a plain number in their column."""
    keys = [_amount_keys(column(rows, k), has_points) for k, has_points in amounts.items()]
    keys += [list(map(_key, column(rows, k))) for k in others]
    found = defaultdict(list)
    for number, key in enumerate(zip(*keys, [None] * len(rows), strict=True)):
        found[key].append(number)
    return [
        Pattern(members, [k for k, part in zip(amounts, key, strict=False) if part is None])
        for key, members in found.items()
    ]


def column(rows: Sequence[Cells], place: int) -> list[Cell]:
    return [row.cells[place] for row in rows]


def _amount_keys(cells: list[Cell], has_points: bool) -> list[object]:
    """None for a plain number."""

    def is_plain(cell: Cell) -> bool:
        if type(cell) is not str:
            return type(cell) in (float, int)
        return bool(_DECIMAL.fullmatch(cell)) and (has_points or not numbers.is_ambiguous(cell))

    return [None if is_plain(cell) else _key(cell) for cell in cells]


def _key(cell: Cell) -> object:
    return cell if type(cell) is str else (type(cell), tidy(cell))
