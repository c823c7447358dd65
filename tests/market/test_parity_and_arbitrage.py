"""What a table of quotes says of the spot, and where it contradicts itself."""

import numpy as np
import pandas as pd
import pytest
import truth
from quote_tables import MARKET, as_csv, columns, from_csv, options, price
from support import run

import mpipint as mp

ROWS = options((0.1, 0.5), np.linspace(-1.5, 1.5, 9))
VALUES = np.array([price(*row, 0.25) for row in ROWS])
CARRY = {"rate": MARKET["rate"], "dividend_yield": MARKET["dividend_yield"]}


def quoted(values, rows=ROWS):
    return columns(rows, bid=values - 0.02, ask=values + 0.02)


def marks(table, **market):
    return {
        k: mark for k, mark in enumerate(mp.chain(table, **MARKET | market)["arbitrage"]) if mark
    }


@pytest.mark.parametrize("stale", [{}, {"spot": 97}])
def test_the_spot_comes_from_parity(stale):
    found = mp.chain(quoted(VALUES), **CARRY, **stale, imply_spot=True)
    assert found["implied_spot"] == pytest.approx(100, abs=2e-3)
    assert found["implied_vol"] == pytest.approx(0.25, abs=1e-3)
    fit = mp.calibrate(quoted(VALUES), "bs", **CARRY, **stale, imply_spot=True)
    assert fit.summary()["spot"] == fit.model.spot == pytest.approx(100, abs=2e-3)


def test_the_spot_needs_a_pair():
    with pytest.raises(mp.InputError, match="imply_spot needs a put and a call of one strike"):
        mp.chain(quoted(VALUES[::2], ROWS[::2]), **CARRY, imply_spot=True)


def test_sound_quotes_have_no_mark():
    assert marks(quoted(VALUES)) == marks(columns(ROWS, price=VALUES.round(2))) == {}


@pytest.mark.filterwarnings("ignore:puts and calls near the money")
@pytest.mark.parametrize(
    ("moves", "mark"),
    [
        ({8: 1}, "too dear for the other strikes"),
        ({27: -1.5}, "too cheap for the other strikes"),
        ({25: 3, 27: 3}, "too dear for the other strikes"),
        ({17: -2}, "too cheap for what exercise pays at once"),
    ],
)
def test_the_quotes_that_have_moved_get_the_blame(moves, mark):
    values = VALUES.copy()
    values[list(moves)] += list(moves.values())
    assert marks(quoted(values)) == dict.fromkeys(moves, mark)


def test_only_american_prices_must_grow_with_time():
    rows = [("put", 140, 1), ("put", 140, 2)]
    table = quoted(np.array([41.0, 40.5]), rows)
    assert ["other expiries" in mark for mark in marks(table).values()] == [True]
    assert marks(table, exercise="european") == {}


def test_a_negative_rate_allows_steeper_prices():
    rows = [("put", strike, 3) for strike in (300, 400, 500)]
    values = np.array([truth.european(-1, 100, k, t, -0.02, 0.015, 0.2) for _, k, t in rows])
    assert marks(quoted(values, rows), rate=-0.02, exercise="european") == {}
    assert marks(quoted(values, rows), rate=0, exercise="european")


def test_the_column_comes_last_and_leaves_a_namesake_alone():
    table = pd.DataFrame(quoted(VALUES) | {"arbitrage": "mine"})
    for found in (mp.chain(table, **MARKET), mp.calibrate(table, "bs", **MARKET).quotes):
        assert list(found)[-2:] == ["arbitrage", "arbitrage_2"]
        assert set(found["arbitrage"]) == {"mine"}


def test_the_command_on_ranks(tmp_path):
    values = VALUES + (np.arange(len(VALUES)) == 30)
    (tmp_path / "quotes.csv").write_text(as_csv(quoted(values)))
    done = run(f"chain {tmp_path}/quotes.csv --rate 4% --dividend-yield 1.5% --imply-spot", ranks=3)
    rows = from_csv(done.stdout)
    assert [k for k, row in enumerate(rows) if row["arbitrage"]] == [30]
    assert float(rows[0]["implied_spot"]) == pytest.approx(100, abs=2e-3)


def parity_quotes(underlying, spot):
    rows = {"payoff": ["put", "call"], "strike": [spot] * 2, "underlying": [underlying] * 2}
    prices = mp.price_book(rows, spot=spot, rate=0.03, vol=0.3, maturity=1)["price"]
    return rows | {"price": list(prices)}


def test_a_share_whose_name_ends_in_w_is_no_weekly_option():
    first, second = parity_quotes("GL", 120), parity_quotes("GLW", 50)
    quotes = {name: first[name] + second[name] for name in first}
    found = mp.chain(quotes, rate=0.03, maturity=1, imply_spot=True)
    assert found["implied_spot"] == pytest.approx([120, 120, 50, 50], rel=1e-3)


def test_an_unknown_payoff_is_no_partner_in_parity():
    quotes = parity_quotes("A", 100)
    more = {"payoff": ["straddle", "call"], "strike": [101] * 2, "underlying": ["A"] * 2}
    quotes = {name: [*x, *more.get(name, [13, 13])] for name, x in quotes.items()}
    found = mp.chain(quotes, spot=100, rate=0.03, maturity=1, imply_yield=True)
    assert [bool(error) for error in found["error"]] == [False, False, True, False]
