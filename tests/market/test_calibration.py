"""Fitting models to American quotes. Run with -n 0 -s to see the figures."""

import json
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import truth
from matplotlib.image import imread
from mpi4py import MPI
from quote_tables import (
    FLAGS,
    HESTON,
    MARKET,
    as_csv,
    columns,
    from_csv,
    heston_chain,
    noisy_chain,
    options,
    price,
    prices_of,
)
from support import run, thorough

import mpipint as mp
from mpipint.analytic import cumulants
from mpipint.analytic.fourier import Fourier
from mpipint.market.calibration import european, parametric, passes
from mpipint.pricing.families import price_family
from mpipint.pricing.request import Request
from mpipint.studies import markets

FIRST, *OTHERS = markets.checking_seeds(10)


def largest_error(parameters, model):
    return max(abs(parameters[name] / getattr(model, name) - 1) for name in HESTON)


@pytest.mark.full
@pytest.mark.parametrize("seed", [FIRST, *map(thorough, OTHERS)])
def test_heston_is_recovered_from_100_quotes(seed):
    model, market, quotes = heston_chain(seed)
    fit = mp.calibrate(quotes, **market)
    error = largest_error(fit.parameters, model)
    print(f"\nseed {seed}: worst parameter error {error:.2%} after {fit.passes} passes")
    assert error <= 0.02
    assert fit.rms_error <= 2e-3


@pytest.mark.full
def test_the_command_with_cash_dividends_on_ranks(tmp_path):
    model, _, quotes = heston_chain(OTHERS[0], (0.25, 1), 4, [(0.15, 1.0), (0.65, 1.5)])
    (tmp_path / "quotes.csv").write_text(as_csv(quotes) + "put,150,1,20\n")
    done = run(
        f"calibrate quotes.csv --model heston --spot 100 --rate {model.rate} --dividend-yield "
        f"{model.dividend_yield} --cash-dividend 0.15:1 0.65:1.5 --json --output misses.csv "
        "--plot fit.png",
        ranks=3,
        cwd=tmp_path,
    )
    fit, misses = json.loads(done.stdout), from_csv((tmp_path / "misses.csv").read_text())
    assert largest_error(fit["parameters"], model) <= 0.02
    assert fit["rms_error"] <= 2e-3
    assert len(misses) == len(fit["quotes"]) == 17
    assert "intrinsic" in misses[-1]["error"]
    assert "pass 2:" in done.stderr
    assert imread(tmp_path / "fit.png").std() > 0.05


def test_spreads_are_the_weights_and_the_standard_error_is_that_of_least_squares():
    rng, rows = np.random.default_rng(0), options()
    exact, above = (np.array([price(*row, vol) for row in rows]) for vol in (0.3, 0.3001))
    vegas, spreads = (above - exact) / 1e-4, rng.uniform(0.02, 0.1, len(rows))
    noise = 0.3 * rng.normal(size=len(rows))
    mids = exact + noise * spreads
    quotes = columns(rows, bid=mids - spreads / 2, ask=mids + spreads / 2)
    fit = mp.calibrate(quotes, "bs", **MARKET)
    (shift,), (squares,), *_ = np.linalg.lstsq((vegas / spreads)[:, None], noise, rcond=None)
    error = np.sqrt(squares / (len(rows) - 1)) / np.linalg.norm(vegas / spreads)
    assert fit.parameters["vol"] == pytest.approx(0.3 + shift, abs=2e-5)
    assert fit.standard_errors["vol"] == pytest.approx(error, rel=0.05)
    assert fit.quotes["miss"] == pytest.approx(exact + shift * vegas - mids, abs=2e-3)
    assert len(repr(fit).splitlines()) == 3


def test_a_fit_that_does_not_converge_is_an_error(monkeypatch):
    monkeypatch.setattr(parametric, "_MOST_TRIALS", 1)
    rows = options([0.5])
    quotes = columns(rows, price=[price(*row, 0.1 + row[1] / 500) for row in rows])
    with pytest.raises(mp.ConvergenceError, match="did not converge"):
        mp.calibrate(quotes, **MARKET, tol=0.02)


@pytest.mark.parametrize(
    ("flags", "words"),
    [("--model heston", "takes more than 5 quotes"), ("--model two-asset", "must be one of bs")],
)
def test_what_cannot_be_fitted(tmp_path, flags, words):
    (tmp_path / "quotes.csv").write_text("payoff,strike,maturity,price\nput,100,1,8\n")
    assert words in run(f"calibrate {tmp_path}/quotes.csv {FLAGS} {flags}", 2, status=2).stderr


@pytest.mark.parametrize("seed", markets.checking_seeds(4))
@pytest.mark.parametrize("name", ["equity", "index"])
def test_the_fourier_formula(name, seed):
    contract, model = markets.draw(name, seed)
    t, strike = contract.maturity, contract.strike
    forward = model.spot * np.exp((model.rate - model.dividend_yield) * t)
    fourier = Fourier(*np.array([[forward], [strike], [t], [0.2 * t**0.5]]))
    (value,) = fourier.time_values(partial(cumulants.heston, model))
    expected = truth.heston_european(1 if strike > forward else -1, strike, t, model)
    assert value * np.exp(-model.rate * t) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("payoff", ["put", "call"])
def test_strikes_that_share_their_grids(payoff):
    model, rows = mp.BlackScholes(**MARKET, vol=0.3), [(payoff, k, 1) for k in range(60, 160, 9)]
    requests = [Request(mp.Contract(*row), model) for row in rows]
    found = [result.price for result in price_family(requests, MPI.COMM_SELF)]
    assert found == pytest.approx([price(*row, 0.3) for row in rows], abs=1e-3)


def test_a_dividend_of_today_counts():
    market = {"spot": 100, "rate": 0.04, "proportional_dividends": [(0, 0.03)]}
    rows = options([0.5])
    quotes = [truth.american(1 if r == "call" else -1, 97, k, t, 0.04, 0, 0.2) for r, k, t in rows]
    fit = mp.calibrate(columns(rows, price=quotes), "bs", **market)
    assert fit.parameters["vol"] == pytest.approx(0.2, abs=5e-4)


def test_a_fitted_model_keeps_its_date():
    market = {"spot": 100, "rate": 0.04, "cash_dividends": [("2025-11-10", 2)]}
    model = mp.BlackScholes(**market, vol=0.3, valuation_date="2025-11-01")
    rows = options([0.5], (-0.5, 0.4))
    table = columns(rows, price=[mp.price(mp.Contract(*row), model).price for row in rows])
    fitted = mp.calibrate(table, "bs", **market, valuation_date="2025-11-01").model
    later = {"valuation_date": "2025-11-20"}
    with pytest.raises(mp.InputError, match="valuation_date must be the same"):
        mp.price(mp.Contract("put", 100, 0.5, **later), fitted)
    for part in (fitted, mp.Contract("put", 100, "2026-01-01", valuation_date="2025-11-01")):
        with pytest.raises(mp.InputError, match="cannot be changed alone"):
            replace(part, **later)
    assert replace(fitted, **later, cash_dividends=market["cash_dividends"]).cash_dividends == ()
    book = mp.price_book({"payoff": "put", "strike": 100, "maturity": 0.5}, model=fitted, **later)
    assert book["price"] == pytest.approx(
        [truth.american(-1, 100, 100, 0.5, 0.04, 0, 0.3)], abs=0.01
    )


def test_a_price_below_the_tolerance_has_no_model_vol():
    rows = [*options([0.1]), ("put", 70, 0.1)]
    quotes = [*(price(*row, 0.2) for row in rows[:-1]), 0.01]
    vols = mp.calibrate(columns(rows, price=quotes), "bs", **MARKET).quotes["model_vol"]
    assert vols[:-1] == pytest.approx(0.2, abs=0.01)
    assert np.isnan(vols[-1])


HESTON_MODEL = mp.Heston(**MARKET, v0=0.05, kappa=2, eta=0.07, xi=0.6, rho=-0.6)


@pytest.fixture(scope="module")
def european_quotes():
    rows = options((0.02, 0.1, 0.5, 1.5), np.linspace(-2, 1.5, 13))
    values = [
        truth.heston_european(1 if r == "call" else -1, k, t, HESTON_MODEL) for r, k, t in rows
    ]
    return columns(rows, price=np.array(values), exercise="european")


def test_european_quotes_need_no_pde(european_quotes, monkeypatch):
    monkeypatch.delattr(passes, "price_family")
    fit = mp.calibrate(european_quotes, **MARKET)
    assert largest_error(fit.parameters, HESTON_MODEL) < 1e-3
    assert fit.inside is None


def test_the_volatilities_and_forwards_of_a_fit(european_quotes):
    fit = mp.calibrate(european_quotes, **MARKET)
    strikes, maturities = np.array([[80.0], [103], [125]]), np.array([0.3, 2.0])
    vols = fit.implied_vol(strikes, maturities)
    for (i, j), vol in np.ndenumerate(vols):
        terms = strikes[i, 0], maturities[j]
        expected = truth.heston_european(1, *terms, HESTON_MODEL)
        assert truth.european(1, 100, *terms, 0.04, 0.015, vol) == pytest.approx(expected, abs=1e-3)
    assert fit.implied_vol(103, 2.0) == pytest.approx(vols[1, 1], abs=1e-6)
    assert np.isnan(fit.implied_vol([1000, 100], [0.1, 0])).all()
    assert fit.forward(maturities) == pytest.approx(100 * np.exp(0.025 * maturities))


@pytest.mark.parametrize(("strike", "maturity"), [(30, 0.01), (97, 0.002), (400, 10)])
def test_the_formula_far_from_the_money_is_right_or_declines(strike, maturity):
    model = replace(HESTON_MODEL, xi=2.0, rho=-0.9)
    request = Request(mp.Contract("put", [strike, 100], maturity, exercise="european"), model)
    expected = [truth.heston_european(-1, k, maturity, model) for k in (strike, 100)]
    found = european.by_formula(request, 1e-3)
    assert np.where(np.isnan(found), expected, found) == pytest.approx(expected, abs=1e-3)


def test_fixed_and_bounded_parameters(european_quotes):
    with pytest.warns(UserWarning, match="xi has come to rest at an end of its range, 0.01 to 0.5"):
        fit = mp.calibrate(
            european_quotes, **MARKET, fixed={"kappa": 2}, bounds={"xi": (None, 0.5)}
        )
    assert list(fit.parameters) == list(HESTON)
    assert (fit.model.kappa, fit.standard_errors["kappa"]) == (2, 0)
    assert fit.model.xi == pytest.approx(0.5)
    every = {name: getattr(HESTON_MODEL, name) for name in HESTON}
    assert mp.calibrate(european_quotes, **MARKET, fixed=every).rms_error < 1e-4


def test_a_warm_start_replaces_the_guesses(european_quotes, monkeypatch):
    starts, search = [], parametric._search
    monkeypatch.setattr(parametric, "_search", lambda *x: starts.append(x[2]) or search(*x))
    fit = mp.calibrate(european_quotes, **MARKET, start=replace(HESTON_MODEL, kappa=3))
    assert np.array(starts).tolist() == [[0.05, 3, 0.07, 0.6, -0.6]]
    assert largest_error(fit.parameters, HESTON_MODEL) < 1e-3


def test_a_robust_fit_shrugs_off_stale_quotes(european_quotes):
    stale = european_quotes["price"].copy()
    stale[[33, 60, 75, 101]] += 3
    plain, robust = (
        mp.calibrate(european_quotes | {"price": stale}, **MARKET, robust=x) for x in (False, True)
    )
    assert largest_error(robust.parameters, HESTON_MODEL) < 1e-3
    assert largest_error(plain.parameters, HESTON_MODEL) > 0.05
    assert {row["id"] for row in robust.summary()["worst"][:4]} == {"34", "61", "76", "102"}


def test_quotes_as_volatilities():
    quotes = columns(options(), implied_vol=0.27)
    assert mp.calibrate(quotes, "bs", **MARKET).parameters["vol"] == pytest.approx(0.27, abs=1e-4)


@pytest.mark.parametrize(
    ("wish", "words"),
    [
        ({"fixed": {"sigma": 1}}, "fixed names 'sigma', but heston has v0"),
        ({"fixed": {"rho": 2}}, "fixed cannot be used: rho must be"),
        ({"fixed": ["kappa"]}, "fixed must be a mapping"),
        ({"fixed": {"xi": 2}, "bounds": {"xi": (0.1, 1)}}, "outside its bounds"),
        ({"bounds": {"xi": (1, 0.5)}}, "low end below its high one"),
        ({"bounds": {"xi": [1]}}, "a low and a high end"),
        ({"start": mp.BlackScholes(**MARKET, vol=0.2)}, "bs model, which cannot start heston"),
        ({"start": "nowhere.json"}, "cannot read nowhere.json"),
        ({"model": "local-vol", "fixed": {"vol": 0.2}}, "can be bounded"),
    ],
)
def test_wishes_that_cannot_be_met(european_quotes, wish, words):
    with pytest.raises(mp.InputError, match=words):
        mp.calibrate(european_quotes, **MARKET, **wish)


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("cev", mp.CEV(**MARKET, vol=0.25, beta=0.2, cash_dividends=[(0.3, 2)])),
        ("merton", mp.Merton(**MARKET, vol=0.2, jump_rate=0.5, jump_mean=-0.15, jump_vol=0.1)),
    ],
)
def test_prices_between_the_strikes_that_are_solved_meet_the_tolerance(name, model):
    quotes, _ = noisy_chain(model, np.random.default_rng(0), (0.05, 1), 60)
    fit = mp.calibrate(quotes, name, **MARKET, cash_dividends=model.cash_dividends, tol=5e-3)
    errors = fit.quotes["model_price"] - prices_of(fit.model, quotes)
    assert np.nanmax(abs(errors)) < 5e-3
