"""The fast recipe: the same answer as the baselines, in a count that the grid does not change."""

from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from support import run, run_json, solve, thorough

import mpipint as mp
from mpipint.solver.policy import iteration as policy
from mpipint.solver.settings import Recipe
from mpipint.studies.paper.examples import EXAMPLES

SMALL = {
    "bs": {"ns": 150, "nt": 21},
    "spread": {"ns": 34, "nv": 41, "nt": 9},
    "heston": {"ns": 43, "nv": 18, "nt": 12},
}


def small(name, **changes):
    return replace(EXAMPLES[name], **SMALL[name] | changes).problem()


def distance(a, b):
    return abs(a.solution.samples - b.solution.samples).max()


@pytest.mark.parametrize("name", SMALL)
def test_the_three_methods_agree_on_every_slice(name):
    pint, stepping, direct = (
        solve(small(name), method) for method in ("pint", "stepping", "direct")
    )
    assert distance(pint, direct) <= 1e-6
    assert distance(stepping, direct) <= 1e-6


@pytest.mark.parametrize("name", SMALL)
def test_the_reported_residual_is_the_true_one(name):
    problem = small(name)
    solved, (window,) = solve(problem), problem.windows
    v = np.vstack([problem.initial(range(problem.shape[0])), solved.solution.samples])
    equation = np.diff(v, axis=0) / window.step - v[1:] @ window.operator.whole.matrix().T
    residual = abs(
        np.minimum(equation, v[1:] - window.obstacle(window.times, slice(0, problem.nodes)))
    ).max()
    assert residual == pytest.approx(solved.solution.work.residual, abs=1e-10)
    assert residual <= 1e-6


@pytest.mark.sampled
@pytest.mark.parametrize("name", SMALL)
@pytest.mark.parametrize(
    "choices",
    [
        {"preconditioner": "projected"},
        {"preconditioner": "nkpa"},
        {"preconditioner": "nkpa-mode"},
        {"alpha": 1e-3},
        {"alpha": 1e-8},
        {"alpha": -0.5},
        {"step_b": "mg"},
        {"step_b": "lu"},
    ],
    ids=str,
)
def test_no_choice_changes_the_answer(name, choices):
    problem = small(name)
    recipe = Recipe.fast(len(problem.axes)).adjusted(mp.Solver(**choices))
    assert distance(solve(problem, recipe=recipe), solve(problem, "direct")) <= 1e-6


def test_windows_solve_the_same_problem():
    assert distance(solve(small("heston", windows=5)), solve(small("heston"))) <= 1e-6


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("name", "ns", "nv", "nt"),
    [
        *(("bs", ns, None, 64) for ns in (320, 1280, 5120)),
        ("bs", 1280, None, 1280),
        *(("spread", n, n, nt) for n, nt in ((64, 32), (64, 160), (128, 64), (256, 32))),
        *(("heston", n, n // 2, nt) for n, nt in ((80, 32), (80, 160), (160, 64), (320, 32))),
        thorough("spread", 256, 256, 160),
        thorough("heston", 320, 160, 160),
    ],
)
def test_iteration_counts(name, ns, nv, nt):
    problem = replace(EXAMPLES[name], ns=ns, nv=nv, nt=nt).problem()
    pint = solve(problem)
    *coarse, finest = [plan.size.unknowns * work.gmres_iterations for plan, work in pint.grids]
    work = pint.solution.work
    assert work.policy_iterations <= 5
    assert work.gmres_iterations <= 10
    assert work.residual <= 1e-6
    assert sum(coarse) < finest
    assert distance(pint, solve(problem, "stepping")) <= 1e-6


def test_the_stopping_test_scales_with_the_strike():
    outcomes = []
    for strike in (0.01, 100, 1e6):
        model = mp.BlackScholes(spot=strike, rate=0.03, vol=0.15)
        result = mp.price(
            mp.Contract("put", strike, 1), model, grid=mp.Grid(400, nt=48), solver=mp.Solver("pint")
        )
        outcomes.append([result.policy_iterations, result.gmres_iterations, result.price / strike])
    np.testing.assert_allclose(outcomes, [outcomes[1]] * 3, rtol=1e-9)


@pytest.mark.parametrize("method", ["pint", "stepping"])
def test_a_grid_so_fine_that_round_off_passes_the_tolerance(method):
    fine, usual = (
        solve(replace(EXAMPLES["bs"], ns=ns, nt=2).problem(), method) for ns in (600_000, 6000)
    )
    np.testing.assert_allclose(
        fine.solution.samples[-1, ::100], usual.solution.samples[-1], atol=1e-4
    )


def test_a_failing_linear_solver_is_replaced():
    """A poor circulant and a restart of 1 stall GMRES until the safeguards step in."""
    problem = replace(EXAMPLES["heston"], nt=8).problem()
    rescued = solve(problem, restart=1, most_gmres=1, alpha=0.999)
    assert sum(work.fallbacks for _, work in rescued.grids) > 0
    assert distance(rescued, solve(problem, "direct")) <= 1e-6


@pytest.mark.parametrize("failing", range(6))
def test_stepping_pays_a_dividend_once_wherever_pint_has_failed(monkeypatch, failing):
    """Without a band and a coarser grid, each window begins with a European solve."""
    model = mp.BlackScholes(spot=100, rate=0.05, vol=0.2, cash_dividends=[(0.5, 5)])
    case, grid = (mp.Contract("put", 100, 1), model), mp.Grid(32, nt=16)
    expected = mp.price(*case, grid=grid).price
    iterate, calls = policy.iterate, count()

    def fail_once(*arguments):
        if next(calls) == failing + 2:
            raise mp.ConvergenceError("injected")
        iterate(*arguments)

    monkeypatch.setattr(policy, "iterate", fail_once)
    with pytest.warns(UserWarning, match="going on by stepping"):
        result = mp.price(*case, grid=grid, solver=mp.Solver(preconditioner="projected"))
    assert result.price == pytest.approx(expected, abs=1e-6)


def test_step_b_is_a_ksp_on_the_true_systems():
    inner = "-step_b_ksp_max_it 2 -step_b_ksp_monitor_true_residual"
    done = run(f"example heston --nt 4 {inner} -step_b_ksp_view")
    assert "did not use" not in done.stderr
    for words in ("type: richardson", "maximum iterations=2,", "mpipint's Multigrid"):
        assert words in done.stdout
    assert f"rows={81 * 41 * 4}," in done.stdout  # two complex frequencies
    left = [float(line.split()[-1]) for line in done.stdout.splitlines() if " 2 KSP " in line]
    assert 0 < np.median(left) < 0.05


def test_petscs_own_preconditioners_take_over_step_b():
    chosen = run("example heston --nt 4 -step_b_ksp_view -step_b_mg_levels_ksp_max_it 3")
    assert "maximum iterations=3," in chosen.stdout
    assert "did not use" not in chosen.stderr
    exact = run_json("example heston --nt 10 -step_b_pc_type lu -ksp_monitor")
    assert exact["price"] == pytest.approx(0.780152, abs=2e-6)


def test_every_phase_is_a_log_event():
    log = run("example heston -log_view", ranks=2).stdout
    for event in (
        "StepA",
        "StepB",
        "StepC",
        "Transpose",
        "Halo",
        "Policy",
        "Operator",
        "Dipoles",
        "Setup",
    ):
        assert f"Pint{event} " in log


@pytest.mark.parametrize("method", ["pint", "stepping", "direct"])
@pytest.mark.parametrize("name", ["bs", "heston"])
def test_a_nan_is_never_taken_for_convergence(name, method):
    problem = small(name)
    initial = problem.initial(range(problem.shape[0]))
    initial[problem.nodes // 4] = np.nan
    problem = replace(problem, initial=lambda rows: initial)
    with pytest.raises(mp.ConvergenceError):
        solve(problem, method)
