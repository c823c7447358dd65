"""Charts: how a mesh's coordinates stand for the model's variables.

Points are given by an array for each axis, and states by one for each variable. They broadcast.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mpipint.arrays import Array
from mpipint.finance import correlation
from mpipint.finance.dynamics import Dynamics
from mpipint.pde.greeks import named
from mpipint.space.interpolation import gradient_and_hessian

LARGEST_VARIANCE = 1e6
"""σ²T is cut off here on a logarithmic axis. Paths spend next to no time where it is larger."""
BESIDE_A_STEP = 1e-8
"""How far along an axis the values on either side of a step in the coefficients are taken."""
_NO_DRIFT = 1e-13


class Coefficients(NamedTuple):
    """L u = Σ (drift uᵢ + ½ variance uᵢᵢ) + Σ covariance uᵢⱼ − rate u, in a chart's coordinates.

    Each is an array with only the axes that it depends on. Any axis of time comes first.
    """

    drifts: Sequence[Any]
    variances: Sequence[Any]
    covariances: dict[tuple[int, int, int], Any]
    """By two axes, and the sign of the diagonal along which their mixed derivative is taken."""
    rate: Any


class Chart(ABC):
    mixes: ClassVar[bool] = False
    """Whether an axis moves several variables."""
    shears: ClassVar[bool] = False
    """Whether the first axis moves the asset alone, but the second moves it too."""

    @abstractmethod
    def state(self, points: Sequence[Array]) -> list[Array]:
        """Today's. Later the frame multiplies the assets' prices."""

    @abstractmethod
    def locate(self, state: Array) -> Array:
        """(axes, points), from (variables, points)."""

    @abstractmethod
    def coefficients(
        self, dynamics: Dynamics, time: Any, points: Sequence[Array], velocities: Array
    ) -> Coefficients:
        """In the coordinates of `differenced`, seen from a frame with these velocities."""

    @abstractmethod
    def greeks(self, derivatives: Array, state: Sequence[float]) -> dict[str, float]:
        """Deltas and gammas at a state, from derivatives[a, b, ...] of those orders along the
        `readable` axes."""

    def units(self, points: Sequence[Array]) -> list[Array]:
        """The unknown is the value over the product of these. They grow as an unbounded payoff
        does, so that the far nodes do not swamp the norms."""
        return []

    def differenced(self, axis: int, z: Array) -> Array:
        """The coordinate in which differences are taken along an axis."""
        return z

    def readable(self, axis: int, z: Array) -> Array:
        """That in which the value is best fitted by a polynomial."""
        return z

    def grows(self, axis: int) -> bool:
        """Whether the value is in proportion to `differenced` at the top of an axis."""
        return False

    def with_all_pairs(self) -> "Chart":
        """One whose coefficients have a covariance even for axes that are laid out to have none."""
        return self

    @property
    def holds_all_moves(self) -> bool:
        """Whether every state that matters to the payoff has a place on the grid."""
        return True

    @property
    def is_separable(self) -> bool:
        """Whether the coefficients are constants, and none joins the first axis to another."""
        return False


class Scale(NamedTuple):
    """A variable is origin + unit × z, or unit × e^z if the axis is `log`.

    Differences are taken in the variable, and not in its logarithm. They are then exact for a value
    that is linear in it, as it is in the exercise region and far from the strike.
    """

    log: bool
    unit: float = 1.0
    origin: float = 0.0
    grows: bool = False
    """Whether the payoff grows without bound towards the top of the axis."""
    steps: tuple[float, ...] = ()
    """The places at which the model's coefficients have a step. They are nodes."""

    def value(self, z: Any) -> Any:
        return self.unit * np.exp(z) if self.log else self.origin + self.unit * z

    def place(self, x: Any) -> Any:
        """−inf for what a `log` axis cannot reach."""
        if not self.log:
            return (x - self.origin) / self.unit
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(x, 0) / self.unit)


@dataclass(frozen=True)
class Direct(Chart):
    """An axis for each variable. The frame may move only if the dynamics scale with the spot."""

    scales: tuple[Scale, ...]
    maturity: float

    def state(self, points: Sequence[Array]) -> list[Array]:
        return [scale.value(z) for scale, z in zip(self.scales, points, strict=True)]

    def locate(self, state: Array) -> Array:
        return np.array([scale.place(x) for scale, x in zip(self.scales, state, strict=True)])

    def coefficients(
        self, dynamics: Dynamics, time: Any, points: Sequence[Array], velocities: Array
    ) -> Coefficients:
        def from_axis(axis: int, points: Sequence[Array]) -> Coefficients:
            """With a node on a step along this or a later axis taken from both sides."""
            if axis == len(points):
                return self._coefficients_at(dynamics, time, points, velocities)
            if not (steps := self.scales[axis].steps):
                return from_axis(axis + 1, points)
            before, (z, *after) = points[:axis], points[axis:]
            move = BESIDE_A_STEP * (abs(z[..., None] - steps) < BESIDE_A_STEP / 2).any(axis=-1)
            sides = (from_axis(axis + 1, [*before, x, *after]) for x in (z - move, z + move))
            return _on_a_step(axis, *sides)

        return from_axis(0, points)

    def _coefficients_at(
        self, dynamics: Dynamics, time: Any, points: Sequence[Array], velocities: Array
    ) -> Coefficients:
        state, first = self.state(points), self.scales[0]
        drifts, vols = (
            [x / scale.unit for x, scale in zip(function(time, *state), self.scales, strict=True)]
            for function in (dynamics.drift, dynamics.vols)
        )
        if first.log:
            s = state[0] / first.unit
            drifts[0] = drifts[0] - velocities[0] * s
            most = math.sqrt(LARGEST_VARIANCE / self.maturity) * s
            vols[0] = np.maximum(np.minimum(vols[0], most), -most)
        pairs = combinations(range(len(state)), 2)
        rhos = dict(zip(pairs, dynamics.correlation_at(time, *state), strict=True))
        covariances = {
            (a, b, sign): rho * vols[a] * vols[b]
            for (a, b, sign), rho in by_sign(rhos, len(state)).items()
        }
        variances = [np.square(vol) for vol in vols]
        return Coefficients(drifts, variances, covariances, dynamics.rate_at(time, *state))

    def greeks(self, derivatives: Array, state: Sequence[float]) -> dict[str, float]:
        if derivatives.ndim == 1:  # the commonest case is worth the shortcut
            return {"delta": derivatives[1], "gamma": derivatives[2]}
        return named(*gradient_and_hessian(derivatives))

    def units(self, points: Sequence[Array]) -> list[Array]:
        pairs = zip(points, self.scales, strict=True)
        return [(1 + np.exp(z)) / 2 for z, scale in pairs if scale.grows and scale.log]

    def differenced(self, axis: int, z: Array) -> Array:
        return np.exp(z) if self.scales[axis].log else z

    def readable(self, axis: int, z: Array) -> Array:
        return self.scales[axis].value(z)

    def grows(self, axis: int) -> bool:
        return self.scales[axis].grows


@dataclass(frozen=True, eq=False)
class LogLinear(Chart):
    """ln(S / spot) = matrix @ z, for lognormal assets. `projection` leads back from there to z.

    The axes are uncorrelated, but for the pairs that are `crossed`.
    """

    spots: Array
    matrix: Array
    projection: Array
    crossed: tuple[tuple[int, int], ...]
    mixes: ClassVar[bool] = True

    def state(self, points: Sequence[Array]) -> list[Array]:
        prices = self.spots.reshape(-1, *(1,) * points[0].ndim)
        for direction, z in zip(self.matrix.T, points, strict=True):
            prices = prices * np.exp(np.multiply.outer(direction, z))
        return list(prices)

    def locate(self, state: Array) -> Array:
        return np.asarray(self.projection @ np.log(state / self.spots[:, None]))

    def coefficients(
        self, dynamics: Dynamics, time: Any, points: Sequence[Array], velocities: Array
    ) -> Coefficients:
        spots = self.spots
        vols = np.array(dynamics.vols(time, *spots)) / spots
        log_drifts = np.array(dynamics.drift(time, *spots)) / spots - vols**2 / 2
        drifts = self.projection @ (log_drifts - velocities)
        loaded = self.projection * vols
        covariance = loaded @ correlation.matrix(dynamics.correlation, len(spots)) @ loaded.T
        return Coefficients(
            list(np.where(abs(drifts) > _NO_DRIFT, drifts, 0)),
            list(np.diag(covariance).clip(0)),
            {(a, b, 1): covariance[a, b] for a, b in self.crossed},
            dynamics.rate,
        )

    def greeks(self, derivatives: Array, state: Sequence[float]) -> dict[str, float]:
        gradient, hessian = gradient_and_hessian(derivatives)
        back = self.projection.T
        return self.by_spots(back @ gradient, back @ hessian @ back.T)

    def by_spots(self, gradient: Array, hessian: Array) -> dict[str, float]:
        """Deltas and gammas, from the derivatives by the log prices."""
        spots = self.spots
        return named(gradient / spots, (hessian - np.diag(gradient)) / np.outer(spots, spots))

    def with_all_pairs(self) -> Chart:
        return replace(self, crossed=tuple(combinations(range(len(self.projection)), 2)))

    @property
    def is_separable(self) -> bool:
        return all(a > 0 for a, _ in self.crossed)


def _on_a_step(axis: int, below: Coefficients, above: Coefficients) -> Coefficients:
    """The mean of the two equations, each divided by its variance along the axis.

    A second difference across the step is the mean of the two second derivatives.
    """
    a, b = (side.variances[axis] + 1e-300 for side in (below, above))

    def mean(first: Any, second: Any) -> Any:
        return first if np.array_equal(first, second) else first + a / (a + b) * (second - first)

    return Coefficients(
        list(map(mean, below.drifts, above.drifts)),
        list(map(mean, below.variances, above.variances)),
        {key: mean(x, above.covariances.get(key, 0.0)) for key, x in below.covariances.items()},
        mean(below.rate, above.rate),
    )


def by_sign(pairs: dict[tuple[int, int], Any], dimensions: int) -> dict[tuple[int, int, int], Any]:
    """The positive and the negative parts of some covariances.

    One that varies in time or along the first axis gets both, so that all strips have one stencil.
    """
    parts = {}
    for (a, b), value in pairs.items():
        shape = np.shape(value)
        varies = len(shape) > dimensions or (len(shape) == dimensions and shape[0] > 1)
        for sign in (1, -1):
            if varies or np.any(sign * value > 0):
                parts[a, b, sign] = sign * np.maximum(sign * value, 0)
    return parts
