"""Marching through a problem's windows, each of them solved all at once."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from mpipint.arrays import Array
from mpipint.kernels.scalars import PINNING
from mpipint.parallel import meter
from mpipint.parallel.exchange import Distributed
from mpipint.parallel.failure import failing_together
from mpipint.parallel.layout import NOTHING
from mpipint.parallel.partition import Partition
from mpipint.parallel.resources import Resources
from mpipint.solver import options
from mpipint.solver.pint import nested
from mpipint.solver.pint.krylov import Krylov
from mpipint.solver.plan import Plan
from mpipint.solver.policy import iteration
from mpipint.solver.policy.direct import Direct
from mpipint.solver.policy.rules import rule_for
from mpipint.solver.policy.system import System
from mpipint.solver.problem import Problem, Tolerance
from mpipint.solver.settings import Recipe
from mpipint.solver.solution import TAIL, Probe, Solution, Start, Work


class AllAtOnce:
    """Policy iteration on each window in turn, by GMRES or by LU as the plan says. Collective."""

    def __init__(self, comm: MPI.Intracomm, plan: Plan, resources: Resources) -> None:
        self.comm, self.plan, self.resources = comm, plan, resources
        self.layout, self.recipe = plan.layout, plan.recipe
        self._linear: Krylov | Direct | None = None
        if plan.method == "pint":
            options.check()

    def march(
        self,
        problem: Problem,
        solution: Solution,
        probe: Probe,
        coarse: Start | None,
        between: Callable[[], None],
        *,
        keep: bool,
    ) -> None:
        """Finish `solution`, and `keep` its history or not. `between` is called wherever it could
        be saved."""
        try:
            with failing_together(self.comm):  # since releasing is collective
                solution.spread(self.comm, problem, self.layout.space_ranks)
                for index, first in problem.remaining(solution.steps_done):
                    self._solve_window(problem, index, solution, coarse, between)
                    self._accept(solution, probe, first, keep)
                    between()
        finally:
            self._release()

    def _solve_window(
        self,
        problem: Problem,
        index: int,
        solution: Solution,
        coarse: Start | None,
        between: Callable[[], None],
    ) -> None:
        window = problem.windows[index]
        work = solution.work
        boxes = self.layout.boxes(window.steps, problem.shape)
        with meter.SETUP:
            if window.condition and solution.iterate is None:
                solution.apply_condition(self.comm, problem, window.condition)
            linear = self._linear_solver(window.steps, problem.shape)
            resumed = solution.iterate is not None
            cold = not (resumed or coarse)
            last_two = range(TAIL - 2, TAIL)
            want = [(last_two, nodes) if cold or s.start < 2 else NOTHING for s, nodes in boxes]
            past = solution.tail.fetch(self.comm, want)
            system = System(linear.partition, window, problem.weights(index), past)
        with meter.START:
            if solution.iterate:
                v = solution.iterate.fetch(self.comm, boxes)
            elif coarse:
                v = nested.refine(
                    system, coarse.problem.windows[index], coarse.history[index], linear.rhs
                )
                if coarse.disposable and window is problem.windows[-1]:
                    coarse.history.clear()
            else:
                v = self._cold_start(system, linear, problem.tolerance, solution)
            if window.weights is not None:
                np.copyto(v, system.obstacle, where=system.source == PINNING)
            if self.recipe.band:
                np.greater(v, system.obstacle, out=system.free)
                if resumed:  # unlike a new start, a saved iterate may lie below φ
                    system.project(v)
        solution.iterate = Distributed(boxes, v)
        with meter.SETUP:
            linear.load(system)
        iteration.iterate(rule_for(system, linear, problem.tolerance), v, work, between)

    def _accept(self, solution: Solution, probe: Probe, first: int, keep: bool) -> None:
        """Make the converged iterate, which began at step `first`, part of the solution."""
        assert solution.iterate
        steps = solution.iterate.shape[0]
        rows, chosen = probe.among(first, steps)
        if len(chosen):
            solution.samples[rows] = solution.iterate.at(self.comm, chosen, probe.nodes)
        solution.append(self.comm, solution.iterate)
        if keep:
            solution.history.append(solution.iterate)
        solution.steps_done = first + steps
        solution.iterate = None

    def _linear_solver(self, steps: int, shape: tuple[int, ...]) -> Krylov | Direct:
        if self._linear is None or self._linear.partition.steps != steps:
            self._release()
            partition = Partition(self.comm, self.layout, steps, shape)
            if self.plan.method == "direct":
                self._linear = Direct(partition, self.recipe.forcing)
            else:
                self._linear = Krylov(partition, self.recipe, self._affordable)
        return self._linear

    def _affordable(self, recipe: Recipe) -> bool:
        if recipe.may_step and recipe.step_b != self.recipe.step_b:
            return False  # stepping is faster than factorising every frequency
        return not replace(self.plan, recipe=recipe).refusal(self.resources)

    def _release(self) -> None:
        if self._linear is not None:
            self._linear.destroy()
            self._linear.partition.destroy()
            self._linear = None

    def _cold_start(
        self, system: System, linear: Krylov | Direct, tolerance: Tolerance, solution: Solution
    ) -> Array:
        """The window's initial slice at all times, or the solution without obstacle; at least φ."""
        if system.window.weights is not None:  # a density soon leaves its initial slice behind
            return np.zeros(system.partition.block_shape)
        v = np.repeat(system.past[-1:], len(system.partition.slices), axis=0)
        unaided = self.recipe.start == "nested" and not self.recipe.band
        if (self.recipe.start == "european" or unaided) and system.window.obstacle is not None:
            european = System(
                system.partition,
                replace(system.window, obstacle=None),
                system.weights,
                system.past,
            )
            # Stepping, if it has to take over, tells by this that the condition has been applied.
            boxes = self.layout.boxes(system.partition.steps, system.partition.shape)
            solution.iterate = Distributed(boxes, v)
            linear.load(european)
            spent = Work()
            iteration.iterate(rule_for(european, linear, tolerance), v, spent)
            solution.work.gmres_iterations += spent.gmres_iterations
        return np.maximum(v, system.obstacle, out=v)
