"""Implied volatilities of whole chains."""

import math
from datetime import date, datetime, timedelta

import numpy as np
import pytest
import truth
from matplotlib.image import imread
from quote_tables import FLAGS, MARKET, as_csv, columns, from_csv, options, price, smile
from support import run

import mpipint as mp

ROWS = options()
VOLS = np.array([smile(strike, maturity) for _, strike, maturity in ROWS])
TODAY = date(2025, 3, 3)


def prices(rows, shift=0.0, **market):
    return [price(*row, smile(*row[1:]) + shift, **market) for row in rows]


@pytest.mark.sampled
@pytest.mark.parametrize("ranks", [1, 3])
def test_the_command_gives_bid_mid_and_ask_in_order(tmp_path, ranks):
    table = columns(ROWS, bid=prices(ROWS, -0.01), ask=prices(ROWS, 0.02), price=prices(ROWS))
    (tmp_path / "quotes.csv").write_text(as_csv(table | {"desk": ["=A"] * len(ROWS)}))
    done = run(f"chain quotes.csv {FLAGS} --plot smiles.png", ranks, cwd=tmp_path)
    rows = from_csv(done.stdout)
    assert ",".join(rows[0]) == (
        "id,payoff,strike,maturity,price,implied_vol,implied_vol_bid,implied_vol_ask,"
        "implied_vol_error,delta,gamma,theta,vega,rho,error,note,bid,ask,desk,arbitrage"
    )
    for name, shift in (("implied_vol", 0), ("implied_vol_bid", -0.01), ("implied_vol_ask", 0.02)):
        assert [float(row[name]) for row in rows] == pytest.approx(VOLS + shift, abs=1e-4)
    vegas = np.subtract(prices(ROWS, 1e-3), prices(ROWS, -1e-3)) / 2e-3
    assert [float(row["vega"]) for row in rows] == pytest.approx(vegas, rel=5e-3)
    assert {(row["error"], row["desk"]) for row in rows} == {("", "'=A")}
    assert imread(tmp_path / "smiles.png").std() > 0.05
    assert not done.stderr


def test_calls_under_cash_dividends_against_quadrature():
    dividends = [(0.2, 1.5), (0.45, 1.5), (0.7, 2.0), (0.95, 2.0)]
    rows = [("call", strike, 1.0) for strike in (80, 95, 100, 120)]
    quotes = []
    for _, strike, maturity in rows:
        vol = smile(strike, maturity)
        model = mp.BlackScholes(spot=100, rate=0.04, vol=vol, cash_dividends=dividends)
        quotes.append(truth.by_quadrature(1, strike, maturity, model, [t for t, _ in dividends]))
    paid = [(-0.05, 1.5), *dividends]
    found = mp.chain(columns(rows, price=quotes), spot=100, rate=0.04, cash_dividends=paid)
    assert found["implied_vol"] == pytest.approx([smile(*row[1:]) for row in rows], abs=1e-4)


def test_a_bad_quote_gets_its_reason_and_costs_no_other(tmp_path):
    good = price("put", 100, 0.5, 0.3)
    bad = {
        "put,100,0.5,,6": "there is no bid",
        "put,100,0.5,0,6": "there is no bid",
        "put,100,0.5,7,6": "crossed",
        "put,130,0.5,28,29": "is below 30, the intrinsic value",
        "put,130,0.5,29.5,30.5": "every low enough volatility",
        "call,100,0.5,101,102": "the most that the call can pay",
        "put,100,0,5,6": "expired",
        "put,100,-0.1,5,6": "expired",
        "straddle,100,0.5,5,6": "payoff must be one of",
        "put,abc,0.5,5,6": "strike must be a number",
        "put,100,0.5,-1,6": "bid must be",
    }
    lines = [line for row in bad for line in (row, f"put,100,0.5,{good - 0.1},{good + 0.1}")]
    (tmp_path / "quotes.csv").write_text("\n".join(["payoff,strike,maturity,bid,ask", *lines]))
    done = run(f"chain {tmp_path}/quotes.csv {FLAGS}")
    rows = from_csv(done.stdout)
    for row, words in zip(rows[::2], bad.values(), strict=True):
        assert (row["implied_vol"], words in row["error"]) == ("", True), row
    assert [float(r["implied_vol"]) for r in rows[1::2]] == pytest.approx([0.3] * 11, abs=1e-4)
    assert float(rows[0]["implied_vol_ask"]) > 0
    assert "11 of 22 quotes have no volatility" in done.stderr


@pytest.mark.sampled
@pytest.mark.filterwarnings("ignore:an implied yield is 35%")
@pytest.mark.parametrize("borrow", [-0.02, 0.007, 0.06, 0.35])
def test_a_borrow_rate_is_recovered(borrow):
    rows = options((0.03, 0.25, 1, 2), (-0.6, -0.2, 0.1, 0.5))
    table = columns(rows, price=prices(rows, dividend_yield=borrow))
    found = mp.chain(table, spot=100, rate=0.04, imply_yield=True)
    assert found["implied_yield"] == pytest.approx(borrow, abs=1e-4)
    has_time_value = found["error"] == ""
    assert has_time_value.sum() >= 26
    vols = np.array([smile(*row[1:]) for row in rows])
    assert found["implied_vol"][has_time_value] == pytest.approx(vols[has_time_value], abs=3e-4)


def test_a_borrow_rate_beside_cash_dividends():
    market = {"spot": 100, "rate": 0.04, "cash_dividends": [(0.1, 1), (0.35, 1)]}
    model, rows = mp.BlackScholes(**market, vol=0.3, dividend_yield=0.03), options([0.5])
    quotes = [mp.price(mp.Contract(*row), model, tol=2e-5).price for row in rows]
    found = mp.chain(columns(rows, price=quotes), **market, imply_yield=True)
    assert found["implied_yield"] == pytest.approx(0.03, abs=1e-4)


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("columns_added", "market", "words"),
    [
        ({}, {"spot": 101.5}, "Check the spot"),
        ({}, {"spot": 140}, "Check the spot"),
        ({"symbol": [f"XYZ-{row[1]}" for row in ROWS]}, {"spot": 101.5}, "Check the spot"),
        ({}, {"spot": 101.5, "imply_yield": True}, "an implied yield is 1"),
        ({"dividends": ""}, {}, "did you mean cash_dividends"),
        ({"Spot Price": 100}, {}, "'Spot Price' is used"),
        ({}, {"expiry_time": "16:00"}, "expiry_time is ignored"),
    ],
)
def test_what_is_likely_a_mistake_gets_a_warning(columns_added, market, words):
    with pytest.warns(UserWarning, match=words):
        mp.chain(columns(ROWS, price=prices(ROWS)) | columns_added, **MARKET | market)


@pytest.mark.parametrize(
    ("cells", "market"),
    [
        ({"dte": np.timedelta64(73, "D")}, {}),
        ({"expiry": datetime(2025, 5, 15)}, {"expiry_time": "16:00"}),
        ({"maturity": "2025-05-15 00:00:00"}, {"expiry_time": "16:00"}),
        ({"maturity": 0.2, "Rate (%)": 4, "exercise_style": "A"}, {"rate": None}),
    ],
)
def test_the_same_quote_said_another_way(cells, market):
    quote = {"type": "P", "strike": 100, "price": price("put", 100, 0.2, 0.3)} | cells
    found = mp.chain(quote, **MARKET | market, valuation_date="2025-03-03T16:00")
    assert found["implied_vol"] == pytest.approx([0.3], abs=1e-4)


def test_a_line_above_the_header_says_which_side_the_puts_are_on(tmp_path):
    put, call = (price(right, 100, 1, 0.3) for right in ("put", "call"))
    (tmp_path / "q.csv").write_text(f"Puts,,Calls\nPrice,Strike,Price\n{put},100,{call}")
    found = mp.chain(tmp_path / "q.csv", **MARKET, maturity=1)
    assert found["implied_vol"] == pytest.approx([0.3, 0.3], abs=1e-4)


def _vendors_quotes():
    """For each strike and expiry: the OCC symbols, bids and asks of the call and of the put."""
    for days in (46, 228):
        expiry = TODAY + timedelta(days)
        for strike in (92.5, 105):
            sides = []
            for payoff in ("call", "put"):
                mid = price(payoff, strike, days / 365, 0.3)
                symbol = f"XYZ{expiry:%y%m%d}{payoff[0].upper()}{round(1000 * strike):08}"
                sides.append((payoff, symbol, mid - 0.05, mid + 0.05))
            yield expiry, strike, sides


def _one_to_a_row():
    yield "contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,expiration,type,date_pulled"
    for expiry, strike, sides in _vendors_quotes():
        for payoff, symbol, bid, ask in sides:
            stale = "2025-02-11 18:00:33+00:00"
            yield f"{symbol},{stale},{strike},1,{bid},{ask},{expiry},{payoff[0].upper()},{TODAY}"


def _side_by_side():
    yield from ("", "XYZ Trust,Last: 100.00,Change:  1.2")
    yield '"Date: March 3, 2025 at 5:10 PM EST",Bid: 99.9,Ask: 100.1,"Volume: 1,234"'
    yield "Expiration Date,Calls,Last Sale,Bid,Ask,Delta,Strike,Puts,Last Sale,Bid,Ask,Delta"
    for expiry, strike, sides in _vendors_quotes():
        call, put = (f"{symbol},1,{bid},{ask},0.5" for _, symbol, bid, ask in sides)
        yield f"{expiry:%a %b %d %Y},{call},{strike},{put}"


def _end_of_day():
    yield "underlying,underlying_last, exchange,optionroot,type,expiration,quotedate,strike,bid,ask"
    for expiry, strike, sides in _vendors_quotes():
        for payoff, symbol, bid, ask in sides:
            days = f"{expiry:%m/%d/%Y},{TODAY:%m/%d/%Y}"
            yield f"XYZ,100,*,{symbol},{payoff},{days},{strike},{bid},{ask}"


def _symbols_alone():
    yield "Symbol,Bid,Offer"
    for *_, sides in _vendors_quotes():
        yield from (f"{symbol[:3]:6}{symbol[3:]},{bid},{ask}" for _, symbol, bid, ask in sides)


@pytest.mark.filterwarnings("ignore:.*above the header")
@pytest.mark.parametrize(
    ("layout", "lacks"),
    [
        (_one_to_a_row, {"spot": 100}),
        (_side_by_side, {}),
        (_end_of_day, {}),
        (_symbols_alone, {"spot": 100, "valuation_date": TODAY}),
    ],
)
def test_vendors_layouts(tmp_path, layout, lacks):
    (tmp_path / "quotes.csv").write_text("\n".join(layout()))
    found = mp.chain(tmp_path / "quotes.csv", rate=0.04, dividend_yield=0.015, **lacks)
    assert found["implied_vol"] == pytest.approx([0.3] * 8, abs=1e-4)
    assert list(found["payoff"]) == ["call", "put"] * 4
    assert found["id"][1].replace(" ", "") == "XYZ250418P00092500"


@pytest.mark.filterwarnings("ignore:puts and calls")
def test_a_smile_shows_its_forward_and_not_its_stale_quotes():
    rows = options([6.859 / 365], np.linspace(-1.5, 1.5, 7))
    table = columns([*rows, ("put", 130, rows[0][2])], price=[*prices(rows), 40])
    (axes,) = mp.plot(mp.chain(table, **MARKET)).axes
    assert axes.get_title() == "7 days; 1 off the axes"
    assert axes.get_ylim()[1] < 0.5
    assert axes.lines[-1].get_xdata()[0] == pytest.approx(100.047, abs=0.02)


def test_the_last_hour():
    """The reference is from QuantLib's QdFp engine."""
    quotes = {"payoff": "put", "strike": 497, "expiry": date(2024, 2, 9), "price": 0.162543563}
    market = {"spot": 497.23, "rate": 0.055, "valuation_date": "2024-02-09T15:00"}
    found = mp.chain(quotes, **market, expiry_time="16:00")
    assert found["implied_vol"] == pytest.approx([0.124], abs=1e-4)
    with pytest.warns(UserWarning, match="give expiry_time"):
        assert math.isnan(mp.chain(quotes, **market)["implied_vol"][0])


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        ("a,b,c\n1,2,3", FLAGS, "Missing: payoff (put or call); strike; maturity or expiry; price"),
        ("type,strike,maturity,price\nP,1,1,1", "--rate 0", "spot (a column, or give --spot)"),
        ("type,strike,expiry,price\nP,1,2030-01-01,1", FLAGS, "give --valuation-date"),
        ("type,strike,maturity,price\nP,1,1,1", "--spot -1 --rate 0", "--spot must be"),
        ("type,strike,maturity,price\nP,1,1,1", f"{FLAGS} --zero-rates 1:0", "give one of them"),
    ],
)
def test_what_a_table_lacks_is_named(tmp_path, text, flags, words):
    (tmp_path / "quotes.csv").write_text(text)
    assert words in run(f"chain {tmp_path}/quotes.csv {flags}", status=2).stderr


@pytest.mark.parametrize(
    ("name", "value"),
    [("knock_out_below", 90), ("fx_vol", 0.1), ("exercise_from", 0.5), ("model", "black")],
)
def test_a_quote_of_an_option_that_is_not_plain_is_refused_by_name(name, value):
    quotes = {"payoff": "put", "strike": 100, "maturity": 1, "price": 5.7, name: [value, None]}
    answer = mp.chain(quotes, spot=100, rate=0.05)
    assert name in answer["error"][0]
    assert np.isnan(answer["implied_vol"][0])
    assert answer["implied_vol"][1] == pytest.approx(0.1896, abs=1e-3)
