"""The paper's three examples, discretised as in the paper.

Grids are uniform, differences central and time steps backward Euler. Nodes with a Dirichlet
condition stay in the grid, with an empty row of L_h and no obstacle.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from mpipint import checks
from mpipint.arrays import Array, Mask
from mpipint.errors import InputError
from mpipint.finance.contract import Contract
from mpipint.finance.models import BlackScholes, Heston, Model, TwoAsset
from mpipint.kernels.scalars import NO_OBSTACLE
from mpipint.parallel.layout import as_slice, rows_of, shares
from mpipint.pricing.request import FEWEST_INTERVALS, Grid, proportional_nv
from mpipint.solver.problem import Field, Problem, Tolerance, Window
from mpipint.space.differences import central, crossed, plane
from mpipint.space.operator import Operator
from mpipint.space.stencil import Stencil

_COARSEST = 8
"""A nested start keeps at least so many intervals, times the factor by which it coarsens."""


@dataclass(frozen=True, kw_only=True)
class Example(ABC):
    """`ns` and `nv` count the intervals of each axis, and `nt` the time steps."""

    ns: int
    nv: int | None
    nt: int
    strike: float
    maturity: float
    rate: float
    windows: int = 1

    paper_strike: ClassVar[float]
    extent: ClassVar[tuple[float, ...]]
    """The ends of the axes."""
    spot: ClassVar[tuple[float, ...]]
    """Where the price is read off."""

    @property
    def intervals(self) -> tuple[int, ...]:
        return (self.ns,) if self.nv is None else (self.ns, self.nv)

    @property
    def axes(self) -> tuple[Array, ...]:
        return tuple(
            np.linspace(0, end, n + 1) for end, n in zip(self.extent, self.intervals, strict=True)
        )

    @property
    def steps(self) -> list[range]:
        """Those of each window. The paper has one window; more solve the same discrete problem."""
        return shares(self.nt, self.windows)

    def problem(self) -> Problem:
        """The discrete problem, to the paper's residual of 1e-6 at its strike, and in proportion.

        No node with a payoff of 0 is exercised: the 2D matrices are not M-matrices, and round-off
        would flip the policy there without end.
        """
        axes = self.axes
        columns = math.prod(map(len, axes[1:]))

        def cut(rows: range) -> tuple[Array, ...]:
            return axes[0][as_slice(rows)], *axes[1:]

        def obstacle(times: Array, nodes: slice) -> Array:
            some = cut(rows_of(nodes, columns))
            payoff = self.payoff(some)
            exercisable = (payoff > 0) & ~self.dirichlet(some)
            return np.where(exercisable, payoff, NO_OBSTACLE).reshape(1, -1)

        parts = Operator.by_formula(axes, self.stencil), obstacle, self.source()
        step = self.maturity / self.nt
        windows = tuple(Window(s.start * step, s.stop * step, len(s), *parts) for s in self.steps)
        tolerance = Tolerance(1e-6 * self.strike / self.paper_strike)
        return Problem(
            lambda rows: self.payoff(cut(rows)).ravel(), windows, 1, tolerance, self._coarser
        )

    def coarsened(self) -> Self | None:
        """Coarser in space only: longer Euler steps would move the early boundary by many cells.

        In 1D a grid half as fine would still cost half as much, so it is a quarter as fine.
        """
        factor = 4 if self.nv is None else 2
        if self.ns < factor**2 * _COARSEST:
            return None
        nv = self.nv and max((self.nv + 1) // 2, min(self.nv, FEWEST_INTERVALS))
        return replace(self, ns=math.ceil(self.ns / factor), nv=nv)

    def _coarser(self) -> Problem | None:
        smaller = self.coarsened()
        return smaller.problem() if smaller else None

    def contract(self) -> Contract:
        return Contract(
            "put" if len(self.model().spots) == 1 else "spread-put", self.strike, self.maturity
        )

    def payoff(self, axes: tuple[Array, ...]) -> Array:
        """Here and below, the first axis may be only a part of the grid's."""
        s = np.meshgrid(*axes, indexing="ij")[0]
        return np.maximum(self.strike - s, 0)

    def source(self) -> Field | None:
        return None

    @abstractmethod
    def model(self) -> Model: ...

    @abstractmethod
    def dirichlet(self, axes: tuple[Array, ...]) -> Mask: ...

    @abstractmethod
    def stencil(self, axes: tuple[Array, ...]) -> Stencil: ...


@dataclass(frozen=True, kw_only=True)
class BlackScholesPut(Example):
    ns: int = 1280
    nv: int | None = None
    nt: int = 80
    strike: float = 100.0
    maturity: float = 1.0
    rate: float = 0.03
    vol: float = 0.15
    paper_strike = strike
    extent = (300.0,)
    spot = (100.0,)

    def model(self) -> Model:
        return BlackScholes(spot=self.spot[0], rate=self.rate, vol=self.vol)

    def dirichlet(self, axes: tuple[Array, ...]) -> Mask:
        return np.isin(axes[0], [0, self.extent[0]])

    def stencil(self, axes: tuple[Array, ...]) -> Stencil:
        (s,) = axes
        first, second = central(s)
        near = 0.5 * np.square(self.vol * s) * second + self.rate * s * first
        near[1, 1:-1] -= self.rate
        return Stencil(axes, near)


@dataclass(frozen=True, kw_only=True)
class SpreadPut(Example):
    """The put on s − v. The mixed derivative has seven points, along the diagonal of ρ's sign."""

    ns: int = 64
    nv: int | None = 64
    nt: int = 80
    strike: float = 25.0
    maturity: float = 122 / 365
    rate: float = 0.035
    vol: float = 0.35
    vol2: float = 0.38
    rho: float = 0.6
    paper_strike = strike
    extent = (300.0, 300.0)
    spot = (127.68, 99.43)

    def model(self) -> Model:
        s, v = self.spot
        return TwoAsset(spot=s, spot2=v, rate=self.rate, vol=self.vol, vol2=self.vol2, rho=self.rho)

    def payoff(self, axes: tuple[Array, ...]) -> Array:
        return np.maximum(self.strike - np.subtract.outer(*axes), 0)

    def dirichlet(self, axes: tuple[Array, ...]) -> Mask:
        return np.logical_or.outer(*(np.isin(x, [0, self.extent[0]]) for x in axes))

    def source(self) -> Field | None:
        """What moves the boundary values, max(K e^(−rt), K) − (s − v) or 0, from step to step."""
        if self.rate >= 0:
            return None
        s, v = self.axes
        step = self.maturity / self.nt

        def field(times: Array, nodes: slice) -> Array:
            some = s[as_slice(rows_of(nodes, len(v)))], v
            edge = self.dirichlet(some).ravel()
            spread = np.subtract.outer(*some).ravel()
            now, before = (
                np.maximum(self.strike * np.exp(-self.rate * t[:, None]) - spread, 0)
                for t in (times, times - step)
            )
            return edge * (now - before) / step

        return field

    def stencil(self, axes: tuple[Array, ...]) -> Stencil:
        s, v = axes
        h, k = np.divide(self.extent, self.intervals)
        (s1, s2), (v1, v2) = central(s), central(v)
        along_s = 0.5 * np.square(self.vol * s) * s2 + self.rate * s * s1
        along_v = 0.5 * np.square(self.vol2 * v) * v2 + self.rate * v * v1
        near = plane((s, v), along_s[:, :, None], along_v[:, None, :]).near
        mixed = abs(self.rho) * self.vol * self.vol2 * np.outer(s / h, v / k).ravel() / 2
        near[[0, 8] if self.rho > 0 else [2, 6]] += mixed
        near[[1, 3, 5, 7]] -= mixed
        near[4] += 2 * mixed - self.rate
        near[:, self.dirichlet(axes).ravel()] = 0
        return Stencil((s, v), near)


@dataclass(frozen=True, kw_only=True)
class SpreadPutWithAuthorsEdge(SpreadPut):
    """The spread put with the boundary values that gave the paper's Table 3.

    The authors' script gives all inner nodes of the edge v = 300 the payoff of the first of them.
    That is too high, and so are the prices. docs/method.md has the details.
    """

    def payoff(self, axes: tuple[Array, ...]) -> Array:
        (s, v), (last_s, last_v) = axes, self.extent
        on_edge = np.outer((s > 0) & (s < last_s), v == last_v)
        at_first_node = self.strike + last_v - last_s / self.ns
        return np.where(on_edge, at_first_node, super().payoff(axes))


@dataclass(frozen=True, kw_only=True)
class HestonPut(Example):
    """Neumann rows are mirrored, and u_v at v = 0 is one-sided of second order."""

    ns: int = 80
    nv: int | None = 40
    nt: int = 40
    strike: float = 10.0
    maturity: float = 0.25
    rate: float = 0.1
    kappa: float = 5.0
    eta: float = 0.16
    xi: float = 0.9
    rho: float = 0.1
    paper_strike = strike
    extent = (20.0, 1.0)
    spot = (10.0, 0.25)

    def model(self) -> Model:
        s, v = self.spot
        return Heston(
            spot=s, v0=v, rate=self.rate, kappa=self.kappa, eta=self.eta, xi=self.xi, rho=self.rho
        )

    def dirichlet(self, axes: tuple[Array, ...]) -> Mask:
        return np.outer(axes[0] == 0, np.ones(len(axes[1]), bool))

    def stencil(self, axes: tuple[Array, ...]) -> Stencil:
        s, v = axes
        h, k = np.divide(self.extent, self.intervals)
        (s1, s2), (v1, v2) = central(s), central(v)
        s2[:, -1], v2[:, -1] = np.outer([1 / h**2, 1 / k**2], [2, -2, 0])
        along_s: Array = (0.5 * s**2 * s2)[:, :, None] * v + (self.rate * s * s1)[:, :, None]
        along_v: Array = 0.5 * self.xi**2 * v * v2 + self.kappa * (self.eta - v) * v1
        inflow = self.kappa * self.eta / k
        along_v[:, 0] = 0, -1.5 * inflow, 2 * inflow
        cross = crossed(self.rho * self.xi * s * s1, v * v1)
        near = plane((s, v), along_s, along_v[:, None, :], cross).near
        near[4] -= self.rate
        near[:, self.dirichlet(axes).ravel()] = 0
        floor = np.flatnonzero(s) * len(v)
        far = np.array([floor, floor + 2]), np.full(len(floor), -inflow / 2)
        return Stencil((s, v), near).with_far(*far)


EXAMPLES: dict[str, Example] = {
    "bs": BlackScholesPut(),
    "spread": SpreadPut(),
    "heston": HestonPut(),
}


def sized(name: str, grid: Grid | None, windows: int | None = None) -> Example:
    """An example on another grid. `nv` keeps its proportion to `ns` unless it is given."""
    example = EXAMPLES[name]
    if grid:
        if grid.nv and example.nv is None:
            raise InputError(f"is not used by the {name} example, which has one axis", "nv")
        ns = grid.ns or example.ns
        nv = grid.nv or (example.nv and proportional_nv(ns, example.ns, example.nv))
        example = replace(example, ns=ns, nv=nv, nt=grid.nt or example.nt)
    return replace(
        example, windows=checks.count("windows", 1 if windows is None else windows, 1, example.nt)
    )
