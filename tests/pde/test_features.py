"""Greeks, boundaries, curves, dividends and degenerate models, against independent values."""

import math
from dataclasses import replace

import numpy as np
import pytest
import truth
from scipy.optimize import brentq

import mpipint as mp

PUT = mp.Contract("put", 100, 1)
MARKET = {"spot": 100.0, "rate": 0.05, "dividend_yield": 0.02, "vol": 0.25}
MODEL = mp.BlackScholes(**MARKET)
HESTON = mp.Heston(
    spot=100, rate=0.05, dividend_yield=0.02, v0=0.05, kappa=2, eta=0.07, xi=0.4, rho=-0.6
)
PAIR = mp.TwoAsset(
    spot=105,
    spot2=95,
    rate=0.04,
    dividend_yield=0.02,
    dividend_yield2=0.01,
    vol=0.3,
    vol2=0.2,
    rho=0.4,
)


def differences(value, contract, model, first, second=None, vols=("vol", "vol2")):
    """Greeks by central differences of an independent price."""

    def moved(**steps):
        return value(
            contract,
            replace(model, **{name: getattr(model, name) + h for name, h in steps.items()}),
        )

    def slope(name, h):
        return (moved(**{name: h}) - moved(**{name: -h})) / (2 * h)

    greeks = {"rho": slope("rate", 1e-4)}
    for suffix, (name, h) in zip(("", "2"), filter(None, (first, second)), strict=False):
        greeks[f"delta{suffix}"] = slope(name, h)
        greeks[f"gamma{suffix}"] = (moved(**{name: h}) - 2 * moved() + moved(**{name: -h})) / h**2
    if second:
        (a, h), (b, k) = first, second
        corners = [s * t * moved(**{a: s * h, b: t * k}) for s in (1, -1) for t in (1, -1)]
        greeks["cross_gamma"] = sum(corners) / (4 * h * k)
    shorter, longer = (
        value(replace(contract, maturity=contract.maturity + h), model) for h in (-1e-3, 1e-3)
    )
    greeks["theta"] = (shorter - longer) / 2e-3
    return greeks | {f"vega{name[3:]}": slope(name, 1e-3) for name in vols if hasattr(model, name)}


def american(contract, m):
    return truth.american(
        contract.sign, m.spot, contract.strike, contract.maturity, m.rate, m.dividend_yield, m.vol
    )


@pytest.mark.parametrize("method", ["pint", "stepping"])
@pytest.mark.parametrize("right", ["put", "call"])
def test_american_greeks(right, method):
    contract = replace(PUT, payoff=right)
    result = mp.price(contract, MODEL, greeks=True, solver=mp.Solver(method))
    assert result.greeks == pytest.approx(
        differences(american, contract, MODEL, ("spot", 0.2)), rel=2e-3
    )


def test_heston_greeks():
    contract = replace(PUT, exercise="european")
    expected = differences(
        lambda c, m: truth.heston_european(c.sign, c.strike, c.maturity, m),
        contract,
        HESTON,
        ("spot", 0.2),
        ("v0", 1e-3),
    )
    expected["vega"] = 2 * math.sqrt(HESTON.v0) * expected["delta2"]
    assert mp.price(contract, HESTON, greeks=True).greeks == pytest.approx(
        expected, rel=5e-3, abs=2e-4
    )


@pytest.mark.parametrize(
    ("payoff", "strike"),
    [("spread-call", 8), ("spread-put", -5), ("basket-put", 100), ("max-call", 100)],
)
def test_two_asset_greeks(payoff, strike):
    contract = mp.Contract(payoff, strike, 0.75, exercise="european")
    expected = differences(truth.two_asset_european, contract, PAIR, ("spot", 0.3), ("spot2", 0.3))
    assert mp.price(contract, PAIR, greeks=True).greeks == pytest.approx(expected, rel=5e-3)


def critical_spot(sign, remaining, bracket, **market):
    """Where the independent premium, which grows like a square, extrapolates to 0."""

    def root(spot):
        premium = truth.american(sign, spot, 100, remaining, **market) - sign * (spot - 100)
        return math.sqrt(max(premium, 0))

    near, far = (brentq(lambda s, level=level: root(s) - level, *bracket) for level in (0.03, 0.06))
    return 2 * near - far


@pytest.mark.parametrize(
    ("right", "q", "bracket"), [("put", 0.02, (40, 100)), ("call", 0.08, (100, 250))]
)
def test_the_exercise_boundary(right, q, bracket):
    boundary = mp.price(replace(PUT, payoff=right), replace(MODEL, dividend_yield=q)).boundary
    found, absent = (boundary.below, boundary.above)[:: 1 if right == "put" else -1]
    assert np.isnan(absent).all()
    for index in (0, 8, 16):
        remaining = 1 - boundary.times[index]
        expected = critical_spot(
            1 if right == "call" else -1, remaining, bracket, rate=0.05, dividend_yield=q, vol=0.25
        )
        assert found[index] == pytest.approx(expected, rel=3e-3)


def test_two_boundaries_under_negative_rates():
    model = mp.BlackScholes(spot=30, rate=-0.005, dividend_yield=-0.05, vol=0.2)
    boundary = mp.price(mp.Contract("put", 100, 5), model).boundary
    assert (boundary.above < boundary.below).all()
    assert (boundary.above[-1], boundary.below[-1]) == pytest.approx(
        (10, 100), rel=0.05
    )  # Kr/q and K
    for edge, inwards in ((boundary.above[0], 1.03), (boundary.below[0], 0.97)):
        inside, outside = (
            mp.price(mp.Contract("put", 100, 5), replace(model, spot=s)).price - 100 + s
            for s in (edge * inwards, edge / inwards)
        )
        assert inside == pytest.approx(0, abs=1e-9)
        assert outside > 1e-4


def test_an_exchange_options_boundary_is_that_of_its_reduction():
    vol = math.sqrt(0.3**2 + 0.2**2 - 2 * 0.4 * 0.3 * 0.2)
    pair = replace(PAIR, dividend_yield=0.08)
    reduced = mp.BlackScholes(spot=105, rate=0.01, dividend_yield=0.08, vol=vol)
    ours, expected = (
        mp.price(mp.Contract("spread-call", 0, 1), pair),
        mp.price(mp.Contract("call", 95, 1), reduced),
    )
    assert ours.boundary.above[0] == pytest.approx(expected.boundary.above[0], rel=0.01)


def test_the_last_bermudan_boundary_is_where_the_european_meets_the_payoff():
    boundary = mp.price(
        replace(PUT, exercise="bermudan", exercise_times=[0.25, 0.5]), MODEL
    ).boundary
    expected = brentq(
        lambda s: truth.european(-1, s, 100, 0.5, 0.05, 0.02, 0.25) - 100 + s, 40, 100
    )
    assert list(boundary.times) == [0.25, 0.5]
    assert boundary.below[1] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("method", ["pint", "stepping"])
def test_curves(method):
    curves = {
        "rate": mp.Curve([0.3, 1], [0.08, -0.01]),
        "dividend_yield": mp.Curve([0.6, 0.7], [0.0, 0.05]),
        "vol": mp.Curve([0.2, 0.5, 3], [0.4, 0.0, 0.2]),
    }
    result = mp.price(
        replace(PUT, exercise="european"), replace(MODEL, **curves), solver=mp.Solver(method)
    )
    assert result.price == pytest.approx(
        truth.european(-1, 100, 100, 1, 0.017, 0.02, math.sqrt(0.052)), abs=1e-3
    )


def test_an_american_option_under_curves_that_only_change_the_clock():
    speed = np.array([2.0, 0.25, 0.75])
    curves = {
        name: mp.Curve([0.3, 0.7, 1], MARKET[name] * speed) for name in ("rate", "dividend_yield")
    }
    model = replace(MODEL, vol=mp.Curve([0.3, 0.7, 1], 0.25 * np.sqrt(speed)), **curves)
    assert mp.price(PUT, model).price == pytest.approx(
        truth.american(-1, strike=100, maturity=0.925, **MARKET), abs=1e-3
    )


@pytest.mark.parametrize("vol", [0.02, 0.3])
@pytest.mark.parametrize(
    "dividends",
    [[(0.5, 4)], [(0, 3), (1, 5)], [(0.3, 60), (0.6, 30)], [(0.001, 2), (0.999, 2)]],
    ids=str,
)
@pytest.mark.parametrize("right", ["put", "call"])
def test_european_with_cash_dividends(right, dividends, vol):
    model = replace(MODEL, vol=vol, cash_dividends=dividends)
    contract = mp.Contract(
        right, 103 - sum(amount for _, amount in dividends), 1, exercise="european"
    )
    assert mp.price(contract, model).price == pytest.approx(
        truth.by_quadrature(contract.sign, contract.strike, 1, model), abs=1e-3
    )


@pytest.mark.full
def test_an_american_put_with_dividends_is_the_limit_of_bermudans():
    model = replace(MODEL, cash_dividends=[(0.25, 3), (0.75, 3)])
    coarse, fine = (
        truth.by_quadrature(-1, 100, 1, model, np.linspace(0, 1, n + 1)) for n in (128, 256)
    )
    assert mp.price(PUT, model).price == pytest.approx(2 * fine - coarse, abs=1e-3)


@pytest.mark.parametrize(
    ("right", "exercise", "expected"),
    [
        ("call", "american", 10),
        ("call", "european", 0),
        ("put", "american", 90),
        ("put", "european", 90 * math.exp(-0.05)),
    ],
)
def test_a_dividend_today_that_wipes_out_the_spot(right, exercise, expected):
    result = mp.price(
        mp.Contract(right, 90, 1, exercise=exercise), replace(MODEL, cash_dividends=[(0, 150)])
    )
    assert result.price == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("method", ["pint", "stepping"])
def test_heston_with_a_frozen_variance_is_black_scholes(method):
    dividends = [(0.4, 3.0)]
    frozen = replace(HESTON, v0=0.0625, eta=0.0625, xi=0, cash_dividends=dividends)
    expected = mp.price(PUT, replace(MODEL, cash_dividends=dividends), tol=1e-5).price
    assert mp.price(PUT, frozen, solver=mp.Solver(method)).price == pytest.approx(
        expected, abs=1e-3
    )


@pytest.mark.parametrize("method", ["pint", "stepping"])
@pytest.mark.parametrize(("rho", "vol2"), [(1, 0.2), (-1, 0.2), (1, 0.3), (0.3, 0)])
def test_degenerate_diffusion_of_two_assets(rho, vol2, method):
    model = replace(PAIR, rho=rho, vol2=vol2, dividend_yield=0.06)
    vol = math.sqrt(max(0.09 + vol2**2 - 0.6 * rho * vol2, 0))
    expected = truth.american(1, 105, 95, 1, 0.01, 0.06, vol) if vol > 1e-6 else 10
    assert mp.price(
        mp.Contract("spread-call", 0, 1), model, solver=mp.Solver(method)
    ).price == pytest.approx(expected, abs=1e-3)


def test_without_volatility_the_best_time_can_lie_midway():
    times = np.linspace(0, 30, 10**5)
    expected = (100 * np.exp(-0.05 * times) - 90 * np.exp(-0.1 * times)).max()
    model = mp.BlackScholes(spot=90, rate=0.05, dividend_yield=0.1, vol=0)
    assert mp.price(mp.Contract("put", 100, 30), model).price == pytest.approx(expected, abs=9e-4)


def test_time_steps_are_of_second_order():
    prices = [mp.price(PUT, MODEL, grid=mp.Grid(1500, nt=nt)).price for nt in (24, 48, 96)]
    assert (prices[0] - prices[1]) / (prices[1] - prices[2]) > 3.5


@pytest.mark.parametrize("windows", [1, 2, 7])
def test_any_number_of_windows_meets_the_tolerance(windows):
    result = mp.price(PUT, MODEL, windows=windows, solver=mp.Solver("pint"))
    assert result.levels[-1].windows == windows
    assert result.price == pytest.approx(american(PUT, MODEL), abs=1e-3)


def test_a_fixed_grid_is_kept_and_has_no_estimate():
    result = mp.price(PUT, HESTON, grid=mp.Grid(51, 17, 11))
    assert [getattr(result.levels[-1], name) for name in ("ns", "nv", "nt")] == [51, 17, 11]
    assert result.error_estimate is None


@pytest.mark.parametrize(
    ("payoff", "changes"),
    [("spread-call", {"rho": 1}), ("basket-put", {"rho": -1}), ("basket-put", {"vol2": 0})],
    ids=str,
)
def test_greeks_of_two_assets_with_one_source_of_risk(payoff, changes):
    contract = mp.Contract(payoff, 5 if payoff == "spread-call" else 100, 1, exercise="european")
    expected = differences(
        truth.two_asset_european,
        contract,
        replace(PAIR, **changes),
        ("spot", 0.3),
        ("spot2", 0.3),
        vols=["vol"],
    )
    greeks = mp.price(contract, replace(PAIR, **changes), greeks=True).greeks
    assert {name: greeks[name] for name in expected} == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(("maturity", "vol"), [(10, 1.5), (30, 0.8)])
def test_rho_of_a_call_at_a_huge_variance(maturity, vol):
    up, down = (truth.european(1, 100, 100, maturity, rate, 0, vol) for rate in (0.0501, 0.0499))
    result = mp.price(
        mp.Contract("call", 100, maturity),
        mp.BlackScholes(spot=100, rate=0.05, vol=vol),
        greeks=True,
    )
    assert result.greeks["rho"] == pytest.approx((up - down) / 2e-4, rel=0.01)


@pytest.mark.parametrize(
    ("maturity", "rate", "vol", "boundary"), [(1, 0.03, 0.15, 83.8), (10, 0.1, 0.2, 83.41)]
)
@pytest.mark.parametrize("distance", [0.001, 0.003, 0.01])
def test_greeks_next_to_the_boundary(maturity, rate, vol, boundary, distance):
    contract, model = (
        mp.Contract("put", 100, maturity),
        mp.BlackScholes(spot=boundary * (1 + distance), rate=rate, vol=vol),
    )
    expected, greeks = (
        differences(american, contract, model, ("spot", 0.04)),
        mp.price(contract, model).greeks,
    )
    assert greeks["delta"] == pytest.approx(expected["delta"], abs=1e-3)
    assert greeks["gamma"] == pytest.approx(expected["gamma"], rel=0.01)


@pytest.mark.parametrize("method", ["pint", "stepping"])
@pytest.mark.parametrize(
    ("right", "rate", "dividend_yield"),
    [("call", 0, 0), ("call", 1e-4, 0), ("put", 0, 0), ("put", -2e-4, 0), ("call", -0.02, -0.02)],
)
def test_rho_where_early_exercise_is_about_to_pay(right, rate, dividend_yield, method):
    contract, market = mp.Contract(right, 500, 0.03), (dividend_yield, 0.16)
    up, down = (
        truth.european(contract.sign, 505, 500, 0.03, rate + h, *market) for h in (1e-6, -1e-6)
    )
    model = mp.BlackScholes(spot=505, rate=rate, dividend_yield=dividend_yield, vol=0.16)
    result = mp.price(contract, model, greeks=True, solver=mp.Solver(method))
    assert result.greeks["rho"] == pytest.approx((up - down) / 2e-6, rel=3e-4)


@pytest.mark.parametrize("method", ["pint", "stepping"])
def test_rho_where_early_exercise_has_just_begun_to_pay(method):
    up, down = (truth.american(-1, 95, 100, 1, 2e-4 + h, 0, 0.2) for h in (2e-5, -2e-5))
    model = mp.BlackScholes(spot=95, rate=2e-4, vol=0.2)
    result = mp.price(PUT, model, greeks=True, solver=mp.Solver(method))
    assert result.greeks["rho"] == pytest.approx((up - down) / 4e-5, rel=2e-3)


@pytest.mark.parametrize("payoff", ["basket-call", "min-put"])
def test_rho_of_two_assets_at_a_rate_of_zero(payoff):
    contract, model = mp.Contract(payoff, 100, 0.25), replace(PAIR, rate=0)
    model = replace(model, dividend_yield=0, dividend_yield2=0)
    up, down = (truth.two_asset_european(contract, replace(model, rate=h)) for h in (1e-4, -1e-4))
    rho = mp.price(contract, model, greeks=True).greeks["rho"]
    assert rho == pytest.approx((up - down) / 2e-4, rel=2e-3)


@pytest.mark.parametrize("spot", [83.7, 83.9, 84.0])
def test_vega_and_rho_where_a_bump_moves_the_boundary_past_the_spot(spot):
    def value(rate=0.03, vol=0.15):
        return truth.american(-1, spot, 100, 1, rate, 0, vol)

    greeks = mp.price(PUT, mp.BlackScholes(spot=spot, rate=0.03, vol=0.15), greeks=True).greeks
    vega = (value(vol=0.1501) - value(vol=0.1499)) / 2e-4
    rho = (value(rate=0.03002) - value(rate=0.02998)) / 4e-5
    assert (greeks["vega"], greeks["rho"]) == pytest.approx((vega, rho), rel=0.05, abs=0.02)


@pytest.mark.sampled
@pytest.mark.parametrize("seed", range(12))
def test_dividends_that_add_up_to_about_the_spot_or_more(seed):
    rng = np.random.default_rng(seed)
    maturity, count = rng.uniform(0.3, 3), rng.choice([1, 2, 4, 12])
    days, total = np.sort(rng.uniform(0.02, 0.98, count)) * maturity, rng.uniform(70, 200)
    dividends = [(day, total / count) for day in days]
    model = mp.BlackScholes(
        spot=100, rate=0.04, vol=rng.uniform(0.05, 0.7), cash_dividends=dividends
    )
    right, exercise = [("put", "european"), ("call", "european"), ("call", "american")][seed % 3]
    contract = mp.Contract(right, rng.uniform(10, 110), maturity, exercise=exercise)
    times = [*days, maturity] if exercise == "american" else ()
    expected = truth.by_quadrature(contract.sign, contract.strike, maturity, model, times)
    result = mp.price(contract, model, solver=mp.Solver("pint" if seed % 2 else "stepping"))
    assert result.price == pytest.approx(expected, abs=1e-3)
    assert result.levels[-1].ns <= 3072


@pytest.mark.parametrize("maturity", [4 / 365, 0.0123])
def test_the_boundary_of_a_call_that_is_sure_to_be_exercised(maturity):
    """Just before the dividend, the holder is indifferent at the boundary."""
    paid = 2 / 365
    model = mp.BlackScholes(spot=65.4, rate=0.04, vol=0.25, cash_dividends=[(paid, 1.06)])
    boundary = mp.price(mp.Contract("call", 55, maturity), model).boundary
    (level,) = boundary.above[boundary.times == paid]
    held = truth.american(1, level - 1.06, 55, maturity - paid, 0.04, 0, 0.25)
    assert level - 55 == pytest.approx(held, abs=0.01)
