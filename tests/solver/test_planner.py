"""Which method and which ranks a grid gets. Nothing is solved here."""

import pytest

from mpipint.parallel.resources import Resources
from mpipint.solver.plan import Size
from mpipint.solver.running.planner import Need, Planner, Role
from mpipint.solver.settings import Recipe, Solver

LARGE, SMALL = Size((513, 257), (128,)), Size((25, 13), (4, 4, 4))


def planner(ranks, method="auto", cores=None, memory=1e12, dimensions=2, **flags):
    resources = Resources(ranks, cores or ranks, memory, memory)
    return Planner(Solver(method, **flags), Recipe.fast(dimensions), dimensions, resources)


@pytest.mark.parametrize(
    ("shape", "ranks", "cores", "method"),
    [
        ((4000,), 64, 64, "stepping"),
        ((513, 257), 1, 1, "stepping"),
        ((513, 257), 64, 64, "pint"),
        ((513, 257), 64, 2, "stepping"),
        ((25, 13), 64, 64, "stepping"),
    ],
)
def test_auto(shape, ranks, cores, method):
    plan = planner(ranks, cores=cores, dimensions=len(shape)).plan(Need(Size(shape, (128,))))
    assert plan.method == method
    assert plan.ranks <= cores


def test_a_named_method_binds_only_the_grids_that_give_the_price():
    named = planner(64, "pint")
    assert (named.plan(Need(SMALL)).method, named.plan(Need(SMALL)).ranks) == ("pint", 64)
    for role in (Role.ESTIMATE, Role.START):
        plan = named.plan(Need(SMALL, role))
        assert (plan.method, plan.ranks) == ("stepping", 1)
        assert planner(64, "stepping").plan(Need(LARGE, role)).method == "stepping"


@pytest.mark.parametrize("ranks", [1, 2, 3, 7, 8, 12, 48, 64, 1024])
def test_pint_uses_all_ranks_and_shares_time_first(ranks):
    layout = planner(ranks, "pint").plan(Need(LARGE)).layout
    assert layout.time_ranks * layout.space_ranks == ranks
    assert layout.time_ranks >= layout.space_ranks


@pytest.mark.parametrize("method", ["auto", "pint", "stepping", "direct"])
@pytest.mark.parametrize("ranks", [1, 2, 5, 8, 64])
def test_rounds_hold_every_grid_once_and_fit_the_ranks(ranks, method):
    needs = [Need(LARGE)] * 5 + [Need(SMALL, Role.ESTIMATE)] * 3
    rounds = planner(ranks, method).rounds(needs)
    assert sorted(number for each in rounds for number in each) == list(range(len(needs)))
    assert all(sum(choice.plan.ranks for choice in each.values()) <= ranks for each in rounds)


@pytest.mark.parametrize("method", ["auto", "pint", "stepping"])
@pytest.mark.parametrize(("ranks", "strips"), [(2, 2), (4, 2), (4, 4), (6, 2), (64, 8)])
def test_space_ranks_bind_the_grids_that_give_the_price(ranks, strips, method):
    asked = planner(ranks, method, space_ranks=strips)
    for each in asked.rounds([Need(LARGE, Role.ESTIMATE)] * 4):
        assert 0 < sum(choice.plan.ranks for choice in each.values()) <= ranks
    for (choice,) in (each.values() for each in asked.rounds([Need(LARGE)] * 2)):
        ignored = method == "stepping" and strips < ranks
        assert choice.plan.layout.space_ranks == (1 if ignored else strips)


def test_grids_go_side_by_side_only_if_they_fit_in_memory_together():
    needs = [Need(LARGE)] * 4
    assert len(planner(4, "stepping").rounds(needs)) == 1
    alone = planner(1, "stepping").plan(needs[0]).memory
    crowded = Resources(4, 4, memory_per_rank=alone / 2, memory_of_root=2 * alone)
    assert len(Planner(Solver("stepping"), Recipe(), 2, crowded).rounds(needs)) == 4


def test_auto_takes_a_slower_plan_that_fits():
    fastest = planner(64).plan(Need(LARGE))
    lean = planner(64, memory=0.5 * fastest.memory).plan(Need(LARGE))
    assert (fastest.method, lean.method) == ("pint", "stepping")


def test_a_grid_that_a_checkpoint_has_begun_keeps_its_method():
    assert planner(64).plan(Need(LARGE, method="stepping")).method == "stepping"
    assert planner(64).plan(Need(SMALL, method="pint")).method == "pint"


def test_a_grid_that_is_to_have_pint_on_all_ranks_shares_them_with_no_other():
    rounds = planner(2, "pint").rounds([Need(SMALL), Need(SMALL, Role.ESTIMATE)])
    assert [[choice.plan.ranks for choice in each.values()] for each in rounds] == [[2], [1]]
