"""Implied volatility against the strike, with a panel for each expiry."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpipint.arrays import AnyArray, Mask
from mpipint.errors import InputError
from mpipint.market.calibrated import Calibration
from mpipint.tables import frames

Columns = Mapping[str, AnyArray]

_MOST_PANELS, _PANELS_IN_A_ROW = 12, 4
_PANEL = 3.6, 2.9
"""Inches."""
_COLOURS = {"put": "C0", "call": "C1"}
_MARKERS = {"put": "o", "call": "+"}
"""Where puts and calls agree, both still show."""
_SMILE = "payoff", "strike", "maturity", "implied_vol"


def draw_chain(table: object, figure: Figure) -> None:
    quotes = frames.columns_of(table, (*_SMILE, "implied_vol_bid", "implied_vol_ask"))
    for (axes,), right, some in _panels(quotes, figure, "Implied volatility", 1):
        strikes, colour = quotes["strike"][some], _COLOURS[right]
        vols = quotes["implied_vol"][some]
        _mark(axes, strikes, vols, right, label=f"{right}s")
        bids = quotes["implied_vol_bid"][some]
        asks = quotes["implied_vol_ask"][some]
        if np.isfinite(asks - bids).any():
            label = f"{right}s, bid to ask"
            axes.vlines(strikes, bids, asks, alpha=0.4, label=label, color=colour)
        if (open_ended := np.isnan(bids) & np.isfinite(asks)).any():
            limits, label = axes.get_ylim(), f"{right}s, no volatility at the bid"
            ends = limits[0], np.minimum(asks[open_ended], limits[1])
            axes.vlines(strikes[open_ended], *ends, colour, "dotted", label=label, alpha=0.6)
    _add_legend(figure)


def draw_fit(fit: Calibration, figure: Figure) -> None:
    """Below each smile are the misses, in spreads if the quotes have them."""
    quotes = frames.columns_of(fit.quotes, (*_SMILE, "model_vol", "miss", "miss_in_spreads"))
    miss = "miss_in_spreads" if np.isfinite(quotes["miss_in_spreads"]).any() else "miss"
    values = ", ".join(f"{name} {value:.3g}" for name, value in fit.parameters.items())
    title = f"{fit.model.name}, rms error {fit.rms_error:.2g}\n{values}"
    for (smile, below), right, some in _panels(quotes, figure, title, 2):
        order = np.flatnonzero(some)[np.argsort(quotes["strike"][some])]
        strikes, colour = quotes["strike"][order], _COLOURS[right]
        _mark(smile, strikes, quotes["implied_vol"][order], right, label=f"{right}s")
        smile.plot(
            strikes, quotes["model_vol"][order], color=colour, lw=1, label=f"model's {right}s"
        )
        _mark(below, strikes, quotes[miss][order], right)
        below.axhline(0, color="grey", lw=0.8)
        below.set_ylabel(miss.replace("_", " "))
    _add_legend(figure)


def _mark(axes: Axes, strikes: AnyArray, values: AnyArray, right: str, label: str = "") -> None:
    colour, marker = _COLOURS[right], _MARKERS[right]
    axes.plot(strikes, values, marker, color=colour, ms=4.5, fillstyle="none", label=label)


def _panels(
    quotes: Columns, figure: Figure, title: str, parts: int
) -> Iterator[tuple[list[Axes], str, Mask]]:
    """For the puts and the calls of each expiry: the `parts` of its panel, and which they are."""
    drawn = np.isfinite(quotes["implied_vol"])
    if not drawn.any():
        raise InputError("has nothing to draw: no quote has an implied volatility", "plot")
    maturities = np.unique(quotes["maturity"][drawn])
    if (count := len(maturities)) > _MOST_PANELS:
        maturities = maturities[np.linspace(0, count - 1, _MOST_PANELS).round().astype(int)]
        title += f" ({_MOST_PANELS} of {count} expiries)"
    rows = math.ceil(len(maturities) / _PANELS_IN_A_ROW)
    columns = math.ceil(len(maturities) / rows)
    height = _PANEL[1] * (1 + 0.4 * (parts - 1))
    figure.set_size_inches(max(_PANEL[0] * columns, 6.5), height * rows + 1)
    figure.suptitle(title)
    grid = figure.add_gridspec(parts * rows, columns, height_ratios=[5, 2][:parts] * rows)
    for k, maturity in enumerate(maturities):
        row, column = divmod(k, columns)
        panel = [figure.add_subplot(grid[parts * row, column])]
        if parts == 2:
            panel.append(figure.add_subplot(grid[2 * row + 1, column], sharex=panel[0]))
        panel[0].set(title=f"{maturity * 365:.4g} days", ylabel="implied volatility")
        panel[-1].set_xlabel("strike")
        for right in _COLOURS:
            some = drawn & (quotes["maturity"] == maturity) & (quotes["payoff"] == right)
            if some.any():
                yield panel, right, some


def _add_legend(figure: Figure) -> None:
    """Below the panels, where it covers nothing."""
    handles: dict[str, Artist] = {}
    for axes in figure.axes:
        artists, labels = axes.get_legend_handles_labels()
        handles |= dict(zip(labels, artists, strict=True))
    figure.legend(handles.values(), handles.keys(), loc="outside lower center", ncols=3)
