"""Jumps, local volatility and barriers on several ranks, and through checkpoints."""

from dataclasses import replace

import pytest
from mpi4py import MPI
from support import PUT, request_of, resumed_again_and_again, run_json, thorough

import mpipint as mp
from mpipint.pricing.pricer import price_request

BATES = (
    "--model bates --v0 0.04 --kappa 2 --eta 0.05 --xi 0.4 --rho -0.6 --jump-rate 3 "
    "--jump-mean -0.05 --jump-vol 0.08 --ns 50 --nv 12 --nt 24"
)
KOU = (
    "--model kou --vol 0.2 --jump-rate 2 --jump-up-probability 0.3 --jump-up-decay 12 "
    "--jump-down-decay 8 --ns 100 --nt 30"
)
LOCAL = "--model local-vol --vol-surface vols.csv --ns 100 --nt 30"
CASES = {
    "bates": f"{BATES} --knock-out-below 80 --rebate 1 --cash-dividend 0.5:3",
    "bates-in": f"{BATES} --knock-in-below 90 --knock-in-above 115 --cash-dividend 0.5:3",
    "kou-call": f"{KOU} --payoff call --dividend-yield 0.05 --knock-out-above 140",
    "local-in": f"{LOCAL} --knock-in-above 110 --proportional-dividend 0.3:2% --exercise-from 0.1",
}


@pytest.fixture(autouse=True)
def _in_a_directory_with_a_surface(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "vols.csv").write_text("time,spot,vol\n0,70,0.3\n0,130,0.15\n1,70,0.4\n1,130,0.3\n")


def alone(name, method):
    return request_of(f"price {PUT} {CASES[name]} --method {method}")


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("method", "ranks", "space_ranks"),
    [
        ("pint", 4, 2),
        ("stepping", 2, 2),
        thorough("pint", 3, 1),
        thorough("pint", 3, 3),
        thorough("pint", 7, 1),
    ],
)
@pytest.mark.parametrize("name", CASES)
def test_any_layout_gives_the_price_of_one_rank(name, method, ranks, space_ranks):
    expected = price_request(alone(name, "direct"), MPI.COMM_SELF)
    found = run_json(
        f"price {PUT} {CASES[name]} --method {method} --space-ranks {space_ranks}", ranks
    )
    assert found["price"] == pytest.approx(expected.price, abs=2e-6)
    assert found["greeks"] == pytest.approx(expected.greeks, rel=1e-4, abs=1e-5)
    assert not any(level["fallbacks"] for level in found["levels"])


@pytest.mark.full
@pytest.mark.parametrize("method", ["pint", "stepping"])
@pytest.mark.parametrize("name", CASES)
def test_a_run_that_is_stopped_again_and_again_goes_on(name, method):
    request = alone(name, method)
    expected = price_request(request, MPI.COMM_SELF).price
    assert resumed_again_and_again(request).price == pytest.approx(expected, abs=2e-6)


def test_a_checkpoint_knows_its_surface(tmp_path):
    request = replace(alone("local-in", "stepping"), solver=mp.Solver(checkpoint="state"))
    price_request(request, MPI.COMM_SELF)
    other = replace(request.model, vol_surface=lambda t, s: 0.2)
    with pytest.raises(mp.InputError, match="state"):
        price_request(replace(request, model=other), MPI.COMM_SELF)
