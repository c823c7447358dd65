"""Stopping, dying and resuming."""

import json
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest
from mpi4py import MPI
from support import CHILD, ROOT, command_line, run, run_json

import mpipint as mp
from mpipint.pricing.pricer import fulfil
from mpipint.pricing.request import Request

SLOW = "example bs --paper --ns 640 --nt 160"
"""34 policy iterations, each of them a chance to save."""


@pytest.fixture(scope="module")
def undisturbed():
    return run_json(SLOW)


def started(path, ranks):
    """A job that has saved once, and the process ids of its ranks."""
    command = command_line(f"{SLOW} --checkpoint {path} --checkpoint-interval 0 --json", ranks)
    job = subprocess.Popen(
        command, env=CHILD, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )
    while not path.exists():
        assert job.poll() is None, job.communicate()
        time.sleep(0.001)
    children = " ".join(
        task.read_text() for task in Path(f"/proc/{job.pid}/task").glob("*/children")
    )
    return job, list(map(int, children.split()))


@pytest.mark.parametrize(("number", "ranks_after"), [(signal.SIGUSR1, 3), (signal.SIGTERM, 1)])
def test_a_signal_to_one_rank_saves_and_stops_all(tmp_path, undisturbed, number, ranks_after):
    job, ranks = started(tmp_path / "state", 2)
    os.kill(ranks[-1], number)
    out, err = job.communicate(timeout=120)
    assert (job.returncode, out) == (1, "")
    assert err.count(f"stopped by {number.name}") == 1

    resumed = run_json(
        f"{SLOW} --checkpoint {tmp_path / 'state'} --record {tmp_path / 'record'}", ranks_after
    )
    assert resumed["price"] == pytest.approx(undisturbed["price"], abs=1e-7)
    assert resumed["policy_iterations"] == undisturbed["policy_iterations"]
    assert "checkpoint" in json.loads((tmp_path / "record").read_text())["phases"]


@pytest.mark.parametrize("victim", [0, 1])
def test_killing_a_rank_in_mid_write_leaves_the_last_checkpoint_good(tmp_path, undisturbed, victim):
    job, ranks = started(tmp_path / "state", 2)
    while job.poll() is None:
        os.kill(ranks[victim], signal.SIGSTOP)
        if (tmp_path / "state.partial").exists():
            break
        os.kill(ranks[victim], signal.SIGCONT)
        time.sleep(0.001)
    os.kill(ranks[victim], signal.SIGKILL)
    assert job.communicate(timeout=120)[0] == ""
    assert job.returncode != 0
    resumed = run_json(f"{SLOW} --checkpoint {tmp_path / 'state'} --space-ranks 2", 4)
    assert resumed["price"] == pytest.approx(undisturbed["price"], abs=1e-7)


class Stop(mp.MpipintError):
    pass


@pytest.mark.parametrize("method", ["pint", "stepping", "direct"])
def test_a_price_survives_being_stopped_at_every_chance(tmp_path, method):
    """Through grids, windows, a dividend and the solves for vega and rho."""
    contract = (
        mp.Contract("put", 100, 1, exercise="bermudan", exercise_times=[0.6])
        if method == "direct"
        else mp.Contract("put", 100, 1)
    )
    model, settings = (
        mp.BlackScholes(spot=100, rate=0.05, vol=0.2, cash_dividends=[(0.4, 3)]),
        {"tol": 0.05, "windows": 1, "greeks": True},
    )
    solver = mp.Solver(method, checkpoint=tmp_path / "state", checkpoint_interval=0)
    result, stops = None, 0
    while result is None:
        chances = iter(range(1))

        def monitor(*_, chances=chances):
            if next(chances, None) is None:
                raise Stop

        try:
            result = fulfil(
                Request(contract, model, solver=solver, **settings), MPI.COMM_SELF, monitor
            )
        except Stop:
            stops += 1
    expected = mp.price(contract, model, solver=mp.Solver(method), **settings)
    assert stops > 10
    assert result.price == pytest.approx(expected.price, abs=1e-5)
    assert result.greeks == pytest.approx(expected.greeks, rel=1e-3)
    assert result.boundary.below == pytest.approx(expected.boundary.below, rel=1e-3, nan_ok=True)


def test_auto_goes_on_with_the_method_that_saved(tmp_path):
    arguments = mp.Contract("put", 100, 1), mp.BlackScholes(spot=100, rate=0.05, vol=0.2)
    first = mp.price(*arguments, solver=mp.Solver("pint", checkpoint=tmp_path / "state"))
    again = mp.price(*arguments, solver=mp.Solver(checkpoint=tmp_path / "state"))
    assert (again.method, again.price) == ("pint", first.price)


def test_a_damaged_or_foreign_checkpoint_is_refused_by_name_and_kept(tmp_path):
    path, command = tmp_path / "state", f"example bs --ns 200 --checkpoint {tmp_path / 'state'}"
    run(command, ranks=2)
    good = path.read_bytes()
    assert (
        f"{path} belongs to another problem" in run(f"{command} --nt 81", ranks=2, status=2).stderr
    )
    middle = len(good) // 3
    for damaged in (
        good[:-1],
        good[:middle] + b"\xff\x01" + good[middle + 2 :],
        good[:-9] + b"x" + good[-8:],
        b"",
        b"notes",
    ):
        path.write_bytes(damaged)
        assert f"{path} is damaged" in run(command, ranks=2, status=2).stderr
        assert path.read_bytes() == damaged


def test_a_checkpoint_of_format_1_resumes(tmp_path):
    shutil.copy(ROOT / "tests/data/stored/checkpoint-1", tmp_path / "state")
    command = (
        "price --payoff put --spot 100 --strike 100 --maturity 1 --rate 0.03 --vol 0.15 "
        "--method pint"
    )
    assert run_json(f"{command} --checkpoint {tmp_path / 'state'}", 2)["price"] == pytest.approx(
        4.8206438, abs=1e-3
    )


def test_a_save_that_fails_does_not_cost_the_price(tmp_path):
    (tmp_path / "state.partial").mkdir()
    done = run(f"example heston --nt 10 --checkpoint {tmp_path / 'state'} --json", ranks=2)
    assert json.loads(done.stdout)["price"] == pytest.approx(0.780152, abs=2e-6)
    assert done.stderr.count("going on without this checkpoint") == 1
