"""Mistakes that people make, which would otherwise give a plausible wrong number."""

import pytest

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
