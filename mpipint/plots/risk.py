"""Profit and loss over the scenarios, with a panel for the book and for each underlying."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from mpipint.arrays import AnyArray, Array
from mpipint.errors import InputError
from mpipint.market.risk.shifts import TOTAL
from mpipint.plots import smiles
from mpipint.plots.smiles import Columns
from mpipint.tables import frames

_LABELS = {"spot_shift": "spot shift", "vol_shift": "volatility shift", "days": "days passed"}
_PLURALS = {"spot_shift": "spot shifts", "vol_shift": "volatility shifts", "days": "days"}
_MOST_PANELS, _MOST_COLOURS = 12, 7
_STYLES = "-", "--", ":"


def draw(table: object, figure: Figure) -> None:
    rows = frames.columns_of(table, ["underlying", "pnl", *_LABELS])
    names = rows["underlying"].astype(str)
    if np.isnan(rows["pnl"]).all():
        raise InputError("has nothing to draw: no scenario has a profit or a loss", "plot")
    shown = _shown(names, rows["pnl"])
    along, by_colour, by_style = sorted(_LABELS, key=lambda name: len(set(rows[name])) == 1)
    lines = {by_colour: _some(rows[by_colour], _MOST_COLOURS)}
    lines[by_style] = _some(rows[by_style], len(_STYLES))
    counts = {_PLURALS[name]: (len(some), len(set(rows[name]))) for name, some in lines.items()}
    counts["underlyings"] = len({*shown} - {TOTAL}), len({*names} - {TOTAL})
    parts = [f"{some} of {every} {name}" for name, (some, every) in counts.items() if some < every]
    figure.suptitle(f"Profit and loss ({', '.join(parts)})" if parts else "Profit and loss")
    width, height = smiles.size(len(shown))
    figure.set_size_inches(max(width, 6.4), max(height + 1.4, 4.8))
    for place, name in zip(smiles.panels(figure.add_gridspec()[0], len(shown)), shown, strict=True):
        own = {title: values[names == name] for title, values in rows.items()}
        title = f"{name} (a position failed)" if np.isnan(own["pnl"]).any() else name
        _draw_panel(figure.add_subplot(place, title=title), own, along, lines)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if len(labels) > 1:
        figure.legend(handles, labels, loc="outside lower center", ncols=3, fontsize="small")


def _shown(names: AnyArray, pnl: Array) -> list[str]:
    """The total, and the underlyings that move most. A lone one is the total."""
    largest = {name: np.nan_to_num(abs(pnl[names == name])).max() for name in sorted({*names})}
    total = [TOTAL] if largest.pop(TOTAL, None) is not None else []
    others = sorted(largest, key=largest.__getitem__, reverse=True)
    return others if len(others) == 1 else [*total, *others][:_MOST_PANELS]


def _draw_panel(axes: Axes, rows: Columns, along: str, lines: dict[str, list[float]]) -> None:
    """One shift runs `along` the axis. The `lines` have the values of the other two."""
    (by_colour, levels), (by_style, others) = lines.items()
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(levels)))
    for other, style in zip(others, _STYLES, strict=False):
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
