"""Barriers in their special cases."""

import math
from dataclasses import replace

import numpy as np
import pytest
import truth
from support import thorough
from truth import lattice

import mpipint as mp

MARKET = {"spot": 100, "rate": 0.05, "dividend_yield": 0.01}
BS = mp.BlackScholes(**MARKET, vol=0.25)
PUT = truth.american(-1, 100, 110, 1, 0.05, 0.01, 0.25)


def put(**terms):
    return mp.Contract("put", 110, 1, **terms)


@pytest.mark.parametrize(
    ("terms", "value", "delta"),
    [
        ({"knock_out_below": 101, "rebate": 2}, 2, 0),
        ({"knock_out_above": 99}, 0, 0),
        ({"knock_out_below": 100, "rebate": 2}, 10, -1),
        ({"knock_out_above": 100, "rebate": 12}, 12, 0),
        ({"knock_out_below": 100, "rebate": 2, "exercise": "european"}, 2, 0),
        ({"knock_out_below": 100, "rebate": 2, "exercise_from": 0.5}, 2, 0),
    ],
)
@pytest.mark.filterwarnings("ignore:the option is knocked out already")
def test_a_spot_at_or_past_a_knock_out(terms, value, delta):
    result = mp.price(put(**terms), BS, greeks=True)
    assert (result.price, result.greeks["delta"], result.greeks["vega"]) == (value, delta, 0)


@pytest.mark.parametrize(
    ("terms", "value"),
    [
        ({"knock_in_below": 100, "rebate": 2}, PUT),
        ({"knock_in_above": 90}, PUT),
        ({"knock_in_below": 100 - 1e-9}, PUT),
        ({"knock_out_below": 100 - 1e-9}, 10),
        ({"knock_out_above": 1e4}, PUT),
        ({"knock_in_above": 1e4, "rebate": 2}, 2 * math.exp(-0.05)),
        ({"knock_out_below": 99.999, "knock_out_above": 100.001, "rebate": 20}, 20),
    ],
)
@pytest.mark.parametrize("method", ["pint", "stepping"])
def test_barriers_that_are_certain_or_out_of_reach(terms, value, method):
    found = mp.price(put(**terms), BS, solver=mp.Solver(method))
    assert found.price == pytest.approx(value, abs=1e-3)


def test_an_expired_barrier_option():
    assert mp.price(replace(put(knock_in_below=90, rebate=3), maturity=0), BS).price == 3
    assert mp.price(replace(put(knock_out_below=90, rebate=3), maturity=0), BS).price == 10


def test_a_dividend_today_that_crosses_the_barrier():
    model = replace(BS, cash_dividends=[(0, 8)])
    assert mp.price(put(knock_out_below=95, rebate=1), model).price == 10
    assert mp.price(put(knock_out_below=95, rebate=1, exercise="european"), model).price == 1
    after = truth.american(-1, 92, 110, 1, 0.05, 0.01, 0.25)
    assert mp.price(put(knock_in_below=95), model).price == pytest.approx(after, abs=1e-3)


@pytest.mark.full
@pytest.mark.parametrize("time", [thorough(0.02), 0.5, 1])
@pytest.mark.parametrize("exercise", ["american", "european"])
@pytest.mark.parametrize("way", ["in", "out"])
@pytest.mark.parametrize("payoff", ["put", "call"])
def test_a_later_dividend_that_crosses_the_barrier(payoff, way, exercise, time):
    terms = {f"knock_{way}_below": 90, "rebate": 1.5, "exercise": exercise}
    contract = mp.Contract(payoff, 100 if payoff == "put" else 85, 1, **terms)
    model = replace(BS, cash_dividends=[(time, 9)])
    expected = lattice.price(contract, model, 60)
    assert mp.price(contract, model).price == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("level", [99.999, 100 - 1e-7])
@pytest.mark.parametrize("way", ["in", "out"])
def test_greeks_a_hair_from_the_barrier(way, level):
    contract = mp.Contract("call", 100, 1, exercise="european", **{f"knock_{way}_below": level})

    def moved(name, by):
        return truth.barrier_european(contract, BS.shifted(name, by))

    greeks = mp.price(contract, BS, greeks=True).greeks
    for greek, name in (("delta", "spot"), ("vega", "vol"), ("rho", "rate")):
        slope = (moved(name, 1e-6) - moved(name, 0)) / 1e-6
        assert greeks[greek] == pytest.approx(slope, rel=2e-3, abs=1e-3)


def test_a_call_is_exercised_at_its_upper_barrier():
    contract, model = (
        mp.Contract("call", 100, 1, knock_out_above=120),
        replace(BS, dividend_yield=0),
    )
    result = mp.price(contract, model)
    expected = truth.barrier_european(replace(contract, rebate=20), model)
    assert result.price == pytest.approx(expected, abs=1e-3)
    assert result.boundary.above == pytest.approx(np.full(len(result.boundary.times), 120))


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"knock_out_below": 90, "knock_in_above": 120}, "knock_in_above cannot be combined"),
        ({"knock_out_below": 120, "knock_out_above": 90}, "must be below the upper barrier"),
        ({"knock_in_below": 0}, "knock_in_below must be a finite number above 0"),
        ({"rebate": 1}, "rebate is only for an option with a barrier"),
        ({"payoff": "max-put", "knock_out_above": 120}, "only for an option on one asset"),
        ({"exercise": "european", "exercise_from": 0.5}, "only for American"),
        ({"exercise_from": 2}, "must not be after the maturity"),
    ],
)
def test_what_is_refused(terms, words):
    with pytest.raises(mp.InputError, match=words):
        mp.price(replace(put(), **terms), mp.BlackScholes(spot=100, rate=0.05, vol=0.2))


@pytest.mark.parametrize("tol", [1e-3, 3e-4])
def test_an_american_put_whose_boundary_starts_again_at_each_watch(tol):
    put = mp.Contract("put", 100, 1, knock_out_below=93, barrier_times=[0.25, 0.5, 0.75, 1])
    model = mp.BlackScholes(spot=100, rate=0.05, vol=0.2)
    value = mp.price(put, model, tol=2e-5).price
    assert mp.price(put, model, tol=tol).price == pytest.approx(value, abs=tol / 2)
