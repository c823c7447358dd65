"""All-at-once policy iteration: Algorithm 1 of the paper."""

import math
from collections.abc import Callable

from mpipint.arrays import Array
from mpipint.errors import ConvergenceError
from mpipint.parallel import meter
from mpipint.solver.pint import options
from mpipint.solver.pint.rules import LinearSolver, Rule, rule_for
from mpipint.solver.pint.system import Assessment, System
from mpipint.solver.problem import Tolerance
from mpipint.solver.solution import Work

_PATIENCE = 8
"""Iterations without progress after which the method is changed."""
_LAST_CHANCES = 3
"""How many times as long the sturdiest method gets."""


def iterate(
    system: System,
    v: Array,
    linear: LinearSolver,
    tolerance: Tolerance,
    work: Work,
    between: Callable[[], None] = lambda: None,
) -> None:
    """Improve v in place until min(Mv − f, v − φ) is within `tolerance`. Collective.

    `between` is called after each iteration.
    """
    with meter.POLICY:
        guard = _Guard(rule_for(system, linear, tolerance), work)
        state = guard.rule.choose_policy(v)
        while guard.unsolved(state):
            rule = guard.rule
            target = rule.pose(v, state)
            iterations, failed = linear.solve(target, new_policy=state.changes > 0)
            rule.correct(v)
            work.gmres_iterations += iterations
            if rule.counts(state) or not work.residuals:
                work.policy_iterations += 1

            state = rule.choose_policy(v)
            work.residuals.append(state.residual)
            guard.review(state, failed)
            between()
    work.residual = max(work.residual, state.residual)


class _Guard:
    """Steps in when the iteration gets nowhere: first with sturdier methods, then with an error.

    Progress is to halve the residual, or to hold more nodes than ever before. The second matters
    since even exact solves may move the free boundary by a single cell.
    """

    def __init__(self, rule: Rule, work: Work) -> None:
        self.rule, self._work = rule, work
        self._least_norm, self._most_held, self._stalled = math.inf, 0, 0

    def unsolved(self, state: Assessment) -> bool:
        if not math.isfinite(state.defect):
            self._give_up("the iterate has overflowed", state)
        return self.rule.excess(state) > 1

    def review(self, state: Assessment, failed: bool) -> None:
        """Take note of an iteration, whose linear solve may have `failed` to meet its target."""
        if not self.unsolved(state):
            return
        self._stalled += 1
        if state.norm < 0.5 * self._least_norm:
            self._least_norm, self._stalled = state.norm, 0
        if state.held > self._most_held:
            self._most_held, self._stalled = state.held, 0

        rule, overdue = self.rule, self._stalled > 0 and self._stalled % _PATIENCE == 0
        if failed or (overdue and rule.linear.truncates):
            if rule.linear.strengthen():
                self._work.fallbacks += 1
                self.rule = rule_for(rule.system, rule.linear, rule.tolerance)
                self._least_norm, self._most_held, self._stalled = math.inf, 0, 0
            elif self._stalled:
                self._give_up("GMRES makes no progress", state)
        elif self._stalled > _LAST_CHANCES * _PATIENCE:
            self._give_up("the policy does not settle", state)
        elif overdue:
            rule.tighten()

    def _give_up(self, cause: str, state: Assessment) -> None:
        chosen = options.listed((*options.OUTER, options.STEP_B))
        raise ConvergenceError(
            f"{cause}: the residual is {state.residual:.1e} after {self._work.policy_iterations} "
            f"policy and {self._work.gmres_iterations} GMRES iterations, and must reach "
            f"{self.rule.tolerance.residual:.1e}"
            + (f", with the PETSc options {chosen}" if chosen else "")
        )
