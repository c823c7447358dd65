"""The grids on which a request may be solved: one fixed grid, or grids that double."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from mpipint.errors import InputError
from mpipint.finance.models import Model
from mpipint.parallel.resources import Resources
from mpipint.pricing import timeline
from mpipint.pricing.barriers import KnockOut
from mpipint.pricing.discretisation import Discretisation
from mpipint.pricing.jump_laws import jumps_of
from mpipint.pricing.knock_in import KnockIn
from mpipint.pricing.request import FEWEST_INTERVALS, Grid, Request
from mpipint.pricing.schemes import scheme_for
from mpipint.pricing.schemes.base import EDITION, TRUNCATION_SHARE, Scheme
from mpipint.solver.plan import Plan, Size
from mpipint.solver.problem import Tolerance
from mpipint.solver.running.identity import RunIdentity
from mpipint.solver.running.planner import Need, Planner
from mpipint.solver.settings import Recipe

Rung = tuple[int, ...]
"""How far the coarsest grid is refined along each axis of space, and then in time. The rungs 0, 1,
2, 3, 4, ... have 1, 1.5, 2, 3, 4, ... times as many intervals."""

ALGEBRAIC_SHARE = 0.03
"""The part of the tolerance that stopping the iterations early may cost."""
_PEAK = 100.0
"""The price is an average over many paths, so it is the mean residual that matters to it. Single
nodes may have a residual this many times as large."""
_FIXED_GRID_ACCURACY = 1e-8
"""What stopping the iterations may cost on a fixed grid, as a part of the spot."""
_FOR_DIFFERENCES = 0.01
"""Vega and rho are differences of prices, which must be solved this much more exactly."""
_FINEST_TOL = 1e-11
"""As a part of the option's largest value. Round-off does not allow less."""
_MOST_PASSES = 3
"""How often the preconditioner may be applied in an iteration, if it is a poor one."""
_FEW_INTERVALS = 10
"""On an axis with so many intervals, extrapolation leaves twice the usual part of the error."""
_TWO_DOUBLINGS = 4
"""What doubling twice adds to an entry of a rung."""
_FINEST_START = 22
"""The highest entry of a first rung: 2,048 times the coarsest grid."""
_MOST_UNKNOWNS_PER_CORE = 2**32
_TYPICAL_ERROR, _TYPICAL_GAIN = 2e-5, 5
"""The third grid's error estimate as a part of the spot, and its fall with each doubling, on the
easier of ordinary contracts."""


def doubled(rung: Rung, times: int = 1) -> Rung:
    return tuple(n + 2 * times for n in rung)


def fineness(n: int) -> float:
    """The factor on the intervals at one entry of a rung."""
    return (1.5 if n % 2 else 1.0) * 2 ** (n // 2)


def _refined(count: int, n: int) -> int:
    """A count at one entry of a rung. It doubles exactly from each entry to the next but one."""
    doublings, half_step = divmod(n, 2)
    return math.ceil(count * fineness(half_step)) * 2**doublings


class Ladder:
    """A fixed grid is a ladder with its `bottom` rung alone. `saved` is the run to resume.

    The grids also serve for prices at further `spots`.
    """

    def __init__(
        self,
        request: Request,
        resources: Resources,
        saved: RunIdentity | None = None,
        spots: Sequence[float] = (),
    ) -> None:
        self.request, self.resources = request, resources
        contract, model, grid = request.contract, request.model, request.grid
        edition = saved.edition if saved else EDITION
        self.scheme = scheme_for(contract, model)(
            contract, model, request.tolerance, edition, spots
        )
        windows = request.windows or timeline.usual_windows(
            contract, request.tolerance / model.spot
        )
        self.spans = timeline.spans(contract, self.scheme.dates, windows)
        if grid and grid.nt and grid.nt < len(self.spans) and not request.windows:
            self.spans = timeline.spans(contract, self.scheme.dates, 1)
        self._intervals = tuple(axis.base for axis in self.scheme.axes)
        self._steps = tuple(span.steps for span in self.spans)
        if grid:
            self._fix(grid)

        self.dimensions = len(self._intervals)
        self.entries = [
            min(axis, 1) if self.scheme.linked else axis for axis in range(self.dimensions)
        ]
        """The entry of a rung that each axis of space follows."""
        self.bottom: Rung = (0,) * (self.entries[-1] + 2)
        self.start = self.bottom if grid else self._first_rung()
        """The first of the three grids that give an error estimate."""
        self.expected = self.bottom if grid else self._expected_rung()
        """The grid on which an easy contract meets the tolerance."""
        recipe = Recipe.fast(self.dimensions).adjusted(request.solver)
        recipe = replace(recipe, rejoins=bool(grid or request.greeks))
        if self.scheme.is_hard_to_precondition:
            recipe = replace(recipe, most_passes=_MOST_PASSES)
        self.planner = Planner(request.solver, recipe, self.dimensions, resources, saved)

    def plan(self, rung: Rung) -> Plan:
        return self.planner.plan(Need(self._size(rung), started=not self.request.grid))

    def refusal(self, rung: Rung) -> str | None:
        """Why a grid is out of reach, if it is."""
        plan = self.plan(rung)
        cores = min(self.resources.cores, plan.ranks)
        if reason := plan.refusal(self.resources):
            return reason
        if not self.request.grid and plan.size.unknowns > _MOST_UNKNOWNS_PER_CORE * cores:
            return (
                f"{plan.needs}, and refinement stops at {_MOST_UNKNOWNS_PER_CORE:.1e} unknowns "
                "per working core"
            )
        return None

    def crudeness(self, rung: Rung) -> list[float]:
        """For each entry of a rung, how much of its error extrapolation leaves, in proportion.

        That is far more on an axis with only a few intervals.
        """
        if not self.scheme.centred:
            return [1.0] * len(rung)
        return [1.0, *(1 + (_FEW_INTERVALS / n) ** 2 for n in self._counts(rung)[0][1:]), 1.0]

    def check(self) -> None:
        """Refuse at once what has no hope of finishing."""
        tol = self.request.tolerance
        least = _FINEST_TOL * self.scheme.scale
        if self.request.grid:
            self.plan(self.bottom).check(self.resources)
        elif reason := self.refusal(self.expected):
            raise InputError(f"{tol:g} is out of reach: {reason}", "tol")
        elif tol < least:
            raise InputError(
                f"must be at least {least:.1e} for this contract in double precision, not {tol:g}",
                "tol",
            )

    @property
    def other_errors(self) -> float:
        """A bound on what the domain's edges and the iterations add to the discretisation error."""
        return (TRUNCATION_SHARE + ALGEBRAIC_SHARE) * self.request.tolerance

    def grid(self, rung: Rung, bumped: Model | None = None, tighter: float = 1) -> Discretisation:
        """A rung's grid. Differences of prices and fixed grids are solved more tightly."""
        scheme = self.scheme.under(bumped) if bumped else self.scheme
        request = self.request
        maturity = request.contract.maturity
        if request.grid:
            tolerance = Tolerance(
                _FIXED_GRID_ACCURACY * request.model.spot / max(maturity, 1) / tighter
            )
        else:
            accuracy = (
                ALGEBRAIC_SHARE * request.tolerance * (_FOR_DIFFERENCES if request.greeks else 1)
            )
            tolerance = Tolerance(accuracy / maturity / tighter, _PEAK)
        intervals, steps = self._counts(rung)
        barrier = request.contract.barrier

        def build(kind: type[Discretisation], scheme: Scheme[Any]) -> Discretisation:
            # Only grids that double have the same stretching, as extrapolation needs.
            axes = tuple(
                replace(axis, base=_refined(axis.base, rung[entry] % 2))
                for axis, entry in zip(scheme.axes, self.entries, strict=True)
            )
            return kind(scheme, axes, self.spans, intervals, steps, tolerance)

        if not barrier:
            return build(Discretisation, scheme)
        grid = build(KnockIn if barrier.knocks_in else KnockOut, scheme)
        if isinstance(grid, KnockIn):
            grid.plain = build(Discretisation, self._plain_scheme.under(scheme.model))
        return grid

    def _first_rung(self) -> Rung:
        """Twice doubled, it is fine enough to show all the features that the scheme knows of."""
        rung = self.bottom
        if self.dimensions == 1:
            # Finer grids cost little here, and steady the differences that give vega and rho.
            rung = doubled(rung, 3 if self.request.greeks else 1)
        space, *others, time = rung
        axis = self.scheme.axes[0]
        while not self.scheme.resolves(axis.nodes(_refined(axis.base, space + _TWO_DOUBLINGS))):
            space += 1
            if space > _FINEST_START:
                raise InputError(
                    f"{self.request.tolerance:g} is out of reach: the model has features that are "
                    f"too narrow for {_refined(axis.base, space + _TWO_DOUBLINGS)} intervals",
                    "tol",
                )
        while _refined(sum(self._steps), time + _TWO_DOUBLINGS) < self.scheme.least_steps:
            time += 1
        return space, *others, time

    def _expected_rung(self) -> Rung:
        request = self.request
        doublings = math.log(_TYPICAL_ERROR * request.model.spot / request.tolerance, _TYPICAL_GAIN)
        return doubled(tuple(max(n, 2 * round(doublings)) for n in self.start), 2)

    @cached_property
    def _plain_scheme(self) -> Scheme[Any]:
        """For the option that a knock-in becomes, with a grid that also serves its barriers."""
        scheme: Any = self.scheme
        spots = [scheme.model.spot * math.exp(x) for x in scheme.log_barriers if math.isfinite(x)]
        contract = scheme.contract.without_barrier()
        plain: Scheme[Any] = type(scheme)(contract, scheme.model, scheme.tol, scheme.edition, spots)
        plain.axes = [plain.axes[0], *scheme.axes[1:]]
        return plain

    def _counts(self, rung: Rung) -> tuple[tuple[int, ...], tuple[int, ...]]:
        intervals = tuple(map(_refined, self._intervals, (rung[entry] for entry in self.entries)))
        return intervals, tuple(_refined(n, rung[-1]) for n in self._steps)

    def _size(self, rung: Rung) -> Size:
        size = Size.spanning(*self._counts(rung), self.scheme.separable)
        jumps = bool(jumps_of(self.request.model))
        return replace(size, has_integral=jumps, has_obstacle=self.scheme.american)

    def _fix(self, grid: Grid) -> None:
        first, *others = self._intervals
        own = {"ns": first, "nv": others[0] if others else first, "nt": sum(self._steps)}
        ratio = next(getattr(grid, name) / n for name, n in own.items() if getattr(grid, name))
        least = {"ns": FEWEST_INTERVALS, "nv": FEWEST_INTERVALS, "nt": len(self.spans)}
        counts = {
            name: getattr(grid, name) or max(round(ratio * n), least[name])
            for name, n in own.items()
        }
        self._intervals = counts["ns"], *[counts["nv"]] * len(others)
        self._steps = timeline.share_steps(self.spans, counts["nt"])
