"""Implied volatility against the strike, with a panel for each expiry."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from mpipint.analytic import black
from mpipint.arrays import AnyArray, Array, Mask
from mpipint.errors import InputError
from mpipint.tables import frames
from mpipint.text import counted

Columns = Mapping[str, AnyArray]

_MOST_PANELS, _PANELS_IN_A_ROW = 12, 4
_PANEL = 3.6, 2.9
"""Inches."""
COLOURS = {"put": "C0", "call": "C1"}
_MARKERS = {"put": "o", "call": "+"}
"""Where puts and calls agree, both still show."""
_CROWD = 40
"""So many quotes of a kind get smaller marks."""
SMILE = "payoff", "strike", "maturity", "price", "implied_vol", "implied_vol_bid", "implied_vol_ask"
_NEAREST = 6
"""The forward is found from so many quotes, those nearest to it."""
_STALE = 2.5
"""The axis ends below so many times the upper quartile of the volatilities out of the money."""


def draw_chain(table: object, figure: Figure) -> None:
    quotes = frames.columns_of(table, SMILE)
    maturities, remark = expiries(quotes)
    figure.suptitle(f"Implied volatility{remark}")
    width, height = size(len(maturities))
    figure.set_size_inches(width, height + 1)
    places = panels(figure.add_gridspec()[0], len(maturities))
    for place, maturity in zip(places, maturities, strict=True):
        axes = figure.add_subplot(place, xlabel="strike")
        draw_smile(axes, quotes, maturity)
    add_legend(figure, figure.axes)


def expiries(quotes: Columns) -> tuple[Array, str]:
    """The maturities that get a panel, and what a title should say of the others."""
    maturities = np.unique(quotes["maturity"][np.isfinite(quotes["implied_vol"])])
    if not (count := len(maturities)):
        raise InputError("has nothing to draw: no quote has an implied volatility", "plot")
    if count <= _MOST_PANELS:
        return maturities, ""
    chosen = np.linspace(0, count - 1, _MOST_PANELS).round().astype(int)
    return maturities[chosen], f" ({_MOST_PANELS} of {count} expiries)"


def size(count: int) -> tuple[float, float]:
    """Of so many panels, in inches."""
    rows, columns = _shape(count)
    return max(_PANEL[0] * columns, 6.5), _PANEL[1] * rows


def panels(area: SubplotSpec, count: int) -> list[SubplotSpec]:
    grid = area.subgridspec(*_shape(count))
    return [grid[k] for k in range(count)]


def _shape(count: int) -> tuple[int, int]:
    rows = math.ceil(count / _PANELS_IN_A_ROW)
    return rows, math.ceil(count / rows)


def draw_smile(axes: Axes, quotes: Columns, maturity: float, forward: float | None = None) -> None:
    """The quotes of one expiry with their spreads. Without a `forward`, they give a rough one."""
    drawn = np.isfinite(quotes["implied_vol"]) & (quotes["maturity"] == maturity)
    axes.set(title=time_left(maturity), ylabel="implied volatility")
    for right, colour in COLOURS.items():
        if not (some := drawn & (quotes["payoff"] == right)).any():
            continue
        strikes, vols, bids, asks = (quotes[name][some] for name in ("strike", *SMILE[-3:]))
        mark(axes, strikes, vols, right, label=f"{right}s")
        if np.isfinite(asks - bids).any():
            axes.vlines(strikes, bids, asks, colour, alpha=0.4, label=f"{right}s, bid to ask")
        if (open_ended := np.isnan(bids) & np.isfinite(asks)).any():
            label = f"{right}s, no volatility at the bid"
            ends = 0, asks[open_ended]
            axes.vlines(strikes[open_ended], *ends, colour, "dotted", label=label, alpha=0.4)
    _frame(axes, quotes, drawn, forward)


def mark(axes: Axes, strikes: AnyArray, values: AnyArray, right: str, label: str = "") -> None:
    colour, marker = COLOURS[right], _MARKERS[right]
    points = 4.5 if len(strikes) < _CROWD else 2.5
    axes.plot(
        strikes,
        values,
        marker,
        color=colour,
        ms=points,
        mew=points / 4.5,
        fillstyle="none",
        label=label,
    )


def time_left(maturity: float) -> str:
    hours = maturity * 365 * 24
    return counted(round(hours / 24), "day") if hours > 23.5 else f"{hours:.2g} hours"


def _frame(axes: Axes, quotes: Columns, some: Mask, forward: float | None) -> None:
    """Mark the forward, and keep stale quotes from stretching the axis."""
    strikes, prices, vols = (quotes[name][some] for name in ("strike", "price", "implied_vol"))
    signs, label = np.where(quotes["payoff"][some] == "call", 1, -1), "forward"
    if forward is None:
        deviations = vols * np.sqrt(quotes["maturity"][some])
        forwards = black.implied_forward(signs, strikes, deviations, prices)
        distances = abs(np.log(strikes / np.median(forwards)))
        forward = float(np.median(forwards[np.argsort(distances)[:_NEAREST]]))
        label = "forward, roughly"
    axes.axvline(forward, color="grey", linestyle="--", lw=0.8, label=label)
    outside = signs * (strikes - forward) >= 0
    trusted = vols[outside] if outside.sum() >= _NEAREST else vols
    top = min(1.15 * trusted.max(), _STALE * np.quantile(trusted, 0.75))
    bottom = 0.8 * trusted.min()
    is_off = (vols > top) | (vols < bottom)
    if min(outside[signs > 0].sum(), outside[signs < 0].sum()) >= _NEAREST:
        margin = 0.08 * np.ptp(strikes[outside])
        left, right = strikes[outside].min() - margin, strikes[outside].max() + margin
        axes.set_xlim(left, right)
        is_off |= (strikes < left) | (strikes > right)
    if hidden := int(is_off.sum()):
        axes.set_title(f"{axes.get_title()}; {hidden} off the axes")
    axes.set_ylim(bottom, top)


def add_legend(figure: Figure, smiles: Sequence[Axes]) -> None:
    """Below the panels, where it covers nothing."""
    handles: dict[str, Artist] = {}
    for axes in smiles:
        artists, labels = axes.get_legend_handles_labels()
        handles |= dict(zip(labels, artists, strict=True))
    figure.legend(handles.values(), handles.keys(), loc="outside lower center", ncols=3)
