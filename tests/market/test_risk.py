"""Books of positions in scenarios, against single prices of contracts that are moved by hand."""

import csv
import json
import math
import signal
import subprocess
import time
from dataclasses import fields, replace
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sensitive_contracts as seeded
import truth
from scipy.stats import norm
from support import CHILD, ROOT, command_line, run, thorough

import mpipint as mp
from mpipint.pricing.request import Request
from mpipint.pricing.scenarios import FIGURES

MARKET = {"spot": 100, "rate": 0.04, "vol": 0.25}
PUT = {"payoff": "put", "strike": 100, "maturity": 0.5, "quantity": 1}
HESTON = mp.Heston(spot=100, rate=0.04, v0=0.04, kappa=2, eta=0.05, xi=0.5, rho=-0.6)
JUMPS = "--jump-rate 1 --jump-mean -0.1 --jump-vol 0.1"
BOOK = """underlying,payoff,strike,maturity,quantity,multiplier,spot,vol
XYZ,put,95,0.5,-10,100,100,0.25
ABC,call,50,1,3,100,48,0.4
XYZ,stock,,,300,,100,
"""
ON_ONE_ASSET = [s for s in range(10000, 10200) if seeded.KINDS[s % 20] not in seeded.OF_SEVERAL]
QUICK_SEEDS = 10000, 10001, 10003, 10004, 10005, 10006, 10007, 10009, 10010, 10012, 10014


def rows_of(text):
    return list(csv.DictReader(text.splitlines()))


def position(contract):
    terms = {field.name: getattr(contract, field.name) for field in fields(contract)}
    texts = {n: " ".join(map(repr, x)) if isinstance(x, tuple) else x for n, x in terms.items()}
    return {name: [x] for name, x in texts.items() if x} | {"quantity": 1}


def at_vol(model, by):
    if hasattr(model, "v0"):
        return replace(model, v0=(math.sqrt(model.v0) + by) ** 2)
    if model.name == "local-vol":
        return replace(model, vol_surface=model.vol_surface.shifted(by))
    return model.shifted(model.vol_names[0], by)


@pytest.mark.sampled
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", [x if x in QUICK_SEEDS else thorough(x) for x in ON_ONE_ASSET])
def test_every_value_is_within_the_tolerance(seed):
    contract, model = seeded.draw(seed)
    surface = getattr(model, "vol_surface", None)
    if isinstance(contract.payoff, mp.Payoff) or (surface and surface.function):
        pytest.skip("a book cannot hold a function")
    tol, shift = Request(contract, model).tolerance, 0.2 * model.volatility
    shifts = {"spot_shifts": [-0.2, -0.04, 0, 0.08, 0.2], "vol_shifts": [-shift, shift]}
    found = mp.risk(position(contract), model=model, **shifts)
    assert not any(found["error"])
    assert found["error_estimate"].max() <= tol
    exact = tol / (10 if model.variables == 1 else 3)
    for k in range(seed % 2, 10, 2):
        moved = at_vol(model, found["vol_shift"][k])
        moved = moved.with_spot(model.spot * (1 + found["spot_shift"][k]))
        assert found["value"][k] == pytest.approx(
            mp.price(contract, moved, tol=exact).price, abs=tol
        )


@pytest.mark.parametrize("method", ["auto", "pint"])
def test_the_greeks_of_a_european_option(method):
    shifts = {"spot_shifts": [-0.1, 0, 0.15], "vol_shifts": [0, 0.05], "days": [0, 73]}
    found = mp.risk(PUT, **MARKET, **shifts, exercise="european", solver=mp.Solver(method))
    s, vol, t = (
        100 * (1 + found["spot_shift"]),
        0.25 + found["vol_shift"],
        0.5 - found["days"] / 365,
    )
    d1 = (np.log(s / 100) + (0.04 + vol**2 / 2) * t) / (vol * t**0.5)
    d2, vega = d1 - vol * t**0.5, s * norm.pdf(d1) * t**0.5
    owed = 100 * np.exp(-0.04 * t) * norm.cdf(-d2)
    value = owed - s * norm.cdf(-d1)
    expected = {
        "value": value,
        "pnl": value - value[1],
        "delta": -norm.cdf(-d1),
        "gamma": vega / (s**2 * vol * t),
        "theta": 0.04 * owed - vega * vol / (2 * t),
        "vega": vega,
        "rho": -t * owed,
        "vanna": -norm.pdf(d1) * d2 / vol,
        "volga": vega * d1 * d2 / vol,
        "cash_delta": -s * norm.cdf(-d1),
        "cash_gamma": vega / (vol * t),
    }
    for name, values in expected.items():
        allowed = (1e-2 if name == "volga" else 5e-3) * abs(values).max()
        assert found[name] == pytest.approx(values, abs=allowed), name


def test_vanna_and_volga_of_an_american_option():
    found = mp.risk(PUT, **MARKET, spot_shifts=[-0.1, 0, 0.1])

    def value(spot, by):
        return truth.american(-1, spot, 100, 0.5, 0.04, 0, 0.25 + by)

    for k, spot in enumerate((90, 100, 110)):
        volga = (value(spot, 5e-3) - 2 * value(spot, 0) + value(spot, -5e-3)) / 5e-3**2
        crossed = sum(a * b * value(spot + a / 2, b * 5e-3) for a in (1, -1) for b in (1, -1))
        assert found["volga"][k] == pytest.approx(volga, abs=1.5)
        assert found["vanna"][k] == pytest.approx(crossed / 1e-2, abs=0.02)


def test_hestons_volatility_is_the_root_of_its_variance():
    found = mp.risk(PUT, model=HESTON, exercise="european", vol_shifts=0.05, spot_shifts=[0.1])

    def value(vol):
        return truth.heston_european(-1, 100, 0.5, replace(HESTON, spot=110, v0=vol**2))

    assert found["value"] == pytest.approx([value(0.25)], abs=1e-3)
    assert found["pnl"] == pytest.approx(
        [value(0.25) - truth.heston_european(-1, 100, 0.5, HESTON)], abs=2e-3
    )
    assert found["vega"] == pytest.approx([(value(0.251) - value(0.249)) / 2e-3], rel=5e-3)


def test_days_move_dividends_curves_and_dates():
    market = MARKET | {"rate": mp.Curve([0.1, 0.3, 1], [0.01, 0.03, 0.06])}
    paid = [(0.1, 2), (0.4, 1)]
    position = {"payoff": "put", "maturity": 0.5, "quantity": 1}
    bermudan = {"exercise": "bermudan", "exercise_times": [0.15, 0.35], "strike": 107}
    found = mp.risk(position, **market, **bermudan, cash_dividends=paid, days=73, spot_shifts=0.05)
    later = mp.BlackScholes(
        spot=103, rate=mp.Curve([0.1, 0.8], [0.03, 0.06]), vol=0.25, cash_dividends=[(0.2, 1)]
    )
    contract = mp.Contract("put", 107, 0.3, exercise="bermudan", exercise_times=[0.15])
    assert found["value"] == pytest.approx([mp.price(contract, later).price], abs=1e-3)


def test_what_expires_is_settled_and_a_dividend_is_paid():
    book = {
        "underlying": ["put", "early call", "late call", "stock", "before the dividend"],
        "payoff": ["put", "call", "call", "stock", "put"],
        "exercise": ["american", "american", "european", "", ""],
        "maturity": [0.02, 0.02, 0.02, "", 0.005],
    }
    market = MARKET | {"cash_dividends": [(0.01, 2)], "strike": 100}
    found = mp.risk(book | {"quantity": 1}, **market, days=30, spot_shifts=[-0.1, 0.1])
    assert found["value"][:10] == pytest.approx([12, 0, 0, 10, 0, 8, 90, 110, 10, 0])
    assert list(found["delta"][:10]) == [0, 0, 0, 0, 0, 0, 1, 1, 0, 0]
    assert not any(found[name].any() for name in FIGURES[3:])


def test_a_shift_past_a_barrier_knocks():
    book = {"underlying": ["in", "out"], "knock_in_below": [90, ""], "knock_out_below": ["", 90]}
    shifts = {"spot_shifts": [-0.2, -0.1, -0.05, 0.1], "exercise": "european"}
    found = mp.risk(book | PUT, **MARKET, **shifts)["value"].reshape(3, 4)
    plain = [truth.european(-1, spot, 100, 0.5, 0.04, 0, 0.25) for spot in (80, 90, 95, 110)]
    assert found[2] == pytest.approx(plain, abs=2e-3)
    assert list(found[1] > 0) == [False, False, True, True]


def test_the_sums_by_underlying_on_any_ranks(tmp_path):
    (tmp_path / "book.csv").write_text(BOOK)
    command = "risk book.csv --rate 0.04 --spot-shifts -10% 0 --vol-shifts -0.05 --days 0 7"
    text = run(f"{command} --plot risk.png", cwd=tmp_path).stdout
    assert text == run(command, 3, cwd=tmp_path).stdout
    assert text.startswith("underlying,spot_shift,vol_shift,days,value,pnl,delta,gamma,")
    assert (tmp_path / "risk.png").stat().st_size > 10_000
    rows = rows_of(text)
    assert [row["underlying"] for row in rows] == ["XYZ"] * 4 + ["ABC"] * 4 + ["total"] * 4

    def worth(move, shift, years):
        put = truth.american(-1, 100 * move, 95, 0.5 - years, 0.04, 0, 0.25 + shift)
        call = truth.american(1, 48 * move, 50, 1 - years, 0.04, 0, 0.4 + shift)
        return np.array([30_000 * move - 1000 * put, 300 * call])

    expected = worth(0.9, -0.05, 7 / 365) - worth(1, 0, 0)
    assert [float(row["pnl"]) for row in rows[2::4]] == pytest.approx(
        [*expected, expected.sum()], abs=1
    )


def test_each_underlying_has_its_own_fit(tmp_path):
    path = ROOT / "tests/data/stored/fit-1.json"
    fit = mp.load(path).model
    book = {"underlying": ["fit", "flags", "fit, moved"], "model_file": [str(path), "", str(path)]}
    with pytest.warns(UserWarning, match="a model_file ignore rate, spot, vol"):
        found = mp.risk(book | PUT | {"spot": ["", "", 90]}, **MARKET)["value"]
    put = mp.Contract("put", 100, 0.5)
    models = fit, mp.BlackScholes(**MARKET), replace(fit, spot=90)
    assert found[:3] == pytest.approx([mp.price(put, model).price for model in models], abs=1e-3)
    assert mp.risk(PUT, model_file=path)["value"] == pytest.approx(found[:1])
    with pytest.raises(mp.InputError, match="overwrite"):
        mp.risk(PUT | {"model_file": str(tmp_path / "a.json")}, output=tmp_path / "a.json")


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"strike": -1}, "strike"),
        ({"quantity": ""}, "quantity is missing"),
        ({"quantity": "many"}, "quantity"),
        ({"side": "left"}, "side"),
        ({"side": "long", "quantity": -1}, "negative"),
        ({"multiplier": 0}, "multiplier"),
        ({"payoff": "stock", "spot": "nan"}, "spot"),
        ({"model_file": "absent.json"}, "model_file"),
        (
            {"model": "two-asset", "payoff": "max-put", "spot2": 9, "vol2": 0.2, "rho": 0},
            "one asset",
        ),
    ],
    ids=str,
)
def test_a_position_that_fails_spoils_its_sums(fault, cause):
    rows = [PUT | {"underlying": "good"}, PUT | {"underlying": "bad"} | fault]
    book = {name: [row.get(name, "") for row in rows] for name in rows[1]}
    with pytest.warns(UserWarning, match="1 of 2 positions failed"):
        found = mp.risk(book, **MARKET)
    assert list(np.isnan(found["value"])) == list(np.isnan(found["delta"])) == [False, True, True]
    assert found["error"][0] == ""
    assert cause in found["error"][1] == found["error"][2]


def test_a_scenario_that_fails_leaves_the_others(tmp_path):
    (tmp_path / "book.csv").write_text(BOOK)
    done = run("risk book.csv --rate 0.04 --vol-shifts -0.3 0", status=2, cwd=tmp_path)
    assert "line 2: the volatility 0.25 allows no shift below -0.25" in done.stderr
    assert [bool(row["pnl"]) for row in rows_of(done.stdout)] == [0, 1, 1, 1, 0, 1]


@pytest.mark.parametrize(
    ("book", "arguments", "cause"),
    [
        (PUT, {"spot_shifts": [-10, 10]}, "spot_shifts"),
        (PUT, {"spot_shifts": []}, "spot_shifts"),
        (PUT, {"vol_shifts": math.nan}, "vol_shifts"),
        (PUT, {"days": -1}, "days"),
        (PUT, {"days": range(400), "spot_shifts": np.linspace(0, 1, 400)}, "scenarios"),
        (PUT | {"underlying": "total"}, {}, "underlying"),
        ({"payoff": "put", "strike": 100, "maturity": 1}, {}, "quantity"),
    ],
)
def test_what_is_refused(book, arguments, cause):
    with pytest.raises(mp.InputError, match=cause):
        mp.risk(book, **MARKET, **arguments)


def test_volatility_shifts_in_points_give_no_figures():
    with pytest.warns(UserWarning, match="failed"):
        assert "5 points are 0.05" in mp.risk(PUT, **MARKET, vol_shifts=[0, 5])["error"][0]


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_a_frame_gives_a_frame_that_can_be_drawn(frame):
    book = frame({"Ticker": ["A", "B"], "Lots": [2, -1], "strike": [90, 110]})
    names = {"underlying": "Ticker", "quantity": "Lots"}
    found = mp.risk(book, **MARKET, payoff="put", maturity=1, columns=names, days=[0, 5, 10])
    assert isinstance(found, frame)
    assert list(found["underlying"]) == [*"AAABBB", *["total"] * 3]
    assert [axes.get_title() for axes in mp.plot(found).axes] == ["total", "A", "B"]


@pytest.mark.full
def test_a_run_that_is_killed_goes_on_from_its_journal(tmp_path):
    book, output = tmp_path / "book.csv", tmp_path / "risk.csv"
    book.write_text("payoff,strike,quantity\n" + "".join(f"put,{90 + k},1\n" for k in range(40)))
    flags = "--spot 100 --rate 0.04 --vol 0.25 --maturity 1"
    command, journal = f"risk {book} {flags} --model merton {JUMPS}", tmp_path / "risk.csv.journal"
    with subprocess.Popen(command_line(f"{command} --output {output}"), env=CHILD) as process:
        while not (journal.exists() and journal.read_text().count("\n") > 2):
            assert process.poll() is None
            time.sleep(0.02)
        process.send_signal(signal.SIGKILL)
    header, first, *_ = journal.read_text().splitlines()
    entry = json.loads(first)
    entry[1]["size"] = 1e6  # to see that it is not priced again
    book.write_text("payoff,strike,quantity\nput,90,1\nput,91,1\n")
    for days, is_reused in ((1, False), (0, True)):
        journal.write_text(f"{header}\n{json.dumps(entry)}\n")
        run(f"{command} --output {output} --days {days}", ranks=2)
        assert (float(rows_of(output.read_text())[0]["value"]) > 1e5) == is_reused
    assert not journal.exists()


def test_a_book_of_stock_alone():
    book = {"underlying": ["A", "B"], "payoff": "stock", "spot": [10, 20], "quantity": [1, -2]}
    assert list(mp.risk(book, spot_shifts=0.5)["pnl"]) == [5, -20, -15]


def test_no_table_takes_the_place_of_the_fit_that_it_uses(tmp_path):
    path, text = tmp_path / "fit.json", (ROOT / "tests/data/stored/fit-1.json").read_text()
    path.write_text(text)
    for call in (
        partial(mp.risk, PUT, model_file=path),
        partial(mp.price_book, PUT, model_file=path),
        partial(mp.calibrate, PUT | {"price": 5}, "bs", spot=100, rate=0, start=path),
    ):
        with pytest.raises(mp.InputError, match="overwrite the fit"):
            call(output=path)
    assert path.read_text() == text


def test_a_picture_says_what_it_leaves_out():
    found = mp.risk(PUT, **MARKET, spot_shifts=[0, 0.1], vol_shifts=[0, 0.1], days=[0, 1, 7, 30])
    assert mp.plot(found).texts[0].get_text() == "Profit and loss (3 of 4 days)"


WATCHED = {"knock_in_below": 90, "barrier_times": [0.03, 0.06]}
CIR = {"short_rate": "cir", "rate_reversion": 0.5, "rate_vol": 0.05, "rate_mean": 0.03}


@pytest.mark.parametrize(
    ("contract", "model", "spot_shift", "vol_shift"),
    [
        (mp.Contract("put", 70, 0.1, **WATCHED), mp.BlackScholes(**MARKET | {"vol": 0.1}), -0.3, 0),
        (
            mp.Contract("call", 100, 0.25),
            mp.BlackScholes(**MARKET, cash_dividends=[(0, 110)]),
            1.1,
            0,
        ),
        (mp.Contract("put", 100, 0.5), HESTON, 0.05, -0.2),
        (mp.Contract("put", 100, 0.5), mp.BlackScholes(**MARKET | {"rate": 0}, **CIR), 0.05, 0),
    ],
)
def test_scenarios_at_the_edge_of_a_model(contract, model, spot_shift, vol_shift):
    contract = replace(contract, exercise="european")
    shifts = {"spot_shifts": [spot_shift, 0, 0.1], "vol_shifts": vol_shift}
    moved = at_vol(model, vol_shift).with_spot(100 * (1 + spot_shift))
    found = mp.risk(position(contract), model=model, **shifts)["value"][0]
    assert found == pytest.approx(mp.price(contract, moved).price, abs=2e-3)


def test_a_bermudan_date_comes_nearer_and_takes_place():
    terms = {"spot": 60, "exercise": "bermudan", "exercise_times": [0.2]}
    found = mp.risk(PUT, **MARKET | terms, days=[0, 36.5, 73, 100])["value"]
    assert found == pytest.approx(100 * np.exp(-0.04 * np.array([0.2, 0.1, 0, 0])) - 60, abs=1e-3)


@pytest.mark.filterwarnings("ignore:.*knocked out already")
def test_no_shift_undoes_a_touch_of_today():
    book = {"underlying": ["in", "out"], "knock_in_below": [105, ""], "knock_out_below": ["", 105]}
    found = mp.risk(book | PUT, **MARKET, spot_shifts=0.1, exercise="european", rebate=1)["value"]
    plain = truth.european(-1, 110, 100, 0.5, 0.04, 0, 0.25)
    assert found[:2] == pytest.approx([plain, 1], abs=1e-3)


def test_an_option_that_is_exercised_has_no_vega():
    found = mp.risk(PUT | {"maturity": 1}, **MARKET | {"rate": 0.05}, spot_shifts=-0.26)
    assert [found[name][0] for name in ("delta", "vega", "rho", "vanna", "volga")] == [-1, *[0] * 4]


def test_a_brokers_export(tmp_path):
    (tmp_path / "book.csv").write_text(
        "Symbol,Type,Buy/Sell,Qty,Mult,Underlying Price,IV\n"
        "XYZ270102C00105000,Call,Sell,10,100,100,25%\n"
        "XYZ,Equity,Buy,300,,100,\n"
    )
    done = run("risk book.csv --rate 0.04 --valuation-date 2026-01-02", cwd=tmp_path)
    assert "'Buy/Sell' as side" in done.stderr
    own, _ = rows_of(done.stdout)
    expected = 30_000 - 1000 * truth.european(1, 100, 105, 1, 0.04, 0, 0.25)
    assert (own["underlying"], float(own["value"])) == ("XYZ", pytest.approx(expected, abs=1))
