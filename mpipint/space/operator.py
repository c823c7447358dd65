"""The spatial operator L_h, whose entries a rank makes only for the grid rows that it holds."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from mpipint.arrays import Array
from mpipint.space.stencil import Stencil

_MARGIN = 2
"""The rows that a builder gets beyond those wanted, so that its own edges fall outside them."""


class Modes(NamedTuple):
    """An axis's factor is vectors @ diag(values) @ inverse."""

    values: Array
    vectors: Array
    inverse: Array


@dataclass(frozen=True, eq=False)
class Operator:
    """`build` gives the stencil on some rows.

    If L_h is separable, which means a Kronecker sum, `factors` has the three-point difference along
    each axis. They may also be those of a Kronecker sum that is near enough to L_h to precondition
    it. `reach` is the most grid rows that an entry spans.
    """

    axes: tuple[Array, ...]
    build: Callable[[range], Stencil]
    factors: Sequence[Array] = ()
    reach: int = 1
    _held: WeakValueDictionary[range, Stencil] = field(
        default_factory=WeakValueDictionary, init=False
    )

    @classmethod
    def stored(cls, stencil: Stencil) -> Operator:
        tridiagonal = len(stencil.axes) == 1 and not len(stencil.far_values)
        return cls(stencil.axes, stencil.cut, [stencil.near] if tridiagonal else (), stencil.reach)

    @classmethod
    def by_formula(
        cls, axes: tuple[Array, ...], formula: Callable[[tuple[Array, ...]], Stencil]
    ) -> Operator:
        """`formula` makes the stencil on any axes, and treats only their end nodes specially."""
        if len(axes) == 1:
            return cls.stored(formula(axes))

        def build(rows: range) -> Stencil:
            first = max(rows.start - _MARGIN, 0)
            wider = formula((axes[0][first : rows.stop + _MARGIN], *axes[1:]))
            return wider.cut(range(rows.start - first, rows.stop - first))

        return cls(axes, build)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    def on(self, rows: range) -> Stencil:
        """It is built only once for as long as someone holds it."""
        if (stencil := self._held.get(rows)) is None:
            stencil = self._held[rows] = self.build(rows)
        return stencil

    @property
    def whole(self) -> Stencil:
        return self.on(range(len(self.axes[0])))

    def transposed(self) -> Operator:
        if len(self.axes) == 1:
            return Operator.stored(self.whole.transposed())

        def build(rows: range) -> Stencil:
            wider = range(max(rows.start - 1, 0), min(rows.stop + 1, len(self.axes[0])))
            own = range(rows.start - wider.start, rows.stop - wider.start)
            return self.on(wider).transposed().cut(own)

        pairs = zip(self.axes, self.factors, strict=False)
        return Operator(self.axes, build, [Stencil((x,), f).transposed().near for x, f in pairs])

    @cached_property
    def modes(self) -> list[Modes]:
        """Those of each factor but the first. They are real, as no neighbour weighs below 0."""
        modes = []
        for before, own, after in self.factors[1:]:
            dense = np.diag(before[1:], -1) + np.diag(own) + np.diag(after[:-1], 1)
            values, vectors = np.linalg.eig(dense)
            modes.append(Modes(values.real, vectors.real, np.linalg.inv(vectors.real)))
        return modes

    def cells(self, first: int) -> list[int]:
        """Along each axis, the cells that diffusion crosses while it crosses so many on the first.

        Without factors to tell, they are taken to be as many.
        """
        strengths = [abs(factor[0]).max() for factor in self.factors]
        if not (strengths and strengths[0]):
            return [first] * len(self.axes)
        shares = (min(math.sqrt(strength / strengths[0]), 1) for strength in strengths)
        return [max(round(first * share), 1) for share in shares]
