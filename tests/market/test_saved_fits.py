"""A fit that is saved, and used on a later day."""

import json
from dataclasses import replace

import numpy as np
import pytest
from quote_tables import as_csv, columns, from_csv, noisy_chain, options
from support import ROOT, run

import mpipint as mp

STORED = ROOT / "tests/data/stored/fit-1.json"
MARKET = {"spot": 100, "rate": 0.04, "cash_dividends": [("2026-02-01", 2), ("2026-05-01", 2)]}
TODAY, LATER, DAYS = "2026-01-02", "2026-03-03", 60
PUT = "--payoff put --strike 95 --expiry 2026-09-01"


@pytest.fixture(scope="module")
def quotes():
    rising = mp.Curve([0.2, 1], [0.15, 0.35])
    model = mp.BlackScholes(**MARKET, vol=rising, dividend_yield=0.01, valuation_date=TODAY)
    return noisy_chain(model, np.random.default_rng(0), (0.2, 0.7), 7)[0]


@pytest.fixture(scope="module", params=["local-vol", "cev"])
def fit(request, quotes):
    return mp.calibrate(quotes, request.param, **MARKET, valuation_date=TODAY, imply_yield=True)


def later_price(fit):
    """With all that is dated moved by hand."""
    model, passed = fit.model, DAYS / 365
    yields = model.dividend_yield
    changes = {
        "spot": 97,
        "cash_dividends": [(59 / 365, 2)],
        "dividend_yield": mp.Curve(np.subtract(yields.times, passed), yields.values),
    }
    if table := getattr(model, "vol_surface", None):
        changes["vol_surface"] = lambda t, s: table(t[:, 0] + passed, s[0])
    moved = replace(model, **changes, valuation_date=LATER)
    return mp.price(mp.Contract("put", 95, 182 / 365), moved).price


def test_it_comes_back_whole(fit, tmp_path):
    mp.save(fit, tmp_path / "fit.json")
    loaded = mp.load(tmp_path / "fit.json")
    assert (loaded.model, loaded.summary()) == (fit.model, fit.summary())
    assert loaded.model.valuation_date == fit.model.valuation_date
    assert loaded.implied_vol(90, "2026-06-01") == fit.implied_vol(90, 150 / 365)
    np.testing.assert_array_equal(loaded.quotes["miss"], fit.quotes["miss"])


def test_it_serves_price_and_batch_on_a_later_day(fit, tmp_path):
    mp.save(fit, path := tmp_path / "fit.json")
    expected, flags = later_price(fit), f"--model-file {path} --valuation-date {LATER} --spot 97"
    assert json.loads(run(f"price {PUT} {flags} --json").stdout)["price"] == pytest.approx(
        expected, abs=2e-3
    )
    book = {"payoff": ["put"] * 5, "strike": [95, 90, 91, 92, 93], "expiry": ["2026-09-01"] * 5}
    (tmp_path / "book.csv").write_text(as_csv(book))
    rows = from_csv(run(f"batch {tmp_path}/book.csv {flags}", ranks=2).stdout)
    assert float(rows[0]["price"]) == pytest.approx(expected, abs=2e-3)
    for source in ({"model": fit.model}, {"model_file": path}):
        priced = mp.price_book(book, **source, valuation_date=LATER, spot=97)
        assert priced["price"][0] == pytest.approx(expected, abs=2e-3)


def test_the_command_goes_on_from_its_own_file(quotes, tmp_path):
    (tmp_path / "quotes.csv").write_text(
        as_csv({k: x for k, x in quotes.items() if k != "exercise"})
    )
    command = f"calibrate quotes.csv --model cev --spot 100 --rate 4% --valuation-date {TODAY}"
    run(f"{command} --save fit.json --fix beta=0.5 --robust", cwd=tmp_path)
    assert mp.load(tmp_path / "fit.json").parameters["beta"] == 0.5
    done = run(f"{command} --start fit.json --save fit.json --bound vol=:15%", cwd=tmp_path)
    assert mp.load(tmp_path / "fit.json").parameters["vol"] == pytest.approx(0.15)
    assert "The worst misses" in done.stdout


def test_it_outlives_its_last_expiry(fit):
    book = {"payoff": "call", "strike": 0, "maturity": 1, "exercise": "european"}
    priced = mp.price_book(book, model=fit.model, valuation_date="2030-01-01")
    assert priced["price"] == pytest.approx([100 * np.exp(-0.01)], rel=2e-3)


def test_a_futures_price_has_no_drift_at_another_rate(tmp_path):
    quotes = columns(options([0.5]), implied_vol=0.3)
    mp.save(
        mp.calibrate(quotes, "bs", spot=100, rate=0.04, futures=True), path := tmp_path / "f.json"
    )
    book = {"payoff": ["call", "put"], "strike": 90, "maturity": 1, "exercise": "european"}
    call, put = mp.price_book(book, model_file=path, rate=0.1)["price"]
    assert call - put == pytest.approx(10 * np.exp(-0.1), abs=2e-3)
    with pytest.raises(mp.InputError, match="has a bs model, so give no other"):
        mp.price_book(book, model_file=path, model="heston")


def test_format_1_opens():
    fit = mp.load(STORED)
    for row in fit.summary()["quotes"][::5]:
        if not row["error"]:
            contract = mp.Contract(row["payoff"], row["strike"], row["maturity"])
            assert mp.price(contract, fit.model).price == pytest.approx(
                row["model_price"], abs=0.01
            )


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda fit: fit.update(format_version=2), "has format version 2"),
        (lambda fit: fit.pop("inputs"), "is damaged"),
        (lambda fit: fit.update(quotes=[]), "is damaged"),
        (lambda fit: fit["inputs"].update(spot=-1), "is damaged: spot must be"),
        (lambda fit: fit["inputs"]["vol_surface"]["spots"].pop(), "a volatility for each"),
        (lambda fit: fit["inputs"]["vol_surface"]["times"].reverse(), "rising times"),
    ],
)
def test_a_damaged_file_is_refused(damage, words, tmp_path):
    record = json.loads(STORED.read_text())
    damage(record)
    (path := tmp_path / "fit.json").write_text(json.dumps(record))
    with pytest.raises(mp.InputError, match=words):
        mp.load(path)
    with pytest.raises(mp.InputError, match="model_file cannot be used"):
        mp.price_book({"payoff": "put", "strike": 90, "maturity": 1}, model_file=path)
