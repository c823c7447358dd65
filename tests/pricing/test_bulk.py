"""The compiled path for models of one variable. Run with -n 0 -s to see the figures.

The weights of the error estimate were chosen on the seeds below 3,000.
"""

import math
from dataclasses import asdict, replace
from unittest.mock import Mock

import numpy as np
import pytest
import random_contracts
import truth
from mpi4py import MPI
from support import thorough

import mpipint as mp
from mpipint.market import outcomes
from mpipint.pricing.bulk import results
from mpipint.pricing.families import price_family
from mpipint.pricing.request import Request
from mpipint.studies.markets import checking_seeds

FIELDS = "payoff", "strike", "maturity", "exercise", "exercise_times"


def table_of(cases):
    rows = [{name: getattr(c, name) for name in FIELDS} | vars(model) for c, model, *_ in cases]
    return {name: [row[name] for row in rows] for name in rows[0]}


def general(contract, model, **settings):
    return price_family([Request(contract, model, **settings)], MPI.COMM_SELF)[0]


def worst(what, errors):
    errors = np.abs(errors)
    print(f"\n{what}: {len(errors)}, median {np.median(errors):.2g}, worst {errors.max():.2g}")
    return errors.max()


@pytest.mark.sampled
@pytest.mark.parametrize(("count", "tol"), [(150, 1e-5), (200, 1e-6), thorough(2000, 1e-5)])
def test_a_book_against_the_integral_equation(count, tol):
    cases = [random_contracts.vanilla(np.random.default_rng(n)) for n in checking_seeds(count)]
    book = table_of(cases)
    tolerances = tol * np.array(book["spot"])
    found = mp.price_book(book | {"tol": tolerances})
    assert (found["error_estimate"] <= tolerances).all()
    errors = (found["price"] - [value for *_, value in cases]) / tolerances
    assert worst("errors / tolerance", errors) <= 1


@pytest.mark.full
@pytest.mark.parametrize("count", [40, thorough(500)])
def test_a_book_with_dividends_and_curves_against_the_general_path(count):
    cases = [random_contracts.desk(seed) for seed in checking_seeds(count)]
    found = mp.price_book(table_of(cases), greeks=True)
    singles = [general(c, m, tol=1e-6 * m.spot, greeks=True) for c, m in cases]
    spots, years = np.array([(m.spot, c.maturity) for c, m in cases]).T
    errors = (found["price"] - [single.price for single in singles]) / (1e-5 * spots)
    assert worst("errors / tolerance", errors) <= 1
    sizes = {"delta": 1, "vega": spots * np.sqrt(years), "rho": spots * years}
    for name, size in sizes.items():
        assert worst(name, (found[name] - [s.greeks[name] for s in singles]) / size) <= 5e-3


def test_a_price_does_not_depend_on_the_other_rows():
    cases = [random_contracts.desk(seed) for seed in checking_seeds(30)]
    together = mp.price_book(table_of(cases))["price"]
    assert [mp.price_book(table_of([case]))["price"][0] for case in cases] == list(together)


def test_the_greeks_of_a_european_option():
    terms = {"spot": 100, "strike": 105, "maturity": 0.7, "rate": 0.03, "dividend_yield": 0.01}
    terms["vol"] = 0.3
    found = mp.price_book(terms | {"payoff": "call", "exercise": "european"}, greeks=True)

    def moved(name, by):
        return truth.european(1, **terms | {name: terms[name] + by})

    for greek, name in {"delta": "spot", "vega": "vol", "rho": "rate", "theta": "maturity"}.items():
        slope = (moved(name, 1e-5) - moved(name, -1e-5)) / 2e-5
        assert found[greek][0] == pytest.approx(-slope if greek == "theta" else slope, rel=1e-3)
    gamma = (moved("spot", 0.01) - 2 * moved("spot", 0) + moved("spot", -0.01)) / 1e-4
    assert found["gamma"][0] == pytest.approx(gamma, rel=1e-3)


@pytest.mark.parametrize("count", [40, thorough(500)])
def test_volatilities_with_dividends_and_curves(count):
    """A quote counts if 1e-4 in its volatility is ten times the error of its price, or more."""
    cases, quotes = [], []
    for contract, model in map(random_contracts.desk, checking_seeds(count)):
        if not isinstance(model.vol, mp.Curve):
            vega = mp.price(contract, model, greeks=True).greeks["vega"]
            if vega > 0.02 * model.spot * math.sqrt(contract.maturity):
                cases.append((contract, model))
                quotes.append(general(contract, model, tol=1e-5 * vega).price)
    table = table_of(cases) | {"price": quotes}
    vols = table.pop("vol")
    found = mp.chain(table)
    assert len(cases) > count / 2
    assert worst("errors in the volatility", found["implied_vol"] - vols) <= 1e-4
    assert found["implied_vol_error"].max() <= 1e-4


def test_what_does_not_suit_the_bulk_grids_is_priced_alone(monkeypatch):
    model = mp.BlackScholes(spot=100, rate=0.05, vol=0.2)
    put = mp.Contract("put", 100, 1)
    cases = [
        (put, replace(model, vol=0.0)),
        (put, replace(model, vol=4.0)),
        (put, replace(model, rate=-0.01, dividend_yield=-0.04)),
        (put, mp.BlackScholes(**asdict(model) | {"cash_dividends": [(0.5, 60)]})),
        (replace(put, maturity=0, strike=103), model),
        (replace(put, payoff="call", strike=0), model),
    ]
    alone = Mock(wraps=outcomes.price_requests)
    monkeypatch.setattr(outcomes, "price_requests", alone)
    cases.append((put, model))
    expected = [mp.price(*case).price for case in cases]
    assert mp.price_book(table_of(cases))["price"] == pytest.approx(expected, abs=1e-3)
    assert [(r.contract, r.model) for c in alone.call_args_list for r in c.args[0]] == cases[:-1]


def test_the_surface_and_the_boundary_are_built_once_when_first_read(monkeypatch):
    calls, solve = [], results.price_family
    monkeypatch.setattr(results, "price_family", lambda *a, **k: calls.append(a) or solve(*a, **k))
    model = mp.BlackScholes(spot=100, rate=0.03, vol=0.15)
    found = mp.price(mp.Contract("put", 100, 1), model)
    assert not calls
    at_spot = np.interp(100, found.surface.spot, found.surface.value)
    assert at_spot == pytest.approx(truth.american(-1, 100, 100, 1, 0.03, 0, 0.15), abs=5e-3)
    assert found.boundary.below[0] == pytest.approx(83.8, abs=0.3)
    assert len(calls) == 1


@pytest.mark.parametrize("spot", [83.9, 84.1, 84.3, 84.5, 85, 86])
def test_vega_and_rho_near_the_exercise_boundary(spot):
    def value(rate=0.03, vol=0.15):
        return truth.american(-1, spot, 100, 1, rate, 0, vol)

    model = mp.BlackScholes(spot=spot, rate=0.03, vol=0.15)
    greeks = mp.price(mp.Contract("put", 100, 1), model, greeks=True).greeks
    vega = (value(vol=0.15002) - value(vol=0.14998)) / 4e-5
    rho = (value(rate=0.03001) - value(rate=0.02999)) / 2e-5
    assert (greeks["vega"], greeks["rho"]) == pytest.approx((vega, rho), rel=0.01)
