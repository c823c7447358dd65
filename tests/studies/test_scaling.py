"""Scaling studies and the cost model. No test here depends on how long anything takes."""

import json
import os

import pytest
from support import PUT, run, run_json

GRID = "--ns 40 --nv 20 --nt 8"


def test_sbatch_gets_its_directory_and_its_options_as_they_are(tmp_path):
    (tmp_path / "sbatch").write_text('#!/bin/sh\nprintf "%s\\n" "$@" >> arguments\necho 7\n')
    (tmp_path / "sbatch").chmod(0o755)
    place = {"cwd": tmp_path, "env": {"PATH": f"{tmp_path}:{os.environ['PATH']}"}}
    command = f"scaling strong {GRID} --ranks 1 --directory 5%j"
    refusal = run(f"{command} --sbatch=--comment=it's", status=2, **place).stderr
    assert "--sbatch must be quoted" in refusal
    run(f"{command} --sbatch", **place)
    assert "/5%%j/pint-00001-1.out" in (tmp_path / "arguments").read_text()


@pytest.mark.full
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
    # 431 and 430 nodes, each padded to 432, of 4 slices, in single precision.
    assert record["traffic"]["transpose_bytes"]["mean"] == 4 * applications * 432 * 4 * 4

    assert "holds another study" in run(f"{command} 2 --nt 9", status=2).stderr
    (tmp_path / "pint-00002-1.json").write_text(first[:100])
    assert (
        "pint-00002-1.json is damaged"
        in run(f"scaling report --directory {tmp_path}", status=2).stderr
    )


@pytest.mark.full
@pytest.mark.parametrize(("grow", "grid"), [("time", "40 x 20 x 16"), ("space", "57 x 28 x 8")])
def test_a_weak_study_grows_the_problem(tmp_path, grow, grid):
    assert grid in run(f"scaling weak {GRID} --grow {grow} --directory {tmp_path}").stdout
    assert (tmp_path / "stepping-00002-1.json").exists()


@pytest.mark.full
def test_a_projection_says_that_it_is_one_and_follows_its_flags(tmp_path):
    model = f"scaling model --directory {tmp_path}"
    printed = run(f"{model} --ranks 64 1024 --ns 512 --nt 512").stdout
    assert "Projection, not measurement" in printed
    assert "as fast as in the runs on one rank" in printed
    assert "overtake stepping" in printed

    run(f"scaling weak {GRID} --ranks 1 --directory {tmp_path}")
    printed = run(f"{model} --ranks 1 4 --ns 80").stdout
    assert "heston 80 x 40 x 8, weak" in printed
    one, four = (
        line.split("|") for line in printed.splitlines() if line[:1] == "|" and "%" in line
    )
    assert float(four[5].strip(" %")) == pytest.approx(100 * float(one[3]) / float(four[3]), abs=2)
    assert "must be heston" in run(f"{model} --example basket", status=2).stderr


@pytest.mark.full
def test_a_study_that_never_ran_does_not_keep_its_directory(tmp_path):
    command = f"scaling strong {GRID} --ranks 1 --directory {tmp_path} -ksp_type"
    run(f"{command} cg", status=2)
    assert "Strong scaling" in run(f"{command} gmres").stdout


def test_a_study_of_a_users_own_contract(tmp_path):
    job = f"{PUT} --vol 0.2 --cash-dividend 0.3:1 0.6:1 --dividend-yield -0.01 --greeks --windows 2"
    printed = run(f"scaling strong {job} --directory {tmp_path}").stdout
    assert "Strong scaling of a put under the bs model" in printed
    expected = run_json(f"price {job}")
    for name in ("auto-00001", "auto-00002", "stepping-00001", "space-00002"):
        result = json.loads((tmp_path / f"{name}-1.json").read_text())["result"]
        assert result["price"] == expected["price"]
        assert result["greeks"] == pytest.approx(expected["greeks"], rel=1e-13)
    assert (
        "holds another study"
        in run(f"scaling strong {job} --vol 0.3 --directory {tmp_path}", status=2).stderr
    )
    assert "Projection, not measurement" in run(f"scaling model --directory {tmp_path}").stdout


@pytest.mark.full
def test_a_study_takes_the_solvers_flags(tmp_path):
    flags = "--ns 64 --nt 8 --method pint --preconditioner projected --alpha 0.01 --step-b lu"
    run(f"scaling weak {PUT} --vol 0.2 {flags} --directory {tmp_path}")
    result = json.loads((tmp_path / "pint-00002-1.json").read_text())["result"]
    expected = run_json(f"price {PUT} --vol 0.2 {flags} --nt 16", 2)
    assert result["levels"][-1]["residuals"] == expected["levels"][-1]["residuals"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (f"weak {PUT} --vol 0.2", "a weak study enlarges a fixed grid"),
        (f"strong {PUT} --vol 0.2 --example bs", "--example excludes"),
        (f"strong {PUT}", "--vol"),
        ("strong --alpha 2", "--alpha"),
    ],
)
def test_a_study_that_cannot_run_is_refused_at_once(tmp_path, arguments, words):
    assert words in run(f"scaling {arguments} --directory {tmp_path}", status=2).stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.full
def test_a_weak_study_of_three_assets(tmp_path):
    flags = "--example basket --ns 20 --nv 8 --nt 8 --grow space"
    assert "25 x 10 x 10 x 8" in run(f"scaling weak {flags} --directory {tmp_path}").stdout
