"""American puts on the maximum and calls on the minimum of three or four assets.

These are exercised on the ridges where two prices tie, and nowhere next to them. A grid must have
nodes on the ridges, or it converges only to first order. So the axes after the first are the log
ratios of the prices to one of them, all with the same nodes: every ridge is then a plane of nodes.
Those axes are correlated, and the Kronecker sum without their mixed derivatives only preconditions.
The mixed derivatives run along the diagonal ridges, and so never reach across one.
The first axis moves all prices together, and is uncorrelated with the others.
"""

import numpy as np

from mpipint.arrays import Array
from mpipint.finance import correlation
from mpipint.finance.models import MultiAsset
from mpipint.pde.assemble import correlation_spectrum
from mpipint.pde.life import Life
from mpipint.pde.mesh import Mesh
from mpipint.pde.meshes.baskets import FIRST_BASES, LEAST_SPAN, BasketDesign
from mpipint.pde.meshes.drivers import Drivers
from mpipint.pde.meshes.margins import Aim
from mpipint.space.axis import NORMAL_CROWDING, SPOT_WITHIN, Axis


def mesh(life: Life, aim: Aim) -> Mesh | None:
    """None for any other option."""
    contract, model = life.contract, life.model
    concave = contract.payoff in ("max-put", "min-call") and contract.exercise == "american"
    if concave and isinstance(model, MultiAsset) and len(Drivers(contract, model).groups) > 2:
        return _RidgeDesign(life, aim).mesh()
    return None


class _RidgeDesign(BasketDesign):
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
        ratios = max(deviations[1:].max(), self.margins.narrowest)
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
        return correlation_spectrum(ratios @ self._covariance() @ ratios.T)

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
        self.variances = np.diag(self._inverse @ covariance @ self._inverse.T).clip(0)

    def _ratio_drifts(self) -> Array:
        """(periods, axes after the first)."""
        return np.asarray(self._log_drifts() @ (self._ratios @ self.drivers.jacobian).T)

    def _set_velocities(self) -> None:
        """The frame moves along the first axis only, so that the ridges stay on the nodes."""
        self.velocities = self._log_drifts() - self._ratio_drifts() @ self.matrix[:, 1:].T
