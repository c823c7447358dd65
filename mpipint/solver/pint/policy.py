"""All-at-once policy iteration: Algorithm 1 of the paper."""

import math
from collections.abc import Callable

from mpipint.arrays import Array
from mpipint.errors import ConvergenceError
from mpipint.parallel import meter
from mpipint.solver.pint import options
from mpipint.solver.pint.rules import LinearSolve, Rule, rule_for
from mpipint.solver.pint.system import Assessment
from mpipint.solver.solution import Work

_PATIENCE = 8
"""Iterations without progress after which the method is changed."""
_LAST_CHANCES = 3
"""How many times as long the sturdiest method gets."""


def iterate(rule: Rule, v: Array, work: Work, between: Callable[[], None] = lambda: None) -> None:
    """Improve v in place until min(Mv − f, v − φ) is within the rule's tolerance. Collective.

    The `rule` holds all that sets the paper's route and the fast recipe apart. `between` is called
    after each iteration.
    """
    guard = _Guard(work)
    with meter.POLICY:
        policy = rule.choose_policy(v)
        while not guard.has_converged(rule, policy):
            solve = rule.solve(v, policy)
            policy = rule.choose_policy(v)
            _record(work, solve, policy)
            rule = guard.next_rule(rule, solve, policy)
            between()
    work.residual = max(work.residual, policy.residual)


def _record(work: Work, solve: LinearSolve, policy: Assessment) -> None:
    is_first = not work.residuals
    if solve.counts or is_first:
        work.policy_iterations += 1
    work.gmres_iterations += solve.iterations
    work.residuals.append(policy.residual)


class _Guard:
    """Steps in when the iteration gets nowhere: first with sturdier methods, then with an error.

    Progress is to halve the residual, or to hold more nodes than ever before. The second matters
    since even exact solves may move the free boundary by a single cell.
    """

    def __init__(self, work: Work) -> None:
        self._work = work
        self._least_norm = math.inf
        self._most_held = 0
        self._stalled = 0
        """The iterations since the last one that made progress."""

    def has_converged(self, rule: Rule, policy: Assessment) -> bool:
        if not math.isfinite(policy.defect):
            self._give_up("the iterate has overflowed", rule, policy)
        return rule.excess(policy) <= 1

    def next_rule(self, rule: Rule, solve: LinearSolve, policy: Assessment) -> Rule:
        """The same rule while it makes progress, and otherwise a sturdier one."""
        if self.has_converged(rule, policy):
            return rule
        self._note_progress(policy)
        overdue = self._stalled > 0 and self._stalled % _PATIENCE == 0
        if solve.failed or (overdue and rule.linear.truncates):
            if rule.linear.strengthen():
                self._work.fallbacks += 1
                self._forget_progress()
                return rule_for(rule.system, rule.linear, rule.tolerance)
            if self._stalled:
                self._give_up("GMRES makes no progress", rule, policy)
        elif self._stalled > _LAST_CHANCES * _PATIENCE:
            self._give_up("the policy does not settle", rule, policy)
        elif overdue:
            rule.tighten()
        return rule

    def _note_progress(self, policy: Assessment) -> None:
        self._stalled += 1
        if policy.norm < 0.5 * self._least_norm:
            self._least_norm = policy.norm
            self._stalled = 0
        if policy.held > self._most_held:
            self._most_held = policy.held
            self._stalled = 0

    def _forget_progress(self) -> None:
        self._least_norm = math.inf
        self._most_held = self._stalled = 0

    def _give_up(self, cause: str, rule: Rule, policy: Assessment) -> None:
        chosen = options.listed((*options.OUTER, options.STEP_B))
        raise ConvergenceError(
            f"{cause}: the residual is {policy.residual:.1e} after {self._work.policy_iterations} "
            f"policy and {self._work.gmres_iterations} GMRES iterations, and must reach "
            f"{rule.tolerance.residual:.1e}"
            + (f", with the PETSc options {chosen}" if chosen else "")
        )
