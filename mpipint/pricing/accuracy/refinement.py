"""Refining a grid, axis by axis, until the error estimate meets the tolerance."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from operator import gt, sub
from statistics import fmean
from typing import NamedTuple

from mpipint.compat.checkpoints import released_grids
from mpipint.errors import ConvergenceError
from mpipint.kernels.estimates import richardson
from mpipint.pde.discretisation import Discretisation
from mpipint.pricing.accuracy.errors import Errors
from mpipint.pricing.accuracy.extrapolation import ROUGH, estimate_of, extrapolate, weights_for
from mpipint.pricing.accuracy.ladder import Ladder, Rung, doubled, fineness, raised
from mpipint.pricing.accuracy.sequences import solve_chains
from mpipint.pricing.accuracy.staircase import staircase_error
from mpipint.pricing.readout import record
from mpipint.pricing.readout.boundary import BoundaryTracer
from mpipint.pricing.readout.off_grid import Bump
from mpipint.pricing.readout.reading import Reading, read
from mpipint.pricing.result import Level
from mpipint.solver.running.planner import Role
from mpipint.solver.running.run import Run
from mpipint.solver.running.task import Task
from mpipint.solver.solution import Probe, Solved

flat = itertools.chain.from_iterable

_AIM = 0.8
"""The part of the tolerance that a refinement aims at, so that few narrowly fail."""
_WORTH_PROBING = 4
"""The axes are probed if refining all alike would cost more than so many of the finest grid."""
_RESHAPING = 0.7
"""Another shape must cost less than this part of the same one, which is the surer way."""
_SHEARING = 0.5
"""A sheared mesh must have less than this part of the errors, since they may look small by luck."""
_UNEXTRAPOLATED = 0.03
"""The weight in an axis's share of its error before extrapolation. The rest may vanish by luck."""
_UNSEEN_TAILS = 2
"""What the edges cost, as a multiple of the change that a little more domain makes."""
_BEST_GAIN = 16
"""No doubling of the grid is counted on to cut the error by more than this."""
_ALWAYS_TRIED = 2**22
"""Unknowns. The first estimate, and one from smaller grids, may be far too large for a forecast."""
_FINEST_FOR_GREEKS = 64
"""In 1D, space is refined up to this factor while the free boundary spoils the Greeks. A problem
that is hard to precondition goes half as far, since its grids cost more."""


class SolvedGrid(NamedTuple):
    """A grid that has been solved."""

    grid: Discretisation
    solved: Solved
    tracer: BoundaryTracer | None
    reading: Reading


_Climb = tuple[Ladder, dict[Rung, SolvedGrid], dict[Rung, SolvedGrid]]
"""A ladder, the grids that have been solved on it, and those that have been read."""


class Target(NamedTuple):
    """Where a price is read off the grids, and how exact it must be. The Greeks may not matter."""

    spots: Sequence[float]
    tolerance: float
    price_alone: bool = False


def refine(
    run: Run,
    ladder: Ladder,
    target: Target,
    earlier: "Refinement | None",
    *,
    with_surface: bool,
) -> "Refinement":
    """A `Refinement`, which starts again on a wider domain if its edges show in the price."""
    refined = Refinement(run, earlier.ladder if earlier else ladder, with_surface, target, earlier)
    while change := refined.check_domain():
        refined = Refinement(run, refined.ladder.widened(change), with_surface, target)
    return refined


class Refinement:
    """Solves a ladder's request as it is made. Collective.

    The price is extrapolated from a `top` grid and its half, and the five grids up to the top give
    its error estimate. If that is too large, a finer top is chosen. One of the same shape uses the
    grids again, and one of another shape is finer only along the axes that matter.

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
        self.run, self.ladder, self._with_surface = run, ladder, with_surface
        self._read: dict[Rung, SolvedGrid] = {}
        """The grids that have been read at this target. Other targets may have solved more."""
        self._given_up: tuple[Level, ...] = ()
        self.estimate: float | None = None
        if ladder.request.grid:
            self._rungs = [ladder.bottom]
            self._visit([self._rungs], None, priced=self._rungs, traced=ladder.bottom)
        else:
            self._refine(earlier._rungs[-1] if earlier else self._first_top())
        self._forget_all_but(self._rungs if ladder.request.needs_adjoint else ())
        self.finest = self._read[self._rungs[-1]]
        self.reading = self._extrapolated()

    @property
    def levels(self) -> tuple[Level, ...]:
        """Every grid that was solved. The two that gave the price come last."""
        others = [rung for rung in self._read if rung not in self._rungs]
        visits = [self._read[rung] for rung in others + self._rungs]
        own = (record.levels(visit.solved, visit.reading.price) for visit in visits)
        return sum(own, self._given_up)

    def check_domain(self) -> float:
        """Add to the estimate what the domain's edges cost, unless the mesh is known to be wide
        enough. If the tolerance is then missed, return the change that moving them makes."""
        ladder = self.ladder
        if ladder.mesh.is_tuned or self.estimate is None:
            return 0.0
        middle, top = self._rungs
        # A coarser grid costs far less, but its wide cells exaggerate the edges. On the top, the
        # two more cells reach only half as far.
        for rung, weight in ((doubled(middle, -1), 1), (middle, 1), (top, 2)):
            grid = ladder.grid(rung, extended=True)
            task = Task(grid.problem, name=f"{ladder.name}extended", role=Role.ESTIMATE, final=True)
            ((solved,),) = solve_chains(self.run, [[(grid, task)]])
            change = read(grid, solved, self._target.spots).price - self._read[rung].reading.price
            edges = _UNSEEN_TAILS * weight * abs(change)
            estimate = self.estimate + max(edges - ladder.other_errors, 0)
            if estimate <= self._target.tolerance:
                self.estimate = estimate
                return 0.0
        return change

    def with_all_slices(self) -> list[tuple[Discretisation, Solved, Reading]]:
        """The grids that gave the price and are held at the spot. If a checkpoint lacks some of
        their slices, they are solved again."""
        found = []
        for grid, solved, _, reading in (self._read[rung] for rung in self._rungs):
            if not (solved.as_start and (not grid.plain_solved or grid.plain_solved[1].as_start)):
                task = Task(grid.problem, name=f"{self.ladder.name}again", for_adjoint=True)
                ((solved,),) = solve_chains(self.run, [[(grid, task)]])
            found += [] if reading.exercised else [(grid, solved, reading)]
        return found

    def readings_under(self, bumps: Sequence[Bump], *, coarse_only: bool = False) -> list[Reading]:
        """What the grids that gave the price give for some slightly different models."""
        solves = self._solves(bumps, self._rungs[: 1 if coarse_only else None])
        return [_read(own, bump.model.spots) for bump, own in zip(bumps, solves, strict=True)]

    def readings_at(self, spots: Sequence[float], bumps: Sequence[Bump]) -> list[list[Reading]]:
        """(bumps, spots), from the halves of those grids."""
        solves = self._solves(bumps, [doubled(rung, -1) for rung in self._rungs])
        return [[_read(own, [spot]) for spot in spots] for own in solves]

    def _solves(
        self, bumps: Sequence[Bump], rungs: list[Rung]
    ) -> Iterator[list[tuple[Discretisation, Solved]]]:
        """No more of them are in memory at a time than can be solved side by side."""
        together = self.ladder.resources.cores
        for first in range(0, len(bumps), together):
            chains = []
            for bump in bumps[first : first + together]:
                grids = [self.ladder.grid(rung, bump.model) for rung in rungs]
                tasks = [Task(grid.problem, name=self.ladder.name + bump.name) for grid in grids]
                tasks[-1] = tasks[-1]._replace(final=True)
                chains.append(list(zip(grids, tasks, strict=True)))
            for chain, solved in zip(chains, solve_chains(self.run, chains), strict=True):
                yield [(grid, each) for (grid, _), each in zip(chain, solved, strict=True)]
                solved[0].solution.history.clear()

    def _first_top(self) -> Rung:
        """An earlier release chose other grids. Its checkpoint's are finished and built upon."""
        top, before = doubled(self.ladder.start, 2), None
        for rung, is_top in self._released():
            self._visit([[rung]], before, priced=[rung], traced=rung if is_top else None)
            top = max(top, rung if is_top else doubled(rung), key=self.ladder.unknowns)
            before = rung if self.ladder.edition.doubled_all_axes else None
        return top

    def _released(self) -> Iterator[tuple[Rung, bool]]:
        """The grids of such a checkpoint, and whether each may be a top."""
        ladder = self.ladder
        if ladder.edition.doubled_all_axes:
            for rung in (doubled(ladder.bottom, times) for times in itertools.count()):
                grid, is_top = ladder.grid(rung), rung >= doubled(ladder.start, 2)
                tracer = self._tracer(grid, is_top)
                if not self.run.takes_up(Task(grid.problem, tracer.probe if tracer else Probe())):
                    return
                yield rung, is_top
        elif ladder.edition.is_released:
            for shape, steps, is_traced in released_grids(self.run.released_labels, ladder.name):
                if found := ladder.rung_of(shape, steps):
                    yield found, is_traced or not self._with_surface

    def _refine(self, top: Rung) -> None:
        tol, others = self._target.tolerance, self.ladder.other_errors
        goal, start, last = _AIM * tol - others, None, None
        while True:
            errors = self._errors(top, start)
            if last is None and errors.total + others > tol:
                errors = self._on_the_best_mesh(errors, goal)
            self.estimate = estimate = float(errors.total + others)
            if not estimate > tol:  # `Result` refuses a NaN
                if self._target.price_alone or not self._blurs_the_greeks(top):
                    return
                finer = doubled(top)
            elif last and errors.total > last.total and not _is_like(top, last.top):
                top, errors = last.top, last  # the probes have misled
                finer = errors.evenly_finer(goal)
            else:
                finer = self._finer(errors, goal)
            self._check_reach(finer, estimate, is_first=last is None)
            top, start, last = finer, doubled(top, -2), errors
            self._forget_all_but([start, *_five(top)])

    def _on_the_best_mesh(self, errors: Errors, goal: float) -> Errors:
        """The first five grids of another mesh cost less than the next rung of this one."""
        near = [self._read[rung].reading.near_boundary for rung in _five(errors.top)]
        if any(near[2:]) or (any(near) and self.ladder.dimensions == 2):
            errors = self._after_trying(self.ladder.focused(tightly=any(near[2:])), errors, 1.0)
        if errors.total <= goal:
            return errors
        if self.ladder.mesh.is_rough or errors.evenly_finer(goal) == doubled(errors.top):
            errors = self._after_trying(self.ladder.sheared(), errors, _SHEARING)
        return errors

    def _after_trying(self, ladder: Ladder | None, errors: Errors, part: float) -> Errors:
        """Go on with another ladder, if it has less than a `part` of the errors.

        If the two prices are further apart than their errors allow, that counts as an error too.
        """
        if not ladder:
            return errors
        price = self._extrapolated().price
        winner = self._switch((ladder, {}, {}))
        other = self._errors(errors.top, None)
        gap = abs(self._extrapolated().price - price)
        if other.total < part * errors.total:
            winner, errors, other = self._switch(winner), other, errors
        self._forget_all_but(())
        self._given_up = self.levels
        self._switch(winner)
        return errors._replace(smooth=max(errors.smooth, gap - other.total))

    def _switch(self, to: _Climb) -> _Climb:
        before = self.ladder, self._shared_solves, self._read
        self.ladder, self._shared_solves, self._read = to
        return before

    def _extrapolated(self) -> Reading:
        return extrapolate([self._read[rung].reading for rung in self._rungs])

    def _errors(self, top: Rung, start: Rung | None) -> Errors:
        ladder, five = self.ladder, _five(top)
        self._rungs = five[2::2]
        self._visit([five[1::2], five[::2]], start, priced=self._rungs, traced=top)
        is_rough = ladder.edition.doubled_all_axes or ladder.mesh.is_rough
        weights = ROUGH if is_rough else weights_for(ladder.life.contract)
        last_step = fmean(fineness(n) / fineness(n - 1) for n in top)
        smooth = estimate_of([self._read[x].reading.price for x in five], last_step, weights)

        grid, solved, _, reading = self._read[top]
        erratic = [0.0] * len(top)
        erratic[0] = staircase_error(grid, solved, self._target.spots)
        for entry, error in zip(ladder.entries, reading.boundary_errors, strict=False):
            erratic[entry] = max(erratic[entry], error)
        return Errors(top, smooth, [reading.exposure * error for error in erratic])

    def _finer(self, errors: Errors, goal: float) -> Rung:
        even = errors.evenly_finer(goal)
        if self._cost(even) <= _WORTH_PROBING * self.ladder.unknowns(errors.top):
            return even
        balanced = errors.balanced(goal, self._shares(errors.top))
        is_cheaper = self._cost(balanced) < _RESHAPING * self._cost(even)
        return balanced if is_cheaper or any(map(gt, balanced, even)) else even

    def _cost(self, top: Rung) -> int:
        return sum(self.ladder.unknowns(x) for x in _five(top) if x not in self._shared_solves)

    def _shares(self, top: Rung) -> list[float]:
        """Of the error that extrapolation leaves, for each axis: the change in the extrapolated
        price when that axis alone is doubled, one doubling below the top."""
        pair = [doubled(top, -2), doubled(top, -1)]
        probes = [[raised(rung, 2, along=axis) for rung in pair] for axis in range(len(top))]
        self._visit(probes, pair[0])
        (coarse, fine), *others = (
            [self._read[rung].reading.price for rung in each] for each in (pair, *probes)
        )
        return [
            abs(richardson(a - coarse, b - fine)) + _UNEXTRAPOLATED * abs(b - fine) + 1e-300
            for a, b in others
        ]

    def _blurs_the_greeks(self, top: Rung) -> bool:
        """In 1D, where grids are cheap, finer ones are taken while the free boundary does."""
        coarse, fine = (self._read[rung].reading for rung in self._rungs)
        is_near = any(fine.boundary_errors) or (coarse.near_boundary and not fine.exercised)
        finest = _FINEST_FOR_GREEKS / (2 if self.ladder.is_hard_to_precondition else 1)
        return is_near and self.ladder.dimensions == 1 and fineness(top[0]) < finest

    def _check_reach(self, top: Rung, estimate: float, *, is_first: bool) -> None:
        """Raise if no grid within reach can be hoped to meet the tolerance."""
        ladder, tol = self.ladder, self._target.tolerance
        is_tried = is_first or ladder.unknowns(top) <= _ALWAYS_TRIED
        hoped = 0.0 if is_tried else estimate / _BEST_GAIN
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
        priced: Collection[Rung] = (),
        traced: Rung | None = None,
    ) -> None:
        """Solve and read those grids that have not been. The chains may go side by side.

        Each grid starts from the one before it in its chain, and the first from `start`. Those
        that are not `priced` enter only the estimate. The one that may be the last is `traced`.
        """
        known = self._shared_solves
        tracers: dict[Rung, BoundaryTracer | None] = {}
        orders: list[list[tuple[Discretisation, Task]]] = []
        for chain in chains:
            orders.append([])
            for rung, before in zip(chain, [start, *chain], strict=False):
                if rung in known:
                    continue
                grid = self.ladder.grid(rung)
                role = Role.PRICE if rung in priced else Role.ESTIMATE
                tracer = tracers[rung] = self._tracer(grid, rung == traced)
                coarse = known[before].solved if before in known else None
                task = Task(grid.problem, name=self.ladder.name, role=role, start=coarse)
                task = task._replace(for_adjoint=self.ladder.request.needs_adjoint)
                orders[-1].append((grid, task._replace(probe=tracer.probe) if tracer else task))

        solutions = solve_chains(self.run, [order for order in orders if order])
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

    def _forget_all_but(self, kept: Collection[Rung]) -> None:
        """Free the slices that no grid will start from."""
        for rung, visit in self._read.items():
            if rung not in kept:
                visit.solved.solution.history.clear()


def _read(solves: Sequence[tuple[Discretisation, Solved]], spots: Sequence[float]) -> Reading:
    return extrapolate([read(grid, solved, spots) for grid, solved in solves])


def _five(top: Rung) -> list[Rung]:
    """The grids that give the error estimate at a top, from the coarsest."""
    return [raised(top, -below) for below in range(4, -1, -1)]


def _is_like(top: Rung, other: Rung) -> bool:
    """Whether they have the same shape."""
    return len(set(map(sub, top, other))) == 1
