"""What the compiled and the general path share: bumps, the domain's reach, and extrapolation."""

import math
from typing import Any

from mpipint.kernels.jit import shared

VOL_BUMP, RATE_BUMP = 0.05, 1e-5
"""For the Greeks of scenarios. The first is a part of the volatility. It moves the exercise
boundary by some cells, without which a second difference would be noise."""
NEGLIGIBLE = 1e-12
"""A rate, a yield or a dividend of this size is no reason to exercise."""
TRUNCATION_SHARE = 0.02
"""The part of the tolerance that cutting off the domain may cost."""
_LEAST_TAIL_EXPONENT = 8.0
"""The domain reaches four standard deviations even at a loose tolerance."""


@shared
def tail_exponent(scale: float, tol: float) -> float:
    """The edges of a domain may be reached with a probability of e^(−this)."""
    return max(math.log(scale / TRUNCATION_SHARE) - math.log(tol), _LEAST_TAIL_EXPONENT)


@shared
def richardson(coarse: Any, fine: Any) -> Any:
    """The limit of a second-order sequence."""
    return fine + (fine - coarse) / 3
