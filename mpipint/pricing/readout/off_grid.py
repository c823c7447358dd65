"""The Greeks in directions that a grid does not have, since the correlation matrix is singular.

No risk moves the prices in such a direction, so the price needs no axis there. The derivatives are
central differences between solves with the spots moved, on a coarser grid.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np

from mpipint.arrays import Array
from mpipint.finance.curve import Curve
from mpipint.finance.inputs import Input
from mpipint.finance.models import Model, MultiAsset
from mpipint.pde.greeks import numbered
from mpipint.pde.life import Life
from mpipint.pde.mesh import Mesh
from mpipint.pde.meshes.drivers import Driven
from mpipint.pricing.readout.reading import Reading

_STEP, _LONGEST_STEP = 0.15, 0.005
"""As a part of the value's smoothness, and in log prices: kinks are not smoothed off the grid."""
_LONGEST_MOVE, _ROOM = 1e-3, 0.02
"""Of a parameter. It may move the paths by the second part of the grid's deviation."""


class Bump(NamedTuple):
    """A model with one parameter moved."""

    name: str
    model: Model


Reprice = Callable[[Sequence[Bump]], list[Reading]]


def derivative(own: Model, life: Life, mesh: Mesh, each: Input, reprice: Reprice) -> Any:
    """By a volatility, a yield or the rate, as `Input.reported` gives it. These move the paths off
    the grid, where the adjoint cannot follow. So the grid follows them, and is solved again."""
    step = min(_LONGEST_MOVE, _ROOM * mesh.deviation / max(life.maturity, math.sqrt(life.maturity)))
    if not isinstance(curve := each.value, Curve):
        moves: Any = [step]
    else:
        moves = step * np.eye(len(curve.times))
    bumps = [
        Bump(f"{each.key} {k} {side:+}", own.moved(*each.key, side * by))
        for k, by in enumerate(moves)
        for side in (1, -1)
    ]
    prices = np.array([reading.price for reading in reprice(bumps)])
    slopes = (prices[::2] - prices[1::2]) / (2 * step)
    return slopes.tolist() if isinstance(curve, Curve) else float(slopes[0])


def completed(own: Model, mesh: Mesh, reading: Reading, reprice: Reprice) -> Reading:
    """`reading` with these Greeks."""
    chart = mesh.chart
    if chart.holds_all_moves or reading.exercised:
        return reading
    assert isinstance(chart, Driven)
    assert isinstance(own, MultiAsset)
    (assets, count), axes = chart.off_grid.shape, len(mesh.axes)
    step = min(_STEP * chart.smoothness, _LONGEST_STEP)
    sums = [*combinations(range(count), 1), *combinations(range(count), 2)]
    bumps = {}
    for directions, move in product(sums, (step, -step)):
        spots = chart.spots * np.exp(move * chart.off_grid[:, directions].sum(axis=1))
        model = replace(own, spots=tuple(spots))
        bumps[directions, move] = Bump(f"spots {directions} {move:+.3g}", model)
    unmoved, *others = reprice([Bump("spots unmoved", own), *bumps.values()])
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
            gradients.append(chart.matrix.T @ sizes(moved.greeks, spots))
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

    extra = chart.greeks_from(gradient, hessian)
    extra["theta"] = -mesh.frame.velocities[0] @ sizes(extra, chart.spots)
    return replace(reading, greeks={name: x + extra[name] for name, x in reading.greeks.items()})
