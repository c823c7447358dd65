"""Vega and rho, from solving again with a parameter moved and the grids held fixed."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mpipint.finance import curve
from mpipint.finance.curve import Curve
from mpipint.finance.models import Model
from mpipint.pricing.schemes.base import Scheme

_RELATIVE_VOL_BUMP = 0.01
_RATE_BUMP = 5e-4


def vega_and_rho(
    scheme: Scheme[Any], greeks: dict[str, float], price_under: Callable[[Model], float]
) -> dict[str, float]:
    """Central differences. A curve moves in parallel, and a volatility stays at or above 0."""
    model = scheme.model

    def slope(name: str, down: float, up: float) -> float:
        with warnings.catch_warnings(action="ignore"):  # the model's own have been given
            ends = [
                replace(model, **{name: curve.shifted(getattr(model, name), by)})
                for by in (-down, up)
            ]
        return (price_under(ends[1]) - price_under(ends[0])) / (up + down)

    result = scheme.vega_from(greeks)
    for greek, name in zip(("vega", "vega2"), scheme.vols, strict=False):
        vol = getattr(model, name)
        lowest = min(vol.values) if isinstance(vol, Curve) else vol
        bump = max(_RELATIVE_VOL_BUMP * lowest, 1e-5)
        result[greek] = slope(name, min(bump, lowest), bump)
    # With little volatility, a full bump would move the forward out of the grid.
    maturity = scheme.contract.maturity
    bump = min(
        _RATE_BUMP, 0.02 * min(axis.width for axis in scheme.axes[: len(model.spots)]) / maturity
    )
    result["rho"] = slope("rate", bump, bump)
    return result
