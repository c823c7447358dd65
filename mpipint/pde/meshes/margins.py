"""How much of the tails a mesh must cover, and how narrow it may be."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpipint.arrays import Array
from mpipint.errors import InputError
from mpipint.kernels.estimates import tail_exponent
from mpipint.pde.life import Life

UNSEEN_SHARE = 0.3
"""The part of the tolerance that a feature may be worth, and yet be too fine for the grids."""
_LARGEST_EXPONENT = 300
"""Of a discount factor. Its square must not overflow."""
_ABSURD_TOL = 1e-200
"""As a part of the option's largest value. Below it, even the plan for a grid would overflow."""
_NARROWEST_RANGE = 1e-6, 1e-4
"""For `narrowest`. Below the first, round-off swamps differences between nodes."""
_NEGLIGIBLE_LAYER = 0.2
"""A boundary layer that is worth less than this part of the tolerance need not be resolved."""


class Aim(NamedTuple):
    """What a mesh is for: a tolerance, at today's spot and at any further `spots`.

    Each of the `widenings` doubles the exponent of the tails that it covers.
    """

    tol: float
    spots: Sequence[float] = ()
    widenings: int = 0


class Margins:
    """`carries` is (periods, assets): their mean returns, as far as they are known."""

    def __init__(self, life: Life, aim: Aim, carries: Array) -> None:
        self._american, self.tol = life.american, aim.tol
        rate = np.array([[life.rate(period)] for period in life.periods])
        rates = np.hstack([rate, rate - carries])
        if (life.lengths @ abs(rates)).max() > _LARGEST_EXPONENT:
            raise InputError("a rate or a yield is too large for this maturity; is it in percent?")
        growth = np.exp(life.lengths @ np.maximum(-rates, 0)).max()
        size = max(life.gain.size, life.contract.rebate)
        if not life.contract.underlying:
            size = max(size, life.model.size(life.maturity))
        self.scale = float(growth * size)
        """About the largest value that the option can have."""
        if aim.tol < _ABSURD_TOL * self.scale:
            raise InputError(f"{aim.tol:g} is far beyond double precision for this contract", "tol")
        self.tail_exponent = tail_exponent(self.scale, aim.tol) * 2**aim.widenings
        """The domain's edges are reached with a probability below e^(−tail_exponent)."""
        self.deviations = math.sqrt(2 * self.tail_exponent)
        """The same, in standard deviations of a normal variable."""
        low, high = _NARROWEST_RANGE
        self.narrowest = min(max(10 * aim.tol / self.scale, low), high)
        """The least standard deviation of the first coordinate that the mesh is laid out for."""

    def holds_still(self, drift: float, variance: float, adverse: bool) -> bool:
        """Whether a direction with this total drift and variance needs a frame at rest.

        It does if the drift is `adverse` to an American option. The value then settles into a
        layer of width variance/drift at a fixed price, unless that layer is worth next to nothing.
        """
        layer = self.scale * variance / max(abs(drift), 1e-300)
        return self._american and adverse and layer > _NEGLIGIBLE_LAYER * self.tol
