"""Coarser grids of a stencil along all its axes, for PETSc's multigrid and for nested starts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from mpipint.arrays import Indices
from mpipint.kernels.semicoarsening import HUGE_RATIO, LEAST_RATIO
from mpipint.space.interpolation import Transfer, lagrange
from mpipint.space.stencil import Stencil

_FEWEST_NODES = 5


@dataclass(frozen=True)
class AxisCoarsening:
    """Every other node of an axis, and its last; all of them if the axis is short already."""

    kept: Indices
    prolongation: Transfer
    restriction: Transfer

    @classmethod
    def of(cls, stencil: Stencil, axis: int) -> "AxisCoarsening":
        """Linear prolongation, and its adjoint under the cell widths, scaled to an average.

        An end node's width is set so that the flux between it and its neighbour balances: half a
        cell at a Neumann end, and at a Dirichlet end so much that restriction is injection.
        """
        x = stencil.axes[axis]
        last = len(x) - 1
        kept = np.append(np.arange(0, last, 2 if len(x) > _FEWEST_NODES else 1), last)
        prolongation = lagrange(x[kept], x, 2)
        widths = np.gradient(x)
        for end, inner in ((0, 1), (last, last - 1)):
            out = abs(stencil.towards(axis, end - inner).take(inner, axis).sum())
            back = abs(stencil.towards(axis, inner - end).take(end, axis).sum())
            ratio = max(out / back, LEAST_RATIO) if back * HUGE_RATIO > out else HUGE_RATIO
            widths[end] = widths[inner] * ratio
        around = kept[:, None] + np.arange(-1, 2)
        inside = (around >= 0) & (around <= last)
        around = np.clip(around, 0, last)
        own = prolongation.indices[around] == np.arange(len(kept))[:, None, None]
        weights = (own * prolongation.weights[around]).sum(axis=2) * widths[around] * inside
        weights /= weights.sum(axis=1, keepdims=True)
        return cls(kept, prolongation, Transfer(around, weights))


@dataclass(frozen=True)
class Coarsening:
    """A coarser grid: how it relates to the finer one along each axis, and its operator."""

    axes: tuple[AxisCoarsening, ...]
    operator: Stencil


_known: "WeakKeyDictionary[Stencil, Coarsening]" = WeakKeyDictionary()


def coarsen(operator: Stencil) -> Coarsening:
    """The Galerkin operator R L_h P, upwinded where drift dominates. Kept for each stencil."""
    if operator not in _known:
        axes = []
        coarse = Stencil(operator.axes, operator.near, offsets=operator.offsets)
        for axis in range(len(operator.axes)):
            axes.append(AxisCoarsening.of(coarse, axis))
            coarse = _coarsened_along(coarse, axis, axes[-1])
        _known[operator] = Coarsening(tuple(axes), coarse)
    return _known[operator]


def kronecker(transfers: Sequence[Transfer]) -> sparse.csr_matrix:
    """The transfer between two grids, from those along each of their axes."""
    factors = []
    for indices, weights in transfers:
        rows = np.repeat(np.arange(len(indices)), indices.shape[1])
        factors.append(sparse.csr_matrix((weights.ravel(), (rows, indices.ravel()))))
        factors[-1].eliminate_zeros()
    return reduce(lambda a, b: sparse.kron(a, b, format="csr"), factors)


def hierarchy(operator: Stencil, shift: float) -> list[Coarsening]:
    """Ever coarser grids, until shift − L_h is so dominant that smoothing alone solves it."""
    levels = []
    while max(map(len, operator.axes)) > _FEWEST_NODES and -operator.diagonal.min() > 2 * shift:
        levels.append(coarsen(operator))
        operator = levels[-1].operator
    return levels


def coarse_shares(coarsening: Coarsening, shares: list[range]) -> list[range]:
    """The coarse rows that lie in each share of the fine ones."""
    kept = coarsening.axes[0].kept
    return [range(*np.searchsorted(kept, [share.start, share.stop])) for share in shares]


def _coarsened_along(fine: Stencil, axis: int, coarsening: AxisCoarsening) -> Stencil:
    same = [Transfer(np.arange(n)[:, None], np.ones((n, 1))) for n in fine.shape]
    down, up = (
        kronecker([*same[:axis], transfer, *same[axis + 1 :]])
        for transfer in (coarsening.restriction, coarsening.prolongation)
    )
    axes = tuple(x[coarsening.kept] if k == axis else x for k, x in enumerate(fine.axes))
    coarse = Stencil.from_matrix(down @ fine.matrix() @ up, axes)

    # Add diffusion where coarsening has let drift outweigh it.
    lacking = np.maximum(-np.minimum(coarse.towards(axis, -1), coarse.towards(axis, 1)), 0)
    lacking.swapaxes(0, axis)[[0, -1]] = 0
    for step, weight in ((-1, 1), (0, -2), (1, 1)):
        coarse.neighbour(axis, step)[...] += weight * lacking
    return coarse
