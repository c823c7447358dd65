"""Derivatives by the inputs and the chances of exercise, against closed forms and differences."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
import sensitive_contracts as seeded
import truth
from scipy.stats import norm
from support import PUT, resumed_again_and_again, run, run_json, thorough

import mpipint as mp
from mpipint.pricing.request import Request
from mpipint.pricing.result import OF_EXERCISE

BS = mp.BlackScholes(spot=100, rate=0.05, dividend_yield=0.01, vol=0.25)
AMERICAN = mp.Contract("put", 105, 1)
EUROPEAN = replace(AMERICAN, exercise="european")
HESTON = mp.Heston(spot=100, rate=0.04, v0=0.05, kappa=2, eta=0.06, xi=0.5, rho=-0.6)
METHODS = pytest.mark.parametrize("method", ["auto", "pint"])
QUICK_SEEDS = [*range(10000, 10007), 10009, 10011, 10019, 10020, 10021, 10022, 10025]


def priced(contract, model, method="auto", **settings):
    return mp.price(contract, model, sensitivities=True, solver=mp.Solver(method), **settings)


def flat(sensitivities):
    return np.hstack([np.ravel(x) for x in sensitivities.values()])


def difference(value, model, name, index=None, step=1e-4):
    up, down = (value(model.moved(name, index, by)) for by in (step, -step))
    return (up - down) / (2 * step)


@pytest.mark.sampled
@pytest.mark.parametrize(
    "seed", [seed if seed in QUICK_SEEDS else thorough(seed) for seed in range(10000, 10200)]
)
def test_seeded_contracts_against_differences_of_tight_prices(seed):
    misses = list(seeded.misses(seed).values())
    print(f"\nseed {seed}: {len(misses)} derivatives, at worst {max(misses):.2f} of the allowed")
    assert max(misses) <= 1


@METHODS
def test_a_european_put_against_the_formula(method):
    def value(m):
        return truth.european(-1, m.spot, 105, 1, m.rate, m.dividend_yield, m.vol)

    result = priced(EUROPEAN, BS, method)
    for name in ("spot", "rate", "dividend_yield", "vol"):
        assert result.sensitivities[name] == pytest.approx(difference(value, BS, name), rel=2e-4)
    d2 = (math.log(100 / 105) + 0.04) / 0.25 - 0.125
    assert result.exercise_probability == pytest.approx(norm.cdf(-d2), abs=5e-4)
    assert result.expected_life == pytest.approx(1)
    assert result.early_exercise_premium == 0
    assert math.isnan(result.exercise_level)


def test_heston_against_the_fourier_integral():
    found = priced(EUROPEAN, HESTON).sensitivities
    for name in ("spot", "rate", "dividend_yield", "v0", "kappa", "eta", "xi", "rho"):
        expected = difference(lambda m: truth.heston_european(-1, 105, 1, m), HESTON, name)
        assert found[name] == pytest.approx(expected, rel=5e-3), name


def test_jumps_against_the_fourier_integral():
    jumps = {
        "jump_rate": 1.5,
        "jump_up_probability": 0.3,
        "jump_up_decay": 12,
        "jump_down_decay": 7,
    }
    model = mp.Kou(spot=100, rate=0.04, vol=0.2, **jumps)
    found = priced(EUROPEAN, model).sensitivities
    for name in ("vol", *jumps):
        expected = difference(lambda m: truth.jump_european(-1, 105, 1, m), model, name)
        assert found[name] == pytest.approx(expected, rel=5e-3), name


@pytest.mark.parametrize("correlation", [[0.5, 0.2, -0.1], [1, 0.4, 0.4]])
def test_each_asset_and_correlation_of_a_basket(correlation):
    """A correlation of 1 can only fall, and the grid has no axis for that."""
    contract = mp.Contract("basket-call", 100, 0.4, exercise="european")
    market = {"spots": [95, 100, 105], "vols": [0.2, 0.25, 0.3], "rate": 0.03}
    model = mp.MultiAsset(**market, correlation=correlation, dividend_yields=[0.01, 0.02, 0])
    found = priced(contract, model, tol=3e-3).sensitivities
    for name in ("spots", "vols", "dividend_yields", "correlation"):
        if name == "correlation" and 1 in correlation:
            assert np.isnan(found[name]).all()
            continue
        value = lambda m: truth.basket_european(contract, m)  # noqa: E731
        expected = [difference(value, model, name, k, 1e-3) for k in range(3)]
        assert found[name] == pytest.approx(expected, rel=5e-3), name


def test_a_model_of_ones_own_agrees_with_the_built_in_one():
    own = mp.Diffusion(
        start={"s": 100}, drift=lambda t, s: [0.04 * s], vols=lambda t, s: [0.25 * s],
        rate=0.05, positive=["s"],
    )  # fmt: skip
    found, expected = priced(AMERICAN, own), priced(AMERICAN, BS)
    slopes = expected.sensitivities
    assert found.sensitivities["start"] == pytest.approx([slopes["spot"]], rel=1e-3)
    assert found.sensitivities["vol"] == pytest.approx(slopes["vol"], rel=2e-3)
    only_discounting = slopes["rate"] + slopes["dividend_yield"]
    assert found.sensitivities["rate"] == pytest.approx(only_discounting, rel=5e-3)
    assert found.exercise_probability == pytest.approx(expected.exercise_probability, abs=2e-3)


@METHODS
def test_buckets_add_up_to_the_parallel_shift(method):
    times = [0.2, 0.5, 0.8, 1.5, 2]
    curves = {name: mp.Curve(times, [getattr(BS, name)] * 5) for name in ("rate", "vol")}
    result, whole = priced(AMERICAN, replace(BS, **curves), method), priced(AMERICAN, BS, method)
    for name, greek in (("rate", "rho"), ("vol", "vega")):
        buckets = result.sensitivities[name]
        assert sum(buckets) == pytest.approx(result.greeks[greek], rel=1e-12)
        assert sum(buckets) == pytest.approx(whole.sensitivities[name], rel=2e-3)
        assert all(buckets[:4])
        assert buckets[4] == 0


@METHODS
def test_the_rows_of_a_table_add_up_and_keep_their_order(method):
    t, s = (x.ravel() for x in np.meshgrid([0, 0.5, 1], [60, 80, 100, 120, 160]))
    table = {"time": t, "spot": s, "vol": np.full(15, 0.25)}
    model = mp.LocalVol(spot=100, rate=0.05, dividend_yield=0.01, vol_surface=table)
    found = np.array(priced(AMERICAN, model, method).sensitivities["vol_surface"])
    assert found.sum() == pytest.approx(priced(AMERICAN, BS).greeks["vega"], rel=2e-3)
    row = np.flatnonzero((t == 0.5) & (s == 100))[0]
    up, down = (
        mp.price(AMERICAN, replace(model, vol_surface=table | {"vol": vols}), tol=2e-5).price
        for vols in (0.25 + by * (np.arange(15) == row) for by in (5e-3, -5e-3))
    )
    assert found[row] == pytest.approx((up - down) / 1e-2, rel=5e-3)


@METHODS
@pytest.mark.parametrize("payoff", ["put", "call"])
def test_each_dividend_from_today_to_beyond_maturity(payoff, method):
    contract = mp.Contract(payoff, 100, 1)
    model = replace(BS, cash_dividends=[(0, 1), (0.4, 2), (0.9, 0), (1.2, 2)])
    found = priced(contract, model, method).sensitivities["cash_dividends"]

    def value(k, more):
        paid = [(t, x + more * (n == k)) for n, (t, x) in enumerate(model.cash_dividends)]
        return mp.price(contract, replace(model, cash_dividends=paid), tol=1e-5).price

    expected = [(value(k, 0.05) - value(k, -0.05)) / 0.1 for k in range(2)]
    assert found[:2] == pytest.approx(expected, rel=5e-3)
    assert found[2] * contract.sign < 0
    assert found[3] == 0


def test_a_one_touch_against_the_law_of_the_first_passage():
    drift, level = (0.04 - 0.25**2 / 2) / 0.25, math.log(1.2) / 0.25

    def touched(t):
        root = np.sqrt(t)
        return norm.cdf((drift * t - level) / root) + math.exp(2 * drift * level) * norm.cdf(
            -(drift * t + level) / root
        )

    result = priced(mp.Contract("digital-call", 120, 1), BS)
    assert result.exercise_probability == pytest.approx(touched(1), abs=1e-3)
    middles = (np.arange(1000) + 0.5) / 1000
    assert result.expected_life == pytest.approx(1 - touched(middles).mean(), abs=1e-3)


@METHODS
def test_a_long_put_is_exercised_as_the_perpetual_one(method):
    """Its boundary is flat, and the paths drift down to it."""
    model = mp.BlackScholes(spot=100, rate=0.1, dividend_yield=0.2, vol=0.25)
    drift = -0.1 - 0.25**2 / 2
    power = -(drift + math.sqrt(drift**2 + 2 * 0.1 * 0.25**2)) / 0.25**2
    level = 100 * power / (power - 1)
    result = priced(mp.Contract("put", 100, 60), model, method)
    assert result.exercise_level == pytest.approx(level, rel=5e-3)
    assert result.exercise_probability == pytest.approx(1, abs=2e-3)
    assert result.expected_life == pytest.approx(math.log(level / 100) / drift, rel=5e-3)


@METHODS
def test_the_premium_and_the_level(method):
    result = priced(AMERICAN, BS, method)
    values = (
        value(-1, 100, 105, 1, 0.05, 0.01, 0.25) for value in (truth.american, truth.european)
    )
    assert result.early_exercise_premium == pytest.approx(next(values) - next(values), abs=2e-3)
    for factor, is_exercised in ((0.99, True), (1.01, False)):
        spot = factor * result.exercise_level
        premium = truth.american(-1, spot, 105, 1, 0.05, 0.01, 0.25) - (105 - spot)
        assert (premium < 1e-5) == is_exercised


@METHODS
def test_the_level_of_a_call_is_that_before_the_next_dividend(method):
    model = mp.BlackScholes(spot=100, rate=0.03, vol=0.2, cash_dividends=[(0.5, 3)])
    level = priced(mp.Contract("call", 100, 0.7), model, method).exercise_level
    held = truth.european(1, level - 3, 100, 0.2, 0.03, 0, 0.2)
    assert held == pytest.approx(level - 100, abs=5e-3)
    # The interest on the strike is worth more than this dividend, at any price.
    small = replace(model, cash_dividends=[(0.2, 1.4)])
    assert math.isnan(priced(mp.Contract("call", 100, 0.7), small, method).exercise_level)


@METHODS
def test_an_option_that_is_exercised_at_once(method):
    result = priced(AMERICAN, replace(BS, spot=50), method)
    assert (result.exercise_probability, result.expected_life) == (1, 0)
    assert list(flat(result.sensitivities)) == pytest.approx([-1, 0, 0, 0], abs=1e-9)
    assert result.exercise_level == pytest.approx(priced(AMERICAN, BS).exercise_level, rel=5e-3)


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("contract", "ranks", "layout"),
    [
        ("--model heston --v0 .05 --kappa 2 --eta .06 --xi .5 --rho -.6 --nv 24", 4, "2"),
        ("--vol 0.2 --short-rate hull-white --rate-reversion 0.1 --rate-vol 0.01 --nv 12", 3, "3"),
        ("--vol 0.5:0.2 1:0.3 --cash-dividend 0.4:2 --knock-in-below 90", 3, "1"),
        ("--model merton --vol .2 --jump-rate 1 --jump-mean -.1 --jump-vol .1", 2, "2"),
    ],
)
def test_any_layout_gives_what_stepping_does(contract, ranks, layout):
    command = f"price {PUT} {contract} --ns 48 --nt 24 --sensitivities"
    alone = run_json(f"{command} --method stepping")
    shared = run_json(f"{command} --method pint --space-ranks {layout}", ranks)
    assert shared["method"] == "pint"
    expected = flat(alone["sensitivities"])
    assert flat(shared["sensitivities"]) == pytest.approx(expected, rel=2e-4, abs=1e-5)
    for name in OF_EXERCISE[:3]:
        assert shared[name] == pytest.approx(alone[name], abs=1e-4)


def test_a_run_that_is_interrupted_gives_the_same(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    grid = mp.Grid(ns=32, nv=12, nt=12)
    request = Request(AMERICAN, HESTON, grid=grid, greeks=True, solver=mp.Solver("pint"))
    expected = priced(AMERICAN, HESTON, "pint", grid=grid).greeks
    assert resumed_again_and_again(request).greeks == pytest.approx(expected, rel=1e-4)


def test_slices_that_cannot_be_kept_are_refused():
    command = f"price {PUT} --vol 0.2 --method stepping --ns 1000000 --nt 1000000"
    assert run_json(f"{command} --dry-run")["memory_per_rank"] < 2**30
    assert "memory" in run(f"{command} --sensitivities", status=2).stderr


def test_arrays_books_and_files_have_them(tmp_path):
    strikes = [95.0, 105.0]
    singles = [priced(replace(AMERICAN, strike=strike), BS) for strike in strikes]
    array = priced(replace(AMERICAN, strike=strikes), BS)
    rows = {"payoff": "put", "strike": strikes, "maturity": 1}
    book = mp.price_book(rows, model=BS, sensitivities=True)
    for name in OF_EXERCISE:
        expected = [getattr(single, name) for single in singles]
        assert list(getattr(array, name)) == list(book[name]) == pytest.approx(expected)
    assert list(array.sensitivities["vol"]) == [each.sensitivities["vol"] for each in singles]
    assert json.loads(book["sensitivities"][1]) == singles[1].sensitivities
    for result in (singles[1], array):
        mp.save(result, tmp_path / "result.npz")
        opened = mp.load(tmp_path / "result.npz")
        assert np.array_equal(flat(opened.sensitivities), flat(result.sensitivities))
        assert np.array_equal(opened.exercise_level, result.exercise_level)


@pytest.mark.full
def test_the_command_line_prints_and_draws_them(tmp_path):
    command = f"price {PUT} --vol 0.5:0.2 1:0.3 --sensitivities"
    text = run(f"{command} --plot {tmp_path / 'put.png'}").stdout
    assert "exercise" in text
    assert (tmp_path / "put.png").stat().st_size > 10_000
    assert len(run_json(command)["sensitivities"]["vol"]) == 2
    assert "sensitivities" not in run_json(f"price {PUT} --vol 0.2 --greeks")


@pytest.mark.parametrize(("time", "spot"), [(0.5, 100), (0, 115)])
def test_a_dividend_of_0_gives_no_chance_to_escape_a_barrier(time, spot):
    dates = {"exercise_times": [time], "barrier_times": [time]}
    contract = mp.Contract("call", 100, 1, exercise="bermudan", knock_out_above=110, **dates)
    model = replace(BS, spot=spot, cash_dividends=[(time, 0)])
    assert priced(contract, model).price == pytest.approx(mp.price(contract, model).price, abs=1e-3)


@METHODS
def test_a_curve_of_zeros_gives_no_reason_to_exercise(method):
    result = priced(AMERICAN, replace(BS, rate=mp.Curve([0.5, 1], [0, 0])), method)
    assert result.expected_life == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("paid", [[(0, 8)], [(0.3, 0), (0.6, 8)]])
def test_the_level_before_a_dividend_of_today_or_after_one_of_0(paid):
    model = mp.BlackScholes(spot=100, rate=0.03, vol=0.2, cash_dividends=paid)
    level = priced(mp.Contract("call", 100, 1), model).exercise_level
    held = truth.european(1, level - 8, 100, 1 - paid[-1][0], 0.03, 0, 0.2)
    assert held == pytest.approx(level - 100, abs=0.01)


@METHODS
@pytest.mark.parametrize("strike", [50, 80, 85, 140])
def test_the_level_of_a_short_call_does_not_depend_on_the_spot(strike, method):
    model = mp.BlackScholes(spot=100, rate=0.05, vol=0.25, cash_dividends=[(0.003, 1)])
    level = priced(mp.Contract("call", strike, 0.02), model, method).exercise_level
    held = truth.european(1, level - 1, strike, 0.017, 0.05, 0, 0.25)
    assert held == pytest.approx(level - strike, abs=0.01)


def test_a_correlation_of_1_has_no_derivative():
    assert math.isnan(priced(EUROPEAN, replace(HESTON, rho=-1), tol=0.02).sensitivities["rho"])


def test_a_record_covers_the_adjoints_and_the_european_price(tmp_path):
    run(f"price {PUT} --vol 0.2 --ns 40 --nt 12 --sensitivities --record {tmp_path / 'run.json'}")
    assert len(json.loads((tmp_path / "run.json").read_text())["batches"]) == 3


@pytest.mark.parametrize("payoff", ["put", "call"])
@pytest.mark.parametrize("spot", [40, 100, 250])
@pytest.mark.parametrize(
    "paid",
    [{"cash_dividends": [(0, 8), (0.5, 4)]}, {"proportional_dividends": [(0, 0.05)]}],
    ids=str,
)
def test_both_paths_agree_on_a_dividend_of_today(payoff, spot, paid):
    case = mp.Contract(payoff, 100, 1), replace(BS, spot=spot, **paid)
    compiled, general = priced(*case), priced(*case, windows=3)
    assert len(compiled.levels) == 3
    assert compiled.exercise_level == pytest.approx(general.exercise_level, rel=1e-2, nan_ok=True)
    expected = flat(general.sensitivities)
    assert flat(compiled.sensitivities) == pytest.approx(expected, rel=5e-3, abs=5e-3)
