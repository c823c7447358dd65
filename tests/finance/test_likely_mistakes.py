"""Mistakes that people make, which would otherwise give a plausible wrong number."""

import math
from dataclasses import replace

import pytest
from support import PUT, run, run_json

import mpipint as mp

MARKET = {"spot": 100, "rate": 0.03}
ONE_PUT = {"payoff": "put", "strike": [100], "maturity": 1}
SURFACE = "time,spot,vol\n0,80,0.3\n0,120,0.2\n"


@pytest.mark.parametrize("title", ["dividend_yields", "div", "Dividend yield (annual)"])
def test_a_yield_that_is_not_used(title):
    with pytest.warns(UserWarning, match="dividend_yield"):
        mp.price_book(ONE_PUT | {title: 0.08}, **MARKET, vol=0.2)
    with pytest.warns(UserWarning, match="dividend_yield"):
        mp.chain(ONE_PUT | {title: 0.08, "price": 7}, **MARKET)


def test_a_maturity_that_is_no_number_fails_its_row():
    quotes = {"payoff": "put", "strike": 100, "maturity": ["nan", "1", "2"], "price": [7, 7, 9]}
    assert "maturity must be" in mp.chain(quotes, **MARKET)["error"][0]


def test_a_curve_in_a_column_of_percentages():
    quotes = ONE_PUT | {"strike": 100, "price": 7, "Rate (%)": ["0.5", "0.5:0.5 1:0.5"]}
    flat, curved = mp.chain(quotes, spot=100)["implied_vol"]
    assert curved == pytest.approx(flat, abs=1e-4)


def test_zero_rates_beside_a_column_of_rates():
    with pytest.warns(UserWarning, match="'rate' is used, and zero_rates only where"):
        mp.chain(ONE_PUT | {"price": 7, "rate": 0.03}, spot=100, zero_rates=[(1, 0.05)])


def test_a_ticker_that_contains_a_strike():
    book = {"payoff": "put", "strike": [450, 500, 550], "maturity": 1}
    prices = mp.price_book(book, spot=500, rate=0.03, vol=0.2)["price"]
    fit = mp.calibrate(book | {"price": prices, "ticker": "US500"}, "bs", spot=500, rate=0.03)
    assert fit.parameters["vol"] == pytest.approx(0.2, abs=1e-3)


def test_a_price_outside_its_bid_and_ask():
    with pytest.warns(UserWarning, match="outside their own bid and ask"):
        mp.chain(ONE_PUT | {"price": 12, "bid": 7.9, "ask": 8.1}, **MARKET)


def test_a_fixed_grid_claims_no_accuracy_for_an_implied_volatility():
    assert run_json(f"implied-vol {PUT} --price 4.82 --ns 12 --nt 3")["implied_vol_error"] is None


@pytest.mark.parametrize(
    "command", [f"price {PUT} --model local-vol --vol-surface vols.csv", "batch book.csv"]
)
def test_an_output_that_is_the_surface(tmp_path, command):
    (tmp_path / "vols.csv").write_text(SURFACE)
    (tmp_path / "book.csv").write_text(
        "model,payoff,spot,strike,maturity,rate,vol_surface\nlocal-vol,put,100,100,1,0,vols.csv\n"
    )
    assert "overwrite" in run(f"{command} --output vols.csv", status=2, cwd=tmp_path).stderr
    assert (tmp_path / "vols.csv").read_text() == SURFACE


@pytest.mark.parametrize(
    ("terms", "market", "words"),
    [
        ({"knock_in_below": 0.8}, {}, "a barrier is a price"),
        ({"knock_out_below": 120}, {}, "knocked out already"),
        ({}, {"cash_dividends": [(70, 2)]}, "no dividend is paid"),
    ],
)
def test_terms_in_the_wrong_units(terms, market, words):
    with pytest.warns(UserWarning, match=words):
        mp.price(mp.Contract("put", 100, 1, **terms), mp.BlackScholes(**MARKET, vol=0.2, **market))
    with pytest.warns(UserWarning, match=words):
        mp.price_book(ONE_PUT, **MARKET, vol=0.2, **terms, **market)


@pytest.mark.parametrize(
    ("times", "spots", "words"), [(0, [0.8, 1.2], "far outside"), ([30, 365], 100, "in years")]
)
def test_a_surface_in_the_wrong_units(times, spots, words):
    table = {"time": times, "spot": spots, "vol": [0.3, 0.2]}
    with pytest.warns(UserWarning, match=words):
        mp.price(mp.Contract("put", 100, 1), mp.LocalVol(**MARKET, vol_surface=table))


@pytest.mark.parametrize(
    ("row", "words"), [("0,80%,0.3", "a price of the asset"), ("02/03/2027,80,0.3", "YYYY-MM-DD")]
)
def test_a_surface_that_is_refused(tmp_path, row, words):
    (tmp_path / "vols.csv").write_text(f"time,spot,vol\n{row}\n")
    with pytest.raises(mp.InputError, match=words):
        mp.LocalVol(**MARKET, vol_surface=tmp_path / "vols.csv", valuation_date="2026-01-02")


def test_two_valuation_dates(tmp_path):
    put = mp.Contract("put", 100, "2026-12-18", valuation_date="2026-06-01")
    paying = {"vol": 0.2, "cash_dividends": [("2026-03-13", 5)]}
    stale = mp.Curve.from_zero_rates(["2026-12-18"], [0.03], valuation_date="2026-01-02")
    today = mp.BlackScholes(**MARKET, **paying, valuation_date="2026-06-01")
    earlier = mp.BlackScholes(**MARKET, **paying, valuation_date="2026-01-02")
    for model in (earlier, replace(today, rate=stale)):
        with pytest.raises(mp.InputError, match="valuation_date must be the same"):
            mp.price(put, model)
    mp.save(mp.price(put, today), tmp_path / "put.npz")
    assert mp.load(tmp_path / "put.npz").model == today


def test_arguments_of_the_wrong_kind():
    case = mp.Contract("put", 100, 1), mp.BlackScholes(**MARKET, vol=0.2)
    with pytest.raises(mp.InputError, match="greeks must be"):
        mp.price(*case, greeks="maybe")
    with pytest.raises(mp.InputError, match="must be a Result"):
        mp.save("put.npz", mp.price(*case))


def test_a_book_under_a_model_object():
    model = mp.Merton(
        **MARKET, vol=0.2, cash_dividends=[(0.5, 1)], jump_rate=1, jump_mean=-0.1, jump_vol=0.1
    )
    (price,) = mp.price_book(ONE_PUT, model=model)["price"]
    assert price == pytest.approx(mp.price(mp.Contract("put", 100, 1), model).price, abs=1e-9)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [({"spot": [90, 100]}, "into a column"), ({"vol_surface": math.hypot}, "path of a table")],
)
def test_keywords_that_a_book_cannot_take(keywords, words):
    with pytest.raises(mp.InputError, match=words):
        mp.price_book(ONE_PUT, **MARKET | keywords)


def test_a_fitted_model_has_each_expirys_yield():
    book = {"payoff": "put", "strike": [95, 105] * 2, "maturity": [0.25, 0.25, 1, 1]}
    book |= {"dividend_yield": [0, 0, 0.06, 0.06], "exercise": "european"}
    prices = mp.price_book(book, **MARKET, vol=0.2)["price"]
    fit = mp.calibrate(book | {"price": prices}, "bs", **MARKET)
    del book["dividend_yield"]
    assert mp.price_book(book, model=fit.model)["price"] == pytest.approx(prices, abs=5e-3)


def test_a_dividend_today_that_takes_the_whole_spot():
    priced = mp.price_book(ONE_PUT, **MARKET, vol=0.2, cash_dividends=[(0, 150)])
    assert (priced["price"][0], priced["delta"][0]) == pytest.approx((100, 0), abs=1e-3)


@pytest.mark.parametrize(
    ("maturity", "rate", "tol"), [(100, 8, None), (200, -5, None), (1, 0, 1e-320), (1, 0, 5e-324)]
)
@pytest.mark.filterwarnings("ignore:rate is a fraction")
def test_numbers_that_would_overflow(maturity, rate, tol):
    with pytest.raises(mp.InputError):
        mp.price(
            mp.Contract("put", 100, maturity),
            mp.BlackScholes(spot=100, rate=rate, vol=0.2),
            tol=tol,
        )


def test_a_dry_run_knows_of_a_tolerance_that_is_refused():
    assert "tol" in run_json(f"price {PUT} --vol 0.2 --tol 1e-10 --dry-run")["refusal"]
