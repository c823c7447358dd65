"""How a window's slices × grid rows are shared out over time ranks × space ranks."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

Box = tuple[range, range]
"""Some rows and columns of a 2D array: for a space-time array, slices and nodes."""
NOTHING: Box = range(0), range(0)

_SHORTEST_MESSAGE, _PIECES_PER_RANK = 2048, 4
"""A pipeline with so many pieces for each rank keeps them busy for four fifths of the time."""


def shares(total: int, parts: int) -> list[range]:
    """Consecutive ranges, as even as can be. Any empty ones come last."""
    size, extra = divmod(total, parts)
    edges = [part * size + min(part, extra) for part in range(parts + 1)]
    return [range(*ends) for ends in pairwise(edges)]


def divided_up(total: Any, parts: int) -> Any:
    """A whole number, or an array of them, divided and rounded up."""
    return -(-total // parts)


def pipeline_pieces(systems: int, ranks: int) -> int:
    """In how many pieces so many independent recurrences pass from rank to rank."""
    return max(min(systems // _SHORTEST_MESSAGE, _PIECES_PER_RANK * ranks), 1) if ranks > 1 else 1


def widened(share: range, by: int, total: int) -> range:
    """A share with its ghosts. An empty share has none."""
    return range(max(share.start - by, 0), min(share.stop + by, total)) if share else share


def nodes_of(rows: range, columns: int) -> range:
    return range(rows.start * columns, rows.stop * columns)


def rows_of(nodes: slice, columns: int) -> range:
    """The inverse of `nodes_of`."""
    return range(nodes.start // columns, nodes.stop // columns)


def as_slice(share: range, origin: int = 0) -> slice:
    """The index of a share in an array that begins at `origin`."""
    return slice(share.start - origin, share.stop - origin) if share else slice(0, 0)


@dataclass(frozen=True)
class Layout:
    """Rank t · space_ranks + s holds the t-th share of the slices and the s-th share of rows."""

    time_ranks: int
    space_ranks: int

    def busy_ranks(self, frequencies: int, rows: int) -> int:
        """The ranks that get a part of some Step (b) system."""
        return min(self.time_ranks, frequencies) * min(self.space_ranks, rows)

    def boxes(self, slices: int, shape: tuple[int, ...]) -> list[Box]:
        """Every rank's slices and nodes."""
        columns = math.prod(shape[1:])
        nodes = [nodes_of(rows, columns) for rows in shares(shape[0], self.space_ranks)]
        return [(times, part) for times in shares(slices, self.time_ranks) for part in nodes]
