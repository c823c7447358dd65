"""Random rates, leverage, SABR, Bachelier, digitals and watched barriers, as flags and columns."""

import numpy as np
import pytest
from support import PUT, request_of, run, run_json

import mpipint as mp

HESTON = {"v0": 0.04, "kappa": 2, "eta": 0.05, "xi": 0.4, "rho": -0.6}
RATE = {"rate_reversion": 0.2, "rate_vol": 0.02, "rate_rho": 0.3}
COMMON = {"payoff": "put", "spot": 100, "strike": 100, "maturity": 1, "rate": 0.03}
CASES = {
    "hull-white": {"vol": 0.2, "short_rate": "hull-white", **RATE},
    "cir": {"vol": 0.2, "short_rate": "cir", "rate_mean": 0.05, **RATE},
    "vasicek": {"model": "heston", **HESTON, "short_rate": "vasicek", "rate_mean": 0.05, **RATE},
    "leverage": {"model": "heston", **HESTON, "leverage": "leverage.csv"},
    "sabr": {"model": "sabr", "vol": 0.2, "beta": 0.5, "xi": 0.4, "rho": -0.3},
    "bachelier": {"model": "bachelier", "normal_vol": 20, "spot": -3, "strike": -5},
    "digital": {"vol": 0.2, "payoff": "digital-call", "strike": 120, "cash": 50},
    "watched": {"vol": 0.2, "knock_out_above": 110, "barrier_times": [0.25, 0.5]},
}
CLASSES = {"bs": mp.BlackScholes, "heston": mp.Heston, "sabr": mp.SABR, "bachelier": mp.Bachelier}
OF_CONTRACTS = "payoff", "strike", "maturity", "cash", "knock_out_above", "barrier_times"
TOL = 0.02


@pytest.fixture(autouse=True)
def _in_a_directory_with_a_leverage(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "leverage.csv").write_text(
        "time,spot,vol\n0,70,1.3\n0,130,0.9\n1,70,1.2\n1,130,1\n"
    )


def in_python(name):
    terms = COMMON | CASES[name]
    contract = mp.Contract(**{key: terms.pop(key) for key in OF_CONTRACTS if key in terms})
    return mp.price(contract, CLASSES[terms.pop("model", "bs")](**terms), tol=TOL)


def text(value):
    return " ".join(map(str, np.atleast_1d(value)))


@pytest.mark.sampled
@pytest.mark.parametrize("name", CASES)
def test_flags_give_the_price_of_the_keywords(name):
    flags = (f"--{key.replace('_', '-')} {text(x)}" for key, x in (COMMON | CASES[name]).items())
    found = run_json(f"price {' '.join(flags)} --tol {TOL} --output result.npz")
    expected = in_python(name)
    assert found["price"] == pytest.approx(expected.price, abs=1e-9)
    assert found["greeks"] == pytest.approx(expected.greeks)
    assert repr(mp.load("result.npz").model) == repr(expected.model)


def test_one_book_has_them_all():
    rows = [COMMON | case for case in CASES.values()]
    book = {key: [text(row.get(key, "")) for row in rows] for key in set().union(*rows)}
    priced = mp.price_book(book, tol=TOL)
    assert not any(priced["error"])
    expected = [in_python(name) for name in CASES]
    assert priced["price"] == pytest.approx([each.price for each in expected], abs=1e-9)
    assert priced["delta3"][2] == pytest.approx(expected[2].greeks["delta3"])


@pytest.mark.sampled
@pytest.mark.parametrize(
    "column",
    [
        {"cash": [5000]},
        {"leverage": [2.5]},
        {"leverage": ["3x"]},
        {"normal_vol": [20]},
        {"rate_vol": [0.01]},
        {"barrier_times": ["daily"]},
        {"short_rate": [0.031]},
        {"leverage": ["."]},
        {"leverage": ["n.av"]},
        {"short_rate": ["SOFR"], "rate_vol": [0.01]},
        *({"barrier_times": [cell]} for cell in (1, 252.0, "-", "09:30-16:00")),
    ],
    ids=str,
)
@pytest.mark.parametrize("model", [{"vol": 0.2}, {"model": "heston", **HESTON}])
@pytest.mark.filterwarnings("ignore:some rows are priced without")
def test_a_column_that_a_release_passed_through_still_passes(column, model):
    book = {key: [value] for key, value in (COMMON | model).items()} | {"knock_out_above": [120]}
    priced, expected = (mp.price_book(book | more, tol=TOL) for more in (column, {}))
    assert priced["price"] == expected["price"]
    assert column.keys() <= priced.keys()


def test_a_misspelt_short_rate_fails_its_row():
    row = COMMON | CASES["hull-white"] | {"short_rate": "**hull-white**"}
    assert "short_rate must be" in mp.price_book({key: [x] for key, x in row.items()})["error"][0]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--model cev --vol 0.2 --beta 0.5 --short-rate cir", "--short-rate"),
        ("--vol 0.2 --leverage leverage.csv", "--leverage"),
        ("--vol 0.2 --cash 5", "--cash is only for a digital"),
        ("--vol 0.2 --barrier-times 0.5", "--barrier-times is only for"),
        ("--model bachelier --normal-vol 20 --cash-dividend 0.5:1", "--cash-dividend"),
        ("--model bachelier --vol 0.2", "--vol"),
        ("--vol 0.2 --short-rate ho-lee --rate-reversion 0 --rate-vol 0.01", "--short-rate must"),
    ],
)
def test_a_flag_that_does_not_apply_is_refused(flags, message):
    assert message in run(f"price {PUT} {flags}", status=2).stderr


def test_dates_for_the_barrier():
    dated = "--valuation-date 2026-01-01 --barrier-times 2025-12-01 2026-03-15"
    request = request_of(f"price {PUT} --vol 0.2 --knock-out-above 110 {dated}")
    assert request.contract.barrier_times == (0.2,)


def test_a_quote_of_a_digital_is_refused():
    quotes = {"payoff": ["call", "digital-put"], "strike": 100, "maturity": 1, "price": [9, 0.5]}
    errors = mp.chain(quotes, spot=100, rate=0.03)["error"]
    assert not errors[0]
    assert "payoff must be put or call" in errors[1]


@pytest.mark.parametrize(
    "row", [{"model": "heston", **HESTON, "leverage": 2}, {"vol": 0.2, "leverage": "leverage.csv"}]
)
def test_a_leverage_that_is_not_used_gets_a_warning(row):
    with pytest.warns(UserWarning, match="priced without their leverage"):
        mp.price_book({key: [value] for key, value in (COMMON | row).items()}, tol=TOL)
