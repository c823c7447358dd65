"""Stopping, dying and resuming."""

import json
import os
import shutil
import signal
import subprocess
import time
from dataclasses import make_dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from support import CHILD, PUT, ROOT, command_line, run, run_json, with_fault

import mpipint as mp
from mpipint.compat.checkpoints import identity_of
from mpipint.pde import timeline
from mpipint.pde.meshes import spread
from mpipint.pricing.pricer import price_request
from mpipint.pricing.request import Request
from mpipint.solver.running import identity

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
    return job, ranks_under(job.pid)


def ranks_under(pid):
    """Some launchers have a process of their own between themselves and the ranks."""
    lists = " ".join(task.read_text() for task in Path(f"/proc/{pid}/task").glob("*/children"))
    return [rank for child in lists.split() for rank in ranks_under(int(child))] or [pid]


@pytest.mark.sampled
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


@pytest.mark.full
@pytest.mark.parametrize("victim", [0, 1])
def test_killing_a_rank_in_mid_write_leaves_the_last_checkpoint_good(tmp_path, undisturbed, victim):
    job, ranks = started(tmp_path / "state", 2)
    while job.poll() is None:
        os.kill(ranks[victim], signal.SIGSTOP)
        if list(tmp_path.glob("state.*.partial")):
            break
        os.kill(ranks[victim], signal.SIGCONT)
        time.sleep(0.001)
    os.kill(ranks[victim], signal.SIGKILL)
    assert "price" not in job.communicate(timeout=120)[0]
    assert job.returncode != 0
    resumed = run_json(f"{SLOW} --checkpoint {tmp_path / 'state'} --space-ranks 2", 4)
    assert resumed["price"] == pytest.approx(undisturbed["price"], abs=1e-7)
    assert [path.name for path in tmp_path.iterdir()] == ["state"]


class Stop(mp.MpipintError):
    pass


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("method", "terms"),
    [
        *((method, {}) for method in ("pint", "stepping", "direct")),
        ("direct", {"exercise": "bermudan", "exercise_times": [0.6]}),
    ],
)
def test_a_price_survives_being_stopped_at_every_chance(tmp_path, method, terms):
    """Through grids, windows, a dividend and the solves for vega and rho. `direct` takes minutes
    on their grids, unless the option is Bermudan."""
    contract = mp.Contract("put", 100, 1, **terms)
    model, settings = (
        mp.BlackScholes(spot=100, rate=0.05, vol=0.2, cash_dividends=[(0.4, 3)]),
        {"tol": 0.05, "windows": 1, "greeks": method != "direct" or bool(terms)},
    )
    solver = mp.Solver(method, checkpoint=tmp_path / "state", checkpoint_interval=0)
    result, stops = None, 0
    while result is None:
        chances = iter(range(1))

        def monitor(*_, chances=chances):
            if next(chances, None) is None:
                raise Stop

        try:
            result = price_request(
                Request(contract, model, solver=solver, **settings), MPI.COMM_SELF, monitor
            )
        except Stop:
            stops += 1
    expected = mp.price(contract, model, solver=mp.Solver(method), **settings)
    assert stops > 10
    assert result.price == pytest.approx(expected.price, abs=1e-5)
    assert result.greeks == pytest.approx(expected.greeks, rel=1e-3)
    assert result.boundary.below == pytest.approx(expected.boundary.below, rel=1e-3, nan_ok=True)


@pytest.mark.sampled
@pytest.mark.parametrize("chance", range(1, 14))
def test_direct_resumes_from_an_iterate_below_the_obstacle(tmp_path, chance):
    case = mp.Contract("put", 100, 1), mp.BlackScholes(spot=100, rate=0.05, vol=0.2)
    solver = mp.Solver("direct", checkpoint=tmp_path / "state", checkpoint_interval=0)
    request, chances = Request(*case, grid=mp.Grid(128, nt=16), solver=solver), iter(range(chance))

    def monitor(*_):
        if next(chances, None) is None:
            raise Stop

    with pytest.raises(Stop):
        price_request(request, MPI.COMM_SELF, monitor)
    expected = mp.price(*case, grid=request.grid).price
    assert price_request(request, MPI.COMM_SELF).price == pytest.approx(expected, abs=1e-6)


@pytest.mark.sampled
@pytest.mark.parametrize("chance", [1, 2, 4])
def test_a_start_that_stepping_has_half_made_is_not_lost(tmp_path, chance):
    case = mp.Contract("put", 100, 1), mp.BlackScholes(spot=100, rate=0.05, vol=0.2)
    solver = mp.Solver("pint", checkpoint=tmp_path / "state", checkpoint_interval=0)
    request, chances = (
        Request(*case, grid=mp.Grid(8192, nt=192), solver=solver),
        iter(range(chance)),
    )

    def monitor(*_):
        if next(chances, None) is None:
            raise Stop

    with pytest.raises(Stop):
        price_request(request, MPI.COMM_SELF, monitor)
    resumed = mp.price(*case, grid=request.grid, solver=replace(solver, checkpoint_interval=600))
    fresh = mp.price(*case, grid=request.grid, solver=mp.Solver("pint"))
    assert resumed.gmres_iterations == fresh.gmres_iterations


def test_auto_goes_on_with_the_method_that_saved(tmp_path):
    arguments = mp.Contract("put", 100, 1), mp.BlackScholes(spot=100, rate=0.05, vol=0.2)
    first = mp.price(*arguments, solver=mp.Solver("pint", checkpoint=tmp_path / "state"))
    again = mp.price(*arguments, solver=mp.Solver(checkpoint=tmp_path / "state"))
    assert (again.method, again.price) == ("pint", first.price)


@pytest.mark.full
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


HESTON = "price --model heston --payoff"
DIVIDEND = (
    "--spot 100 --strike 100 --maturity 1 --rate 0.04 --v0 0.04 --kappa 2.5 --eta 0.05 --xi 0.7 "
    "--rho -0.7 --cash-dividend 0.4:1"
)
ON_A_GRID = "--strike 100 --maturity 1 --rate 0.04 --method pint --ns 24 --nt 9"
ONE = f"--payoff put --spot 100 {ON_A_GRID}"
VARIANCE = "--v0 0.04 --kappa 2.5 --eta 0.05 --xi 0.7 --rho -0.7 --nv 8"
JUMPS = "--jump-rate 0.5 --jump-mean -0.1 --jump-vol 0.2"
THREE = f"--spots 100 90 110 --vols 0.3 0.2 0.4 --correlation 0.3 0.1 0.5 --nv 6 {ON_A_GRID}"
OF_EACH_MODEL = {
    "black": f"price --model black {ONE} --vol 0.5:0.2 1:0.3",
    "knock-out": f"price {ONE} --vol 0.2 --knock-out-below 80 --rebate 1",
    "knock-in": f"price {ONE} --vol 0.2 --knock-in-below 90",
    "quanto": f"price {ONE} --vol 0.2 --foreign-rate 0.01 --fx-vol 0.1 --fx-rho 0.3",
    "merton": f"price --model merton {ONE} --vol 0.2 {JUMPS} --proportional-dividend 0.5:0.02",
    "kou": f"price --model kou {ONE} --vol 0.2 --jump-rate 1 --jump-up-probability 0.3 "
    "--jump-up-decay 20 --jump-down-decay 10",
    "bates": f"price --model bates {ONE} {VARIANCE} {JUMPS}",
    "cev": f"price --model cev {ONE} --vol 0.2 --beta 0.5 --exercise bermudan "
    "--exercise-times 0.3 0.6",
    "local-vol": f"price --model local-vol {ONE} --vol-surface {ROOT}/tests/data/stored/vols.csv",
    "two-asset": f"price --model two-asset --payoff max-put --spot 100 --spot2 95 --vol 0.2 "
    f"--vol2 0.3 --rho 0.4 --nv 12 {ON_A_GRID}",
    "basket": f"price --model multi-asset --payoff basket-put {THREE}",
    "ridges": f"price --model multi-asset --payoff min-call {THREE.replace('ns 24', 'ns 8')}",
}
"""Release 72059f4 wrote each of these in the middle of its second window."""
STORED = {
    "checkpoint-1": (f"price {PUT} --vol 0.15 --method pint", 4.8206438, 1e-3),
    "checkpoint-2": (f"price {PUT} --vol 0.15", 4.8206438, 1e-3),
    "checkpoint-1-heston": (
        f"{HESTON} put --spot 100 --strike 111.089 --maturity 0.943 --rate 0.022 "
        "--dividend-yield 0.005 --v0 0.014 --kappa 1.363 --eta 0.038 --xi 0.737 --rho -0.494",
        11.38081,
        1e-3,
    ),
    # The run that wrote this one ended twice the tolerance off.
    "checkpoint-1-finished": (
        f"{HESTON} call --spot 1914 --strike 2000 --maturity 0.5 --rate 0.02 --v0 0.08958 "
        "--kappa 9.443 --eta 0.02136 --xi 2.9695 --rho -0.9129",
        25.4037317,
        0.01914,
    ),
    "checkpoint-1-greeks": (
        "price --payoff put --spot 100 --strike 100 --maturity 1 --rate 0.5:0 1:0 --vol 0.3 "
        "--cash-dividend 0.5:70 --greeks --ns 200 --nt 60",
        None,
        1e-2,
    ),
    "checkpoint-2-pint": (f"{HESTON} put {DIVIDEND} --method pint", 6.72541, 1e-3),
    "checkpoint-2-greeks": (
        f"{HESTON} put {DIVIDEND} --method pint --ns 64 --nv 8 --nt 10 --greeks",
        None,
        1e-6,
    ),
    "checkpoint-3": (f"{HESTON} put {DIVIDEND} --greeks", 6.72541, 1e-3),
    "checkpoint-3-surveyed": (
        f"price {PUT} --vol 0.25 --maturity 3 --rate 0.04 --dividend-yield 0.01 --method pint "
        "--short-rate hull-white --rate-reversion 0.1 --rate-vol 0.015 --rate-rho 0.4 --tol 0.01",
        13.49434,
        0.01,
    ),
    **{f"checkpoint-2-{name}": (command, None, 1e-6) for name, command in OF_EACH_MODEL.items()},
    # Its payoff was rounded as the processor's round-off fell. Its release resumes it to this.
    "checkpoint-2-ridges": (OF_EACH_MODEL["ridges"], 3.2766181, 1e-6),
    "checkpoint-1-example": ("example heston --ns 40 --nv 20 --nt 10", None, 1e-6),
}


def solves_in(path):
    data = path.read_bytes()
    return json.loads(data[data.rindex(b'{"identity"') :])["solutions"]


@pytest.mark.sampled
@pytest.mark.parametrize("name", STORED)
def test_a_released_checkpoint_resumes_with_its_work(tmp_path, name):
    (command, value, tol), path = STORED[name], tmp_path / "state"
    shutil.copy(ROOT / "tests/data/stored" / name, path)
    stored = solves_in(path)
    result = run_json(f"{command} --checkpoint {path}", 2)
    if value is None:  # on a fixed grid, a fresh run is the measure
        fresh = run_json(command)
        value = fresh["price"]
        assert result["greeks"] == pytest.approx(fresh["greeks"], rel=0.02)
    assert result["price"] == pytest.approx(value, abs=tol)

    now = solves_in(path)
    if name != "checkpoint-1-greeks":  # the adjoint has no use for its solves with bumps
        assert all(solve["label"] for solve in now), "some stored solve was not taken up"
    for number, (before, after) in enumerate(zip(stored, now, strict=False), 1):
        assert after["work"]["policy_iterations"] >= before["work"]["policy_iterations"]
        if number < len(stored) and before["steps_done"] == after["steps_done"]:
            assert {name: after["work"][name] for name in before["work"]} == before["work"]
    first = next(
        solve for solve in now if solve["work"]["seconds"] == result["levels"][0]["seconds"]
    )
    assert now.index(first) < len(stored)
    assert run_json(f"{command} --checkpoint {path}")["price"] == result["price"]
    assert solves_in(path) == now


def test_an_identity_survives_a_new_field_but_not_its_use():
    old = make_dataclass("Request", [("strike", float), ("dates", tuple, ())])
    new = make_dataclass("Request", [("strike", float), ("dates", tuple, ()), ("cap", float, 0.0)])
    text = f"{old(100.0, ((0.5, -1.0),))}, views=True, from the nested start"
    run_of = {"views": True, "start": "nested"}
    for stored in (
        identity_of(text),
        json.loads(
            json.dumps(identity.describe({"problem": old(100.0, ((0.5, -1.0),)), **run_of}))
        ),
    ):
        for request, differing in (
            (new(100.0, ((0.5, -1.0),)), None),
            (new(100.0, ((0.5, -1.0),), 5.0), "cap"),
            (new(100.0), "dates"),
            (new(99.0, ((0.5, -1.0),)), "strike"),
        ):
            assert identity.difference(stored, {"problem": request, **run_of}) == differing


def test_a_checkpoint_keeps_its_mesh_when_the_design_is_retuned(tmp_path, monkeypatch):
    put, model = mp.Contract("put", 100, 1), mp.BlackScholes(spot=100, rate=0.03, vol=0.15)
    solver = mp.Solver(checkpoint=tmp_path / "state")
    first = mp.price(put, model, solver=solver)
    monkeypatch.setattr(timeline, "_GRADING", 2.9)
    monkeypatch.setattr(spread.Spread, "base", 40)
    assert mp.price(put, model).price != first.price
    again = mp.price(put, model, solver=solver)
    assert (again.price, again.levels) == (first.price, first.levels)


@pytest.mark.parametrize("changed", ["vols", "payoff"])
def test_a_checkpoint_of_another_function_is_refused_and_kept(tmp_path, changed):
    def price(vols=0.2, payoff=100):
        model = mp.Diffusion(
            start={"spot": 100},
            drift=lambda t, s: [0.03 * s],
            vols=lambda t, s: [vols * s],
            rate=0.03,
            positive=["spot"],
        )
        put = mp.Contract(mp.Payoff(lambda s: np.maximum(payoff - s, 0)), maturity=1)
        return mp.price(put, model, solver=mp.Solver(checkpoint=tmp_path / "state"))

    first, saved = price(), (tmp_path / "state").read_bytes()
    with pytest.raises(mp.InputError, match="made with another operator or payoff"):
        price(**{changed: {"vols": 0.2001, "payoff": 100.01}[changed]})
    assert (tmp_path / "state").read_bytes() == saved
    assert price().levels == first.levels


def test_a_save_that_fails_does_not_cost_the_price(tmp_path):
    command = f"example heston --nt 10 --checkpoint {tmp_path / 'state'} --json"
    done = with_fault("full_disk", 1, command, ranks=2)
    assert json.loads(done.stdout)["price"] == pytest.approx(0.780152, abs=2e-6)
    assert done.stderr.count("going on without this checkpoint") == 1
    assert not list(tmp_path.iterdir())


def test_a_host_that_remembers_names_damages_nothing(tmp_path):
    command = f"example heston --checkpoint {tmp_path / 'state'} --checkpoint-interval 0 --json"
    first = json.loads(with_fault("cached_names", 1, command, ranks=2).stdout)
    again = json.loads(run(command, ranks=2).stdout)
    assert (again["price"], again["levels"]) == (first["price"], first["levels"])
