"""The models that are built on a survey: on several ranks, in checkpoints, files and pictures."""

from dataclasses import replace

import numpy as np
import pytest
from diffusion_contracts import RUNS
from mpi4py import MPI
from support import on_ranks, resumed_again_and_again, thorough

import mpipint as mp
from mpipint.pricing.pricer import price_request


@pytest.fixture(autouse=True)
def _in_a_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.full
@pytest.mark.parametrize(
    ("method", "ranks", "space_ranks"),
    [("pint", 4, 2), ("stepping", 2, 2), thorough("pint", 3, 1), thorough("pint", 3, 3)],
)
def test_any_layout_gives_the_price_of_one_rank(method, ranks, space_ranks):
    on_ranks(ranks, "diffusions_as_on_one_rank", method, space_ranks)


@pytest.mark.full
@pytest.mark.parametrize("method", ["pint", "stepping"])
@pytest.mark.parametrize("name", RUNS)
def test_a_run_that_is_stopped_again_and_again_goes_on(name, method):
    request = replace(RUNS[name], solver=mp.Solver(method))
    expected = price_request(request, MPI.COMM_SELF).price
    assert resumed_again_and_again(request).price == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize(
    "change",
    [
        {"model": replace(RUNS["two variables"].model, vols=lambda t, s, y: [0.3 * s, 0.41])},
        {"model": replace(RUNS["two variables"].model, rate=lambda t, s, y: 0.051)},
        {"contract": replace(RUNS["two variables"].contract, payoff=mp.Payoff(np.sqrt))},
    ],
)
def test_a_checkpoint_knows_the_functions(change):
    request = replace(RUNS["two variables"], solver=mp.Solver(checkpoint="state"))
    price_request(request, MPI.COMM_SELF)
    with pytest.raises(mp.InputError, match="state"):
        price_request(replace(request, **change), MPI.COMM_SELF)


@pytest.mark.parametrize("name", RUNS)
def test_a_result_is_saved_and_drawn(name):
    result = price_request(RUNS[name], MPI.COMM_SELF)
    mp.save(result, "result.npz")
    loaded = mp.load("result.npz")
    assert loaded.summary() == result.summary()
    assert repr(loaded.contract) == repr(result.contract)
    np.testing.assert_array_equal(loaded.surface.value, result.surface.value)
    line = loaded.surface.line_spot, loaded.surface.line_value
    assert np.interp(result.model.spot, *line) == pytest.approx(result.price, rel=0.03)
    drawn, again = (mp.plot(each) for each in (result, loaded))
    assert [axes.get_title() for axes in again.axes] == [axes.get_title() for axes in drawn.axes]


def test_a_checkpoint_knows_the_sign_of_the_payoff():
    model, solver = mp.BlackScholes(spot=100, rate=0.05, vol=0.2), mp.Solver(checkpoint="state")
    long, short = (
        mp.Contract(mp.Payoff(payoff), maturity=1, exercise="european")
        for payoff in (lambda s: s - 100, lambda s: 100 - s)
    )
    mp.price(long, model, solver=solver)
    with pytest.raises(mp.InputError, match="another operator or payoff"):
        mp.price(short, model, solver=solver)


def test_a_saved_result_says_that_it_has_lost_the_functions():
    mp.save(price_request(RUNS["two variables"], MPI.COMM_SELF), "result.npz")
    loaded = mp.load("result.npz")
    with pytest.raises(mp.InputError, match="a saved result does not keep"):
        mp.price(loaded.contract, loaded.model)
