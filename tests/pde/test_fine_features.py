"""Features of a model that are finer than the coarse grids, and so easy to miss on all of them."""

import math

import numpy as np
import pytest
import truth
from scipy.stats import poisson

import mpipint as mp

MARKET = {"spot": 100, "rate": 0.03}
HOUR = 1 / (365 * 24)


def european_put(maturity):
    return mp.Contract("put", 100, maturity, exercise="european")


def at_variance(variance, maturity):
    return truth.european(-1, 100, 100, maturity, 0.03, 0, math.sqrt(variance / maturity))


def with_event(start, length, vol):
    """A volatility of 0.2 but for one short time."""
    return mp.LocalVol(
        **MARKET, vol_surface=lambda t, s: np.where((start <= t) & (t < start + length), vol, 0.2)
    )


def mertons_series(maturity, m):
    growth = math.exp(m.jump_mean + m.jump_vol**2 / 2)
    total = 0
    for n in range(150):
        forward = 100 * math.exp((m.rate - m.jump_rate * (growth - 1)) * maturity) * growth**n
        deviation = math.sqrt(m.vol**2 * maturity + n * m.jump_vol**2)
        total += poisson.pmf(n, m.jump_rate * maturity) * truth.black(-1, forward, 100, deviation)
    return math.exp(-m.rate * maturity) * total


@pytest.mark.full
@pytest.mark.parametrize(
    ("maturity", "vol", "rate", "mean", "jump_vol"),
    [
        (3, 0.02, 6, -0.3, 0.01),
        (3, 0.001, 6, 0.2, 0),
        (1, 0.01, 20, -0.05, 0),
        (5, 0.1, 4, -0.8, 0),
    ],
)
def test_jumps_of_nearly_one_size(maturity, vol, rate, mean, jump_vol):
    model = mp.Merton(**MARKET, vol=vol, jump_rate=rate, jump_mean=mean, jump_vol=jump_vol)
    price = mp.price(european_put(maturity), model).price
    assert price == pytest.approx(mertons_series(maturity, model), abs=1e-3)


def test_jumps_whose_drift_no_grid_can_follow_are_refused():
    laws = {"jump_up_probability": 1, "jump_up_decay": 1.05, "jump_down_decay": 1}
    with pytest.raises(mp.InputError, match="jump_rate is too high"):
        mp.price(european_put(10), mp.Kou(**MARKET, vol=0.6, jump_rate=50, **laws))


def test_a_short_event_in_a_long_life(property_seed):
    rng = np.random.default_rng(property_seed)
    maturity, length = rng.uniform(1, 6), HOUR * rng.choice([1.01, 6, 24])
    vol = math.sqrt(rng.uniform(1e-3, 1e-2) / length)
    model = with_event(rng.uniform(0, 0.9 * maturity), length, vol)
    value = at_variance(0.04 * (maturity - length) + vol**2 * length, maturity)
    assert mp.price(european_put(maturity), model).price == pytest.approx(value, abs=1e-3)


@pytest.mark.full
def test_days_and_nights():
    model = mp.LocalVol(**MARKET, vol_surface=lambda t, s: np.where(t * 365 % 1 < 0.3, 0.35, 0.1))
    maturity = 73 / 365
    value = at_variance((0.3 * 0.35**2 + 0.7 * 0.1**2) * maturity, maturity)
    assert mp.price(european_put(maturity), model).price == pytest.approx(value, abs=1e-3)
    with pytest.raises(mp.InputError, match="vol_surface changes abruptly"):
        mp.price(european_put(6), model)


def test_stored_files_know_of_a_short_event(tmp_path):
    put, solver = european_put(1), mp.Solver(checkpoint=tmp_path / "state")
    result = mp.price(put, with_event(0.3, 24 * HOUR, 1.5), solver=solver)
    with pytest.raises(mp.InputError, match="another problem"):
        mp.price(put, with_event(0.3, 24 * HOUR, 1.0), solver=solver)
    mp.save(result, tmp_path / "put.npz")
    loaded = mp.load(tmp_path / "put.npz").model
    assert mp.price(put, loaded).price == pytest.approx(result.price, abs=1e-4)


@pytest.mark.sampled
@pytest.mark.parametrize(("spot", "width"), [(85, 0.5), (90, 0.3), (110, 0.3), (93, 0.1)])
def test_a_narrow_dip_in_a_table(spot, width):
    """The measure is one grid that is far finer than the dip."""
    table = {"time": 0, "spot": [spot - width, spot, spot + width], "vol": [0.2, 0.05, 0.2]}
    put, model = european_put(1), mp.LocalVol(**MARKET, vol_surface=table)
    value = mp.price(put, model, grid=mp.Grid(100_000, None, 200)).price
    assert mp.price(put, model).price == pytest.approx(value, abs=1e-3)


def test_a_function_in_percent_gets_a_warning():
    with pytest.warns(UserWarning, match="volatility is a fraction"):
        mp.price(european_put(0.01), mp.LocalVol(**MARKET, vol_surface=lambda t, s: 20.0))


@pytest.mark.parametrize("form", ["table", "function"])
def test_kinks_in_time_between_the_steps(form, property_seed):
    """Few steps must add up the same variance as many, whatever the surface does between them."""
    rng = np.random.default_rng(property_seed)
    times, vols = np.linspace(0, 1, 41), 0.5 * rng.normal(1, 0.01, 41)
    table = {"time": np.repeat(times, 2), "spot": [50, 200] * 41, "vol": np.repeat(vols, 2)}
    surface = table if form == "table" else lambda t, s: np.interp(t, times, vols)
    variance = np.mean(vols[:-1] ** 2 + vols[:-1] * vols[1:] + vols[1:] ** 2) / 3
    kinked, flat = (
        mp.price(european_put(1), mp.LocalVol(**MARKET, vol_surface=each), grid=mp.Grid(800, nt=48))
        for each in (surface, lambda t, s: math.sqrt(variance))
    )
    assert kinked.price == pytest.approx(flat.price, abs=1e-3)
