"""A PETSc option works, or is refused by name. Monitors change no result."""

from dataclasses import replace

import numpy as np
import pytest
from support import run, run_json, solve

import mpipint as mp
from mpipint.cli import launch
from mpipint.solver.settings import Recipe
from mpipint.studies.paper.examples import EXAMPLES

HESTON = replace(EXAMPLES["heston"], ns=40, nv=20, nt=10).problem()
PUT = replace(EXAMPLES["bs"], ns=160, nt=10).problem()
CASES = {"heston": (HESTON, None), "put": (PUT, None), "the paper's put": (PUT, Recipe.paper(1))}


def solution(case):
    problem, recipe = CASES[case]
    return solve(problem, recipe=recipe).solution


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    "options",
    [
        "-ksp_monitor -ksp_converged_reason -ksp_view",
        "-ksp_monitor_true_residual -ksp_view_final_residual",
        "-ksp_monitor_singular_value",
        "-step_b_ksp_view",
        "-step_b_ksp_monitor_true_residual -step_b_ksp_converged_reason",
    ],
)
def test_monitors_change_nothing(petsc_options, capfd, options, case):
    plain = solution(case)
    petsc_options.insertString(options)
    watched = solution(case)
    assert capfd.readouterr().out
    assert watched.work.gmres_iterations == plain.work.gmres_iterations
    np.testing.assert_array_equal(watched.samples, plain.samples)


@pytest.mark.sampled
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    "options",
    [
        *(f"-ksp_type {name}" for name in ("gmres", "lgmres", "pipefgmres", "gcr")),
        *(f"-ksp_type {name}" for name in ("bcgs", "fbcgs", "cgs", "tfqmr")),
        "-ksp_initial_guess_nonzero",
        "-ksp_guess_type fischer",
        "-ksp_knoll",
        "-ksp_rtol 1e-6",
        "-ksp_atol 1e-12",
        "-ksp_max_it 20",
        "-ksp_error_if_not_converged",
        "-ksp_gmres_restart 5 -ksp_gmres_modifiedgramschmidt",
        "-ksp_pc_side right -ksp_norm_type unpreconditioned",
        "-step_b_pc_type lu",
        "-step_b_pc_type bjacobi",
        "-step_b_ksp_type gmres -step_b_ksp_initial_guess_nonzero -step_b_ksp_rtol 1e-14",
        "-step_b_pc_mg_cycle_type w",
    ],
)
def test_an_option_that_works(petsc_options, options, case):
    plain = solution(case)
    petsc_options.insertString(options)
    np.testing.assert_allclose(solution(case).samples, plain.samples, rtol=0, atol=1e-5)
    has_no_multigrid = "pc_mg" in options and "put" in case  # one axis is solved exactly
    assert bool(launch.unused(options.split())) == has_no_multigrid


@pytest.mark.parametrize("name", ["richardson", "preonly"])
def test_the_preconditioner_alone(petsc_options, name):
    plain = solution("heston")
    petsc_options["ksp_type"] = name
    np.testing.assert_allclose(solution("heston").samples, plain.samples, rtol=0, atol=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        "-ksp_type cg",
        "-ksp_type nonsense",
        "-ksp_pc_side left",
        "-ksp_norm_type none",
        "-ksp_diagonal_scale",
        "-ksp_rtol abc",
        "-pc_type ilu",
        "-step_b_pc_type nonsense",
        "-step_b_pc_mg_levels 2",
        "-step_b_ksp_initial_guess_nonzero",
    ],
)
def test_an_option_that_is_refused(petsc_options, options):
    petsc_options.insertString(options)
    with pytest.raises(mp.InputError, match=options.split()[0]):
        solution("heston")


@pytest.mark.sampled
@pytest.mark.parametrize(
    "options",
    [
        "-fp_trap",
        "-options_file nowhere",
        "-log_view :/nowhere/log",
        "-step_b_pc_type nonsense",  # on a rank that has no frequency, too
    ],
)
def test_a_refusal_on_several_ranks(options):
    message = run(f"example bs --nt 1 --space-ranks 1 {options}", ranks=2, status=2).stderr
    assert message.count(options.split()[0]) == message.count("\n") == 1


@pytest.mark.parametrize(
    "command",
    [
        "example basket --ns 48 --nt 2 --method stepping -step_b_pc_mg_levels 9",
        "example bs --ns 40 --nt 4 -step_b_ksp_view bogus:x",
    ],
)
def test_other_solvers_of_step_b_refuse_options_too(command):
    message = run(command, status=2).stderr
    assert command.split()[-2] in message
    assert "Traceback" not in message


def test_options_from_a_file(tmp_path):
    (tmp_path / "options").write_text("-ksp_type bcgs\n")
    result = run_json(f"example heston --nt 10 -options_file {tmp_path / 'options'}", ranks=2)
    assert result["price"] == pytest.approx(0.780152, abs=2e-6)
    assert result["gmres_iterations"] <= result["policy_iterations"] + 1
