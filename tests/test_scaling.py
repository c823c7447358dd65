"""Scaling studies and the cost model. No test here depends on how long anything takes."""

import json
import os

import numpy as np
import pytest
from support import run

from mpipint.studies.scaling import cost

GRID = "--ns 40 --nv 20 --nt 8"


def test_a_strong_study_records_reports_and_goes_on(tmp_path):
    crowd = os.cpu_count() + 1
    command = f"scaling strong {GRID} --directory {tmp_path} --ranks"
    run(f"{command} 2", ranks=1)
    first = (tmp_path / "pint-00002-1.json").read_text()
    done = run(f"{command} 2 {crowd}")
    assert done.stderr.count("running") == 2
    assert (tmp_path / "pint-00002-1.json").read_text() == first
    assert json.loads((tmp_path / "space-00002-1.json").read_text())["result"]["layout"] == {
        "time_ranks": 1,
        "space_ranks": 2,
        "idle_ranks": 0,
    }
    assert "against space alone" in done.stdout
    assert "Oversubscribed" in done.stdout
    assert (tmp_path / "report.png").exists()

    record = json.loads(first)
    assert (record["format_version"], record["ranks"], sum(record["hosts"].values())) == (1, 2, 2)
    assert (
        record["phases"]["step_b"]["min"]
        <= record["phases"]["step_b"]["mean"]
        <= record["phases"]["step_b"]["max"]
    )
    applications = sum(level["gmres_iterations"] for level in record["result"]["levels"])
    assert record["traffic"]["transpose_messages"]["max"] == 4 * applications
    assert 2 * record["traffic"]["transpose_bytes"]["mean"] == sum(
        cost.traffic(g, g.plan(2, None)).transposed for g in cost.grids_of(record)
    )

    assert "holds another study" in run(f"{command} 2 --nt 9", status=2).stderr
    (tmp_path / "pint-00002-1.json").write_text(first[:100])
    assert (
        "pint-00002-1.json is damaged"
        in run(f"scaling report --directory {tmp_path}", status=2).stderr
    )


@pytest.mark.parametrize(("grow", "grid"), [("time", "40 x 20 x 16"), ("space", "57 x 28 x 8")])
def test_a_weak_study_grows_the_problem(tmp_path, grow, grid):
    assert grid in run(f"scaling weak {GRID} --grow {grow} --directory {tmp_path}").stdout
    assert (tmp_path / "stepping-00002-1.json").exists()


def test_a_projection_says_that_it_is_one_and_follows_its_flags(tmp_path):
    model = f"scaling model --directory {tmp_path}"
    printed = run(f"{model} --ranks 64 1024 --ns 512 --nt 512").stdout
    assert "Projection, not measurement" in printed
    assert "has no study" in printed
    assert "8 x 8" in printed
    assert "overtake stepping" in printed

    run(f"scaling weak {GRID} --ranks 1 --directory {tmp_path}")
    printed = run(f"{model} --ranks 1 4 --ns 80").stdout
    assert "heston 80 x 40 x 8, weak" in printed
    one, four = (
        line.split("|") for line in printed.splitlines() if line[:1] == "|" and "%" in line
    )
    assert float(four[5].strip(" %")) == pytest.approx(100 * float(one[3]) / float(four[3]), abs=2)
    assert "must be heston" in run(f"{model} --example basket", status=2).stderr


def test_a_study_that_never_ran_does_not_keep_its_directory(tmp_path):
    command = f"scaling strong {GRID} --ranks 1 --directory {tmp_path} -ksp_type"
    run(f"{command} cg", status=2)
    assert "Strong scaling" in run(f"{command} gmres").stdout


def test_the_model_recovers_known_rates():
    def record(ns, nt):
        nodes = (ns + 1) ** 2
        level = {"ns": ns, "nv": ns, "nt": nt, "policy_iterations": 5, "gmres_iterations": 12}
        seconds = 12 * (1e-4 + 2e-9 * nodes + 3e-9 * nodes * nt)
        return {
            "phases": {"operator": {"max": seconds}},
            "result": {"levels": [level], "seconds": 1e-8 * nodes * nt},
        }

    model = cost.CostModel.fitted(
        [record(15, 8), record(255, 8), record(255, 96)], record(255, 96), 0.0, np.inf
    )
    np.testing.assert_allclose(model.rates["operator"], [1e-4, 2e-9, 3e-9])
    grids = cost.grids_of(record(255, 512))
    assert sum(model.seconds(grids, 4).values()) == pytest.approx(
        record(255, 128)["phases"]["operator"]["max"]
    )
    assert model.crossover(grids) == 4  # 12 × 3 ns against 10 ns


def test_a_weak_study_of_three_assets(tmp_path):
    flags = "--example basket --ns 20 --nv 8 --nt 8 --grow space"
    assert "25 x 10 x 10 x 8" in run(f"scaling weak {flags} --directory {tmp_path}").stdout
    record = json.loads((tmp_path / "pint-00002-1.json").read_text())
    assert 2 * record["traffic"]["transpose_bytes"]["mean"] == sum(
        cost.traffic(g, g.plan(2, None)).transposed for g in cost.grids_of(record)
    )
