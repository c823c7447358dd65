"""How a window's slices × grid rows are shared out over time ranks × space ranks."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from mpipint.errors import InputError

Box = tuple[range, range]
"""Some rows and columns of a 2D array: for a space-time array, slices and nodes."""
NOTHING: Box = range(0), range(0)

_FEWEST_ROWS, _FEWEST_NODES = 4, 256
"""In a strip. A smaller one would spend its time on its halo."""
_FEW_RANKS = 8
"""Up to so many time ranks, a transpose is cheap however few frequencies each has."""
_AMPLE, _AMPLE_IF_SEPARABLE = (32, 32), (4, 8)
"""The frequencies for a time rank, and the rows for a space rank, on which it works efficiently."""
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

    @classmethod
    def choose(
        cls,
        ranks: int,
        frequencies: int,
        shape: tuple[int, ...],
        space_ranks: int | None,
        separable: bool = False,
    ) -> "Layout":
        """The layout asked for, or else one that idles least, with as few space ranks as pay.

        More of them pay on many ranks, if the time ranks would have too few frequencies to share
        the stencil well and the strips stay much wider than the multigrid's overlap.
        The Step (b) of a `separable` operator has neither a stencil nor an overlap.
        A 1D grid is not split unasked: its solves are too cheap to repay the messages.
        """
        if space_ranks is not None:
            if ranks % space_ranks:
                raise InputError(
                    f"must divide the {ranks} ranks, not be {space_ranks}", "space_ranks"
                )
            return cls(ranks // space_ranks, space_ranks)
        rows, columns = shape[0], math.prod(shape[1:])
        most = 1 if columns == 1 else min(rows // _FEWEST_ROWS, rows * columns // _FEWEST_NODES)
        layouts = [cls(ranks // s, s) for s in range(1, max(most, 1) + 1) if ranks % s == 0]
        best = max(layouts, key=lambda layout: layout.busy_ranks(frequencies, rows))
        ample_frequencies, ample_rows = _AMPLE_IF_SEPARABLE if separable else _AMPLE
        for layout in layouts[layouts.index(best) + 1 :]:
            thin = best.time_ranks > max(_FEW_RANKS, frequencies / ample_frequencies)
            if thin and rows >= ample_rows * layout.space_ranks:
                best = layout
        return best

    def busy_ranks(self, frequencies: int, rows: int) -> int:
        """The ranks that get a part of some Step (b) system."""
        return min(self.time_ranks, frequencies) * min(self.space_ranks, rows)

    def boxes(self, slices: int, shape: tuple[int, ...]) -> list[Box]:
        """Every rank's slices and nodes."""
        columns = math.prod(shape[1:])
        nodes = [nodes_of(rows, columns) for rows in shares(shape[0], self.space_ranks)]
        return [(times, part) for times in shares(slices, self.time_ranks) for part in nodes]
