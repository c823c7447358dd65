"""A fit: its surface and its densities, and then each smile with the misses below it."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from mpipint.arrays import Array
from mpipint.market.calibration.calibrated import Calibration, european
from mpipint.plots import smiles
from mpipint.plots.smiles import Columns

_OVERVIEW, _NARROWEST = 3.6, 11.0
"""Inches: the height of the first row, and the least width."""
_REACH = 3.5
"""The surface and the densities reach so many standard deviations from the forward."""
_TIMES, _STRIKES, _DENSITIES = 16, 61, 5
_LARGEST_MISS = 4
"""The axis of the misses ends at so many times the ninth decile of their sizes."""


def draw(fit: Calibration, figure: Figure) -> None:
    quotes = _columns(fit)
    maturities, remark = smiles.expiries(quotes)
    inside = "" if fit.inside is None else f", {fit.inside:.0%} inside the spreads"
    values = ", ".join(f"{name} {value:.3g}" for name, value in fit.parameters.items())
    figure.suptitle(f"{fit.model.name}{inside}{remark}\n{values}".strip())
    width, height = smiles.size(len(maturities))
    heights = _OVERVIEW, 1.3 * height
    figure.set_size_inches(max(width, _NARROWEST), sum(heights) + 1)
    whole = figure.add_gridspec(2, 1, height_ratios=heights)
    overview = whole[0].subgridspec(1, 2)
    _draw_surface(figure.add_subplot(overview[0]), fit, quotes)
    _draw_densities(figure.add_subplot(overview[1]), fit, quotes, maturities)
    drawn = []
    for place, maturity in zip(smiles.panels(whole[1], len(maturities)), maturities, strict=True):
        parts = place.subgridspec(2, 1, height_ratios=[5, 2])
        drawn.append(smile := figure.add_subplot(parts[0]))
        forward = fit.forward(maturity)
        smiles.draw_smile(smile, quotes, maturity, forward)
        _draw_model(smile, figure.add_subplot(parts[1], sharex=smile), quotes, maturity, forward)
    smiles.add_legend(figure, drawn)


def _columns(fit: Calibration) -> Columns:
    """Of the quotes that were used."""
    rows = [row for row in fit.summary()["quotes"] if not row["error"]]
    names = *smiles.SMILE[1:], "model_vol", "miss", "miss_in_spreads"
    numbers = {name: np.array([row.get(name) for row in rows], float) for name in names}
    return numbers | {"payoff": np.array([row["payoff"] for row in rows])}


def _draw_model(smile: Axes, below: Axes, quotes: Columns, maturity: float, forward: float) -> None:
    """Its line follows the options out of the money, where the quotes have both kinds."""
    own = np.flatnonzero(quotes["maturity"] == maturity)
    own = own[np.argsort(quotes["strike"][own])]
    strikes, is_call = quotes["strike"][own], quotes["payoff"][own] == "call"
    outside = is_call == (strikes >= forward)
    line = own[outside] if is_call.any() and not is_call.all() else own
    smile.plot(quotes["strike"][line], quotes["model_vol"][line], "k", lw=1, label="the fit")
    miss = "miss_in_spreads" if np.isfinite(quotes["miss_in_spreads"][own]).any() else "miss"
    misses, usual = quotes[miss][own], 0.6 if miss == "miss_in_spreads" else 1e-300
    limit = min(1.1 * np.nanmax(abs(misses)), _LARGEST_MISS * np.nanquantile(abs(misses), 0.9))
    limit = max(limit, usual)
    for right, some in (("put", ~is_call), ("call", is_call)):
        smiles.mark(
            below, strikes[some], np.where(abs(misses) > limit, np.nan, misses)[some], right
        )
        for side, arrow in ((1, "^"), (-1, "v")):
            beyond = strikes[some & (side * misses > limit)]
            below.plot(
                beyond, np.full(len(beyond), side * limit), arrow, color=smiles.COLOURS[right]
            )
    if miss == "miss_in_spreads":
        below.axhspan(-0.5, 0.5, color="grey", alpha=0.2, lw=0)
    below.set(
        xlabel="strike", ylabel=miss.replace("_in_", ",\nin "), ylim=(-1.1 * limit, 1.1 * limit)
    )


def _deviation(fit: Calibration, quotes: Columns, maturity: float) -> float:
    """From the quote nearest to the forward, at the nearest expiry."""
    distances = abs(np.log(quotes["strike"] / fit.model.spot))
    nearest = np.lexsort((distances, abs(quotes["maturity"] - maturity)))[0]
    return float(quotes["implied_vol"][nearest] * np.sqrt(maturity))


def _strikes(fit: Calibration, quotes: Columns, maturity: float) -> Array:
    reach = _REACH * _deviation(fit, quotes, maturity)
    return np.asarray(fit.forward(maturity) * np.exp(np.linspace(-reach, 0.7 * reach, _STRIKES)))


def _draw_surface(axes: Axes, fit: Calibration, quotes: Columns) -> None:
    """The local volatility, or else the implied one, where the asset is likely to be."""
    first, last = quotes["maturity"].min(), quotes["maturity"].max()
    table = getattr(fit.model, "vol_surface", None)
    times = np.linspace(np.sqrt(first / 4), np.sqrt(last), 4 * _TIMES if table else _TIMES) ** 2
    reaches = _REACH * _deviation(fit, quotes, last) * np.sqrt(times / last)
    spots = fit.forward(times)[:, None] * np.exp(
        np.outer(reaches, np.linspace(-0.9, 0.6, _STRIKES))
    )
    pairs = zip(times, spots, strict=True)
    if table:
        vols = np.array([table(np.array([time]), own)[0] for time, own in pairs])
    else:
        vols = np.array([european().rough_vols(fit.model, own, time) for time, own in pairs])
    low, high = np.nanquantile(vols, [0.01, 0.99]) * [0.999, 1.001]
    when = np.broadcast_to(times[:, None], spots.shape)
    colours = axes.contourf(
        when, spots, vols, MaxNLocator(25).tick_values(low, high), extend="both"
    )
    axes.figure.colorbar(colours, ax=axes, format=PercentFormatter(1))
    title, height = ("local", "spot") if table else ("implied", "strike")
    axes.set(title=f"{title} volatility", xlabel="years", ylabel=height)


def _draw_densities(axes: Axes, fit: Calibration, quotes: Columns, maturities: Array) -> None:
    """Each is the second derivative of the undiscounted put by its strike."""
    chosen = np.unique(np.linspace(0, len(maturities) - 1, _DENSITIES).round().astype(int))
    for k, maturity in enumerate(maturities[chosen]):
        strikes = _strikes(fit, quotes, maturity)
        values = european().rough_time_values(fit.model, strikes, maturity)
        slopes = np.diff(values + np.maximum(strikes - fit.forward(maturity), 0)) / np.diff(strikes)
        density = 2 * np.diff(slopes) / (strikes[2:] - strikes[:-2])
        colour = colormaps["viridis"](k / _DENSITIES)
        scaled = density * strikes[1:-1] * _deviation(fit, quotes, maturity)
        moves = np.log(strikes[1:-1] / fit.forward(maturity)) / _deviation(fit, quotes, maturity)
        axes.plot(moves, scaled, color=colour, label=smiles.time_left(maturity))
    axes.set(title="implied density", xlabel="ln(spot at expiry / forward), in standard deviations")
    axes.legend(fontsize="small")
