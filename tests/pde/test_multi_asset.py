"""Prices and Greeks on up to four assets. Run with -n 0 -s to see the figures."""

import csv
from dataclasses import replace

import baskets
import numpy as np
import pytest
import truth
from mpi4py import MPI
from support import ROOT, request_of, thorough

import mpipint as mp
from mpipint.pde.greeks import named, numbered
from mpipint.pricing.pricer import price_request
from mpipint.studies import markets

CASES = {
    row["id"]: row
    for row in csv.DictReader((ROOT / "tests/truth/multi-asset-cases.csv").read_text().splitlines())
}
SLOW = {"spread-put-3-quantlib", "bermudan-max-call-90", "european-basket-call-4"}
SLOW_BY_PINT = {*SLOW, "bermudan-max-call-100", "klm-put-4", "european-max-call-3"}
MARKET = mp.MultiAsset(
    spots=[97, 105, 101],
    vols=[0.19, 0.32, 0.26],
    correlation=[0.6, 0.3, -0.15],
    rate=0.05,
    dividend_yields=[0.01, 0.03, 0.06],
)


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("name", "method"),
    [
        thorough(name, method) if name in slow else (name, method)
        for name in CASES
        for method, slow in (("stepping", SLOW), ("pint", SLOW_BY_PINT))
    ],
)
def test_reference(name, method):
    row = CASES[name]
    loose = " --tol 5e-3" if name.endswith("-4") or "max" in name else ""
    request = request_of(f"{row['command']} --method {method}{loose}")
    result = price_request(request, MPI.COMM_SELF)
    allowed = request.tolerance + float(row["uncertainty"])
    assert result.price == pytest.approx(float(row["reference"]), abs=allowed)
    assert not any(level.fallbacks for level in result.levels)
    assert result.gmres_iterations <= 15 * result.levels[-1].windows


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("kind", "count"),
    [
        *((kind, 1) for kind in baskets.KINDS if kind is not baskets.european_basket_of_four),
        *(thorough(kind, count) for kind, count in baskets.KINDS.items()),
    ],
)
def test_seeded_contracts(kind, count):
    """Every other one on up to three assets is priced by `pint`."""
    errors, seconds = [], []
    for seed in markets.checking_seeds(count):
        contract, model, tol, value = baskets.draw(kind, seed)
        method = "pint" if seed % 2 and kind is not baskets.european_basket_of_four else "stepping"
        result = mp.price(contract, model, tol=tol, solver=mp.Solver(method))
        assert not any(level.fallbacks for level in result.levels), seed
        errors.append(abs(result.price - value) / tol)
        seconds.append(result.seconds)
    print(f"\n{kind.__name__}: worst error {max(errors):.2f} of the tolerance;", end=" ")
    print(f"median {np.median(seconds):.2f} s, worst {max(seconds):.1f} s")
    assert max(errors) <= 1


def greeks_by_differences(value, contract, model):
    spots, step = np.array(model.spots), 0.2
    moves = step * np.eye(len(spots))

    def at(move):
        return value(contract, replace(model, spots=spots + move))

    def slope(name, index=None):
        up, down = (value(contract, model.moved(name, index, by)) for by in (1e-4, -1e-4))
        return (up - down) / 2e-4

    deltas = [(at(a) - at(-a)) / (2 * step) for a in moves]
    gammas = [
        [(at(a + b) - at(a - b) - at(b - a) + at(-a - b)) / (2 * step) ** 2 for b in moves]
        for a in moves
    ]
    sooner, later = (
        value(replace(contract, maturity=contract.maturity + t), model) for t in (-1e-3, 1e-3)
    )
    vegas = {name: slope("vols", k) for k, name in enumerate(numbered("vega", len(spots)))}
    return named(deltas, gammas) | {"theta": (sooner - later) / 2e-3, **vegas, "rho": slope("rate")}


BASKET = mp.Contract("basket-call", 100, 0.4, exercise="european")
TWINS = {"vols": [0.2, 0.2, 0.3], "correlation": [1, 0.4, 0.4], "dividend_yields": [0.01, 0.01, 0]}


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("contract", "changes", "axes"),
    [
        (BASKET, {}, 3),
        (replace(BASKET, payoff="basket-put", strike=-10, weights=(1, -0.7, -0.4)), {}, 3),
        (replace(BASKET, weights=(0, 0.5, 0.5)), {}, 2),
        (BASKET, TWINS, 2),
        (BASKET, {"correlation": [1, 0.4, 0.4]}, 2),
        (BASKET, {"correlation": 1}, 1),
        (mp.Contract("geometric-put", 103, 1.2), {}, 1),
    ],
    ids=["basket", "spread", "no weight", "twins", "two sources", "one source", "geometric"],
)
def test_all_greeks_on_no_more_axes_than_there_are_risks(contract, changes, axes):
    model = replace(MARKET, **changes)
    value = truth.basket_european if contract.weights else truth.geometric_american
    result, expected = (
        mp.price(contract, model, greeks=True),
        greeks_by_differences(value, contract, model),
    )
    level = result.levels[-1]
    assert 1 + bool(level.nv) + len(level.nw) == axes
    assert result.price == pytest.approx(value(contract, model), abs=1e-3)
    assert list(result.greeks) == list(expected)
    for name, greek in expected.items():
        floor = 3e-5 if "gamma" in name else 3e-4 if "delta" in name else 0.01
        assert result.greeks[name] == pytest.approx(greek, rel=5e-3, abs=floor), name


@pytest.mark.full
@pytest.mark.parametrize(
    ("contract", "changes"),
    [
        (replace(BASKET, strike=103), {"spots": [100] * 3, "vols": [0.2] * 3, "correlation": -0.5}),
        (
            replace(BASKET, weights=(1, 1, 0), strike=210),
            {"vols": [0.4, 0.37, 0], "correlation": [-1, 0, 0]},
        ),
        (replace(BASKET, payoff="max-call", weights=None), {"correlation": 1}),
        (replace(BASKET, payoff="max-put", strike=108, weights=None), {"vols": [0.6, 0, 0]}),
    ],
    ids=["cancelled risk", "nearly so", "one source", "no volatility"],
)
def test_greeks_of_degenerate_markets_are_the_slopes_of_the_price(contract, changes):
    model = replace(MARKET, **changes)
    greeks = mp.price(contract, model, greeks=True).greeks
    down, here, up = (
        mp.price(contract, replace(model, spots=np.add(model.spots, [0, move, 0])), tol=1e-4).price
        for move in (-0.5, 0, 0.5)
    )
    low, high = (
        mp.price(contract, model.moved("vols", 0, by), tol=1e-4).price for by in (-5e-3, 5e-3)
    )
    assert greeks["delta2"] == pytest.approx(up - down, abs=3e-3)
    assert greeks["gamma2"] == pytest.approx(4 * (up - 2 * here + down), rel=0.1, abs=2e-3)
    assert greeks["vega"] == pytest.approx(100 * (high - low), rel=0.02, abs=0.03)


def test_no_vega_where_the_risks_cancel_for_good():
    model = mp.MultiAsset(spots=[100, 90], vols=[0.2, 0.2], correlation=1, rate=0.03)
    spread = mp.Contract("spread-call", 0, 1, exercise="european")
    for each in (model, baskets.pair(model)):
        assert mp.price(spread, each, greeks=True).greeks["vega"] == pytest.approx(0, abs=0.05)


def test_exercise_only_on_a_ridge():
    model = mp.MultiAsset(spots=[100] * 3, vols=[0.2, 0.3, 0.25], correlation=0.3, rate=0.03)
    lines = mp.price(mp.Contract("max-put", 110, 1), model, grid=mp.Grid(40, nt=12)).boundary
    assert lines.above[0] <= 100.01
    assert 99.99 <= lines.below[0] < 104
    mp.price(mp.Contract("max-put", 110, 1), replace(MARKET, vols=[0] * 3), grid=mp.Grid(20))


def test_no_risk_at_all():
    model = replace(MARKET, vols=[0, 0, 0])
    forwards = np.multiply(model.spots, np.exp(-0.4 * np.array(model.dividend_yields)))
    result = mp.price(BASKET, model)
    assert result.price == pytest.approx(forwards.mean() - 100 * np.exp(-0.02), abs=1e-3)
    deltas = [result.greeks[name] for name in numbered("delta", 3)]
    assert deltas == pytest.approx(forwards / model.spots / 3, rel=1e-3)


def test_curves_act_through_their_means_on_a_european_option():
    rate, paid = mp.Curve([0.1, 0.4], [0.02, 0.06]), mp.Curve([0.2, 0.4], [0.05, 0.01])
    curved = replace(MARKET, rate=rate, dividend_yields=[0.01, paid, 0.06])
    assert mp.price(BASKET, curved).price == pytest.approx(
        truth.basket_european(BASKET, MARKET), abs=1e-3
    )


@pytest.mark.sampled
@pytest.mark.parametrize("exercise", ["american", "bermudan"])
@pytest.mark.parametrize("payoff", ["spread-call", "basket-put", "max-put", "max-call", "min-call"])
def test_two_assets_under_either_model(payoff, exercise):
    times = (0.2, 0.4) if exercise == "bermudan" else ()
    contract = mp.Contract(
        payoff, 100 - 105 * ("spread" in payoff), 0.6, exercise=exercise, exercise_times=times
    )
    model = mp.MultiAsset(
        spots=[97, 105], vols=[0.19, 0.32], correlation=0.6, rate=0.05, dividend_yields=[0.07, 0.03]
    )
    ours, theirs = (mp.price(contract, each) for each in (model, baskets.pair(model)))
    assert ours.price == pytest.approx(theirs.price, abs=1e-3)
    assert ours.greeks == pytest.approx(theirs.greeks, rel=0.01, abs=1e-4)


@pytest.mark.full
@pytest.mark.parametrize(
    ("payoff", "method"),
    [("max-put", "stepping"), thorough("min-call", "pint"), thorough("max-call", "pint")],
)
def test_an_american_extreme_of_which_one_asset_is_out_of_the_race(payoff, method):
    """It still takes three axes. A put on the maximum is exercised only on the ridge."""
    model = replace(MARKET, spots=[97, 105, 60 if "max" in payoff else 175])
    contract = mp.Contract(payoff, 104 if "put" in payoff else 98, 0.1)
    result = mp.price(contract, model, tol=1e-2, solver=mp.Solver(method))
    assert result.levels[-1].nw
    assert result.price == pytest.approx(mp.price(contract, baskets.pair(model)).price, abs=1e-2)


def test_an_option_that_is_exercised_at_once():
    result = mp.price(mp.Contract("basket-put", 150, 0.5), MARKET, tol=1e-2, greeks=True)
    assert result.price == pytest.approx(49)
    assert [result.greeks[name] for name in ("delta3", "cross_gamma23", "vega3")] == pytest.approx(
        [-1 / 3, 0, 0]
    )


def test_the_surface_and_the_boundary_hold_the_other_assets_still():
    put = mp.Contract("geometric-put", 103, 1.2)
    result = mp.price(put, MARKET)
    surface = result.surface
    for place in ((3, 4), (10, 10), (15, 8)):
        moved = replace(MARKET, spots=[surface.spot[place], surface.second[place], 101])
        assert surface.value[place] == pytest.approx(truth.geometric_american(put, moved), abs=3e-3)
    for factor, exercised in ((0.97, True), (1.03, False)):
        moved = replace(MARKET, spots=[factor * result.boundary.below[0], 105, 101])
        premium = truth.geometric_american(put, moved) - (103 - np.cbrt(np.prod(moved.spots)))
        assert (premium < 1e-5) == exercised

    surface = mp.price(BASKET, MARKET).surface
    moved = replace(MARKET, spots=[surface.spot[7, 12], surface.second[7, 12], 101])
    assert surface.value[7, 12] == pytest.approx(truth.basket_european(BASKET, moved), abs=0.02)


def test_the_counts_are_flat_as_the_grid_doubles():
    put = mp.Contract("basket-put", 100, 0.25)
    for n in (1, 2):
        result = mp.price(
            put, MARKET, grid=mp.Grid(50 * n, 8 * n, 24 * n), solver=mp.Solver("pint")
        )
        assert result.gmres_iterations <= 15 * result.levels[-1].windows


@pytest.mark.parametrize(
    "solver",
    [mp.Solver("direct"), mp.Solver(step_b="mg"), mp.Solver(alpha=1e-6), mp.Solver("pint")],
)
@pytest.mark.parametrize("payoff", ["basket-call", "max-put"])
def test_every_solver_solves_the_same_discrete_problem(payoff, solver):
    contract, grid = mp.Contract(payoff, 100, 1), mp.Grid(12, 6, 9)
    expected = mp.price(contract, MARKET, grid=grid, solver=mp.Solver("stepping")).price
    assert mp.price(contract, MARKET, grid=grid, solver=solver).price == pytest.approx(
        expected, abs=1e-6
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"spots": [100] * 5}, "spots must be those of 2 to 4 assets, not 5"),
        ({"spots": [100]}, "for one, use bs"),
        ({"vols": [0.2, 0.2]}, "vols must be one for each of the 3 assets"),
        ({"vols": [0.2, 0.2, mp.Curve([1], [0.2])]}, "vols must be one number .* not a curve"),
        ({"dividend_yields": 0.02}, "dividend_yields must be one for each"),
        ({"correlation": [0.9, 0.9, -0.9]}, "not positive semi-definite: assets 1, 2, 3"),
        ({"correlation": -0.51}, "not positive semi-definite"),
        ({"correlation": [0.1, 0.2]}, "the 3 of the upper triangle"),
        ({"correlation": 1.1}, "at most 1"),
        ({"correlation": [[1, 0.1, 0], [0.2, 1, 0], [0, 0, 1]]}, "symmetric"),
    ],
)
def test_a_bad_model(changes, words):
    with pytest.raises(mp.InputError, match=words):
        replace(MARKET, **changes)


@pytest.mark.parametrize(
    ("contract", "model", "words"),
    [
        (mp.Contract("put", 100, 1), MARKET, "payoff must be a basket-"),
        (mp.Contract("spread-put", 0, 1), MARKET, "on 3 assets"),
        (replace(BASKET, weights=(0.5, 0.5)), MARKET, "weights must be one for each of the 3"),
        (replace(BASKET, weights=(1, -1)), baskets.pair(MARKET), "only under the multi-asset"),
        (mp.Contract("geometric-put", 100, 1), baskets.pair(MARKET), "not geometric-put"),
    ],
)
def test_a_contract_on_other_assets(contract, model, words):
    with pytest.raises(mp.InputError, match=words):
        mp.price(contract, model)
