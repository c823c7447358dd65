"""Each model that is built on a survey, with each feature of a contract, and its Greeks."""

import math
from dataclasses import replace

import numpy as np
import pytest
from diffusion_contracts import with_onlookers
from support import thorough
from truth import formulas

import mpipint as mp

MARKET = {"spot": 100, "rate": 0.04, "dividend_yield": 0.04}
"""The yield is the rate, as for a futures price."""
PLAIN = mp.BlackScholes(**MARKET, vol=0.25)
VARIANCE = {"v0": 0.05, "kappa": 2, "eta": 0.06, "xi": 0.4, "rho": -0.6}
HESTON = mp.Heston(**MARKET, **VARIANCE)
RATE = {"rate_reversion": 0.3, "rate_vol": 0.02}


DISGUISES = {
    "one variable": with_onlookers(PLAIN, 0),
    "two variables": with_onlookers(PLAIN, 1),
    "hull-white": replace(PLAIN, short_rate="hull-white", rate_reversion=0.3, rate_vol=1e-6),
    "cir": replace(PLAIN, short_rate="cir", rate_reversion=0.3, rate_vol=1e-6, rate_mean=0.04),
    "leverage": replace(HESTON, v0=1, eta=1, xi=1e-5, leverage=lambda t, s: 0.25),
    "sabr": mp.SABR(spot=100, rate=0.04, vol=0.25, beta=1, xi=1e-5, rho=0.3),
}
"""All of them are `PLAIN`."""
PUT = mp.Contract("put", 105, 0.75)
DATES = 0.25, 0.5, 0.75
STRANGLE = mp.Payoff(lambda s: np.maximum(np.maximum(95 - s, s - 110), 0))
CONTRACTS = {
    "bermudan": replace(PUT, exercise="bermudan", exercise_times=DATES),
    "late start": replace(PUT, payoff="call", exercise_from=0.3),
    "knock-out": replace(PUT, knock_out_below=80, knock_out_above=125, rebate=1),
    "knock-in": replace(PUT, knock_in_above=110, rebate=1),
    "watched knock-out": replace(PUT, knock_out_above=115, barrier_times=DATES),
    "watched knock-in": replace(PUT, knock_in_below=90, barrier_times=DATES),
    "digital": mp.Contract("digital-put", 90, 0.75, cash=20, knock_out_above=120),
    "own payoff": mp.Contract(STRANGLE, maturity=0.75, knock_in_below=92),
}
DIVIDENDS = {"cash_dividends": [(0.3, 3)], "proportional_dividends": [(0.6, 0.02)]}


@pytest.mark.sampled
@pytest.mark.parametrize("feature", CONTRACTS)
@pytest.mark.parametrize("name", DISGUISES)
def test_black_scholes_in_disguise(name, feature):
    paid = {} if name == "sabr" else DIVIDENDS
    contract, tol = CONTRACTS[feature], 4e-3
    expected = mp.price(contract, replace(PLAIN, **paid), tol=tol / 10)
    found = mp.price(contract, replace(DISGUISES[name], **paid), tol=tol)
    assert found.price == pytest.approx(expected.price, abs=tol)
    for greek in ("delta", "gamma", "theta"):
        assert found.greeks[greek] == pytest.approx(expected.greeks[greek], rel=0.02, abs=1e-3)


@pytest.mark.sampled
@pytest.mark.parametrize("method", ["pint", "stepping"])
@pytest.mark.parametrize("onlookers", [2, 3])
def test_three_and_four_variables(onlookers, method):
    contract = replace(PUT, knock_out_above=125)
    expected = mp.price(contract, replace(PLAIN, cash_dividends=[(0.3, 3)]))
    model = replace(with_onlookers(PLAIN, onlookers), cash_dividends=[(0.3, 3)])
    found = mp.price(contract, model, tol=0.02, solver=mp.Solver(method))
    assert found.price == pytest.approx(expected.price, abs=0.02)
    assert found.greeks[f"delta{onlookers + 1}"] == pytest.approx(0, abs=1e-2)


WITH_FORMULAS = {
    "hull-white": replace(PLAIN, short_rate="hull-white", **RATE, rate_rho=0.5),
    "vasicek": replace(PLAIN, short_rate="vasicek", **RATE, rate_rho=-0.5, rate_mean=0.02),
    "cir": replace(PLAIN, short_rate="cir", rate_reversion=0.3, rate_vol=0.1, rate_mean=0.03),
    "heston-hull-white": replace(HESTON, short_rate="hull-white", **RATE),
    "sabr": mp.SABR(spot=100, rate=0.04, vol=0.25, beta=0.5, xi=0.5, rho=0),
    "bachelier": mp.Bachelier(spot=-5, rate=0.04, normal_vol=20),
}


def european(model, payoff="put", **terms):
    return mp.Contract(payoff, model.spot + 5, 2, exercise="european", **terms)


def formula(contract, model):
    by_name = {"sabr": formulas.uncorrelated_sabr, "bachelier": formulas.bachelier}
    return by_name.get(model.name, formulas.by_fourier)(contract, model)


@pytest.mark.sampled
@pytest.mark.parametrize("times", [(), (0.5, 1, 1.5)])
@pytest.mark.parametrize("name", [thorough(n) if "heston" in n else n for n in WITH_FORMULAS])
def test_a_knock_in_and_a_knock_out_make_the_plain_option(name, times):
    model, tol = WITH_FORMULAS[name], 2e-3
    pair = (
        european(model, **{side: model.spot - 15}, barrier_times=times)
        for side in ("knock_in_below", "knock_out_below")
    )
    total = sum(mp.price(contract, model, tol=tol).price for contract in pair)
    assert total == pytest.approx(formula(european(model), model), abs=2 * tol)


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("name", "payoff"), [*((name, "put") for name in WITH_FORMULAS), ("vasicek", "digital-call")]
)
def test_greeks_are_the_derivatives_of_the_formula(name, payoff):
    model = WITH_FORMULAS[name]
    contract = replace(european(model, payoff), strike=model.spot + 20)

    def slope(moved, step):
        return (formula(contract, moved(step)) - formula(contract, moved(-step))) / (2 * step)

    def at(by):
        return formula(contract, model.with_spot(model.spot + by))

    def with_vol(by):
        if model.name == "heston":
            return replace(model, v0=(math.sqrt(model.v0) + by) ** 2)
        return model.shifted("normal_vol" if model.name == "bachelier" else "vol", by)

    expected = {
        "delta": (at(0.1) - at(-0.1)) / 0.2,
        "gamma": (at(0.5) - 2 * at(0) + at(-0.5)) / 0.25,
        "vega": slope(with_vol, 1e-3),
        "rho": slope(lambda by: model.shifted("rate", by), 1e-4),
    }
    greeks = mp.price(contract, model, greeks=True).greeks
    assert {greek: greeks[greek] for greek in expected} == pytest.approx(expected, rel=5e-3)


def test_the_vega_and_rho_of_a_diffusion():
    """Its `rate` only discounts, as that of a futures price does."""
    expected = mp.price(PUT, mp.Black(spot=100, rate=0.04, vol=0.25), greeks=True).greeks
    for rate in (0.04, mp.Curve([0.5, 1], [0.04, 0.04]), lambda t, s: 0.04):
        found = mp.price(PUT, replace(with_onlookers(PLAIN, 0), rate=rate), greeks=True)
        assert found.greeks == pytest.approx(expected, rel=5e-3)


def test_hull_white_gives_back_the_curve():
    curve = mp.Curve.from_zero_rates([1, 3, 10], [0.01, 0.03, 0.04])
    model = replace(PLAIN, rate=curve, short_rate="hull-white", **RATE, rate_rho=0.5)
    bond = mp.Contract(mp.Payoff(lambda s: 100.0), maturity=10, exercise="european")
    assert mp.price(bond, model).price == pytest.approx(100 * math.exp(-0.4), abs=1e-3)


@pytest.mark.parametrize(
    "model", [HESTON, mp.Merton(**MARKET, vol=0.2, jump_rate=1, jump_mean=-0.1, jump_vol=0.1)]
)
def test_a_put_written_as_a_payoff(model):
    own = mp.Contract(mp.Payoff(lambda s: np.maximum(105 - s, 0)), maturity=0.75)
    assert mp.price(own, model).price == pytest.approx(mp.price(PUT, model).price, abs=1e-3)


def test_a_spread_written_as_a_payoff():
    model = mp.TwoAsset(spot=100, spot2=95, rate=0.04, vol=0.25, vol2=0.3, rho=0.8)
    own = mp.Contract(mp.Payoff(lambda a, b: np.maximum(5 - (a - b), 0)), maturity=0.75)
    found, expected = (mp.price(each, model) for each in (own, mp.Contract("spread-put", 5, 0.75)))
    assert found.price == pytest.approx(expected.price, abs=1e-3)
    assert found.greeks == pytest.approx(expected.greeks, rel=0.01)
