"""Jumps, local volatility, futures, quantos and proportional dividends in their special cases."""

import math
import os
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import truth
from quote_tables import columns, from_csv, options
from scipy.optimize import brentq
from support import PUT, run, run_json

import mpipint as mp

MARKET = {"spot": 100, "rate": 0.05, "dividend_yield": 0.01}
VARIANCE = {"v0": 0.04, "kappa": 2, "eta": 0.05, "xi": 0.4, "rho": -0.6}
NORMAL = {"jump_rate": 1.5, "jump_mean": -0.1, "jump_vol": 0.12}
KOU = {"jump_rate": 2, "jump_up_probability": 0.3, "jump_up_decay": 15, "jump_down_decay": 8}
QUANTO = {"foreign_rate": 0.02, "fx_vol": 0.15, "fx_rho": -0.4}
AMERICAN = mp.Contract("put", 105, 1)
EUROPEAN = replace(AMERICAN, exercise="european")
FLAT = {"time": [0], "spot": [100], "vol": [0.25]}


def black_scholes(dividend_yield=0.01, vol=0.25, rate=0.05, spot=100):
    return truth.american(-1, spot, 105, 1, rate, dividend_yield, vol)


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("model", "dividend_yield"),
    [
        (mp.Merton(**MARKET, vol=0.25, **NORMAL | {"jump_rate": 0}), 0.01),
        (mp.Merton(**MARKET, vol=0.25, jump_rate=15, jump_mean=0, jump_vol=1e-5), 0.01),
        (mp.Kou(**MARKET, vol=0.25, **KOU | {"jump_up_decay": 1e5, "jump_down_decay": 1e5}), 0.01),
        (mp.CEV(**MARKET, vol=0.25, beta=1), 0.01),
        (mp.LocalVol(**MARKET, vol_surface=FLAT), 0.01),
        (mp.LocalVol(**MARKET, vol_surface=lambda t, s: 0.25), 0.01),
        (mp.Black(spot=100, rate=0.05, vol=0.25), 0.05),
        (mp.BlackScholes(**MARKET, vol=0.25, **QUANTO), 0.025),
        (mp.CEV(**MARKET, vol=0.25, beta=1, **QUANTO), 0.025),
        (mp.Heston(**MARKET, v0=0.0625, kappa=1, eta=0.0625, xi=0, rho=0, **QUANTO), 0.025),
    ],
    ids=range(10),
)
@pytest.mark.parametrize("method", ["pint", "stepping", "direct"])
def test_limits_in_which_a_model_is_black_scholes(model, dividend_yield, method):
    found = mp.price(AMERICAN, model, solver=mp.Solver(method))
    assert found.price == pytest.approx(black_scholes(dividend_yield), abs=1e-3)


def test_bates_with_a_steady_variance_is_merton():
    bates = mp.Bates(**MARKET, v0=0.04, kappa=1, eta=0.04, xi=0, rho=0, **NORMAL)
    merton = mp.price(AMERICAN, mp.Merton(**MARKET, vol=0.2, **NORMAL), tol=1e-4)
    assert mp.price(AMERICAN, bates).price == pytest.approx(merton.price, abs=1e-3)


def test_a_heston_quanto_against_quantlib():
    model = mp.Heston(**MARKET, **VARIANCE, **QUANTO)
    expected = truth.heston_quanto_european(-1, 105, model)
    assert mp.price(EUROPEAN, model).price == pytest.approx(expected, abs=1e-3)


@pytest.mark.sampled
@pytest.mark.parametrize(
    "model",
    [
        mp.Merton(**MARKET, vol=0.2, **NORMAL),
        mp.Merton(**MARKET, vol=0.2, jump_rate=0.3, jump_mean=-0.4, jump_vol=0),
        mp.Kou(**MARKET, vol=0.2, **KOU),
        mp.Kou(**MARKET, vol=0.2, **KOU | {"jump_rate": 0.2, "jump_up_decay": 1.6}),
    ],
    ids=range(4),
)
@pytest.mark.parametrize("sign", [-1, 1])
def test_greeks_under_jumps(model, sign):
    def moved(name, by):
        return truth.jump_european(sign, 105, 1, model.shifted(name, by))

    result = mp.price(replace(EUROPEAN, payoff="call" if sign > 0 else "put"), model, greeks=True)
    later, earlier = (truth.jump_european(sign, 105, t, model) for t in (0.999, 1.001))
    expected = {
        greek: (moved(name, 1e-4) - moved(name, -1e-4)) / 2e-4
        for greek, name in (("delta", "spot"), ("vega", "vol"), ("rho", "rate"))
    }
    expected["gamma"] = (moved("spot", 0.1) - 2 * moved("spot", 0) + moved("spot", -0.1)) / 0.01
    assert result.price == pytest.approx(moved("spot", 0), abs=1e-3)
    assert result.greeks == pytest.approx(expected | {"theta": (later - earlier) / 2e-3}, rel=2e-3)


def test_a_dividend_today_leaves_the_local_volatility_where_it_was():
    paying = {"proportional_dividends": [(0, 0.1)]}
    cev = mp.price(AMERICAN, mp.CEV(**MARKET, **paying, vol=0.3, beta=0), greeks=True)

    def function(vol):
        return mp.LocalVol(**MARKET | {"spot": 90}, vol_surface=lambda t, s: vol * 100 / s)

    low, after, high = (mp.price(AMERICAN, function(vol), tol=1e-5) for vol in (0.29, 0.3, 0.31))
    assert cev.price == pytest.approx(after.price, abs=1e-3)
    assert cev.greeks["delta"] == pytest.approx(0.9 * after.greeks["delta"], rel=1e-3)
    assert cev.greeks["vega"] == pytest.approx((high.price - low.price) / 0.02, rel=2e-3)


@pytest.mark.parametrize(
    "surface",
    [
        lambda t, s: 0.2 if t < 0.4321 else 0.6 if t < 0.4371 else 0.3,
        {"time": [0.4321, 0.43210001, 0.4371, 0.43710001], "spot": 1, "vol": [0.2, 0.6, 0.6, 0.3]},
    ],
    ids=["function", "table"],
)
@pytest.mark.parametrize("method", ["pint", "stepping"])
def test_a_local_volatility_with_an_earnings_day(surface, method):
    curve = mp.BlackScholes(**MARKET, vol=mp.Curve([0.4321, 0.4371, 1], [0.2, 0.6, 0.3]))
    expected = mp.price(AMERICAN, curve, tol=1e-4, greeks=True)
    model = mp.LocalVol(**MARKET, vol_surface=surface)
    found = mp.price(AMERICAN, model, greeks=True, solver=mp.Solver(method))
    assert found.price == pytest.approx(expected.price, abs=1e-3)
    assert found.greeks == pytest.approx(expected.greeks, rel=5e-3)


def test_a_smooth_but_brief_bump_in_time_is_not_missed():
    def surface(t, s):
        return np.sqrt(0.04 + 0.5 * np.exp(-(((t - 0.61) / 0.003) ** 2)))

    vol = math.sqrt(0.04 + 0.5 * 0.003 * math.sqrt(math.pi))
    found = mp.price(EUROPEAN, mp.LocalVol(**MARKET, vol_surface=surface))
    assert found.price == pytest.approx(truth.european(-1, 100, 105, 1, 0.05, 0.01, vol), abs=1e-3)


def test_a_table_is_read_like_a_book_and_interpolated_linearly(tmp_path):
    (tmp_path / "v.csv").write_text(
        "Vols\nTime;Spot;Vol\n01.07.2026;80;30 %\n01.07.2026;120,0;20 %\n31.12.2026;100;0,4\n"
    )
    model = mp.LocalVol(**MARKET, vol_surface=tmp_path / "v.csv", valuation_date="2025-12-31")
    middle = (182 / 365 + 1) / 2
    found = model.vol_surface(np.array([0, middle, 5]), np.array([10.0, 90, 500]))
    assert found == pytest.approx(np.array([[0.3, 0.275, 0.2], [0.35, 0.3375, 0.3], [0.4] * 3]))


@pytest.mark.parametrize(
    ("surface", "words"),
    [
        ({"time": [0], "strike": [1], "vol": [1]}, "Missing: spot"),
        (FLAT | {"vol": [-0.2]}, "row 0: vol must be a finite number"),
        (FLAT | {"vol": [np.nan]}, "no rows with a volatility"),
        ({"time": 0, "spot": 1, "vol": [0.1, 0.2]}, "another volatility already"),
        ({"time": [], "spot": [], "vol": []}, "has no rows"),
        ("no-such-file.csv", "cannot read"),
        (0.2, "must be a path"),
        (lambda t, s: 0.2 - 0.5 * np.log(s / 100), "must be a finite number of at least 0, but is"),
        (lambda s: 0.2, "fails at time 0"),
    ],
    ids=range(9),
)
def test_what_is_no_surface(surface, words):
    with pytest.raises(mp.InputError, match=words):
        mp.price(AMERICAN, mp.LocalVol(**MARKET, vol_surface=surface))


@pytest.mark.parametrize(
    "surface", [pd.DataFrame(FLAT), lambda t, s: 0.2 + 0.1 * t - 0.1 * np.tanh(s / 100 - 1)]
)
def test_a_saved_result_holds_its_surface(tmp_path, surface):
    contract = replace(AMERICAN, knock_out_above=130, rebate=1, exercise_from=0.2)
    result = mp.price(contract, mp.LocalVol(**MARKET, vol_surface=surface, **QUANTO))
    mp.save(result, tmp_path / "result")
    loaded = mp.load(tmp_path / "result")
    assert loaded.contract == contract
    assert mp.price(contract, loaded.model).price == pytest.approx(result.price, abs=1e-3)


def test_the_level_just_before_a_dividend():
    """Black's formula gives the value of holding on after the last one."""
    model = mp.BlackScholes(spot=100, rate=0.05, vol=0.25, cash_dividends=[(0.3, 3), (0.8, 3)])
    lines = mp.price(mp.Contract("call", 100, 1), model).boundary
    level = brentq(lambda s: truth.european(1, s - 3, 100, 0.2, 0.05, 0, 0.25) - s + 100, 100, 200)
    found = np.isfinite(lines.above)
    assert list(lines.times[found]) == [0.3, 0.8]
    assert lines.above[found][1] == pytest.approx(level, abs=0.02)
    assert (np.diff(lines.times) > 0).all()


def test_late_exercise_on_two_assets():
    """An exchange option is a call on one asset, in units of the other."""
    pair = mp.TwoAsset(
        spot=100,
        spot2=105,
        rate=0.03,
        dividend_yield=0.08,
        dividend_yield2=0.01,
        vol=0.3,
        vol2=0.4,
        rho=0,
    )
    alone = mp.BlackScholes(spot=100, rate=0.01, dividend_yield=0.08, vol=0.5)
    expected = mp.price(mp.Contract("call", 105, 1, exercise_from=0.6), alone, tol=1e-4)
    found = mp.price(mp.Contract("spread-call", 0, 1, exercise_from=0.6), pair)
    assert found.price == pytest.approx(expected.price, abs=1e-3)
    assert found.boundary.times[0] == pytest.approx(0.6)


@pytest.mark.sampled
@pytest.mark.parametrize(
    "flags",
    ["--model black", "--proportional-dividend 0.5:3%", "--exercise-from 0.5 --spot 85"],
)
def test_implied_volatilities(flags):
    quote = run_json(f"price {PUT} {flags} --vol 0.3 --tol 1e-5")["price"]
    found = run_json(f"implied-vol {PUT} {flags} --price {quote}")
    assert found["implied_vol"] == pytest.approx(0.3, abs=1e-4)


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("price --vol 0.2 --model black --dividend-yield 0.01", "--dividend-yield is not used"),
        ("price --vol 0.2 --fx-vol 0.1", "--foreign-rate is missing"),
        ("price --vol 0.2 --jump-rate 1", "--jump-rate is not used by the bs model"),
        ("price --vol 0.2 --proportional-dividend 0.5:2", "--proportional-dividend must be fract"),
        ("price --vol 0.2 --model cev --beta 1 --nv 8", "--nv is not used"),
        ("price --model local-vol --vol-surface none.csv", "--vol-surface cannot be used"),
        ("implied-vol --price 3 --knock-out-above 110", "--knock-out-above is not available"),
    ],
)
def test_what_is_refused_by_name(arguments, words):
    assert words in run(f"{arguments} {PUT}", status=2).stderr


def test_a_book_of_new_contracts_and_of_old_ones_with_their_columns(tmp_path):
    (tmp_path / "v.csv").write_text("time,spot,vol\n0,100,0.25\n")
    (tmp_path / "book.csv").write_text(
        "model,payoff,spot,strike,maturity,rate,vol,beta,rebate,knock_out_below,vol_surface,type\n"
        "bs,put,100,105,1,0.05,0.25,1.3,see desk,,,OTC\n"
        "cev,put,100,105,1,0.05,0.25,1,,,,\n"
        "local-vol,put,100,105,1,0.05,,,,,v.csv,\n"
        "bs,put,100,105,1,0.05,0.25,,7,101,,\n"
    )
    rows = from_csv(run("batch book.csv", ranks=2, cwd=tmp_path).stdout)
    expected = [*[black_scholes(dividend_yield=0)] * 3, 7]
    assert [float(row["price"]) for row in rows] == pytest.approx(expected, abs=1e-3)
    assert (rows[0]["beta"], rows[0]["rebate"], rows[0]["type"]) == ("1.3", "see desk", "OTC")


def test_a_surface_that_has_changed_on_disk_is_read_again(tmp_path):
    book = {"model": "local-vol", "payoff": "put", "strike": 105, "maturity": 1}
    for number, vol in enumerate((0.2, 0.3)):
        (path := tmp_path / "v.csv").write_text(f"time,spot,vol\n0,100,{vol}\n")
        os.utime(path, (number, number))
        found = mp.price_book(book, **MARKET, vol_surface=path)
        assert found["price"] == pytest.approx([black_scholes(vol=vol)], abs=1e-3)


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("kind", "parameters"),
    [
        (mp.CEV, {"vol": 0.3, "beta": -0.5}),
        (mp.Merton, {"vol": 0.18} | NORMAL),
        (mp.Kou, {"vol": 0.18} | KOU),
        pytest.param(mp.Bates, VARIANCE | NORMAL, marks=pytest.mark.thorough),
    ],
)
def test_calibration_recovers_the_model(kind, parameters):
    rows = options((0.1, 0.4, 1.2), (-1.4, -0.8, -0.3, 0.2, 0.7, 1.2))
    model = kind(**MARKET, **parameters)
    rows = [row for row in rows if row[0] == ("put" if row[1] < 110 else "call")]
    quotes = columns(
        rows, price=[mp.price(mp.Contract(*row), model, tol=3e-4).price for row in rows]
    )
    fit = mp.calibrate(quotes, kind.name, **MARKET)
    assert fit.parameters == pytest.approx(parameters, rel=0.02)
    assert fit.rms_error <= 1e-3
