"""The Greeks in directions that a grid does not have, since the correlation matrix is singular.

No risk moves the prices in such a direction, so the price needs no axis there. The derivatives are
central differences between solves with the spots moved, on a coarser grid.
"""

from dataclasses import replace
from itertools import combinations, product

import numpy as np

from mpipint.arrays import Array
from mpipint.pricing.readout.greeks import numbered
from mpipint.pricing.readout.reading import Reading
from mpipint.pricing.readout.sensitivities import Bump, Reprice
from mpipint.pricing.schemes.multi_asset import MultiAssetScheme

_STEP, _LONGEST_STEP = 0.15, 0.005
"""As a part of the value's smoothness, and in log prices: kinks are not smoothed off the grid."""
_TIGHTER = 100.0


def completed(scheme: MultiAssetScheme, reading: Reading, reprice: Reprice) -> Reading:
    """`reading` with these Greeks."""
    assets, count = scheme.off_grid.shape
    axes = len(scheme.axes)
    if not count or reading.exercised:
        return reading
    step = min(_STEP * scheme.smoothness, _LONGEST_STEP)
    sums = [*combinations(range(count), 1), *combinations(range(count), 2)]
    bumps = {}
    for directions, move in product(sums, (step, -step)):
        spots = scheme.spots * np.exp(move * scheme.off_grid[:, directions].sum(axis=1))
        model = replace(scheme.model, spots=tuple(spots))
        bumps[directions, move] = Bump(f"spots {directions} {move:+.3g}", model, _TIGHTER, False)
    unmoved, *others = reprice(
        [Bump("spots unmoved", scheme.model, _TIGHTER, False), *bumps.values()]
    )
    readings = dict(zip(bumps, others, strict=True))

    def sizes(greeks: dict[str, float], spots: Array) -> Array:
        """The derivatives by the log prices."""
        return np.asarray(spots * [greeks[name] for name in numbered("delta", assets)])

    def differences(*directions: int) -> tuple[float, float, Array]:
        """The first and second derivative along a sum of directions, and that of the gradient."""
        prices, gradients = [], []
        for move in (step, -step):
            moved, spots = readings[directions, move], np.array(bumps[directions, move].model.spots)
            prices.append(moved.price)
            gradients.append(scheme.matrix.T @ sizes(moved.greeks, spots))
        bend = (sum(prices) - 2 * unmoved.price) / step**2
        return (
            (prices[0] - prices[1]) / (2 * step),
            bend,
            (gradients[0] - gradients[1]) / (2 * step),
        )

    gradient = np.zeros(axes + count)
    hessian = np.zeros((axes + count, axes + count))
    for k in range(axes, axes + count):
        gradient[k], hessian[k, k], hessian[k, :axes] = differences(k - axes)
        hessian[:axes, k] = hessian[k, :axes]
    for j, k in combinations(range(axes, axes + count), 2):
        both = differences(j - axes, k - axes)[1]
        hessian[j, k] = hessian[k, j] = (both - hessian[j, j] - hessian[k, k]) / 2

    extra = scheme.greeks_from(gradient, hessian)
    extra["theta"] = -scheme.velocities[0] @ sizes(extra, scheme.spots)
    return replace(reading, greeks={name: x + extra[name] for name, x in reading.greeks.items()})
