"""The types in which Python's users have their numbers and times."""

from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import truth
from support import PUT, run_json

import mpipint as mp

TODAY = date(2025, 1, 1)


@pytest.mark.parametrize(
    "expiry",
    [
        *(date(2025, 3, 15), datetime(2025, 3, 15), "2025-03-15", pd.Timestamp("2025-03-15")),
        *(np.datetime64("2025-03-15"), np.array(np.datetime64("2025-03-15T00:00", "ns"))),
        *(timedelta(73), np.timedelta64(73, "D"), pd.Timedelta(days=73)),
        *(Decimal("0.2"), np.array(0.2)),
    ],
    ids=repr,
)
def test_the_same_contract_in_other_types(expiry):
    contract = mp.Contract("Put", Decimal(100), expiry, valuation_date=np.datetime64(TODAY))
    assert contract == mp.Contract("put", 100, 0.2)


def test_time_zones():
    expiry = datetime(2025, 1, 1, 16, tzinfo=timezone(timedelta(hours=-5)))
    contract = mp.Contract("put", 1, expiry, valuation_date=datetime(2025, 1, 1, 20, tzinfo=UTC))
    assert contract.maturity == pytest.approx(1 / (24 * 365))


@pytest.mark.parametrize(
    ("expiry", "today", "words"),
    [
        (TODAY, None, "needs valuation_date"),
        (TODAY, date(2025, 1, 2), "before the valuation date"),
        (pd.NaT, TODAY, "maturity must be"),
        (np.datetime64("NaT"), TODAY, "maturity must be"),
        (np.array([1.0, -2.0]), None, "maturity must be"),
        (Decimal("NaN"), None, "maturity must be"),
    ],
)
def test_what_is_no_maturity(expiry, today, words):
    with pytest.raises(mp.InputError, match=words):
        mp.Contract("put", 100, expiry, valuation_date=today)


def test_past_dividends_are_ignored():
    dividends = pd.Series([1.0, 2.0], pd.to_datetime(["2024-12-15", "2025-03-15"]))
    model = mp.BlackScholes(spot=1, rate=0, vol=1, cash_dividends=dividends, valuation_date=TODAY)
    assert model.cash_dividends == ((0.2, 2.0),)


def test_a_zero_curve():
    found = run_json(
        f"price {PUT.partition(' --rate')[0]} --vol 0.2 --exercise european "
        "--zero-rates 0.5:2% 1:3% 2:5%"
    )
    assert found["price"] == pytest.approx(truth.european(-1, 100, 100, 1, 0.03, 0, 0.2), abs=1e-3)
    assert mp.Curve.from_zero_rates([1, 3], [0.02, 0.04]).values == pytest.approx((0.02, 0.05))


def test_a_result_is_short_and_a_volatility_has_an_error():
    put, model = mp.Contract("put", 100, 1), mp.BlackScholes(spot=100, rate=0.03, vol=0.15)
    assert "4.820" in (shown := repr(mp.price(put, model)))
    assert len(shown) < 400
    vol = mp.implied_vol(put, model, Decimal("4.8206438"))
    assert abs(vol - 0.15) <= vol.error <= 1e-4
