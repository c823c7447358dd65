"""The grids on which a request is solved: one fixed grid, or grids that double."""

import math

from mpipint.errors import InputError
from mpipint.finance.models import Model
from mpipint.pricing import timeline
from mpipint.pricing.discretisation import Discretisation
from mpipint.pricing.request import FEWEST_INTERVALS, Grid, Request
from mpipint.pricing.schemes import SCHEMES
from mpipint.pricing.schemes.base import TRUNCATION_SHARE
from mpipint.solver.running.sizing import Plan, Resources, Size
from mpipint.solver.settings import Recipe

ALGEBRAIC_SHARE = 0.03
"""The part of the tolerance that stopping the iterations early may cost."""
_FINEST_TOL = 1e-11
_MOST_UNKNOWNS_PER_CORE = 2**32
_TYPICAL_ERROR, _TYPICAL_GAIN = 2e-5, 5
"""The third grid's error estimate as a part of the spot, and its fall with each doubling, on the
easier of ordinary contracts."""


class Ladder:
    """Level 0 is the coarsest grid. A fixed grid is a ladder with that level alone."""

    def __init__(self, request: Request, resources: Resources) -> None:
        self.request, self.resources = request, resources
        contract, model, grid = request.contract, request.model, request.grid
        self.scheme = SCHEMES[model.name](contract, model, request.tolerance)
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

        doublings = math.log(_TYPICAL_ERROR * model.spot / request.tolerance, _TYPICAL_GAIN)
        self.fewest = 1 if grid else 3 if len(self._intervals) == 2 else 6 if request.greeks else 4
        """Three grids give an error estimate. In 1D more cost little: they guard against luck, and
        steady the differences that give vega and rho."""
        self.expected = 0 if grid else max(2 + round(doublings), self.fewest - 1)
        """The level at which an easy contract meets the tolerance."""
        self.solver = self._size(self.expected).resolve(request.solver, resources)
        self.recipe = Recipe.fast(len(self._intervals)).adjusted(self.solver)

    def plan(self, level: int) -> Plan:
        return Plan(self._size(level), self.solver, self.recipe, self.resources.ranks)

    def obstacle(self, level: int) -> str | None:
        """Why a level is out of reach, if it is."""
        plan = self.plan(level)
        cores = self.resources.cores if self.solver.method == "pint" else 1
        if reason := plan.obstacle(self.resources):
            return reason
        if not self.request.grid and plan.size.unknowns > _MOST_UNKNOWNS_PER_CORE * cores:
            return (
                f"{plan.needs}, and refinement stops at {_MOST_UNKNOWNS_PER_CORE:.1e} unknowns "
                "per working core"
            )
        return None

    def check(self) -> None:
        """Refuse at once what has no hope of finishing."""
        tol, least = self.request.tolerance, _FINEST_TOL * self.scheme.scale
        if self.request.grid:
            self.plan(0).check(self.resources)
        elif reason := self.obstacle(self.expected):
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

    def grid(self, level: int, bumped: Model | None = None) -> Discretisation:
        """A level's grid. Differences of prices and fixed grids are solved more tightly."""
        scheme, request = self.scheme.under(bumped) if bumped else self.scheme, self.request
        accuracy = ALGEBRAIC_SHARE * request.tolerance * (0.01 if request.greeks else 1)
        residual = accuracy / request.contract.maturity
        if request.grid:
            residual = 1e-8 * request.model.spot / max(request.contract.maturity, 1)
        return Discretisation(scheme, self.spans, *self._counts(level), residual)

    def _counts(self, level: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
        return tuple(n << level for n in self._intervals), tuple(n << level for n in self._steps)

    def _size(self, level: int) -> Size:
        return Size.spanning(*self._counts(level))

    def _fix(self, grid: Grid) -> None:
        own = {"ns": self._intervals[0], "nv": self._intervals[-1], "nt": sum(self._steps)}
        ratio = next(getattr(grid, name) / n for name, n in own.items() if getattr(grid, name))
        least = {"ns": FEWEST_INTERVALS, "nv": FEWEST_INTERVALS, "nt": len(self.spans)}
        counts = {
            name: getattr(grid, name) or max(round(ratio * n), least[name])
            for name, n in own.items()
        }
        self._intervals = (counts["ns"], counts["nv"])[: len(self._intervals)]
        self._steps = timeline.share_steps(self.spans, counts["nt"])
