"""The errors of a price, and the finer grid on which they can be expected to be small enough."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from mpipint.pricing.accuracy.ladder import Rung, doubled, fineness, raised

_SMOOTH_ORDER, _ERRATIC_ORDER = 3, 2.5
_LONGEST_STRIDE = 4
"""A forecast from coarse grids is poor. So no axis goes up more rungs at a time, and a grid grows
by no more than if all its axes doubled."""


class Errors(NamedTuple):
    """Those of a price that is extrapolated from the grid `top` and its half."""

    top: Rung
    smooth: float
    """What the differences between grids show."""
    erratic: Sequence[float]
    """For each entry of a rung, what comes of not knowing the free boundary's place in a cell."""

    @property
    def total(self) -> float:
        return math.hypot(self.smooth, *self.erratic)

    def evenly_finer(self, goal: float) -> Rung:
        """A grid of the same shape, by whether one more rung is expected to meet a goal."""
        next_rung, even = raised(self.top, 1), [1.0] * len(self.top)
        return next_rung if sum(self._on(next_rung, even)) <= goal else doubled(self.top)

    def balanced(self, goal: float, shares: Sequence[float]) -> Rung:
        """One from refining the worst axis again and again, given their `shares` of `smooth`.

        Once the worst has gone as far as it may, only comparable ones go on.
        """
        rung, limit = self.top, raised(self.top, _LONGEST_STRIDE)
        while sum(errors := self._on(rung, shares)) > goal or rung == self.top:
            axes = [k for k, e in enumerate(errors) if rung[k] < limit[k] and e >= max(errors) / 2]
            if not axes or sum(rung) == sum(doubled(self.top)):
                break
            rung = raised(rung, 1, along=max(axes, key=errors.__getitem__))
        return rung

    def _on(self, rung: Rung, shares: Sequence[float]) -> list[float]:
        """What each axis is expected to add to the total on a finer grid."""
        smooth = self.smooth / sum(shares)
        scale = self.total / (self.smooth + sum(self.erratic))
        spacings = (fineness(old) / fineness(new) for old, new in zip(self.top, rung, strict=True))
        return [
            scale * (smooth * share * h**_SMOOTH_ORDER + erratic * h**_ERRATIC_ORDER)
            for share, erratic, h in zip(shares, self.erratic, spacings, strict=True)
        ]
