"""Coarser grids of a stencil along all its axes, for PETSc's multigrid and for nested starts."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from mpipint.arrays import Array, Indices
from mpipint.kernels.transfer import coarsen_rows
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
    def of(cls, x: Array, near: Array) -> "AxisCoarsening":
        """Linear prolongation, and its adjoint under the cell widths, scaled to an average.

        `near` is the stencil with this axis first. An end node's width is set so that the flux
        between it and its neighbour balances: half a cell at a Neumann end, and at a Dirichlet
        end so much that restriction is injection.
        """
        last = len(x) - 1
        kept = np.append(np.arange(0, last, 2 if len(x) > _FEWEST_NODES else 1), last)
        prolongation = lagrange(x[kept], x, 2)
        widths = np.gradient(x)
        for end, inner, inwards in ((0, 1, 2), (last, last - 1, 0)):
            out, back = abs(near[2 - inwards, :, inner].sum()), abs(near[inwards, :, end].sum())
            widths[end] = widths[inner] * (max(out / back, 0.1) if back > 1e-12 * out else 1e12)
        around = kept[:, None] + np.arange(-1, 2)
        inside, around = (around >= 0) & (around <= last), np.clip(around, 0, last)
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
        if len(operator.axes) == 1:
            near = np.zeros((3, 3, *operator.shape))
            near[:, 1, :, 0] = operator.near
        else:
            near = operator.near.reshape(3, 3, *operator.shape)
        for x in operator.axes:
            axes.append(axis := AxisCoarsening.of(x, near))
            coarse = np.zeros((3, 3, len(axis.kept), near.shape[3]))
            coarsen_rows(*axis.restriction, *axis.prolongation, near, coarse)
            _upwind(coarse)
            near = np.ascontiguousarray(coarse.transpose(1, 0, 3, 2))
        near = near[1] if len(axes) == 1 else near
        nodes = tuple(x[axis.kept] for x, axis in zip(operator.axes, axes, strict=True))
        _known[operator] = Coarsening(
            tuple(axes), Stencil(nodes, near.reshape(len(operator.near), -1))
        )
    return _known[operator]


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


def _upwind(near: Array) -> None:
    """Add diffusion along the first axis where coarsening has let drift outweigh it."""
    inner = near[:, :, 1:-1]
    lacking = np.maximum(-np.minimum(inner[0].sum(axis=0), inner[2].sum(axis=0)), 0)
    inner[0, 1] += lacking
    inner[2, 1] += lacking
    inner[1, 1] -= 2 * lacking
