"""Arrays in place of strikes, maturities and a model's numbers."""

import json
import pickle
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
import truth
from support import on_ranks

import mpipint as mp
from mpipint.finance.models import MODELS

MARKET = {"spot": 100, "rate": 0.04}
BS = mp.BlackScholes(**MARKET, vol=0.25)
VARIANCE = {"v0": 0.05, "kappa": 2, "eta": 0.06, "xi": 0.4, "rho": -0.5}
JUMPS = {"jump_rate": 0.5, "jump_mean": -0.1, "jump_vol": 0.1}
KOU = {"jump_rate": 0.5, "jump_up_probability": 0.3, "jump_up_decay": 20, "jump_down_decay": 10}
VARIED = {
    "bs": (BS, "vol"),
    "black": (mp.Black(**MARKET, vol=0.25), "rate"),
    "cev": (mp.CEV(**MARKET, vol=0.25, beta=0.5), "beta"),
    "local-vol": (mp.LocalVol(**MARKET, vol_surface=lambda t, s: 0.1 + 15 / (s + 10)), "spot"),
    "merton": (mp.Merton(**MARKET, vol=0.2, **JUMPS), "jump_mean"),
    "kou": (mp.Kou(**MARKET, vol=0.2, **KOU), "jump_rate"),
    "heston": (mp.Heston(**MARKET, **VARIANCE), "v0"),
    "bates": (mp.Bates(**MARKET, **VARIANCE, **JUMPS), "rho"),
    "sabr": (mp.SABR(**MARKET, vol=0.25, beta=0.5, xi=0.4, rho=-0.3), "xi"),
    "bachelier": (mp.Bachelier(**MARKET, normal_vol=20), "normal_vol"),
    "two-asset": (mp.TwoAsset(**MARKET, vol=0.2, spot2=105, vol2=0.3, rho=0.4), "spot2"),
    "multi-asset": (
        mp.MultiAsset(spots=[100, 95], vols=[0.2, 0.3], correlation=0.4, rate=0.04),
        "rate",
    ),
}


def test_an_array_against_the_integral_equation():
    strikes, maturities, vols = (
        np.arange(80.0, 125, 10),
        np.array([0.1, 1.5]),
        np.array([0.15, 0.4]),
    )
    put = mp.Contract("put", strikes, maturities[:, None])
    found = mp.price(put, replace(BS, vol=vols[:, None, None]))
    assert found.price.shape == found.error_estimate.shape == found.greeks["gamma"].shape
    for (i, j, k), price in np.ndenumerate(found.price):
        value = truth.american(-1, 100, strikes[k], maturities[j], 0.04, 0, vols[i])
        assert price == pytest.approx(value, abs=1e-3)
    assert found.price.shape == (2, 2, 5)
    assert (found.error_estimate <= 1e-3).all()


@pytest.mark.sampled
@pytest.mark.parametrize("name", MODELS)
def test_each_element_is_a_price_of_its_own(name):
    model, parameter = VARIED[name]
    values = getattr(model, parameter) * np.array([1, 0.8])
    payoff, strikes = "basket-put" if "asset" in name else "put", [95, 104]
    several = replace(model, **{parameter: values[:, None]})
    found = mp.price(mp.Contract(payoff, strikes, 0.5), several, tol=1e-2)
    for (i, k), price in np.ndenumerate(found.price):
        own = replace(model, **{parameter: values[i]})
        alone = mp.price(mp.Contract(payoff, strikes[k], 0.5), own, tol=3e-3)
        assert price == pytest.approx(alone.price, abs=1e-2)
        assert found.greeks.keys() == alone.greeks.keys()
        assert found.greeks["delta"][i, k] == pytest.approx(alone.greeks["delta"], abs=3e-3)


def test_elements_with_dividends_and_curves_equal_single_prices():
    model = replace(BS, rate=mp.Curve([0.4, 2], [0.02, 0.05]), cash_dividends=[(0, 1), (0.6, 2)])
    maturities = [0.3, 0.6, 1.0]
    found = mp.price(mp.Contract("call", 95, maturities), model, greeks=True)
    for k, maturity in enumerate(maturities):
        alone = mp.price(mp.Contract("call", 95, maturity), model, greeks=True)
        assert found.price[k] == alone.price
        assert {name: x[k] for name, x in found.greeks.items()} == alone.greeks


def test_elements_that_do_not_suit_the_compiled_path():
    found = mp.price(mp.Contract("put", 110, [0, 1, 1]), replace(BS, vol=[0.2, 0, 0.2]))
    value = truth.american(-1, 100, 110, 1, 0.04, 0, 0.2)
    assert found.price == pytest.approx([10, 10, value], abs=1e-3)


def test_a_barrier_and_a_model_of_ones_own():
    own = mp.Diffusion(
        start={"spot": 100},
        drift=lambda t, s: [0.04 * s],
        vols=lambda t, s: [0.25 * s],
        rate=0.04,
        positive=["spot"],
    )
    puts = mp.Contract("put", [95, 105], 1, knock_out_above=120)
    assert mp.price(puts, own).price == pytest.approx(mp.price(puts, BS).price, abs=2e-3)


def test_dates_and_series():
    expiries = pd.Series(pd.to_datetime(["2026-03-16", "2027-01-02"]))
    puts = mp.Contract("put", pd.Series([90, 100]), expiries, valuation_date=date(2026, 1, 2))
    expected = mp.price(mp.Contract("put", [90, 100], [0.2, 1]), BS).price
    assert mp.price(puts, BS).price == pytest.approx(expected)
    mixed = mp.Contract("put", 100, [0.2, "2027-01-02"], valuation_date=date(2026, 1, 2))
    assert mixed.maturity.tolist() == [0.2, 1]


def test_the_result_prints_and_travels(tmp_path):
    found = mp.price(mp.Contract("put", [[90], [100]], [0.5, 1, 2]), BS)
    assert "2 x 3 of American put" in repr(found)
    assert json.loads(json.dumps(found.summary()))["price"] == found.price.tolist()
    assert (pickle.loads(pickle.dumps(found)).price == found.price).all()
    assert found.surface is found.boundary is None
    mp.save(found, tmp_path / "puts.npz")
    loaded = mp.load(tmp_path / "puts.npz")
    assert loaded.summary() == found.summary()
    assert loaded.contract.strike.tolist() == [[90], [100]]


def test_a_later_change_to_the_array_does_not_reach_the_contract():
    strikes = np.array([90.0, 100.0])
    puts = mp.Contract("put", strikes, 1)
    strikes[0] = 50
    assert puts.strike.tolist() == [90, 100]


@pytest.mark.parametrize(
    ("terms", "market", "message"),
    [
        (([90, 100], [1, 2, 3]), {}, r"strike \(2,\), maturity \(3,\)"),
        (([90, np.nan], 1), {}, r"strike must be a finite .* \(at index 1\)"),
        (([90, -5], 1), {}, r"strike must be .* at least 0.* \(at index 1\)"),
        ((100, 1), {"vol": [[0.2, 0.3], [0.1, -1]]}, r"vol must be .* \(at index 1, 1\)"),
        (([], 1), {}, "strike must have 1 to"),
        (([[90], [90, 100]], 1), {}, "rows of one length"),
        ((["90", "x"], 1), {}, "strike must be a finite number"),
    ],
)
def test_a_bad_element_is_named(terms, market, message):
    with pytest.raises(mp.InputError, match=message):
        mp.price(mp.Contract("put", *terms), replace(BS, **market))


def test_what_needs_one_option_refuses_arrays(tmp_path):
    puts = mp.Contract("put", [90, 100], 1)
    found, book = mp.price(puts, BS), {"payoff": "put", "strike": [90, 100], "maturity": 1}
    for refused in (
        lambda: mp.price(puts, BS, solver=mp.Solver(checkpoint=tmp_path / "state")),
        lambda: mp.plot(found),
        lambda: mp.price_book(book, model=replace(BS, vol=[0.1, 0.3])),
    ):
        with pytest.raises(mp.InputError, match="array"):
            refused()


def test_implied_volatilities():
    model = replace(BS, cash_dividends=[(0.3, 1)])
    puts, vols = mp.Contract("put", [90, 100, 110], [[0.5], [1]]), np.array([0.3, 0.25, 0.22])
    quotes = mp.price(puts, replace(model, vol=vols), tol=1e-5).price
    found = mp.implied_vol(puts, model, quotes)
    assert found.shape == found.error.shape == (2, 3)
    assert (abs(found - vols) <= 1e-4).all()
    assert found[1, 2].error == found.error[1, 2] <= 1e-4
    assert (pickle.loads(pickle.dumps(found)).error == found.error).all()
    assert (found.copy().error == found.error).all()
    assert type(100 * found) is np.ndarray


def test_several_quotes_of_one_option():
    put = mp.Contract("put", 100, 1, exercise="european")
    quotes = [truth.european(-1, 100, 100, 1, 0.04, 0, vol) for vol in (0.1, 0.5, 4)]
    assert np.asarray(mp.implied_vol(put, BS, quotes)) == pytest.approx([0.1, 0.5, 4], rel=1e-3)


def test_a_quote_without_a_volatility_is_named():
    with pytest.raises(mp.InputError, match=r"above 30 .*\(at index 1\)"):
        mp.implied_vol(mp.Contract("put", [100, 130], 1), BS, [8, 20])
    with pytest.raises(mp.InputError, match=r"expired .*\(at index 1\)"):
        mp.implied_vol(mp.Contract("put", 100, [1, 0]), BS, 8)


@pytest.mark.sampled
@pytest.mark.parametrize("ranks", [2, 5])
def test_the_ranks_share_the_elements(ranks):
    on_ranks(ranks, "arrays_are_shared")


def test_an_array_of_baskets_keeps_a_weight_for_each_asset():
    model = mp.MultiAsset(spots=[100] * 3, vols=[0.2] * 3, correlation=0.5, rate=0.03)
    found = mp.price(mp.Contract("basket-put", [95, 100], 0), model)
    assert found.contract.weights == pytest.approx([1 / 3] * 3)
