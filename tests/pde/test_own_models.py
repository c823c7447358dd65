"""Models that are unlike an asset's price: near a bound, or with steps in their coefficients."""

import math

import numpy as np
import pytest
import truth
from scipy.linalg import solve_banded
from scipy.stats import ncx2
from truth import formulas

import mpipint as mp


def european(payoff, strike=0, maturity=1):
    return mp.Contract(payoff, strike, maturity, exercise="european")


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("start", "vol", "maturity"),
    [(1e-4, 0.3, 5), (5e-4, 0.3, 30), (1e-3, 1, 5), (1e-5, 0.1, 5), (0, 0.3, 5), (0.05, 0.2, 2)],
)
def test_a_square_root_rate_that_starts_near_zero(start, vol, maturity):
    def model(rate):
        return mp.Diffusion(
            start={"r": start},
            drift=lambda t, r: [0.5 * (0.04 - r)],
            vols=lambda t, r: [vol * np.sqrt(r)],
            rate=rate,
            positive=["r"],
        )

    cir = {"short_rate": "cir", "rate_reversion": 0.5, "rate_vol": vol, "rate_mean": 0.04}
    bond = formulas.bond(mp.BlackScholes(spot=1, rate=start, vol=0, **cir), maturity)
    found = mp.price(european(mp.Payoff(lambda r: 1), 0, maturity), model(lambda t, r: r), tol=1e-5)
    assert found.price == pytest.approx(bond, abs=1e-5)

    decay = math.exp(-0.5 * maturity)
    unit = vol**2 * (1 - decay) / 2
    law = ncx2(0.08 / vol**2, max(start * decay / unit, 1e-12), scale=unit)
    found = mp.price(european("call", 0.04, maturity), model(0), tol=1e-5)
    assert found.price == pytest.approx(law.expect(lambda r: r - 0.04, lb=0.04), abs=1e-5)


def call_on_even_cells(drift, vol, rate):
    """At 100, from 100. The coefficients' steps lie halfway between nodes."""
    h, steps = 0.05, 2000
    x = np.arange(-80 + h / 2, 280, h)
    a, b = vol(x) ** 2 / (2 * h**2) + 0 * x, drift(x) / (2 * h)
    bands = np.array([np.roll(-a - b, 1), 2 * a + rate(x), np.roll(b - a, -1)]) / steps
    bands[0, 1] = bands[2, -2] = bands[1, 0] = bands[1, -1] = 0
    middle = np.array([[0], [1], [0]])
    before = np.maximum(x - 100, 0)
    now = solve_banded((1, 1), bands + middle, before)
    for _ in range(steps - 1):
        before, now = now, solve_banded((1, 1), bands + 1.5 * middle, 2 * now - before / 2)
    return np.interp(100, x, now)


USUAL = {"drift": lambda s: 0, "vol": lambda s: 20, "rate": lambda s: 0}
STEPS = {
    "corridor": {"rate": lambda s: 1.0 * (abs(s - 110) < 5)},
    "thin corridor": {"rate": lambda s: 5.0 * (abs(s - 110) < 0.5)},
    "drift": {"drift": lambda s: np.where(s > 120, -20, 10)},
    "vol": {"vol": lambda s: np.where(s < 110, 30, 15)},
    "all": {"vol": lambda s: np.where(s < 95, 10, 25), "drift": lambda s: 10.0 * (s < 95)},
}


@pytest.mark.sampled
@pytest.mark.parametrize("name", STEPS)
def test_a_step_in_a_coefficient(name):
    drift, vol, rate = (USUAL | STEPS[name]).values()
    model = mp.Diffusion(
        start={"s": 100},
        drift=lambda t, s: [drift(s)],
        vols=lambda t, s: [vol(s)],
        rate=lambda t, s: rate(s),
    )
    value = call_on_even_cells(drift, vol, rate)
    for tol in (1e-2, 1e-3, 2e-4):
        price = mp.price(european("call", 100), model, tol=tol).price
        assert price == pytest.approx(value, abs=tol)

    second = mp.Diffusion(
        start={"x": 0, "s": 100},
        drift=lambda t, x, s: [0, drift(s)],
        vols=lambda t, x, s: [1, vol(s)],
        correlation=0.3,
        rate=lambda t, x, s: rate(s),
    )
    call = european(mp.Payoff(lambda x, s: np.maximum(s - 100, 0)))
    assert mp.price(call, second, tol=2e-3).price == pytest.approx(value, abs=2e-3)


@pytest.mark.parametrize("tol", [1e-4, 3e-6])
def test_a_variable_that_stops_at_a_bound(tol):
    """It is a martingale, and x (1 − x) decays at the rate 1."""
    model = mp.Diffusion(
        start={"x": 0.3},
        drift=lambda t, x: [0],
        vols=lambda t, x: [np.sqrt(np.maximum(x * (1 - x), 0))],
        rate=0,
        positive=["x"],
    )
    price = mp.price(european(mp.Payoff(np.square), 0, 2), model, tol=tol).price
    assert price == pytest.approx(0.3 - 0.21 * math.exp(-2), abs=tol)


def test_a_price_that_freezes_is_one_that_is_knocked_out():
    model = mp.Diffusion(
        start={"s": 100}, drift=lambda t, s: [0], vols=lambda t, s: [20.0 * (s > 70)], rate=0
    )
    free = mp.Bachelier(spot=100, rate=0, normal_vol=20)
    put, mirrored = (formulas.bachelier(european("put", strike, 5), free) for strike in (100, 40))
    assert mp.price(european("put", 100, 5), model).price == pytest.approx(put - mirrored, abs=1e-3)


@pytest.mark.parametrize("centre", [4905, 4915, 4950, 5085])
def test_a_payoff_that_is_below_zero_only_here_and_there(centre):
    model = mp.BlackScholes(spot=5000, rate=0.05, vol=0.15)
    short = mp.Payoff(lambda s: -100 * np.maximum(5 - abs(s - centre), 0))
    calls = [formulas.by_fourier(european("call", centre + x, 0.02), model) for x in (-5, 0, 5)]
    price = mp.price(european(short, 0, 0.02), model).price
    assert price == pytest.approx(np.dot([-100, 200, -100], calls), abs=0.05)


@pytest.mark.parametrize("written", ["cev", "sabr"])
def test_a_payment_on_default(written):
    """The price is a Brownian motion that stops at 0."""
    terms = {"spot": 100, "rate": 0, "vol": 0.8, "beta": 0}
    model = mp.CEV(**terms) if written == "cev" else mp.SABR(**terms, xi=0, rho=0)
    chance = math.erfc(100 / 80 / math.sqrt(2))
    for claim in (european("digital-put", 1e-6), european(mp.Payoff(lambda s: s < 1e-6))):
        assert mp.price(claim, model, tol=1e-4).price == pytest.approx(chance, abs=1e-4)
    for claim in (european("digital-put", 0), european(mp.Payoff(lambda s: s <= 0))):
        with pytest.raises(mp.InputError, match="payoff has a step at 0"):
            mp.price(claim, model)


def test_a_call_keeps_parity_where_the_price_is_no_martingale():
    model = mp.SABR(spot=0.03, rate=0, vol=0.3, beta=1, xi=0.5, rho=0.5)
    call = european(mp.Payoff(lambda s: np.maximum(s - 0.035, 0)), 0, 5)
    put = mp.price(european("put", 0.035, 5), model, tol=2e-6).price
    assert mp.price(call, model, tol=1e-5).price == pytest.approx(put - 0.005, abs=1e-5)


@pytest.mark.parametrize(("maturity", "vol", "shift"), [(5, 0.8, 0), (5, 0.8, 20), (10, 0.5, 0)])
def test_a_call_on_a_heavy_tail_that_is_not_declared_positive(maturity, vol, shift):
    model = mp.Diffusion(
        start={"s": 100},
        drift=lambda t, s: [0.05 * (s + shift)],
        vols=lambda t, s: [vol * (s + shift)],
        rate=0.05,
    )
    value = truth.european(1, 100 + shift, 100 + shift, maturity, 0.05, 0, vol)
    assert mp.price(european("call", 100, maturity), model).price == pytest.approx(value, abs=1e-3)


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("xi", "level", "tol"),
    [(0.6, 0.0625, 1e-3), (0.3, 0.09, 1e-3), (1, None, 3e-3), (2, None, 1e-2)],
)
def test_a_payoff_on_hestons_variance(xi, level, tol):
    """A digital, or else the volatility, whose slope is infinite at 0."""
    model = mp.Heston(spot=100, rate=0, v0=0.04, kappa=1.5, eta=0.04, xi=xi, rho=-0.7)
    scale = xi**2 * -math.expm1(-1.5) / 6
    law = ncx2(6 * 0.04 / xi**2, 0.04 * math.exp(-1.5) / scale, scale=scale)
    payoff = mp.Payoff(lambda s, v: 100 * (v > level if level else np.sqrt(v)))
    value = 100 * (law.sf(level) if level else law.expect(np.sqrt))
    assert mp.price(european(payoff), model, tol=tol).price == pytest.approx(value, abs=tol)
