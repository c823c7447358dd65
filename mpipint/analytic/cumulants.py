"""ln E[(S_T / forward)^p], for complex powers p whose real part is ½."""

from typing import Any

import numpy as np

from mpipint.arrays import AnyArray, Array
from mpipint.finance.curve import value_at


def lognormal(model: Any, maturities: Array, powers: AnyArray) -> AnyArray:
    """Without any jumps."""
    return 0.5 * value_at(model.vol, 0) ** 2 * maturities * powers * (powers - 1)


def heston(model: Any, maturities: Array, powers: AnyArray) -> AnyArray:
    """Without any jumps."""
    m, source = model, powers * (powers - 1)
    b = m.kappa - m.rho * m.xi * powers
    d = np.sqrt(b**2 - m.xi**2 * source)
    sinh = -np.expm1(-d * maturities) / (2 * d)
    denominator = 1 + (b - d) * sinh
    mean = m.kappa * m.eta / m.xi**2 * ((b - d) * maturities - 2 * np.log(denominator))
    return mean + m.v0 * source * sinh / denominator
