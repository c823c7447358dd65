"""Local polynomial interpolation along an axis."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpipint.arrays import Array, Indices
from mpipint.kernels import transfer

if TYPE_CHECKING:
    from scipy import sparse

LINEAR, CUBIC = 2, 4
"""The points that `lagrange` takes for these degrees."""


class Transfer(NamedTuple):
    """A sparse map between axes: target i is Σ_m weights[i, m] · source[indices[i, m]]."""

    indices: Indices
    weights: Array

    def part(self, targets: range, first_source: int) -> "Transfer":
        """The map onto some targets, from an array that begins at node `first_source`."""
        rows = slice(targets.start, targets.stop)
        return Transfer(self.indices[rows] - first_source, self.weights[rows])

    def sources(self, targets: range) -> range:
        """The source nodes that some targets draw on."""
        used = self.indices[targets.start : targets.stop]
        return range(used.min(), used.max() + 1) if used.size else range(0)

    def __call__(self, values: Array) -> Array:
        """Apply the map along the first axis."""
        result: Array = np.einsum("im,im...->i...", self.weights, values[self.indices])
        return result

    def matrix(self, sources: int) -> "sparse.csr_matrix":
        from scipy import sparse  # slow to import, and few runs need it

        targets, points = self.indices.shape
        starts = np.arange(0, (targets + 1) * points, points)
        parts = self.weights.ravel(), self.indices.ravel(), starts
        return sparse.csr_matrix(parts, (targets, sources))


def lagrange(nodes: Array, targets: Array, points: int) -> Transfer:
    """Interpolation through the `points` nodes around each target."""
    nodes = np.ascontiguousarray(nodes)
    targets = np.ascontiguousarray(targets)
    return Transfer(*transfer.lagrange(nodes, targets, min(points, len(nodes))))


def cubic_then_linear(nodes: Array, targets: Array) -> Transfer:
    """Cubic between the first and the last node, and in a straight line beyond them."""
    inside = np.clip(targets, nodes[0], nodes[-1])
    cubic = lagrange(nodes, inside, CUBIC)
    if (inside == targets).all():
        return cubic
    beyond = lagrange(nodes, targets, LINEAR)
    slope = beyond.weights - lagrange(nodes, inside, LINEAR).weights
    return Transfer(np.hstack([cubic.indices, beyond.indices]), np.hstack([cubic.weights, slope]))


def stacked(transfers: list[Transfer]) -> Transfer:
    """Their rows one after the other, with weights of 0 where some have fewer points."""
    size = sum(len(each.indices) for each in transfers), max(t.indices.shape[1] for t in transfers)
    result = Transfer(np.zeros(size, np.int64), np.zeros(size))
    first = 0
    for indices, weights in transfers:
        place = slice(first, first + len(indices)), slice(indices.shape[1])
        result.indices[place], result.weights[place] = indices, weights
        first += len(indices)
    return result


def derivative_weights(nodes: Array, target: float) -> Array:
    """(3, nodes): the value and two derivatives at `target` of the polynomial through `nodes`."""
    return transfer.derivative_weights(np.ascontiguousarray(nodes), target)


def gradient_and_hessian(derivatives: Array) -> tuple[Array, Array]:
    """From a table whose entry [a, b, ...] is the derivative of those orders along the axes."""
    once = np.eye(derivatives.ndim, dtype=int)
    return derivatives[tuple(once)], derivatives[tuple(once[:, :, None] + once[:, None, :])]
