"""The mesh of `TwoAsset`, which has two axes even where one source of risk would do."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpipint.arrays import Array
from mpipint.finance import correlation
from mpipint.finance.models import TwoAsset
from mpipint.finance.payoffs import Vanilla, slopes, weights
from mpipint.pde.charts import LogLinear
from mpipint.pde.life import Life
from mpipint.pde.mesh import Frame, Mesh
from mpipint.pde.meshes.baskets import carries, crossing
from mpipint.pde.meshes.drivers import kink_shares
from mpipint.pde.meshes.margins import Aim, Margins
from mpipint.space.axis import Axis


@dataclass(frozen=True, eq=False)
class _Unbounded(LogLinear):
    def units(self, points: Sequence[Array]) -> list[Array]:
        return [(1 + sum(self.state(points)) / self.spots.sum()) / 2]


def mesh(life: Life, aim: Aim) -> Mesh:
    """The x axis crosses the payoff's kink, or its ridge S₁ = S₂, and y runs along that."""
    contract, model, lengths = life.contract, life.model, life.lengths
    assert isinstance(model, TwoAsset)
    margins, spots = Margins(life, aim, carries(life, model)), np.array(model.spots)
    ridged = contract.underlying in ("min", "max")
    covariance = np.outer(model.vols, model.vols) * correlation.matrix(model.correlation, 2)
    total = covariance * life.maturity
    widened = total + margins.narrowest**2 * np.eye(2)
    shares = (
        np.array([1.0, -1.0]) if ridged else kink_shares(spots * weights(contract), contract.strike)
    )
    normal = shares / np.hypot(*shares)
    matrix = np.column_stack(
        [widened @ normal / (normal @ widened @ normal), [-normal[1], normal[0]]]
    )
    inverse = np.linalg.inv(matrix)
    deviations = np.sqrt(np.diag(inverse @ widened @ inverse.T))
    deviations[1] = max(deviations[1], (0.2 if ridged else 1.0) * deviations[0])

    drifts = (carries(life, model) - np.diag(covariance) / 2) @ inverse.T
    growth = (slopes(contract, model.spots) * spots) @ matrix
    adverse = lengths @ drifts * growth <= 0
    adverse[0 if ridged else 1] = ridged
    variances = np.diag(inverse @ total @ inverse.T)
    still = np.array(list(map(margins.holds_still, lengths @ drifts, variances, adverse)))
    velocities = (drifts * ~still) @ matrix.T

    path = np.cumsum(np.vstack([[0, 0], drifts * still * lengths[:, None]]), axis=0)
    shifts, reach = inverse @ total, margins.deviations * deviations
    low = path.min(axis=0) + shifts.min(axis=1, initial=0) - reach
    high = path.max(axis=0) + shifts.max(axis=1, initial=0) + reach
    final = np.log(spots) + lengths @ velocities
    centre = -inverse[0] @ final if ridged else crossing(life, final, matrix[:, 0], low[0], high[0])
    width = min(
        0.8 * deviations[0], deviations[0] ** 2 / abs(path[-1, 0]) if path[-1, 0] else math.inf
    )
    bend = np.sum(np.abs(shares) * (1 - np.abs(shares))) * deviations[1] ** 2 / deviations[0]
    base = 24 if ridged or bend > 0.3 else 12 if bend > 0.05 else 8
    chart = LogLinear if isinstance(life.gain, Vanilla) and life.gain.is_bounded else _Unbounded
    return Mesh(
        chart=chart(spots, matrix, inverse, ((0, 1),)),
        axes=(
            Axis.covering_origin(
                low[0], high[0], centre if low[0] < centre < high[0] else 0.0, width, 24
            ),
            Axis(low[1], high[1], 0.0, (0.8 if ridged else 1.5) * deviations[1], base),
        ),
        frame=Frame.of(life, velocities),
        scale=margins.scale,
        deviation=deviations[0],
    )
