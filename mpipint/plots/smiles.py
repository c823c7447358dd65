"""Implied volatility against the strike, with a panel for each expiry."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpipint.analytic import black
from mpipint.arrays import AnyArray, Mask
from mpipint.errors import InputError
from mpipint.market.calibration.calibrated import Calibration
from mpipint.tables import frames
from mpipint.text import counted

Columns = Mapping[str, AnyArray]

_MOST_PANELS, _PANELS_IN_A_ROW = 12, 4
_PANEL = 3.6, 2.9
"""Inches."""
_COLOURS = {"put": "C0", "call": "C1"}
_MARKERS = {"put": "o", "call": "+"}
"""Where puts and calls agree, both still show."""
_SMILE = "payoff", "strike", "maturity", "price", "implied_vol"
_NEAREST = 6
"""The forward is found from so many quotes, those nearest to it."""
_STALE = 2.5
"""The axis ends below so many times the upper quartile of the volatilities out of the money."""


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
        panel[0].set(title=_time_left(maturity), ylabel="implied volatility")
        panel[-1].set_xlabel("strike")
        for right in _COLOURS:
            some = drawn & (quotes["maturity"] == maturity) & (quotes["payoff"] == right)
            if some.any():
                yield panel, right, some
        _frame(panel[0], quotes, drawn & (quotes["maturity"] == maturity))


def _time_left(maturity: float) -> str:
    hours = maturity * 365 * 24
    return counted(round(hours / 24), "day") if hours > 23.5 else f"{hours:.2g} hours"


def _frame(axes: Axes, quotes: Columns, some: Mask) -> None:
    """Mark the forward, and keep stale quotes from stretching the axis."""
    strikes, prices, vols = (quotes[name][some] for name in ("strike", "price", "implied_vol"))
    signs = np.where(quotes["payoff"][some] == "call", 1, -1)
    deviations = vols * np.sqrt(quotes["maturity"][some])
    forwards = black.implied_forward(signs, strikes, deviations, prices)
    distances = abs(np.log(strikes / np.median(forwards)))
    forward = np.median(forwards[np.argsort(distances)[:_NEAREST]])
    axes.axvline(forward, color="grey", linestyle="--", lw=0.8, label="forward, roughly")
    outside = signs * (strikes - forward) >= 0
    trusted = vols[outside] if outside.sum() >= _NEAREST else vols
    top = min(1.3 * trusted.max(), _STALE * np.quantile(trusted, 0.75))
    if hidden := int((vols > top).sum()):
        axes.set_title(f"{axes.get_title()}; {counted(hidden, 'quote')} above the axis")
    if hidden or axes.get_ylim()[1] > 1.5 * top:
        axes.set_ylim(max(axes.get_ylim()[0], vols.min() - 0.1 * top, 0), top)


def _add_legend(figure: Figure) -> None:
    """Below the panels, where it covers nothing."""
    handles: dict[str, Artist] = {}
    for axes in figure.axes:
        artists, labels = axes.get_legend_handles_labels()
        handles |= dict(zip(labels, artists, strict=True))
    figure.legend(handles.values(), handles.keys(), loc="outside lower center", ncols=3)
