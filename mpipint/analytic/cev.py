"""European options under CEV, by the leading terms of Hagan and Woodward (1999)."""

import numpy as np

from mpipint.analytic import black
from mpipint.arrays import Array
from mpipint.finance.models import CEV


def time_values(forwards: Array, strikes: Array, maturities: Array, model: CEV) -> Array:
    """As `black.time_value`."""
    power = 1 - model.beta
    moneyness = np.log(forwards / strikes)
    # The path runs from the spot to the strike.
    middle = model.vol * (np.sqrt(model.spot * strikes) / model.spot) ** -power
    half = np.maximum(abs(power * moneyness / 2), 1e-8)
    vols = middle * half / np.sinh(half)
    vols *= 1 + np.minimum((power * vols) ** 2 * maturities, 1) / 24
    return black.time_value(forwards, strikes, vols * np.sqrt(maturities))
