"""Fitting a local volatility. Run with -n 0 -s to see the figures."""

import json
from dataclasses import asdict, replace

import numpy as np
import pytest
import truth
from matplotlib.image import imread
from quote_tables import MARKET, as_csv, columns, noisy_chain, options, prices_of, some
from support import run, thorough

import mpipint as mp
from mpipint.market.calibration import local_vol
from mpipint.market.calibration.dupire import Dupire
from mpipint.market.calibration.splines import Splines
from mpipint.studies import markets

DIVIDENDS = [(0.07, 1.0), (0.32, 1.0), (0.5, 1.5)]
SKEWED = mp.CEV(**MARKET, vol=0.25, beta=-0.5, cash_dividends=DIVIDENDS)
KNOWN = {"spot": 100, "rate": 0.04, "cash_dividends": DIVIDENDS}


@pytest.fixture(scope="module")
def chain():
    return noisy_chain(SKEWED, np.random.default_rng(1))


@pytest.fixture(scope="module")
def fit(chain):
    return mp.calibrate(chain[0], "local-vol", **KNOWN)


def share_within_half_a_spread(prices, quotes, values):
    return np.mean(abs(prices - values) <= (quotes["ask"] - quotes["bid"]) / 2)


@pytest.mark.full
def test_price_gives_the_quotes_back(chain, fit):
    quotes, values = chain
    prices, used = prices_of(fit.model, quotes), np.isfinite(fit.quotes["model_price"])
    spreads = (quotes["ask"] - quotes["bid"])[used]
    assert (abs(prices - fit.quotes["model_price"])[used] < 0.1 * spreads).all()
    assert share_within_half_a_spread(prices, quotes, values) == 1
    ahead = fit.forward(quotes["maturity"]) - quotes["strike"]
    judged = used & ((quotes["payoff"] == "put") == (ahead > 0))
    inside = (quotes["bid"] <= prices) & (prices <= quotes["ask"])
    assert fit.inside == pytest.approx(inside[judged].mean(), abs=0.02)
    assert fit.inside >= 0.95


def test_it_finds_the_volatility_and_the_yield_that_made_the_quotes(fit):
    spots = np.array([85.0, 92, 100, 108])
    found = fit.model.vol_surface(np.array([0.15, 0.4, 0.8]), spots)
    assert found == pytest.approx(np.tile(0.25 * (spots / 100) ** -1.5, (3, 1)), rel=0.06)
    assert fit.model.cash_dividends == SKEWED.cash_dividends
    true_forward = replace(fit, model=SKEWED).forward(1.0)
    assert fit.forward(1.0) == pytest.approx(true_forward, rel=5e-4)


@pytest.mark.parametrize(
    ("contract", "error"),
    [
        (mp.Contract("call", 100, 0.7, knock_out_below=88), 0.01),
        (mp.Contract("put", 97.3, 0.17), 0.01),
        (mp.Contract("put", 95, 2), 0.03),
    ],
)
def test_it_prices_what_is_not_quoted(fit, contract, error):
    expected = mp.price(contract, SKEWED).price
    assert mp.price(contract, fit.model).price == pytest.approx(expected, rel=error)


@pytest.mark.full
def test_an_independent_solver_gives_the_quotes_back():
    model = mp.CEV(**MARKET, vol=0.25, beta=0)
    quotes, _ = noisy_chain(model, np.random.default_rng(2), (0.2, 0.6), 9)
    fit = mp.calibrate(quotes, "local-vol", **MARKET)
    assert fit.model.dividend_yield == MARKET["dividend_yield"]
    for k in (8, 22, 28):
        contract = mp.Contract(*(quotes[name][k] for name in ("payoff", "strike", "maturity")))
        expected = truth.local_vol_american(contract, fit.model)
        assert fit.quotes["model_price"][k] == pytest.approx(expected, abs=5e-3)


def test_every_other_strike_gives_the_rest(chain):
    quotes, _ = chain
    is_even = np.arange(len(quotes["strike"])) // 2 % 21 % 2 == 0
    fit, rest = mp.calibrate(some(quotes, is_even), "local-vol", **KNOWN), some(quotes, ~is_even)
    prices = prices_of(fit.model, rest)
    assert np.mean((rest["bid"] <= prices) & (prices <= rest["ask"])) >= 0.9


@pytest.mark.full
def test_stale_quotes_do_not_move_it(chain):
    quotes, values = chain
    stale = np.zeros(len(values))
    stale[[60, 101, 150, 151, 189]] = 2.0
    moved = quotes | {"bid": quotes["bid"] + stale, "ask": quotes["ask"] + stale}
    fit = mp.calibrate(moved, "local-vol", **KNOWN)
    assert share_within_half_a_spread(prices_of(fit.model, quotes), quotes, values) >= 0.99
    assert {row["id"] for row in fit.summary()["worst"]} == {"61", "102", "151", "152", "190"}
    assert all(fit.quotes["arbitrage"][stale > 0])


@pytest.mark.full
@pytest.mark.parametrize("count", [2, thorough(20)])
def test_noisy_quotes_of_heston_and_bates_give_the_true_prices(count):
    shares = []
    for k, seed in enumerate(markets.checking_seeds(count)):
        model = markets.draw("index" if k % 4 > 1 else "equity", seed)[1]
        if k % 2:
            model = mp.Bates(**asdict(model), jump_rate=0.4, jump_mean=-0.12, jump_vol=0.12)
        quotes, values = noisy_chain(model, np.random.default_rng(seed))
        fit = mp.calibrate(quotes, "local-vol", spot=model.spot, rate=model.rate)
        shares.append(share_within_half_a_spread(prices_of(fit.model, quotes), quotes, values))
    print(f"\nwithin half a spread: {np.mean(shares):.1%}; by chain {np.sort(shares).round(3)}")
    assert np.mean(shares) >= 0.95


@pytest.mark.parametrize(
    "market",
    [
        MARKET,
        {"spot": 100, "rate": 0.04, "futures": True},
        {"spot": 100, "zero_rates": [(1, 0.03)]},
    ],
)
def test_one_volatility_gives_a_flat_surface(market):
    fit = mp.calibrate(columns(options(), implied_vol=0.3), "local-vol", **market)
    assert fit.model.vol_surface.vols == pytest.approx(0.3, abs=2e-3)
    assert fit.implied_vol([70, 100, 140], [[0.3], [4]]) == pytest.approx(0.3, abs=1e-3)


def flat_quotes(maturities, strikes=11, **market):
    """Four cents wide, around the prices at a volatility of 25%."""
    model = mp.BlackScholes(**{"spot": 100, "rate": 0.04} | market, vol=0.25)
    quotes, values = noisy_chain(model, np.random.default_rng(0), maturities, strikes)
    return quotes | {"bid": np.maximum(values - 0.02, 0), "ask": values + 0.02}


@pytest.mark.parametrize("dividend", [10, thorough(30)])
def test_a_large_dividend(dividend):
    paid = {"cash_dividends": [(0.3, dividend)]}
    fit = mp.calibrate(flat_quotes((0.2, 0.5, 1), **paid), "local-vol", spot=100, rate=0.04, **paid)
    assert fit.inside >= 0.95
    assert fit.implied_vol(fit.forward(0.7), 0.7) == pytest.approx(0.25, abs=3e-3)


@pytest.mark.parametrize("model", ["local-vol", "bs"])
def test_the_noise_in_the_last_yield_does_not_go_on(model):
    quotes = flat_quotes(np.array([7, 14, 15]) / 365)
    dearer = 0.02 * (quotes["payoff"] == "call") * (quotes["maturity"] > 14.5 / 365)
    quotes |= {side: quotes[side] + dearer for side in ("bid", "ask")}
    fit = mp.calibrate(quotes, model, spot=100, rate=0.04, imply_yield=True)
    assert fit.forward(1) == pytest.approx(100 * np.exp(0.04), rel=0.01)


def test_puts_alone_tell_no_yield():
    quotes = flat_quotes([0.5])
    with pytest.warns(UserWarning, match="taken to be 0; give dividend_yield"):
        mp.calibrate(some(quotes, quotes["payoff"] == "put"), "local-vol", spot=100, rate=0.04)


def test_a_strip_of_futures_has_no_one_model():
    rows = options((0.2, 0.5))
    quotes = columns(rows, implied_vol=0.25, spot=[100 + 10 * row[2] for row in rows])
    with pytest.raises(mp.InputError, match="the quotes have 2 spots"):
        mp.calibrate(quotes, "local-vol", rate=0.04, futures=True)
    with pytest.warns(UserWarning, match="spots differ by 2.9%"):
        mp.calibrate(quotes, "bs", rate=0.04, futures=True)


def test_volatilities_that_cannot_be_given(fit):
    assert np.isnan(fit.implied_vol([0, 1e9], 1)).all()
    with pytest.raises(mp.InputError, match="shape"):
        fit.implied_vol([90, 100], [1, 2, 3])


@pytest.mark.full
def test_bounds_and_a_warm_start(chain, fit):
    with pytest.warns(UserWarning, match="at an end of its range, 0.22 to 0.3"):
        bounded = mp.calibrate(
            chain[0], "local-vol", **KNOWN, bounds={"vol": (0.22, 0.3)}, start=fit
        )
    vols = bounded.model.vol_surface.vols
    assert (vols.min(), vols.max()) == pytest.approx((0.22, 0.3))
    again = mp.calibrate(chain[0], "local-vol", **KNOWN, start=fit)
    assert again.implied_vol(90, 0.4) == pytest.approx(fit.implied_vol(90, 0.4), abs=2e-4)


def test_a_search_that_does_not_end_is_an_error(chain, monkeypatch):
    monkeypatch.setattr(local_vol, "_MOST_STEPS", 0)
    with pytest.raises(mp.ConvergenceError, match="did not converge"):
        mp.calibrate(some(chain[0], slice(30)), "local-vol", **KNOWN)


def test_the_command_on_ranks(chain, fit, tmp_path):
    (tmp_path / "quotes.csv").write_text(
        as_csv({k: x for k, x in chain[0].items() if k != "exercise"})
    )
    done = run(
        "calibrate quotes.csv --model local-vol --spot 100 --rate 4% --cash-dividend 0.07:1 0.32:1 "
        "0.5:1.5 --json --plot fit.png",
        ranks=3,
        cwd=tmp_path,
    )
    found = json.loads(done.stdout)
    assert (found["inside"], found["rms_error"]) == pytest.approx((fit.inside, fit.rms_error))
    assert found["miss_in_spreads"]["median"] < 0.3
    assert imread(tmp_path / "fit.png").std() > 0.05


def test_the_forward_equation_and_its_derivatives():
    expiries, k = np.array([0.02, 0.3, 1.0]), np.array([0.8, 0.97, 1.0, 1.1])
    splines = Splines(expiries, 0.2, np.log(k), np.ones(4))
    size = len(expiries) * splines.width

    def march(stretches, coefficients):
        dupire = Dupire(expiries, splines.times, stretches, (-2, 2), 0.03)
        dupire.take(lambda row, _: splines.basis(row, np.log(dupire.nodes)))
        *_, last = dupire.march(coefficients.reshape(len(expiries), -1), with_slopes=True)
        return dupire.read(last.values, k)[0], dupire.read_slopes(last.slopes, k)

    expected = [truth.black(1 if x > 1 else -1, 1, x, 0.2) for x in k]
    assert march({}, np.full(size, np.log(0.2)))[0] == pytest.approx(expected, abs=5e-5)
    rng = np.random.default_rng(0)
    point, way = np.log(0.2) + 0.1 * rng.normal(size=size), rng.uniform(size=size)
    values, slopes = march({0.5: 1.03}, point)
    moved = march({0.5: 1.03}, point + 1e-6 * way)[0]
    assert way @ slopes == pytest.approx((moved - values) / 1e-6, rel=5e-3)
