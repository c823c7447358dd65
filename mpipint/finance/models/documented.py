"""What each argument of the built-in models means. Every model's docstring lists all of its own."""

import inspect
import textwrap
from typing import TypeVar

Class = TypeVar("Class", bound=type)

_ARGUMENTS = {
    "spot": "Today's price.",
    "rate": "The continuous interest rate r, as a fraction or a `Curve`.",
    "vol": "The volatility σ, as a fraction.",
    "dividend_yield": "The continuous yield q, as a fraction or a `Curve`.",
    "cash_dividends": "(time, amount) pairs. The spot drops by the amount, but not below 0.",
    "proportional_dividends": "(time, fraction) pairs. The spot drops by that part of itself.",
    "foreign_rate": "For a quanto: the rate in the asset's own currency.",
    "fx_vol": "For a quanto: the volatility of the exchange rate.",
    "fx_rho": "For a quanto: the asset's correlation with that rate, in domestic per foreign.",
    "short_rate": '"hull-white", "vasicek" or "cir", if the rate is random. The last two have '
    "dr = a (rate_mean − r) dt + rate_vol dB, with a further factor √r on dB under CIR, and "
    "begin at `rate`. Hull and White's has the drift that gives back the curve `rate`.",
    "rate_reversion": "The speed a at which a random rate reverts to its mean.",
    "rate_vol": "The volatility of a random rate, such as 0.01.",
    "rate_rho": "The correlation of a random rate with the asset. By default 0.",
    "rate_mean": "The rate to which that of Vasicek or CIR reverts.",
    "v0": "Today's variance.",
    "kappa": "The speed κ at which the variance reverts to its mean.",
    "eta": "The long-run variance η.",
    "xi": "The volatility ξ of the variance, or under SABR of the volatility.",
    "rho": "The correlation ρ of the two Brownian motions.",
    "leverage": "L(t, S), given like the `vol_surface` of `LocalVol`. By default it is 1.",
    "beta": "The exponent β.",
    "normal_vol": "The volatility, in units of price.",
    "vol_surface": "A function of the time and the spot, which may take arrays. Or a table with "
    "the columns `time`, `spot` and `vol`, as a path, a mapping of arrays or a data frame. A "
    "table is interpolated linearly in the spot and in time, and is constant beyond its edges.",
    "jump_rate": "The mean number of jumps in a year.",
    "jump_mean": "The mean of a jump in ln S.",
    "jump_vol": "The standard deviation of a jump in ln S.",
    "jump_up_probability": "The part of the jumps that go up.",
    "jump_up_decay": "1 / the mean jump up in ln S. It must be above 1.",
    "jump_down_decay": "1 / the mean jump down in ln S.",
    "spot2": "Today's price of the second asset.",
    "vol2": "The volatility of the second asset.",
    "dividend_yield2": "The yield of the second asset, as a fraction or a `Curve`.",
    "spots": "Today's prices.",
    "vols": "The volatilities, as fractions.",
    "correlation": "One number for all pairs, the upper triangle row by row, or the whole matrix. "
    "It is kept as the upper triangle, and may be singular.",
    "dividend_yields": "Each a fraction or a `Curve`. By default 0.",
    "valuation_date": "Today. With it, any time in the other arguments may be a date.",
}


def documented(model: Class) -> Class:
    """Put the arguments into a model's docstring, before its example."""
    names = [name for name in inspect.signature(model).parameters if not name.startswith("_")]
    lines = (f"{name}: {_ARGUMENTS[name]}" for name in names)
    wrapper = textwrap.TextWrapper(96, initial_indent=" " * 4, subsequent_indent=" " * 8)
    listed = "\n".join(["Args:", *map(wrapper.fill, lines)])
    model.__doc__ = inspect.cleandoc(model.__doc__ or "").replace(
        "Example:", f"{listed}\n\nExample:"
    )
    return model
