"""All-at-once policy iteration: Algorithm 1 of the paper."""

import math
from collections.abc import Callable

from mpipint.arrays import Array
from mpipint.errors import ConvergenceError
from mpipint.parallel import meter
from mpipint.solver import options
from mpipint.solver.policy.rules import LinearSolve, Rule, rule_for
from mpipint.solver.policy.system import Assessment
from mpipint.solver.solution import Work

_PATIENCE = 8
"""Iterations without progress after which the method is changed."""
_LAST_CHANCES = 3
"""How many times as long the sturdiest method gets."""


def iterate(rule: Rule, v: Array, work: Work, between: Callable[[], None] = lambda: None) -> None:
    """Improve v in place until min(Mv − f, v − φ) is within the rule's tolerance. Collective.

    The `rule` holds all that sets the paper's route and the fast recipe apart. The policy Θ is
    `rule.system.free`, which `choose_policy` updates in place. The paper stops when v no longer
    changes; a test of the residual serves inexact solves too. `between` is called after each
    iteration.
    """
    guard = _Guard(work)
    with meter.POLICY:
        assessment = rule.choose_policy(v)
        while not guard.has_converged(rule, assessment):
            outcome = rule.solve(v, assessment)
            assessment = rule.choose_policy(v)
            _record(work, outcome, assessment)
            rule = guard.next_rule(rule, outcome, assessment)
            between()
    work.residual = max(work.residual, assessment.residual)


def _record(work: Work, outcome: LinearSolve, assessment: Assessment) -> None:
    is_first = not work.residuals
    if outcome.counts or is_first:
        work.policy_iterations += 1
    work.gmres_iterations += outcome.iterations
    work.residuals.append(assessment.residual)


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

    def has_converged(self, rule: Rule, assessment: Assessment) -> bool:
        if not math.isfinite(assessment.defect):
            self._give_up("the iterate has overflowed", rule, assessment)
        return rule.excess(assessment) <= 1

    def next_rule(self, rule: Rule, outcome: LinearSolve, assessment: Assessment) -> Rule:
        """The same rule while it makes progress, and otherwise a sturdier one."""
        if self.has_converged(rule, assessment):
            return rule
        self._note_progress(assessment)
        overdue = self._stalled > 0 and self._stalled % _PATIENCE == 0
        if outcome.failed or (overdue and rule.linear.truncates):
            if rule.linear.strengthen():
                self._work.fallbacks += 1
                self._forget_progress()
                return rule_for(rule.system, rule.linear, rule.tolerance)
            if self._stalled:
                self._give_up("GMRES makes no progress", rule, assessment)
        elif self._stalled > _LAST_CHANCES * _PATIENCE:
            self._give_up("the policy does not settle", rule, assessment)
        elif overdue:
            rule.tighten()
        return rule

    def _note_progress(self, assessment: Assessment) -> None:
        self._stalled += 1
        if assessment.norm < 0.5 * self._least_norm:
            self._least_norm = assessment.norm
            self._stalled = 0
        if assessment.held_count > self._most_held:
            self._most_held = assessment.held_count
            self._stalled = 0

    def _forget_progress(self) -> None:
        self._least_norm = math.inf
        self._most_held = self._stalled = 0

    def _give_up(self, cause: str, rule: Rule, assessment: Assessment) -> None:
        chosen = options.listed((*options.OUTER, options.STEP_B))
        raise ConvergenceError(
            f"{cause}: the residual is {assessment.residual:.1e} after "
            f"{self._work.policy_iterations} policy and {self._work.gmres_iterations} GMRES "
            f"iterations, and must reach {rule.tolerance.residual:.1e}"
            + (f", with the PETSc options {chosen}" if chosen else "")
        )
