import re
from dataclasses import replace

import pytest
import truth
from support import PUT, run, run_json, thorough

import mpipint as mp


@pytest.mark.parametrize(
    ("arguments", "vol"),
    [
        (
            f"--payoff put --spot 292.75 --strike 200 --maturity {316 / 365} --rate 0.016 "
            "--dividend-yield 0.018 --price 1.540983",
            0.2639,
        ),
        (
            "--payoff call --spot 100 --strike 100 --maturity 1 --rate 0 --cash-dividend "
            f"{182 / 366}:20 --price 5.658683",
            0.2,
        ),
    ],
)
def test_known_cases(arguments, vol):
    assert run_json(f"implied-vol {arguments}")["implied_vol"] == pytest.approx(vol, abs=1e-4)


@pytest.mark.parametrize(
    ("right", "strike", "maturity", "vol"),
    [
        ("put", 100, 1, 0.2),
        ("put", 118, 0.5, 0.2),
        ("put", 70, 0.25, 0.2),
        ("put", 50, 0.1, 0.5),
        ("call", 105, 0.01, 0.6),
        ("call", 100, 5, 0.02),
        ("put", 90, 2, 2.5),
    ],
)
def test_a_round_trip_from_an_independent_price(right, strike, maturity, vol):
    contract, model = (
        mp.Contract(right, strike, maturity),
        mp.BlackScholes(spot=100, rate=0.04, dividend_yield=0.03, vol=vol),
    )
    quote = truth.american(contract.sign, 100, strike, maturity, 0.04, 0.03, vol)
    assert mp.implied_vol(contract, replace(model, vol=0), quote) == pytest.approx(vol, abs=1e-4)


@pytest.mark.parametrize(
    ("price", "words"),
    [(19, "no volatility gives"), (20, "every low enough"), (101, "no volatility up to")],
)
def test_a_quote_with_no_solution_or_many_gets_the_range(price, words):
    message = run(f"implied-vol {PUT} --spot 80 --price {price}", status=2).stderr
    assert words in message
    assert "range is above 20 " in message


WEEKLY = [((week + 0.5) / 52, 0.1035) for week in range(78)]


@pytest.mark.parametrize(
    ("spot", "strike", "maturity", "dividends", "quote", "roots"),
    [
        (20, 20, 2, [(0.5, 12), (1, 12)], 17.445714, [0.5, 1.2808]),
        thorough(6.4, 6, 1.5, WEEKLY, 5.5, [0.3503, 1.9211]),
    ],
)
def test_a_price_that_is_not_monotone_gets_all_its_roots(
    spot, strike, maturity, dividends, quote, roots
):
    """The roots are those of a separate finite-difference code."""
    put = mp.Contract("put", strike, maturity)
    model = mp.BlackScholes(spot=spot, rate=0.045, vol=0, cash_dividends=dividends)
    with pytest.raises(mp.InputError, match="each give") as caught:
        mp.implied_vol(put, model, quote)
    found = re.search(r"([\d.]+) and ([\d.]+) each", str(caught.value)).groups()
    assert list(map(float, found)) == pytest.approx(roots, abs=2e-4)
