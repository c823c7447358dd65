"""What goes wrong in the user's own model or payoff is named."""

import math
from dataclasses import replace

import numpy as np
import pytest
import truth
from support import on_ranks

import mpipint as mp

PUT = mp.Contract("put", 100, 1)
TERMS = {
    "start": {"spot": 100, "v": 0.04},
    "drift": lambda t, s, v: [0.03 * s, 2 * (0.05 - v)],
    "vols": lambda t, s, v: [np.sqrt(v) * s, 0.3 * np.sqrt(v)],
    "rate": 0.03,
    "positive": ["spot", "v"],
}
MODEL = mp.BlackScholes(spot=100, rate=0.03, vol=0.2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start": [100, 0.04]}, "start must give 1 to 4 variables by name"),
        ({"start": dict.fromkeys("abcde", 1)}, "start must give 1 to 4 variables"),
        ({"start": {"spot": 100, "v": -0.04}}, r"start\['v'\] must be"),
        ({"positive": ["variance"]}, "positive must be"),
        ({"drift": 0.03}, "drift must be a function"),
        ({"correlation": 1.2}, "correlation must be"),
        ({"correlation": [0.1, 0.2]}, "correlation must"),
        ({"drift": lambda t, s: [0, 0]}, r"drift raised TypeError.*\(t, spot, v\)"),
        ({"drift": lambda t, s, v: [1 // 0, 0]}, "drift raised ZeroDivisionError"),
        ({"vols": lambda t, s, v: [math.sqrt(v) * s, 0]}, "vols raised TypeError.* NumPy arrays"),
        ({"vols": lambda t, s, v: [s]}, "vols must return a list with a value for each of spot, v"),
        ({"vols": lambda t, s, v: [s, np.ones(7)]}, r"vols returned the shape \(7,\)"),
        ({"vols": lambda t, s, v: [s, None]}, "vols must return real numbers"),
        ({"vols": lambda t, s, v: [s, 1j * v]}, "vols must return real numbers"),
        ({"positive": ["spot"]}, "vols must be finite, but gives nan.* listed in `positive`"),
        ({"rate": lambda t, s, v: np.log(t - 0.5)}, "rate must be finite, but gives nan at time"),
        ({"rate": lambda t, s, v: [0.01, 0.02]}, "rate must return one value"),
        ({"correlation": lambda t, s, v: [s / 120]}, "correlation must lie between -1 and 1"),
        ({"drift": lambda t, v, spot: [0, 0]}, "drift would get spot as its argument v"),
        ({"vols": lambda v, s, t: [s, v]}, "vols would get the time as its argument v"),
        ({"drift": lambda s, v, t: [s, v]}, "drift would get .* the order the time, spot, v"),
        ({"vols": lambda t, s, v: [s, np.max(v, initial=0)]}, "vols must treat each element"),
        ({"rate": lambda t, s, v: 0.1 * (s > 100 + 10 * t)}, "step near spot .* that moves"),
        ({"rate": lambda t, s, v: 0.1 * (s * v > 4)}, "step near .* that moves"),
        ({"drift": lambda t, s, v: [0, 400 * v**2]}, "explodes: .* take v past"),
        ({"drift": lambda t, s, v: [s**2, 0]}, "explodes: .* take spot past"),
    ],
)
def test_a_bad_model(change, message):
    with pytest.raises(mp.InputError, match=message):
        mp.price(PUT, mp.Diffusion(**TERMS | change))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda s: max(s - 100, 0), "payoff raised ValueError.* NumPy arrays"),
        (lambda s, v: s, "payoff raised TypeError"),
        (lambda s: np.log(s - 90), "payoff must be finite, but gives nan at spot"),
        (lambda s: np.max([100 - s, 0 * s]), "payoff must treat each element"),
        (np.floor, "payoff has more than the 100 kinks"),
        (lambda s: [s, s], "payoff must return one value"),
        (lambda s: "put", "payoff must return real numbers"),
        (lambda s: np.exp(s / 3), "tol must be at least .* in double precision"),
    ],
)
def test_a_bad_payoff(function, message):
    with pytest.raises(mp.MpipintError, match=message):
        mp.price(mp.Contract(mp.Payoff(function), maturity=1), MODEL)


@pytest.mark.full
def test_all_ranks_hear_of_a_function_that_fails_on_one():
    on_ranks(4, "own_functions_fail")


@pytest.mark.parametrize(
    "vols",
    [
        lambda t, s: [0.2 * s if t < 2 else 0],
        lambda t, s: [math.exp(-0 * t) * 0.2 * s],
        lambda t, s: np.array([0.2 * s]),
        lambda t, s: 0.2 * s,
        lambda t, s: [np.multiply(s, 0.2, out=s)],
        np.vectorize(lambda t, s: 0.2 * s),
    ],
)
def test_ways_to_write_a_function(vols):
    model = mp.Diffusion(
        start={"spot": 100}, drift=lambda t, s: [0.03 * s], vols=vols, rate=0.03, positive="spot"
    )
    expected = truth.american(-1, 100, 100, 1, 0.03, 0, 0.2)
    assert mp.price(PUT, model).price == pytest.approx(expected, abs=1e-3)


RATE = {"rate_reversion": 0.1, "rate_vol": 0.01}
JUMPS = {"jump_rate": 1, "jump_mean": -0.1, "jump_vol": 0.1}
HESTON = mp.Heston(spot=100, rate=0.03, v0=0.04, kappa=2, eta=0.05, xi=0.3, rho=-0.8)
OWN = mp.Contract(mp.Payoff(np.sqrt), maturity=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: replace(MODEL, **RATE), "short_rate is missing"),
        (lambda: replace(MODEL, short_rate="vasicek", **RATE), "rate_mean is missing"),
        (lambda: replace(MODEL, short_rate="hull-white", **RATE, rate_mean=0), "rate_mean is not"),
        (lambda: replace(MODEL, short_rate="cir", **RATE, rate_mean=-0.01), "rate_mean must be"),
        (lambda: replace(HESTON, short_rate="hull-white", **RATE, rate_rho=0.7), "rate_rho must"),
        (lambda: mp.Bates(**vars(HESTON) | JUMPS | {"short_rate": "cir"}), "short_rate cannot"),
        (lambda: mp.Bates(**vars(HESTON) | JUMPS | {"leverage": np.hypot}), "leverage"),
        (lambda: replace(PUT, cash=5), "cash is only for a digital"),
        (lambda: replace(PUT, barrier_times=[0.5]), "barrier_times is only for an option with"),
        (lambda: replace(PUT, knock_out_below=90, barrier_times=[]), "barrier_times is empty"),
        (lambda: mp.Contract(np.sqrt, maturity=1), "must be wrapped in mpipint.Payoff"),
        (lambda: mp.Contract(OWN.payoff, 100, 1), "strike is not used by a Payoff"),
        (lambda: mp.price(replace(PUT, strike=-1), MODEL), "strike must be"),
        (lambda: mp.price(replace(PUT, payoff="max-put"), mp.Diffusion(**TERMS)), "payoff must be"),
        (lambda: mp.implied_vol(OWN, MODEL, 9), "payoff"),
        (lambda: mp.implied_vol(replace(PUT, payoff="digital-put"), MODEL, 0.5), "payoff"),
        (lambda: mp.implied_vol(PUT, mp.Diffusion(**TERMS), 7), "model"),
        (lambda: mp.implied_vol(PUT, replace(MODEL, short_rate="hull-white", **RATE), 7), "short"),
    ],
)
def test_what_cannot_be_priced_is_refused_by_name(call, message):
    with pytest.raises(mp.InputError, match=message):
        call()
