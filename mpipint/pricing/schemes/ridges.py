"""American puts on the maximum and calls on the minimum of three or four assets.

These are exercised on the ridges where two prices tie, and nowhere next to them. A grid must have
nodes on the ridges, or it converges only to first order. So the axes after the first are the log
ratios of the prices to one of them, all with the same nodes: every ridge is then a plane of nodes.
Those axes are correlated, and the Kronecker sum without their mixed derivatives only preconditions.
The first axis moves all prices together, and is uncorrelated with the others.
"""

from itertools import combinations

import numpy as np

from mpipint.arrays import Array
from mpipint.finance import correlation
from mpipint.finance.contract import Contract
from mpipint.finance.models import Model, MultiAsset
from mpipint.pricing.schemes.drivers import Drivers
from mpipint.pricing.schemes.log_prices import LEAST_SPAN
from mpipint.pricing.schemes.multi_asset import FIRST_BASES, MultiAssetScheme
from mpipint.space.axis import NORMAL_CROWDING, SPOT_WITHIN, Axis
from mpipint.space.differences import one_sided
from mpipint.space.operator import Operator
from mpipint.space.stencil import KroneckerTerm

_MOST_PECLET = 5
"""Over a whole axis. Its exponential is about the condition number of the eigenvectors."""


def has_ridges(contract: Contract, model: Model) -> bool:
    concave = contract.payoff in ("max-put", "min-call") and contract.exercise == "american"
    return concave and isinstance(model, MultiAsset) and len(Drivers(contract, model).groups) > 2


class RidgeScheme(MultiAssetScheme):
    centred = False
    linked = True

    def lay_out(self) -> None:
        same = np.eye(len(self.drivers.groups))
        choices = [np.delete(same - same[k], k, axis=0) for k in range(len(same))]
        self._ratios = min(choices, key=lambda ratios: np.ptp(self._spectrum(ratios)))
        """(axes after the first, drivers): to the driver that leaves them least correlated."""
        self._orient()
        self._set_velocities()

        maturity = self.contract.maturity
        base = FIRST_BASES[len(same)]
        deviations = np.sqrt(self.variances * maturity)
        ratios = max(deviations[1:].max(), self.narrowest)
        self.deviation = max(deviations[0], LEAST_SPAN * ratios)
        first = Axis(*self._ends(0, self.deviation), 0.0, NORMAL_CROWDING * self.deviation, base)

        gaps = self._ratios @ self.drivers.logs(self.spots[:, None])[:, 0]
        travel = abs(self.lengths @ abs(self._ratio_drifts())).max()
        spread = max(abs(np.array(self._ends(k, ratios))).max() for k in range(1, len(same)))
        reach = abs(gaps).max() + travel + spread
        width = max(NORMAL_CROWDING * ratios, SPOT_WITHIN * abs(gaps).max())
        self.axes = [first, *(Axis(-gap - reach, reach - gap, -gap, width, base) for gap in gaps)]

    def _covariance(self) -> Array:
        """Of the drivers' logarithms, in a year."""
        vols = self.drivers.jacobian * self.model.vols
        return np.asarray(vols @ correlation.matrix(self.model.correlation, vols.shape[1]) @ vols.T)

    def _spectrum(self, ratios: Array) -> Array:
        """The eigenvalues of the correlation matrix of some log ratios."""
        covariance = ratios @ self._covariance() @ ratios.T + 1e-12 * np.eye(len(ratios))
        deviations = np.sqrt(np.diag(covariance))
        return np.asarray(np.linalg.eigvalsh(covariance / np.outer(deviations, deviations)))

    def _orient(self, *, bumped: bool = False) -> None:
        self.spots = np.array(self.model.spots)
        covariance = self._covariance()
        ratios = self._ratios
        mean = np.full(len(covariance), 1 / len(covariance))
        explained = (
            np.linalg.pinv(ratios @ covariance @ ratios.T, 1e-9) @ ratios @ covariance @ mean
        )
        self._inverse = np.vstack([mean - explained @ ratios, ratios])
        self._basis = np.linalg.inv(self._inverse)
        self.matrix = self.drivers.members.T @ self._basis
        self.off_grid = np.empty((len(self.spots), 0))
        self._covariances = self._inverse @ covariance @ self._inverse.T
        self.variances = np.diag(self._covariances).clip(0)

    def _ratio_drifts(self) -> Array:
        """(periods, axes after the first)."""
        return np.asarray(self._log_drifts() @ (self._ratios @ self.drivers.jacobian).T)

    def _set_velocities(self) -> None:
        """The frame moves along the first axis only, so that the ridges stay on the nodes."""
        self.velocities = self._log_drifts() - self._ratio_drifts() @ self.matrix[:, 1:].T

    def operator(self, axes: tuple[Array, ...], period: int) -> Operator:
        """The mixed derivatives run along the diagonal ridges, and so never reach across one."""
        drifts = np.append(0, self._ratio_drifts()[period])
        factors = self._factors(axes, drifts, self.variances, period)
        terms: list[KroneckerTerm] = [{axis: factor} for axis, factor in enumerate(factors)]
        for a, b in combinations(range(1, len(axes)), 2):
            for along_a, along_b in zip(one_sided(axes[a]), one_sided(axes[b]), strict=True):
                along_a *= self._covariances[a, b] / 2
                terms.append(
                    {a: self._in_units(a, axes[a], along_a), b: self._in_units(b, axes[b], along_b)}
                )
        return Operator.of_terms(axes, terms, self._nearest_sum(axes, drifts, period))

    def _nearest_sum(self, axes: tuple[Array, ...], drifts: Array, period: int) -> list[Array]:
        """Strong drift would leave an axis no usable eigenvectors, so diffusion replaces it."""
        spectrum = self._spectrum(self._ratios)
        variances = self.variances.copy()
        variances[1:] *= (spectrum[0] + spectrum[-1]) / 2
        most = _MOST_PECLET * variances / [z[-1] - z[0] for z in axes]
        kept = drifts.clip(-most, most)
        cells = np.array([np.diff(z).min() for z in axes])
        return self._factors(axes, kept, variances + abs(drifts - kept) * cells, period)
