"""The policies and the spectra behind the paper's figures, for a small 1D problem on one rank."""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from scipy import sparse
from scipy.sparse.linalg import splu

from mpipint.arrays import AnyArray, Array, Mask
from mpipint.parallel.resources import Resources
from mpipint.solver.problem import Problem
from mpipint.solver.running.loading import load
from mpipint.solver.running.planner import Planner
from mpipint.solver.running.run import running
from mpipint.solver.running.task import Task
from mpipint.solver.settings import Recipe, Solver
from mpipint.solver.solution import Solution


class Trace(NamedTuple):
    policies: list[Mask]
    """(slices, nodes), true where free: the policy of each iteration."""
    values: Array


def trace(problem: Problem) -> Trace:
    """Follow the paper's route. An iterate lies above φ exactly where its policy was free."""
    (window,), iterates = problem.windows, []

    def note(_: Problem, solution: Solution) -> None:
        if solution.iterate:
            iterates.append(solution.iterate.local.copy())

    planner = Planner(Solver("pint"), Recipe.paper(1), 1, Resources.of(MPI.COMM_SELF))
    load(MPI.COMM_SELF, planner)
    with running(MPI.COMM_SELF, planner, dict, note) as run:
        run.solve(Task(problem))
    obstacle = window.fields(slice(None), slice(0, problem.nodes))[1]
    return Trace([v > obstacle + 1e-6 for v in iterates], iterates[-1])


def spectra(problem: Problem, free: Mask, alpha: float) -> dict[str, AnyArray]:
    """Eigenvalues of the matrices with and without each preconditioner, under one policy.

    The unpreconditioned ones are block triangular. Theirs are taken from the diagonal blocks,
    since a dense solver would scatter these highly defective eigenvalues.
    """
    (window,), (steps, nodes) = problem.windows, free.shape
    operator = window.operator.whole.matrix()
    mask = free.ravel()
    block = np.eye(nodes) / window.step - operator.toarray()
    back = sparse.eye(steps, k=-1)
    identity = sparse.identity(free.size)
    m, m_alpha = (
        (
            sparse.kron(sparse.identity(steps), block)
            - sparse.kron(b, sparse.identity(nodes)) / window.step
        ).tocsc()
        for b in (back, back + alpha * sparse.eye(steps, k=steps - 1))
    )
    reduced = np.concatenate([np.linalg.eigvals(block[np.ix_(row, row)]) for row in free])
    with_policy = identity + sparse.diags(mask * 1.0) @ (m - identity)
    nkpa = identity + sparse.diags(np.tile(free.mean(axis=0), steps)) @ (m_alpha - identity)
    inverse = splu(m_alpha)

    def near_identity(matrix: Array) -> AnyArray:
        """Columns that are the identity's give the eigenvalue 1, and need no dense solve."""
        other = abs(matrix - np.eye(len(matrix))).max(axis=0) > 1e-12
        return np.append(np.linalg.eigvals(matrix[np.ix_(other, other)]), np.ones((~other).sum()))

    extended = (sparse.diags(mask * 1.0) @ m)[:, mask].toarray()
    return {
        "policy": np.append(reduced, np.ones((~mask).sum())),
        "nkpa": near_identity(splu(nkpa.tocsc()).solve(with_policy.toarray())),
        "whole": np.tile(np.linalg.eigvals(block), steps),
        "circulant": near_identity(inverse.solve(m.toarray())),
        "reduced": reduced,
        "projected": near_identity(inverse.solve(extended)[mask]),
    }
