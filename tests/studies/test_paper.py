"""The paper's route gives the paper's tables."""

from dataclasses import replace

import pytest
from mpi4py import MPI
from support import run, thorough

from mpipint import Solver
from mpipint.parallel.resources import Resources
from mpipint.studies.paper import published
from mpipint.studies.paper.examples import EXAMPLES, SpreadPutWithAuthorsEdge
from mpipint.studies.paper.solving import planner_for, solve_example

ROWS = [
    (name, row) if row.nt <= 40 else thorough(name, row)
    for name, rows in published.TABLES.items()
    for row in rows
]


def on_papers_route(name, method="pint", **grid):
    example = replace(EXAMPLES[name], **grid)
    return solve_example(
        example,
        planner_for(example, Solver(method), True, Resources.of(MPI.COMM_SELF)),
        MPI.COMM_SELF,
    )


@pytest.mark.sampled
@pytest.mark.parametrize(("name", "row"), ROWS)
def test_prices_and_counts(name, row):
    result = on_papers_route(name, nt=row.nt)
    assert result.price == pytest.approx(row.price, abs=2.5e-3 if name == "spread" else 2e-6)
    assert result.policy_iterations in ([row.policy] if name == "bs" else range(11))
    assert result.gmres_iterations <= 1.6 * row.gmres
    assert result.residual <= 1e-6


@pytest.mark.sampled
@pytest.mark.parametrize("row", published.TABLES["spread"], ids=lambda row: str(row.nt))
def test_table_3_with_the_authors_edge(row):
    example = SpreadPutWithAuthorsEdge(nt=row.nt)
    solver = Solver("pint" if row.nt <= 40 else "stepping")
    planner = planner_for(example, solver, True, Resources.of(MPI.COMM_SELF))
    assert solve_example(example, planner, MPI.COMM_SELF).price == pytest.approx(
        row.price, abs=2e-6
    )


@pytest.mark.sampled
@pytest.mark.parametrize("nt", [20, 80, *map(thorough, (40, 160, 320, 640, 1280))])
def test_table_2(nt):
    assert {
        ns: on_papers_route("bs", ns=ns, nt=nt).policy_iterations for ns in published.POLICY_BY_NS
    } == published.POLICY_BY_NS


def test_the_direct_method_needs_the_papers_68_iterations():
    result = on_papers_route("bs", "direct", nt=20)
    assert (result.policy_iterations, result.gmres_iterations) == (68, 0)


@pytest.mark.full
def test_reproduce(tmp_path):
    printed = run(f"reproduce --quick --directory {tmp_path}", ranks=2).stdout
    assert printed.count("0.780152 (0.780152)") == 1
    assert printed.count("6.820604 (6.820604)") == 1
    assert all(f"Table {n}" in (tmp_path / "tables.md").read_text() for n in "1234")
    assert len(list(tmp_path.glob("*.png"))) == 7
