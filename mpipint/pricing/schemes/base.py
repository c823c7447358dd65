"""What a model must say about its grid and its operator.

The grid may move. A node's asset prices are its `prices` times a factor that depends on time,
the frame, which is 1 today. A frame that follows the drift takes it out of the PDE, so that the
payoff's kink stays among the fine cells however small the volatility.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from itertools import pairwise
from typing import ClassVar, Generic, Self, TypeVar

import numpy as np

from mpipint.arrays import Array
from mpipint.errors import InputError
from mpipint.finance.contract import Contract
from mpipint.finance.curve import value_at
from mpipint.finance.models import Model
from mpipint.pricing import timeline
from mpipint.solver.problem import Integral
from mpipint.space.axis import AnyAxis
from mpipint.space.operator import Operator
from mpipint.space.stencil import Stencil

SomeModel = TypeVar("SomeModel", bound=Model)

Varying = tuple[Operator, Callable[[Array], Array]]

EDITION = 2
"""Counts the changes to grids and operators. A checkpoint goes on in the edition it was made in."""
TRUNCATION_SHARE = 0.02
"""The part of the tolerance that cutting off the domain may cost."""
UNSEEN_SHARE = 0.3
"""The part of the tolerance that a feature may be worth, and yet be too fine for the grids."""
_LEAST_TAIL_EXPONENT = 8
"""The domain reaches four standard deviations even at a loose tolerance."""
_LARGEST_EXPONENT = 300
"""Of a discount factor. Its square must not overflow."""
_ABSURD_TOL = 1e-200
"""As a part of the option's largest value. Below it, even the plan for a grid would overflow."""
_NARROWEST_RANGE = 1e-6, 1e-4
"""For `narrowest`. Below the first, round-off swamps differences between nodes."""
_NEGLIGIBLE_LAYER = 0.2
"""A boundary layer that is worth less than this part of the tolerance need not be resolved."""


def tail_exponent(scale: Array | float, tol: Array | float) -> Array:
    """The edges of a domain may be reached with a probability of e^(−this)."""
    return np.maximum(np.log(scale / (TRUNCATION_SHARE * tol)), _LEAST_TAIL_EXPONENT)


class Scheme(ABC, Generic[SomeModel]):
    """Sets the attributes below in `design`, from the contract and the tolerance."""

    axes: Sequence[AnyAxis]
    deviation: float
    """The standard deviation of the first axis's coordinate at maturity."""
    velocities: Array
    """(periods, assets): the rate at which the logarithm of the frame grows between dates."""
    frame_drops: Array
    """(periods, assets): by how much it falls at the start of each period."""
    vols: Sequence[str] = ()
    """The volatilities to bump for the vegas."""
    centred: ClassVar[bool] = False
    """Whether the axes after the first are coarse, and have a node at the spot."""
    linked: ClassVar[bool] = False
    """Whether the axes after the first must be refined together."""
    separable: ClassVar[bool] = False
    """Whether the operator comes with `factors`."""

    def __init__(
        self,
        contract: Contract,
        model: SomeModel,
        tol: float,
        edition: int = EDITION,
        spots: Sequence[float] = (),
    ) -> None:
        """On one asset, the grid is also laid out for prices at further `spots`."""
        self.log_spots = [0.0, *(math.log(spot / model.spot) for spot in spots)]
        self.contract, self.model, self.tol, self.edition = contract, model, tol, edition
        self.dates = timeline.dates(contract, model, self.further_dates())
        self.middles = [(a.time + b.time) / 2 for a, b in pairwise(self.dates)]
        self.lengths = np.diff([date.time for date in self.dates])
        knocks_in = contract.barrier and contract.barrier.knocks_in
        self.american = contract.exercise == "american" and not knocks_in
        """Whether the option on this grid can be exercised at any time. A knock-in cannot yet."""

        rates = np.array(
            [[self.rate(period), *self.yields(period)] for period in range(len(self.middles))]
        )
        if (self.lengths @ abs(rates)).max() > _LARGEST_EXPONENT:
            raise InputError("a rate or a yield is too large for this maturity; is it in percent?")
        growth = np.exp(self.lengths @ np.maximum(-rates, 0)).max()
        amounts = abs(np.multiply(contract.weights or 1, model.spots)).sum()
        self.scale = float(growth * max(amounts, abs(contract.strike), contract.rebate))
        """A bound on the option's value."""
        if tol < _ABSURD_TOL * self.scale:
            raise InputError(f"{tol:g} is far beyond double precision for this contract", "tol")
        self.tail_exponent = float(tail_exponent(self.scale, tol))
        """The domain's edges are reached with a probability below e^(−tail_exponent)."""
        self.narrowest = float(np.clip(10 * tol / self.scale, *_NARROWEST_RANGE))
        """The least standard deviation of ln S that the grid is laid out for."""

        short = contract.underlying == "spread" or min(contract.weights or [0]) < 0
        self.bounded = contract.sign < 0 and not short
        """Whether the payoff is bounded."""

        self.frame_drops = np.zeros((len(self.middles), len(model.spots)))
        self.design()
        self.lay_frame()

    def further_dates(self) -> Sequence[float]:
        """The times at which the operator changes abruptly, besides those of the model's curves."""
        return ()

    def resolves(self, x: Array) -> bool:
        """Whether these nodes along the first axis show all features of the value that matter.

        The error estimate compares grids, and so is blind to what none of them shows.
        """
        return True

    @property
    def least_steps(self) -> float:
        """The time steps that show all features of the value that matter."""
        return 0.0

    def lay_frame(self) -> None:
        travel = self.velocities * self.lengths[:, None]
        self._offsets = np.cumsum(travel - self.frame_drops, axis=0) - travel

    @abstractmethod
    def design(self) -> None: ...

    @abstractmethod
    def prices(self, points: Sequence[Array]) -> Array:
        """(assets, ...): today's asset prices at points whose coordinates broadcast together."""

    def unit(self, points: Sequence[Array], prices: Array) -> Array:
        """What the value is divided by if the payoff is not `bounded`. It grows with the asset
        prices, so that the far nodes do not swamp the norms."""
        return np.asarray((1 + prices.sum(axis=0) / sum(self.model.spots)) / 2)

    @abstractmethod
    def locate(self, prices: Array) -> Array:
        """(axes, points): where asset prices (assets, points) lie today, all else unchanged."""

    @abstractmethod
    def operator(self, axes: tuple[Array, ...], period: int) -> Operator:
        """L_h, which acts on the value in its `unit`."""

    def integral(self, axes: tuple[Array, ...], period: int) -> Integral | None:
        """The part of L_h that `operator` leaves out."""
        return None

    def varying(
        self, axes: tuple[Array, ...], span: timeline.Span, step: float, step_before: float
    ) -> Varying | None:
        """In place of `operator`, if that changes within a period: a typical one for a window, and
        its stencils at the times to maturity of some consecutive slices.

        `step_before` is the step that BDF2 looks back on from the window's first, or 0 if none.
        """
        return None

    @abstractmethod
    def greeks(self, derivatives: Array) -> dict[str, float]:
        """Deltas and gammas, from derivatives[a, b, ...] of those orders along `readable` axes."""

    def readable(self, coordinates: Sequence[Array]) -> Sequence[Array]:
        """The coordinates in which the value is best fitted by a polynomial."""
        return coordinates

    def second_variable(self, prices: Array, axes: tuple[Array, ...]) -> Array | None:
        """The second state variable on the whole grid, which has these prices, if there is one."""
        return prices[1] if len(prices) > 1 else None

    def vega_from(self, greeks: dict[str, float]) -> dict[str, float]:
        """The vegas that need no solve, as when the volatility is a state variable."""
        return {}

    def may_exercise(self, period: int) -> bool:
        """Whether exercise between a period's dates is allowed and could pay."""
        return self.american and self.dates[period].exercisable

    @property
    def exercise_follows_carry(self) -> bool:
        """Whether exercise pays only where the discounted payoff falls along the forward."""
        return True

    @property
    def is_hard_to_precondition(self) -> bool:
        """Whether the circulant leaves out a part of L_h, or a barrier makes steps in the value."""
        return False

    def yields(self, period: int) -> list[float]:
        """By how much each asset's mean return falls short of the rate."""
        return [value_at(term, self.middles[period]) for term in self.model.yields]

    def carry(self, period: int) -> Array:
        """r − q of each asset."""
        return self.rate(period) - np.array(self.yields(period))

    def rate(self, period: int) -> float:
        return value_at(self.model.rate, self.middles[period])

    def curve_values(self, period: int) -> list[float]:
        """The curves' values in a period. Periods that agree in them share an operator."""
        return [value_at(term, self.middles[period]) for term in self.model.curves]

    def frame(self, period: int, times: Array) -> Array:
        """(assets, times): the frame within a period."""
        elapsed = times - self.dates[period].time
        return np.exp(self._offsets[period, :, None] + self.velocities[period, :, None] * elapsed)

    def holds_still(self, drift: float, variance: float, adverse: bool) -> bool:
        """Whether a direction with this total drift and variance needs a frame at rest.

        It does if the drift is `adverse` to an American option. The value then settles into a
        layer of width variance/drift at a fixed price, unless that layer is worth next to nothing.
        """
        layer = self.scale * variance / max(abs(drift), 1e-300)
        return self.american and adverse and layer > _NEGLIGIBLE_LAYER * self.tol

    def under(self, model: SomeModel) -> Self:
        """The same grids and frame for a slightly different model."""
        bumped = copy(self)
        bumped.model = model
        return bumped


class StencilScheme(Scheme[SomeModel]):
    """A scheme that gives its operator node by node."""

    @abstractmethod
    def stencil(self, axes: tuple[Array, ...], period: int) -> Stencil:
        """L_h for the value itself. The first axis may be only a part of the grid's."""

    def operator(self, axes: tuple[Array, ...], period: int) -> Operator:
        return Operator.by_formula(axes, lambda some: self.finished(self.stencil(some, period)))

    def finished(self, stencil: Stencil) -> Stencil:
        """From a stencil for the value to one for the unknown."""
        if self.bounded:
            return stencil
        points = np.ix_(*stencil.axes)
        return stencil.in_units_of(self.unit(points, self.prices(points)).ravel())
