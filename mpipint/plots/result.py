"""The picture of a result. It has a panel for each thing that the result can show."""

import math
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpipint.errors import InputError
from mpipint.plots import convergence, exercise, spot_line
from mpipint.pricing.result import Result, Results
from mpipint.text import with_error

Panel = Callable[[Axes], None]

_PANEL = 4.0, 3.6
"""Inches."""
_MOST_IN_A_ROW = 4


def draw(result: Result, figure: Figure) -> None:
    """Value and Greeks along the spot, where to exercise, and how the solve converged."""
    if isinstance(result, Results):
        raise InputError("draws one option, and this result is for arrays of them", "plot")
    if result.surface is None:
        raise InputError("has nothing to draw: the option has expired or is knocked out", "plot")
    parts = spot_line, exercise, convergence
    panels: list[Panel] = [panel for part in parts for panel in part.panels(result)]
    if not panels:
        raise InputError("has nothing to draw: the grid is too coarse", "plot")
    rows = math.ceil(len(panels) / _MOST_IN_A_ROW)
    figure.set_size_inches(
        max(_PANEL[0] * math.ceil(len(panels) / rows), 9), _PANEL[1] * rows + 0.4
    )
    figure.suptitle(f"{result.title}: {with_error(result.price, result.error_estimate)}")
    grid = figure.add_gridspec(rows, 1)
    for row, numbers in enumerate(np.array_split(range(len(panels)), rows)):
        places = grid[row].subgridspec(1, len(numbers))
        for column, number in enumerate(numbers):
            axes = figure.add_subplot(places[column])
            panels[number](axes)
            if axes.get_legend_handles_labels()[0]:  # below the panel, where it covers nothing
                axes.legend(
                    loc="upper center",
                    bbox_to_anchor=(0.5, -0.2),
                    ncols=2,
                    frameon=False,
                    fontsize=9,
                )
