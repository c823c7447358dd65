"""Profit and loss over the scenarios, with a panel for the book and for each underlying."""

from itertools import cycle

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from mpipint.arrays import Array
from mpipint.errors import InputError
from mpipint.market.risk.shifts import TOTAL
from mpipint.plots import smiles
from mpipint.plots.smiles import Columns
from mpipint.tables import frames

_LABELS = {"spot_shift": "spot shift", "vol_shift": "volatility shift", "days": "days passed"}
_MOST_PANELS, _MOST_COLOURS = 12, 7
_STYLES = "-", "--", ":"


def draw(table: object, figure: Figure) -> None:
    rows = frames.columns_of(table, ["underlying", "pnl", *_LABELS])
    names = rows["underlying"].astype(str)
    largest = {name: np.fmax.reduce(abs(rows["pnl"][names == name])) for name in set(names)}
    if np.isnan(list(largest.values())).all():
        raise InputError("has nothing to draw: no scenario has a profit or a loss", "plot")
    others = sorted(largest.keys() - {TOTAL}, key=lambda x: (-np.nan_to_num(largest[x]), x))
    shown = others if len(others) == 1 else [*{TOTAL} & largest.keys(), *others[: _MOST_PANELS - 1]]
    remark = f" (the {len(shown) - 1} of {len(others)} underlyings that move most)"
    figure.suptitle("Profit and loss" + remark * (len(others) >= _MOST_PANELS))
    width, height = smiles.size(len(shown))
    figure.set_size_inches(max(width, 6.4), max(height + 1.4, 4.8))
    for place, name in zip(smiles.panels(figure.add_gridspec()[0], len(shown)), shown, strict=True):
        own = {title: values[names == name] for title, values in rows.items()}
        has_failed = bool(np.isnan(own["pnl"]).any())
        _draw_panel(
            figure.add_subplot(place, title=name + " (a position failed)" * has_failed), own
        )
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if len(labels) > 1:
        figure.legend(handles, labels, loc="outside lower center", ncols=3, fontsize="small")


def _draw_panel(axes: Axes, rows: Columns) -> None:
    """The first of the three that varies runs along the axis."""
    along, by_colour, by_style = sorted(_LABELS, key=lambda name: len(set(rows[name])) == 1)
    levels = _some(rows[by_colour], _MOST_COLOURS)
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(levels)))
    for other, style in zip(_some(rows[by_style], len(_STYLES)), cycle(_STYLES)):
        for level, colour in zip(levels, colours, strict=True):
            own = np.flatnonzero((rows[by_colour] == level) & (rows[by_style] == other))
            own = own[np.argsort(rows[along][own])]
            label = f"{_said(by_colour, level)}, {_said(by_style, other)}"
            x, y = rows[along][own], rows["pnl"][own]
            axes.plot(x, y, linestyle=style, marker=".", color=colour, label=label)
    axes.axhline(0, color="grey", linewidth=0.8)
    axes.set_xlabel(_LABELS[along])
    if along == "spot_shift":
        axes.xaxis.set_major_formatter(PercentFormatter(1))


def _some(values: Array, most: int) -> list[float]:
    """Of those that differ, the ends and some between."""
    distinct = np.unique(values)
    chosen = np.unique(np.linspace(0, len(distinct) - 1, most).round().astype(int))
    return list(distinct[chosen].tolist())


def _said(name: str, value: float) -> str:
    if name == "days":
        return f"day {value:g}"
    return f"spot {100 * value:+g}%" if name == "spot_shift" else f"vol {value:+g}"
