"""Up to four Black-Scholes assets, in coordinates that turn the PDE into the heat equation.

ln(S / spot) = A z. There is an axis for each independent source of risk that reaches the payoff,
which may be fewer than the assets. The first crosses the payoff's kink. The others run along it,
and the value varies little with them. No two are correlated, so L_h is a Kronecker sum.
"""

import math
from copy import copy
from itertools import combinations
from typing import ClassVar

import numpy as np

from mpipint.arrays import Array
from mpipint.finance import correlation
from mpipint.finance.curve import value_at
from mpipint.finance.models import Model, MultiAsset
from mpipint.finance.payoffs import Vanilla, slopes
from mpipint.pde.life import Life
from mpipint.pde.mesh import Frame, Mesh
from mpipint.pde.meshes.drivers import Driven, Drivers
from mpipint.pde.meshes.margins import Aim, Margins
from mpipint.space.axis import LOOSE_CROWDING, NORMAL_CROWDING, AnyAxis, Axis

LEAST_SPAN = 0.2
"""An axis with little diffusion must still be wide enough to take Greeks along. It is laid out for
at least this part of the deviation across the kink."""
_NO_RISK = 1e-12
"""A direction with less variance than this part of the largest gets no axis."""
_LEAST_LEAN, _LEAST_RIDGE_LEAN = 0.05, 1e-3
"""If the risk across the kink mostly cancels, an axis made of it is nearly parallel to the others,
and spoils the Greeks. Below this cosine to the kink's normal, the axes are the principal ones
instead. A ridge has more need of its axis."""
FIRST_BASES = {1: 48, 2: 24, 3: 20, 4: 12}
"""The intervals on the first axis of the coarsest grid, by the number of axes."""
_BASES_BY_BEND = (0.3, 2 / 3), (0.1, 1 / 2), (0.04, 1 / 3)
"""The part of those that another axis gets, by the deviations that the kink bends along it."""
_FEWEST = 4
_LONGEST_FIRST_AXIS = 2
"""If a unit of the first coordinate moves the drivers further than this, the directions without an
axis are not tilted to follow the kink. They would then be nearly parallel to that axis."""


def mesh(life: Life, aim: Aim) -> Mesh:
    return BasketDesign(life, aim).mesh()


def carries(life: Life, model: Model) -> Array:
    """(periods, assets)."""
    return np.array(
        [[value_at(model.rate, t) - value_at(q, t) for q in model.yields] for t in life.middles]
    )


def crossing(life: Life, origin: Array, direction: Array, low: float, high: float) -> float:
    """The x nearest to 0 at which ln S = origin + x direction is at the money; 0 if none is."""
    x = np.linspace(low, high, 2001)
    gain = life.gain.exercise(np.exp(origin[:, None] + np.outer(direction, x)))
    (cells,) = np.nonzero((gain[:-1] > 0) != (gain[1:] > 0))
    roots = x[cells] + (x[1] - x[0]) * gain[cells] / (gain[cells] - gain[cells + 1])
    return float(min(roots, key=abs, default=0.0))


class BasketDesign:
    linked: ClassVar[bool] = False
    """As in `Mesh`."""

    def __init__(self, life: Life, aim: Aim) -> None:
        assert isinstance(life.model, MultiAsset)
        self.life, self.contract, self.lengths = life, life.contract, life.lengths
        self.model = model = life.model
        self.margins = Margins(life, aim, carries(life, model))
        self.drivers = Drivers(life.contract, model)
        self.smoothness = 0.0
        self.axes: list[AnyAxis] = []
        self.lay_out()

    def mesh(self) -> Mesh:
        return Mesh(
            chart=self.chart(),
            axes=tuple(self.axes),
            frame=Frame.of(self.life, self.velocities),
            scale=self.margins.scale,
            deviation=self.deviation,
            centred=not self.linked,
            linked=self.linked,
            follow=self._follow,
        )

    def chart(self) -> Driven:
        count, gain = len(self.variances), self.life.gain
        return Driven(
            spots=self.spots,
            matrix=self.matrix,
            projection=self._inverse[:count] @ self.drivers.jacobian,
            crossed=tuple(combinations(range(1, count), 2)) if self.linked else (),
            drivers=self.drivers,
            inverse=self._inverse,
            off_grid=self.off_grid,
            smoothness=self.smoothness,
            is_bounded=isinstance(gain, Vanilla) and gain.is_bounded,
        )

    def lay_out(self) -> None:
        drivers = self.drivers
        self.ridged = drivers.kind in ("min", "max") and len(drivers.groups) > 1
        # The minimum or maximum of two has one ridge, which the first axis can cross at a node.
        self.aligned = self.ridged and len(drivers.groups) == 2
        normal = np.array([1.0, -1.0]) if self.aligned else drivers.shares
        self.normal = normal / np.linalg.norm(normal)
        self._loadings = self._sources_of_risk()
        driven = self._driven(self._loadings)
        lean = self.normal @ driven
        least = _LEAST_RIDGE_LEAN if self.aligned else _LEAST_LEAN
        threshold = least * np.linalg.norm(driven @ lean)
        has_risk_across = threshold > _NO_RISK * np.sum(driven**2)
        self._crosses = not lean.size or (has_risk_across and lean @ lean > threshold)
        """Whether the first axis crosses the kink, with the others along it."""
        if self._crosses:
            self._loadings = self._rotated(self._loadings)
        self._loadings = _signed(self._loadings)
        self._orient()

        self.deviation = max(
            math.sqrt(self.variances[0] * self.contract.maturity), self.margins.narrowest
        )
        across = math.sqrt(lean @ lean * self.contract.maturity)
        self.smoothness = self.deviation if self._crosses else max(across, self.deviation**2 / 4)
        drifts = self._drifts()
        growth = (slopes(self.contract, self.model.spots) * self.spots) @ self.matrix[:, 0]
        adverse = self.aligned or (drifts @ self.lengths * growth <= 0 and not self.ridged)
        total = self.variances[0] * self.contract.maturity
        self._still = self._crosses and self.margins.holds_still(
            drifts @ self.lengths, total, adverse
        )
        self._set_velocities()
        path = np.cumsum([0, *(drifts * self.lengths)]) if self._still else np.zeros(1)
        self.axes = [self._first_axis(path), *map(self._other_axis, range(1, len(self.variances)))]

    def _follow(self, model: Model) -> tuple[Driven, Frame]:
        """The axes follow the volatilities, and so stay uncorrelated."""
        bumped = copy(self)
        assert isinstance(model, MultiAsset)
        bumped.model = model
        bumped._orient(bumped=True)
        bumped._set_velocities()
        return bumped.chart(), Frame.of(self.life, bumped.velocities)

    def _sources_of_risk(self) -> Array:
        """(assets, sources): the correlations with independent Brownian motions that matter."""
        whole = correlation.matrix(self.model.correlation, len(self.model.spots))
        values, vectors = np.linalg.eigh(whole)
        loadings = vectors * np.sqrt(np.where(values > _NO_RISK, values, 0))
        _, sizes, directions = np.linalg.svd(self._driven(loadings), full_matrices=False)
        largest = max(self.model.vols)
        return np.asarray(loadings @ directions[sizes > math.sqrt(_NO_RISK) * largest].T)

    def _driven(self, loadings: Array) -> Array:
        """(drivers, sources): the volatilities that the sources give the drivers."""
        return np.asarray(self.drivers.jacobian * self.model.vols @ loadings)

    def _rotated(self, loadings: Array) -> Array:
        """With the first source across the kink, and the others by how it bends, the most first."""
        loadings = loadings @ self._across_first(loadings)
        along = self._driven(loadings[:, 1:])
        _, turns = np.linalg.eigh(-along.T @ (abs(self.drivers.shares)[:, None] * along))
        loadings[:, 1:] = loadings[:, 1:] @ turns
        return loadings

    def _across_first(self, loadings: Array) -> Array:
        """The least rotation after which only the first source moves across the kink."""
        driven = self._driven(loadings)
        turn = np.eye(loadings.shape[1])
        lean = self.normal @ driven
        if np.linalg.norm(lean) > _NO_RISK * np.linalg.norm(driven):
            # A reflection in the bisector, and one that undoes it on the first source.
            lean *= math.copysign(1, lean[0]) / np.linalg.norm(lean)
            bisector = lean + turn[0]
            turn -= np.outer(bisector, bisector) / bisector[0]
            turn[:, 0] *= -1
        return turn

    def _orient(self, *, bumped: bool = False) -> None:
        """Set A, the axes' variances in a year, and the directions that have no axis.

        A `bumped` model keeps the scale of the axes, unless it has a ridge to keep on the nodes.
        """
        self.spots = np.array(self.model.spots)
        drivers = self.drivers
        moves = np.diag(self.model.vols) @ self._loadings
        if not self._loadings.size:
            moves = (self.normal @ drivers.members)[:, None]
            self._lengths = np.ones(1)
        elif not bumped or (self.aligned and self._crosses):
            moves = moves @ self._across_first(self._loadings) if bumped else moves
            # The first coordinate is the distance from the kink, if it crosses that.
            self._lengths = np.linalg.norm(drivers.jacobian @ moves, axis=0)
            if self._crosses:
                self._lengths[0] = self.normal @ drivers.jacobian @ moves[:, 0]
        self.matrix = moves / self._lengths
        self.variances = self._lengths**2 if self._loadings.size else np.zeros(1)

        self._basis = drivers.jacobian @ self.matrix
        others = np.linalg.svd(self._basis)[0][:, len(self.variances) :]
        if self._crosses and np.linalg.norm(self._basis[:, 0]) < _LONGEST_FIRST_AXIS:
            others -= np.outer(self._basis[:, 0], self.normal @ others)
        others = _signed(others / np.linalg.norm(others, axis=0))
        self.off_grid = drivers.members.T @ others
        self._inverse = np.linalg.inv(np.hstack([self._basis, others]))

    def _log_drifts(self) -> Array:
        """(periods, assets)."""
        return np.asarray(carries(self.life, self.model) - np.square(self.model.vols) / 2)

    def _drifts(self) -> Array:
        """That of the first coordinate, in each period."""
        return np.asarray(self._log_drifts() @ self.drivers.jacobian.T @ self.normal)

    def _set_velocities(self) -> None:
        """The frame follows all drift, except along the first axis if it is at rest there."""
        velocities = self._log_drifts()
        if self._still:
            velocities = velocities - np.outer(self._drifts(), self.matrix[:, 0])
        self.velocities = np.where(abs(velocities) > 1e-14, velocities, 0)

    def _ends(self, axis: int, deviation: float) -> tuple[float, float]:
        """Under the measure that has a driver as numeraire, the mean shifts by the covariance."""
        shifts = self._basis[:, axis] * self.variances[axis] * self.contract.maturity
        reach = self.margins.deviations * deviation
        return shifts.min(initial=0) - reach, shifts.max(initial=0) + reach

    def _first_axis(self, path: Array) -> Axis:
        low, high = np.add(self._ends(0, self.deviation), [path.min(), path.max()])
        final = np.log(self.spots) + self.lengths @ self.velocities
        if self.aligned:
            ridge = -float(self.normal @ self.drivers.logs(np.exp(final)[:, None])[:, 0])
            centre = ridge if low < ridge < high else 0.0
        elif self.ridged:
            centre = 0.0
        else:
            centre = crossing(self.life, final, self.matrix[:, 0], low, high)
        width = NORMAL_CROWDING * self.deviation
        if path[-1]:
            width = min(width, self.deviation**2 / abs(path[-1]))
        base = FIRST_BASES[len(self.variances)]
        return Axis.covering_origin(low, high, centre, width, base)

    def _other_axis(self, axis: int) -> Axis:
        own = math.sqrt(self.variances[axis] * self.contract.maturity)
        deviation = max(own, LEAST_SPAN * self.smoothness, self.margins.narrowest / 5)
        most = FIRST_BASES[len(self.variances)]
        if self.ridged or not self._crosses:
            return Axis(*self._ends(axis, deviation), 0.0, NORMAL_CROWDING * deviation, most)
        shares = self.drivers.shares
        moves = self._basis[:, axis] * own
        sides = (np.maximum(sign * shares, 0) for sign in (1, -1))
        curvature = sum(side @ moves**2 - (side @ moves) ** 2 for side in sides)
        bend = curvature / np.linalg.norm(shares) / self.deviation
        part = next((part for least, part in _BASES_BY_BEND if bend > least), 0)
        base = max(2 * round(part * most / 2), _FEWEST)
        return Axis(*self._ends(axis, deviation), 0.0, LOOSE_CROWDING * deviation, base)


def _signed(vectors: Array) -> Array:
    """With signs that do not depend on the processor, as those of eigenvectors may."""
    generic = np.sqrt(np.arange(2, 2 + len(vectors)))
    return np.asarray(vectors * np.copysign(1, generic @ vectors))
