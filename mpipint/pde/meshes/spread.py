"""What a tuned mesh of one asset knows of how far, and how smoothly, ln S spreads."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from mpipint.arrays import Array
from mpipint.errors import InputError
from mpipint.finance.curve import value_at
from mpipint.finance.models import Model, OneAsset
from mpipint.pde.life import Life
from mpipint.pde.meshes.margins import UNSEEN_SHARE, Aim, Margins
from mpipint.space.axis import NORMAL_CROWDING, AnyAxis

BASE_IN_1D = 48
"""The intervals of the coarsest grid of a model with one variable."""
_POWERS = 1 + np.append(0, np.geomspace(1e-2, 1e7, 120))
"""The moments of S that are tried in Doob's inequality."""
_FURTHEST = 300.0
"""No exponential of a reach may overflow."""
_LONGEST_JUMP_DRIFT = 100.0
"""In ln S. The drift that makes up for the jumps must stay well within the furthest reach."""


class Spread(ABC):
    at_rest: ClassVar[bool] = False
    """Whether the frame must not move, since the volatility depends on the asset's price."""
    base: ClassVar[int] = BASE_IN_1D
    """The intervals along the asset's axis on the coarsest grid."""

    def __init__(self, life: Life, aim: Aim) -> None:
        self.life = life
        self.model: Any = life.model
        self.log_spots = [0.0, *(math.log(spot / life.model.spot) for spot in aim.spots)]
        self.vols = np.array(list(map(self.typical_vol, life.periods)))
        self.carries = np.zeros(len(self.vols))
        if isinstance(model := life.model, OneAsset):
            self.carries = np.array(list(map(model.carry, life.middles, self.vols)))
        self.margins = Margins(life, aim, self.carries[:, None])
        self.variance = float(life.lengths @ self.vols**2)
        """Of ln S at maturity, without any jumps."""
        self.jumps = life.dynamics[0].jumps
        if self.jumps and (drift := abs(self.jumps.drift) * life.maturity) > _LONGEST_JUMP_DRIFT:
            raise InputError(
                f"is too high for jumps of this size: over the option's life their mean takes a "
                f"drift of {drift:.3g} in ln S, and a grid can follow {_LONGEST_JUMP_DRIFT:g}",
                "jump_rate",
            )

    @classmethod
    def describes(cls, model: Model) -> bool:
        """Whether a model of the right name has nothing added to it."""
        return not any(getattr(model, name, None) for name in ("short_rate", "leverage"))

    @abstractmethod
    def typical_vol(self, period: int) -> float: ...

    @property
    def crowding(self) -> float:
        """The deviations from the strike within which the nodes are dense."""
        return NORMAL_CROWDING

    @property
    def is_rough(self) -> bool:
        """As in `Mesh`."""
        return False

    def other_axes(self) -> list[AnyAxis]:
        return []

    def resolves(self, x: Array) -> bool:
        """As in `Mesh`, without any jumps."""
        return True

    def smoothing(self, wavenumber: float) -> float:
        """The part of a wave in ln S that the diffusion leaves by maturity."""
        return math.exp(-0.5 * self.variance * wavenumber**2)

    @cached_property
    def wavelength(self) -> float:
        """Of the ripple that jumps leave in the value. Infinite if it is too faint to matter."""
        if not self.jumps:
            return math.inf
        maturity, margins = self.life.maturity, self.margins
        wavelength, amplitude = self.jumps.ripple(maturity)
        if not amplitude:
            return math.inf
        # The value's second derivative is the density, so its ripple is that over k².
        k = 2 * math.pi / wavelength
        variance = max(self.jumps.rate * maturity, 1) * self.jumps.mean_square
        density = amplitude * self.smoothing(k) / math.sqrt(2 * math.pi * variance)
        size = margins.scale * density / (k**2 if self.life.contract.is_vanilla else k)
        return wavelength if size > UNSEEN_SHARE * margins.tol else math.inf

    def log_moments(self, powers: Array) -> Array:
        """ln E[(S_T / forward)^p] without any jumps, or infinity."""
        return 0.5 * self.variance * powers * (powers - 1)

    def reach(self, to_barriers: bool) -> tuple[float, float]:
        """How far ln S may stray below and above its forward, by Doob's inequality.

        The edge condition is exact for a linear value, so it errs by at most the strike at the
        top and the asset's price at the bottom. Leaving out a barrier may cost the larger of them.
        """
        powers, margins = _POWERS[1:] if to_barriers else _POWERS, self.margins
        distances = []
        for signed in (1 - powers, powers):
            moments = self.log_moments(signed)
            if self.jumps:
                moments = moments + self.life.maturity * self.jumps.cumulants(signed)
            decays = powers - 1 if to_barriers else powers
            distances.append(((moments + margins.tail_exponent) / decays).min())
        down, up = np.clip(distances, margins.deviations * margins.narrowest, _FURTHEST)
        return down, up


class LognormalSpread(Spread):
    def typical_vol(self, period: int) -> float:
        return value_at(self.model.vol, self.life.middles[period])
