"""Refining a grid, axis by axis, until the error estimate meets the tolerance."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from mpipint.errors import ConvergenceError
from mpipint.pde.discretisation import Discretisation
from mpipint.pricing.accuracy.extrapolation import (
    EstimateWeights,
    estimate_of,
    extrapolate,
)
from mpipint.pricing.accuracy.ladder import Ladder, Rung, doubled, fineness
from mpipint.pricing.accuracy.sequences import solve_chains
from mpipint.pricing.accuracy.staircase import staircase_error
from mpipint.pricing.readout import record
from mpipint.pricing.readout.boundary import BoundaryTracer
from mpipint.pricing.readout.reading import Reading, read
from mpipint.pricing.readout.sensitivities import Bump
from mpipint.pricing.result import Level
from mpipint.solver.running.planner import Role
from mpipint.solver.running.run import Run
from mpipint.solver.running.task import Task
from mpipint.solver.solution import Probe, Solved

flat = itertools.chain.from_iterable

_AIM = 0.8
"""The part of the tolerance that a refinement aims at, so that few narrowly fail."""
_MINOR = 0.25
"""The part of the tolerance that a free boundary next to the spot may take without action."""
_LOOSE = 0.1
"""Grids that enter only the estimate, and not the price, are solved this much less exactly."""
_UNSEEN_TAILS = 2
"""What the edges cost, as a multiple of the change that a little more domain makes."""
_BEST_GAIN = 16
"""No doubling of the grid is counted on to cut the error by more than this."""
_FINEST_FOR_GREEKS = 64
"""In 1D, space is refined up to this factor while the free boundary spoils the Greeks. A problem
that is hard to precondition goes half as far, since its grids cost more."""


class SolvedGrid(NamedTuple):
    """A grid that has been solved."""

    grid: Discretisation
    solved: Solved
    tracer: BoundaryTracer | None
    reading: Reading


class Target(NamedTuple):
    """Where a price is read off the grids, and how exact it must be."""

    spots: Sequence[float]
    tolerance: float


def refine(
    run: Run,
    ladder: Ladder,
    with_surface: bool,
    target: Target,
    earlier: "Refinement | None" = None,
) -> "Refinement":
    """A `Refinement`, which starts again on a wider domain if its edges show in the price."""
    refined = Refinement(run, earlier.ladder if earlier else ladder, with_surface, target, earlier)
    while change := refined.check_domain():
        refined = Refinement(run, refined.ladder.widened(change), with_surface, target)
    return refined


class Refinement:
    """Solves a ladder's request as it is made. Collective.

    From a base grid, each axis is doubled alone, which changes the price by that axis's *part* of
    the error. Then all are doubled together twice, and the price is extrapolated from those two
    grids. If the estimate is too large, the base is refined along the axes that matter, and all
    this is repeated.

    A refinement for another target of the same ladder goes on from the grids of the `earlier` one.
    """

    def __init__(
        self,
        run: Run,
        ladder: Ladder,
        with_surface: bool,
        target: Target,
        earlier: "Refinement | None" = None,
    ) -> None:
        self._target = target
        self._shared_solves: dict[Rung, SolvedGrid] = earlier._shared_solves if earlier else {}
        self._run, self.ladder, self._with_surface = run, ladder, with_surface
        self._read: dict[Rung, SolvedGrid] = {}
        """The grids that have been read at this target. Other targets may have solved more."""
        self.estimate: float | None = None
        if ladder.request.grid:
            self._rungs = [ladder.bottom]
            self._visit([[ladder.bottom]], None, last=True)
        else:
            self._refine(doubled(earlier._rungs[0], -1) if earlier else self._first_base())
        self._forget_all_but(None)
        self.finest = self._read[self._rungs[-1]]
        self.reading = extrapolate([self._read[rung].reading for rung in self._rungs])

    @property
    def levels(self) -> tuple[Level, ...]:
        """Every grid that was solved. The two that gave the price come last."""
        others = [rung for rung in self._read if rung not in self._rungs]
        visits = [self._read[rung] for rung in others + self._rungs]
        return sum((record.levels(visit.solved, visit.reading.price) for visit in visits), ())

    def check_domain(self) -> float:
        """Add to the estimate what the domain's edges cost, unless the mesh is known to be wide
        enough. If the tolerance is then missed, return the change that moving them makes."""
        ladder, middle = self.ladder, self._rungs[0]
        if ladder.mesh.is_tuned or self.estimate is None:
            return 0.0
        # The coarser grid costs far less, but its wide cells exaggerate the edges.
        for rung in (doubled(middle, -1), middle):
            grid = ladder.grid(rung, extended=True)
            task = Task(grid.problem, name=f"{ladder.name}extended", role=Role.ESTIMATE, final=True)
            ((solved,),) = solve_chains(self._run, [[(grid, task)]])
            change = read(grid, solved, self._target.spots).price - self._read[rung].reading.price
            estimate = self.estimate + max(_UNSEEN_TAILS * abs(change) - ladder.other_errors, 0)
            if estimate <= self._target.tolerance:
                self.estimate = estimate
                return 0.0
        return change

    def readings_under(self, bumps: Sequence[Bump], *, coarse_only: bool = False) -> list[Reading]:
        """What the grids that gave the price give for some slightly different models.

        No more of them are in memory at a time than can be solved side by side.
        """
        rungs, together = self._rungs[: 1 if coarse_only else None], self.ladder.resources.cores
        groups = (bumps[first : first + together] for first in range(0, len(bumps), together))
        return list(flat(self._readings(group, rungs) for group in groups))

    def _readings(self, bumps: Sequence[Bump], rungs: list[Rung]) -> list[Reading]:
        chains = []
        for bump in bumps:
            grids = [self.ladder.grid(rung, bump.model, bump.tighter) for rung in rungs]
            tasks = [Task(grid.problem, name=self.ladder.name + bump.name) for grid in grids]
            tasks[-1] = tasks[-1]._replace(final=True)
            chains.append(list(zip(grids, tasks, strict=True)))
        readings = []
        for bump, chain, solved in zip(bumps, chains, solve_chains(self._run, chains), strict=True):
            pairs = zip(chain, solved, strict=True)
            readings.append(extrapolate([read(g, s, bump.model.spots) for (g, _), s in pairs]))
            solved[0].solution.history.clear()
        return readings

    def _first_base(self) -> Rung:
        """Where a checkpoint has doubled all axes together, its grids are taken up first."""
        ladder = self.ladder
        rung, before = ladder.bottom, None
        while ladder.edition.doubled_all_axes:
            grid = ladder.grid(rung)
            last = rung >= doubled(ladder.start, 2)
            tracer = self._tracer(grid, last)
            if not self._run.takes_up(Task(grid.problem, tracer.probe if tracer else Probe())):
                break
            self._visit([[rung]], before, last=last)
            before, rung = rung, doubled(rung)
        return max(ladder.start, doubled(rung, -3))

    def _refine(self, base: Rung) -> None:
        tol, last_estimate, last_base = self._target.tolerance, math.inf, base
        parts = self._parts(base)
        while True:
            # The parts may be scaled from a coarser base. If that is wrong, they do not add up to
            # the change that all axes make together, and the estimate grows. Then they are solved.
            estimate, axes = self._estimate(base, parts)
            if estimate > tol:
                parts = self._parts(base, base)
                estimate, axes = self._estimate(base, parts)
            if not (estimate > tol or axes):  # `Result` refuses a NaN
                self.estimate = float(estimate)
                return
            tried = doubled(base, 2) in self._read
            if tried:
                # What is left after extrapolation falls with about the cube of the spacing.
                left = self._left(base, parts)
                finer = _balanced(base, left, (_AIM * tol / estimate) ** (2 / 3), doubled(base))
            else:
                finer = _balanced(base, parts, _AIM**2 * tol / estimate, doubled(base, 2))
            if estimate > _AIM * last_estimate:  # the parts have pointed to the wrong axes
                axes |= {axis for axis, n in enumerate(base) if n == last_base[axis]}
            if finer == base and not axes:
                axes = set(range(len(base)))
            finer = _doubled_along(axes, base, finer)
            last_estimate = estimate if tried else math.inf
            last_base = base

            self._check_reach(finer, estimate)
            if tried:
                parts = self._parts(finer, base)
            else:
                self._visit([[finer]], base, role=Role.ESTIMATE)
                parts = _predicted(parts, base, finer)
            self._forget_all_but(finer)
            base = finer

    def _left(self, base: Rung, parts: list[float]) -> list[float]:
        """In proportion to what extrapolation leaves of them."""
        return [part * each for part, each in zip(parts, self.ladder.crudeness(base), strict=True)]

    def _estimate(self, base: Rung, parts: list[float]) -> tuple[float, set[int]]:
        """The error estimate, and the axes that the free boundary needs finer.

        If the parts alone put it above the tolerance, the two finer grids are not solved.
        """
        ladder, tol = self.ladder, self._target.tolerance
        weights = EstimateWeights.of(ladder.mesh, ladder.life.contract, fineness(base[-1]) >= 2)
        weights = EstimateWeights(*ladder.edition.estimate_weights or weights)
        sizes, doubt = sum(map(abs, parts)), 0.0
        if not ladder.mesh.is_tuned and ladder.life.contract.exercise != "european":
            # The free boundary may cross a crude axis.
            doubt = sum(map(abs, self._left(base, parts))) - sizes
        least = weights.share * (sizes + doubt) + ladder.other_errors
        if least > tol:
            return least, set()

        self._rungs = middle, top = [doubled(base), doubled(base, 2)]
        self._visit([[middle, top]], base, last=True)
        coarse, fine = self._read[middle].reading, self._read[top].reading
        staircase = staircase_error(
            self._read[top].grid, self._read[top].solved, self._target.spots
        )
        smooth = estimate_of(
            (self._read[base].reading.price, coarse.price, fine.price), parts, weights, doubt
        )
        estimate = math.hypot(smooth, staircase) + fine.boundary_error + ladder.other_errors
        if estimate > tol:
            axes = {
                ladder.entries[k]
                for k, boundary_error in enumerate(fine.boundary_errors)
                if boundary_error > _MINOR * tol
            }
            return estimate, axes | ({0} if staircase > _AIM * tol else set())
        # In 1D, where grids are cheap, finer ones are taken while the boundary spoils the Greeks.
        blurred = fine.boundary_error > 0 or (coarse.near_boundary and not fine.exercised)
        finest = _FINEST_FOR_GREEKS / (2 if ladder.is_hard_to_precondition else 1)
        if blurred and ladder.dimensions == 1 and fineness(top[0]) < finest:
            return estimate, {0, 1}
        return estimate, set()

    def _parts(self, base: Rung, start: Rung | None = None) -> list[float]:
        """The change in the price when each axis alone is doubled."""
        singles = [_doubled_along({axis}, base, base) for axis in range(len(base))]
        self._visit([[rung] for rung in (base, *singles)], start, role=Role.ESTIMATE)
        price = self._read[base].reading.price
        return [self._read[single].reading.price - price for single in singles]

    def _check_reach(self, base: Rung, estimate: float) -> None:
        """Raise if no grid within reach can be hoped to meet the tolerance."""
        ladder, tol = self.ladder, self._target.tolerance
        top = doubled(base, 2)
        hoped = estimate / _BEST_GAIN
        while hoped > tol and not ladder.refusal(top):
            top, hoped = doubled(top), hoped / _BEST_GAIN
        if reason := ladder.refusal(top):
            raise ConvergenceError(
                f"the tolerance {tol:g} was not reached: the error estimate is {estimate:.1e} "
                f"after {len(self._read)} grids, and a fine enough grid is out of reach: {reason}"
            )

    def _visit(
        self,
        chains: list[list[Rung]],
        start: Rung | None,
        *,
        role: Role = Role.PRICE,
        last: bool = False,
    ) -> None:
        """Solve and read those grids that have not been. The chains may go side by side.

        Each grid starts from the one before it in its chain, and the first from `start`. The end of
        a chain is traced if it may be the `last` grid.
        """
        known = self._shared_solves
        tracers: dict[Rung, BoundaryTracer | None] = {}
        orders: list[list[tuple[Discretisation, Task]]] = []
        for chain in chains:
            orders.append([])
            for rung, before in zip(chain, [start, *chain], strict=False):
                if rung in known:
                    continue
                grid = self.ladder.grid(rung, tighter=1 if role is Role.PRICE else _LOOSE)
                tracer = tracers[rung] = self._tracer(grid, last and rung == chain[-1])
                coarse = known[before].solved if before in known else None
                task = Task(grid.problem, name=self.ladder.name, role=role, start=coarse)
                orders[-1].append((grid, task._replace(probe=tracer.probe) if tracer else task))

        solutions = solve_chains(self._run, [order for order in orders if order])
        fresh = zip(tracers.items(), flat(orders), flat(solutions), strict=True)
        for (rung, tracer), (grid, _), solved in fresh:
            reading = read(grid, solved, self._target.spots)
            known[rung] = self._read[rung] = SolvedGrid(grid, solved, tracer, reading)
        for rung in flat(chains):
            if rung not in self._read:  # it was solved for another target
                grid, solved, *_ = known[rung]
                reading = read(grid, solved, self._target.spots)
                self._read[rung] = known[rung]._replace(reading=reading)

    def _tracer(self, grid: Discretisation, last: bool) -> BoundaryTracer | None:
        return BoundaryTracer(grid.grid) if last and self._with_surface else None

    def _forget_all_but(self, base: Rung | None) -> None:
        """Free the slices that no grid will start from: all but those of `base` and its double."""
        for rung, visit in self._read.items():
            if base is None or rung not in (base, doubled(base)):
                visit.solved.solution.history.clear()


def _predicted(parts: list[float], base: Rung, finer: Rung) -> list[float]:
    """The parts on a finer grid, if they are of second order."""
    ratios = (fineness(old) / fineness(new) for old, new in zip(base, finer, strict=True))
    return [part * ratio**2 for part, ratio in zip(parts, ratios, strict=True)]


def _doubled_along(axes: set[int], base: Rung, others: Rung) -> Rung:
    """Twice `base` along some axes, and `others` along the rest."""
    return tuple(doubled(base)[k] if k in axes else others[k] for k in range(len(base)))


def _balanced(base: Rung, parts: list[float], goal: float, limit: Rung) -> Rung:
    """Refine the worst axis, step by step, until the errors have fallen by the factor `goal`.

    An axis that has reached its `limit` stays there, and then only comparable ones go on.
    """
    rung = base
    errors = [abs(part) for part in parts]
    wanted = goal * sum(errors)
    while sum(errors) > wanted:
        axes = [k for k in range(len(rung)) if rung[k] < limit[k] and errors[k] > max(errors) / 2]
        if not axes:
            break
        worst = max(axes, key=errors.__getitem__)
        finer = tuple(n + (k == worst) for k, n in enumerate(rung))
        rung, errors = finer, _predicted(errors, rung, finer)
    return rung
