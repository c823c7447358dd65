"""Real MPI jobs. More ranks than cores prove correctness only."""

import json
import os
import subprocess

import pytest
from support import CHILD, PUT, ROOT, on_ranks, run, run_json, thorough


@pytest.mark.sampled
@pytest.mark.parametrize(("ranks", "shared"), [(1, False), (3, False), (3, True)])
def test_transpose(ranks, shared):
    on_ranks(ranks, "transposes", shared)


@pytest.mark.sampled
@pytest.mark.parametrize(("ranks", "space_ranks"), [(1, 1), (3, 1), (4, 2)])
def test_each_preconditioner_equals_its_dense_formula(ranks, space_ranks):
    on_ranks(ranks, "preconditioners", space_ranks)


@pytest.mark.sampled
@pytest.mark.parametrize(("ranks", "space_ranks"), [(2, 1), (3, 1), (7, 1), (7, 0), (4, 2), (6, 2)])
def test_every_slice_is_that_of_one_rank(ranks, space_ranks):
    on_ranks(ranks, "same_as_one_rank", space_ranks, ranks in (3, 4))  # these through shared memory


@pytest.mark.full
@pytest.mark.parametrize("count", [1, thorough(10)])
def test_seeded_prices_do_not_depend_on_the_layout(count):
    on_ranks(4, "seeded_prices_agree", count)


@pytest.mark.sampled
@pytest.mark.parametrize("ranks", [2, 6])
def test_stepping_with_the_ranks_spent_on_space(ranks):
    on_ranks(ranks, "stepping_in_strips")


@pytest.mark.full
def test_no_rank_holds_whole_slices_when_space_is_split():
    on_ranks(8, "no_whole_slice")


@pytest.mark.sampled
@pytest.mark.parametrize("ranks", [1, 3, 12])
def test_step_b_iterates_on_the_true_operator(ranks):
    on_ranks(ranks, "step_b_iterates_on_the_true_operator")


@pytest.mark.full
@pytest.mark.parametrize("ranks", [8, thorough(5)])
def test_grids_side_by_side(ranks):
    on_ranks(ranks, "grids_side_by_side")


@pytest.mark.full
def test_teams_stop_together_and_resume_on_other_ranks(tmp_path):
    for ranks in (4, 1, 5, 2):
        on_ranks(ranks, "teams_stop_and_resume", tmp_path / "state", ranks == 2)


@pytest.mark.full
def test_the_failure_of_one_team_is_that_of_all_ranks():
    on_ranks(4, "a_team_fails")


def test_a_rank_that_fails_alone_does_not_leave_its_team_waiting():
    assert "injected" in on_ranks(3, "one_rank_of_a_team_fails", status=1).stderr


@pytest.mark.full
def test_the_api_on_subcommunicators():
    on_ranks(4, "api_on_halves")


def test_non_convergence_is_status_3_and_gives_no_price():
    done = run("example heston -pc_type none -ksp_max_it 1 --json", ranks=2, status=3)
    assert not done.stdout
    assert done.stderr.count("mpipint: error") == 1
    assert "residual" in done.stderr


@pytest.mark.sampled
@pytest.mark.parametrize("arguments", [f"price {PUT} --vol -1", "example heston --space-ranks 2"])
def test_bad_input_is_reported_once(arguments):
    done = run(arguments, ranks=3, status=2)
    assert done.stderr.count("mpipint: error") == 1
    assert "Traceback" not in done.stderr


@pytest.mark.full
@pytest.mark.parametrize(("space_ranks", "layout"), [(4, (16, 4)), thorough(1, (64, 1))])
def test_64_ranks(tmp_path, space_ranks, layout):
    grid, path = "example heston --nt 32", tmp_path / "record.json"
    crowd = run_json(f"{grid} --space-ranks {space_ranks} --record {path}", 64)
    alone, record = run_json(grid), json.loads(path.read_text())

    assert crowd["price"] == pytest.approx(alone["price"], abs=1e-7)
    assert crowd["gmres_iterations"] <= 4 / 3 * alone["gmres_iterations"]
    assert crowd["layout"] == {
        "time_ranks": layout[0],
        "space_ranks": layout[1],
        "idle_ranks": 64 - 16 * layout[1],
    }
    # Four transposes in single precision, in which a rank keeps its own block and pads the others.
    least = 4 * 4 * 81 * 41 * 32 * (1 - 1 / layout[0]) * crowd["gmres_iterations"]
    assert least <= 64 * record["traffic"]["transpose_bytes"]["mean"] <= 1.3 * least


@pytest.mark.thorough
def test_64_ranks_on_three_assets():
    grid = "example basket --ns 64 --nv 8 --nt 32"
    crowd, alone = run_json(grid, 64), run_json(grid)
    assert crowd["price"] == pytest.approx(alone["price"], abs=1e-7)
    assert crowd["layout"]["idle_ranks"] == 0


@pytest.mark.full
def test_the_run_script_starts_more_ranks_than_there_are_cores():
    plain = {name: value for name, value in CHILD.items() if not name.startswith(("OMPI", "PRTE"))}
    command = ROOT / "scripts/run", "-n", str(os.cpu_count() + 1), "info", "--json"
    assert json.loads(subprocess.check_output(command, env=plain, timeout=600))["oversubscribed"]


@pytest.mark.full
def test_memory_is_shared_out_and_the_dry_run_foresees_it(tmp_path):
    grid, used = "example heston --ns 192 --nv 96 --nt 128", {}
    for ranks in (1, 8):
        run(f"{grid} --record {tmp_path / 'record.json'}", ranks, cold=True)
        used[ranks] = json.loads((tmp_path / "record.json").read_text())["memory"]["solver"]["max"]
        assert run_json(f"{grid} --dry-run {ranks}")["memory_per_rank"] == pytest.approx(
            used[ranks], rel=0.35
        )
    assert used[8] <= used[1] / 5
    assert used[1] <= 300 * 193 * 97 * 128


@pytest.mark.sampled
@pytest.mark.parametrize("checkpoint", [False, True])
def test_auto_goes_on_by_stepping_when_pint_gets_nowhere(tmp_path, checkpoint):
    """Without a preconditioner, and across a dividend whose jump must be made just once."""
    command = f"price {PUT} --vol 0.2 --cash-dividend 0.999999:5 --ns 3000 --nt 64 --json"
    hopeless = f"{command} --alpha -0.01 -pc_type none"
    hopeless += f" --checkpoint {tmp_path / 'state'} --checkpoint-interval 0" * checkpoint
    done, expected = run(hopeless, ranks=2), json.loads(run(command).stdout)
    result = json.loads(done.stdout)
    assert done.stderr.count("going on by stepping") == 1
    assert result["method"] == "stepping"
    assert result["price"] == pytest.approx(expected["price"], abs=1e-6)
    assert sum(level["gmres_iterations"] for level in result["levels"]) < 3000
    if checkpoint:
        assert json.loads(run(hopeless, ranks=3).stdout)["price"] == result["price"]
