"""The grids on which a request may be solved: one fixed grid, or grids that double."""

import math
import operator
from collections.abc import Sequence
from copy import copy
from dataclasses import replace

from mpipint.compat.meshes import Edition
from mpipint.errors import ConvergenceError, InputError
from mpipint.finance.models import Model
from mpipint.kernels.estimates import TRUNCATION_SHARE
from mpipint.parallel.resources import Resources
from mpipint.pde import timeline
from mpipint.pde.discretisation import Discretisation
from mpipint.pde.grid import MeshGrid
from mpipint.pde.life import Life
from mpipint.pde.mesh import Mesh
from mpipint.pde.meshes import sheared
from mpipint.pde.meshes.margins import Aim
from mpipint.pde.timeline import Span
from mpipint.pricing.request import FEWEST_INTERVALS, Grid, Request
from mpipint.solver.plan import Plan, Size
from mpipint.solver.problem import Tolerance
from mpipint.solver.running.identity import RunIdentity
from mpipint.solver.running.planner import Need, Planner
from mpipint.solver.settings import Recipe
from mpipint.space.axis import Extended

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
_FOR_DIFFERENCES = 100.0
"""The price under a bumped model is solved so much more exactly."""
_FINEST_TOL = 1e-11
"""As a part of the option's largest value. Round-off does not allow less."""
_MOST_PASSES = 3
"""How often the preconditioner may be applied in an iteration, if it is a poor one."""
_DENSEST_START = 10**4
"""A mesh whose coarsest grid has more cells starts from half of them along each axis."""
_TWO_DOUBLINGS = 4
"""What doubling twice adds to an entry of a rung."""
_MOST_WIDENINGS = 2
_FINEST_START = 22
"""The highest entry of a first rung: 2,048 times the coarsest grid."""
_MOST_UNKNOWNS_PER_CORE = 2**32
_TYPICAL_ERROR, _TYPICAL_GAIN = 2e-5, 5
"""The third grid's error estimate as a part of the spot, and its fall with each doubling, on the
easier of ordinary contracts."""


def raised(rung: Rung, by: int, along: int | None = None) -> Rung:
    """At all entries, or `along` one."""
    return tuple(n + by if along in (None, k) else n for k, n in enumerate(rung))


def doubled(rung: Rung, times: int = 1) -> Rung:
    return raised(rung, 2 * times)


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
        widenings: int = 0,
    ) -> None:
        self.request, self.resources, grid = request, resources, request.grid
        self._saved, self._aim = saved, Aim(request.tolerance, spots, widenings)
        self._word = ""
        """For what has been done to the mesh."""
        self.life = Life(request.contract, request.model)
        self.edition = Edition(saved.edition if saved else None)
        self.meshes = self._meshes()
        """Its own, and for a knock-in that of the option which it becomes."""
        self.mesh = mesh = self.meshes[0]
        self._intervals = tuple(axis.base for axis in mesh.axes)
        self._steps = tuple(span.steps for span in mesh.spans)
        if grid:
            self._fix(grid)

        self.dimensions = len(self._intervals)
        self.entries = [min(axis, 1) if mesh.linked else axis for axis in range(self.dimensions)]
        """The entry of a rung that each axis of space follows."""
        in_space, in_time = (0,) * len(set(self.entries)), (0,)
        self.bottom: Rung = in_space + in_time
        self.start = self.bottom if grid else self._first_rung()
        """The first of the five grids that give an error estimate."""
        self.expected = self.bottom if grid else self._expected_rung()
        """The grid on which an easy contract meets the tolerance."""
        recipe = Recipe.fast(self.dimensions).adjusted(request.solver)
        recipe = replace(recipe, rejoins=bool(grid))
        if self.is_hard_to_precondition:
            recipe = replace(recipe, most_passes=_MOST_PASSES)
        self.planner = Planner(request.solver, recipe, self.dimensions, resources, saved)

    @property
    def is_hard_to_precondition(self) -> bool:
        """Whether the circulant leaves out a part of L_h, or a barrier makes steps in the value."""
        dynamics = self.life.dynamics[0]
        has_barrier = self.mesh.has_walls or self.life.contract.barrier_times
        return bool(dynamics.jumps or dynamics.varies or has_barrier)

    @property
    def name(self) -> str:
        """What tells its solves from those of the request's earlier ladders."""
        return "wider " * self._aim.widenings + self._word

    @property
    def _may_change(self) -> bool:
        """In 1D, finer grids cost less than starting again. A surveyed mesh has its focus."""
        is_free = not (self._aim.spots or self.edition.is_released)
        is_plain = self.mesh.is_tuned and self.life.contract.is_plain
        return is_free and is_plain and self.dimensions > 1

    def focused(self, *, tightly: bool) -> "Ladder | None":
        """With smaller cells around the spot, for a free boundary that passes close to it."""
        if not self._may_change:
            return None
        mesh = self.meshes[0].focused(self.life, tightly=tightly)
        return self._on(mesh, "focused " if tightly else "loosely focused ")

    def sheared(self) -> "Ladder | None":
        """With uncorrelated axes."""
        mesh = sheared.mesh(self.life, self._aim, self.meshes[0]) if self._may_change else None
        return self._on(mesh, "sheared ") if mesh else None

    def _on(self, mesh: Mesh, word: str) -> "Ladder":
        ladder = copy(self)
        ladder.mesh, ladder._word = mesh, word
        return ladder

    def widened(self, change: float) -> "Ladder":
        """With a wider domain, since moving the edges has made this `change` in the price."""
        if self._aim.widenings == _MOST_WIDENINGS:
            raise ConvergenceError(
                f"the price still changes by {abs(change):.1e} when the domain is widened, after "
                f"{_MOST_WIDENINGS} widenings: the model's tails are too heavy for this payoff, or "
                "it explodes"
            )
        spots, widenings = self._aim.spots, self._aim.widenings + 1
        return Ladder(self.request, self.resources, self._saved, spots, widenings)

    def plan(self, rung: Rung) -> Plan:
        keeps, started = self.request.needs_adjoint, not self.request.grid
        need = Need(self._size(rung), started=started, keeps=keeps, for_adjoint=keeps)
        return self.planner.plan(need)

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

    def unknowns(self, rung: Rung) -> int:
        intervals, steps = self._counts(rung)
        return math.prod(n + 1 for n in intervals) * sum(steps)

    def rung_of(self, shape: Sequence[int], steps: int) -> Rung | None:
        """That of a grid with so many nodes and steps, if it is one from the `start` up."""
        found: dict[int, int] = {}
        for n in range(2 * _FINEST_START):
            intervals, own_steps = self._counts(raised(self.bottom, n))
            axes = zip(self.entries, intervals, shape, strict=False)
            found |= {entry: n for entry, count, nodes in axes if count + 1 == nodes}
            found |= {len(self.bottom) - 1: n} if sum(own_steps) == steps else {}
        rung = tuple(found.get(entry, -1) for entry in range(len(self.bottom)))
        return rung if all(map(operator.ge, rung, self.start)) else None

    def check(self) -> None:
        """Refuse at once what has no hope of finishing."""
        tol = self.request.tolerance
        least = _FINEST_TOL * self.mesh.scale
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

    def grid(
        self, rung: Rung, bumped: Model | None = None, *, extended: bool = False
    ) -> Discretisation:
        """A rung's grid, which may be `extended` past its edges.

        Differences of prices and fixed grids are solved more tightly.
        """
        request = self.request
        maturity, tighter = request.contract.maturity, _FOR_DIFFERENCES if bumped else 1
        if request.grid:
            tolerance = Tolerance(_FIXED_GRID_ACCURACY * request.size / max(maturity, 1) / tighter)
        else:
            tolerance = Tolerance(ALGEBRAIC_SHARE * request.tolerance / maturity / tighter, _PEAK)
        life = self.life.under(bumped) if bumped else self.life

        def build(life: Life, mesh: Mesh, plain: Discretisation | None = None) -> Discretisation:
            # Only grids that double have the same stretching, as extrapolation needs.
            pairs = zip(mesh.axes, self.entries, strict=True)
            axes = [replace(axis, base=_refined(axis.base, rung[k] % 2)) for axis, k in pairs]
            wider = [Extended(x, mesh.open_ends(life, k)) for k, x in enumerate(axes) if extended]
            mesh = mesh.under(bumped) if bumped else mesh
            grid = MeshGrid(life, mesh, wider or axes, *self._counts(rung))
            return self.edition.discretisation(grid, tolerance, plain)

        plain = build(life.without_barrier(), self.meshes[1]) if life.knocks_in else None
        return build(life, self.mesh, plain)

    def _meshes(self) -> list[Mesh]:
        """A checkpoint's own are used, whatever would be chosen today."""
        life, aim = self.life, self._aim
        designed = self.edition.design(life, aim)
        if not (self.request.grid or self.edition.is_released):
            is_dense = math.prod(axis.base for axis in designed.axes) > _DENSEST_START
            designed = designed.halved() if is_dense and designed.is_tuned else designed
            designed = designed.staggered()
        meshes = [replace(designed, spans=self._spans(designed.base_steps))]
        if life.knocks_in:
            own, levels = meshes[0], (life.contract.barrier or ())[1:]
            aim = aim._replace(spots=[levels[end] for end in own.wall_ends] or aim.spots)
            plain = self.edition.design(life.without_barrier(), aim)
            meshes.append(plain.with_others_of(own))
        stored = self._saved.meshes if self._saved and not aim.widenings else ()
        return list(map(Mesh.restored, meshes, stored)) if len(stored) == len(meshes) else meshes

    def _spans(self, steps: int) -> tuple[Span, ...]:
        request, contract, dates = self.request, self.life.contract, self.life.dates
        usual = self.edition.usual_windows(contract, request.tolerance / request.size)
        paired = not (request.grid or self.edition.is_released)
        spans = timeline.spans(contract, dates, request.windows or usual, steps, paired)
        if (
            request.grid
            and request.grid.nt
            and request.grid.nt < len(spans)
            and not request.windows
        ):
            spans = timeline.spans(contract, dates, 1, steps)
        return tuple(spans)

    def _first_rung(self) -> Rung:
        """Twice doubled, it is fine enough to show all the features that the mesh knows of."""
        rung = self.bottom
        if self.dimensions == 1:
            # Finer grids cost little here. Earlier releases took still finer ones for a vega.
            rung = doubled(rung, 3 if self.request.greeks and self.edition.is_released else 1)
        elif self.life.contract.barrier_times:
            # Each watch leaves a step in the value, which two time steps cannot smooth out.
            rung = *rung[:-1], *doubled(rung[-1:])
        space, *others, time = rung
        axis = self.mesh.axes[0]
        while not self.mesh.resolves(axis.nodes(_refined(axis.base, space + _TWO_DOUBLINGS))):
            space += 1
            if space > _FINEST_START:
                raise InputError(
                    f"{self.request.tolerance:g} is out of reach: the model has features that are "
                    f"too narrow for {_refined(axis.base, space + _TWO_DOUBLINGS)} intervals",
                    "tol",
                )
        while _refined(sum(self._steps), time + _TWO_DOUBLINGS) < self.mesh.least_steps:
            time += 1
        return space, *others, time

    def _expected_rung(self) -> Rung:
        request = self.request
        doublings = math.log(_TYPICAL_ERROR * request.size / request.tolerance, _TYPICAL_GAIN)
        return doubled(tuple(max(n, 2 * round(doublings)) for n in self.start), 2)

    def _counts(self, rung: Rung) -> tuple[tuple[int, ...], tuple[int, ...]]:
        intervals = tuple(map(_refined, self._intervals, (rung[entry] for entry in self.entries)))
        return intervals, tuple(_refined(n, rung[-1]) for n in self._steps)

    def _size(self, rung: Rung) -> Size:
        size = Size.spanning(*self._counts(rung), self.mesh.chart.is_separable)
        jumps = bool(self.life.dynamics[0].jumps)
        return replace(size, has_integral=jumps, has_obstacle=self.life.american)

    def _fix(self, grid: Grid) -> None:
        first, *others = self._intervals
        own = {"ns": first, "nv": others[0] if others else first, "nt": sum(self._steps)}
        ratio = next(getattr(grid, name) / n for name, n in own.items() if getattr(grid, name))
        least = {"ns": FEWEST_INTERVALS, "nv": FEWEST_INTERVALS, "nt": len(self.mesh.spans)}
        counts = {
            name: getattr(grid, name) or max(round(ratio * n), least[name])
            for name, n in own.items()
        }
        self._intervals = counts["ns"], *[counts["nv"]] * len(others)
        self._steps = timeline.share_steps(self.mesh.spans, counts["nt"])
