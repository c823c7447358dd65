"""The solver on contracts like those that markets give. Run with -n 0 -s to see the figures."""

import csv
from dataclasses import replace

import numpy as np
import pytest
import truth
from mpi4py import MPI
from support import ROOT, request_of, run_json, thorough
from truth.symmetry import symmetric

import mpipint as mp
from mpipint.pde.life import Life
from mpipint.pricing.pricer import price_request
from mpipint.pricing.request import Request
from mpipint.studies import markets

TOL = 1e-5 * markets.SPOT
CASES, SLOW = (
    {
        row["id"]: row
        for row in csv.DictReader((ROOT / "tests/truth" / name).read_text().splitlines())
    }
    for name in ("market-cases.csv", "slow-cases.csv")
)


class WindowCounts:
    """A monitor that notes the GMRES iterations of each window, by the size of its grid."""

    def __init__(self):
        self.totals = {}

    def __call__(self, problem, solution):
        if solution.iterate is None:
            totals = self.totals.setdefault((*problem.shape, problem.steps), {})
            totals[solution.steps_done] = solution.work.gmres_iterations

    def on(self, level):
        return list(np.diff([0, *self.totals[level.ns + 1, level.nv + 1, level.nt].values()]))


def sets(quick, whole=markets.SIZES):
    return [*quick.items(), *(thorough(name, count) for name, count in whole.items())]


def report(what, errors, tol=TOL):
    errors = np.abs(errors) / tol
    print(f"\n{what}: {(errors <= 1).sum()} of {len(errors)} within the tolerance;", end=" ")
    print(f"median {np.median(errors):.3f}, worst {errors.max():.2f} (number {errors.argmax()})")
    return errors.max()


@pytest.mark.full
@pytest.mark.parametrize(("name", "count"), sets({"equity": 8, "index": 4, "pairs": 5}))
def test_american_prices_by_both_methods_against_symmetric_contracts(name, count):
    """The other is priced to a third of the tolerance, and gets no allowance for its own error."""
    errors, gaps, windows = [], [], []
    for seed in markets.checking_seeds(count):
        contract, model = markets.draw(name, seed)
        counts = WindowCounts()
        pint = price_request(
            Request(contract, model, solver=mp.Solver("pint")), MPI.COMM_SELF, counts
        )
        stepping = mp.price(contract, model, solver=mp.Solver("stepping"))
        assert not any(level.fallbacks for level in pint.levels + stepping.levels), seed
        value = mp.price(*symmetric(contract, model), tol=TOL / 3).price
        errors.append(max(abs(pint.price - value), abs(stepping.price - value)))
        gaps.append(pint.price - stepping.price)
        windows += counts.on(pint.levels[-1])
    assert report(f"{name}, American", errors) <= 1
    assert report(f"{name}, pint against stepping", gaps) <= 1
    print(f"GMRES iterations in a window: median {np.median(windows)}, worst {max(windows)}")
    assert np.median(windows) <= 10
    assert max(windows) <= 40


@pytest.mark.full
@pytest.mark.parametrize(
    ("name", "count"), sets({"equity": 3}, {"equity": 172, "index": 20, "pairs": 8})
)
def test_american_prices_to_a_tight_tolerance(name, count):
    """The symmetric contract is priced to half of it, and gets no allowance for its own error."""
    tol, errors = TOL / 10, []
    for seed in markets.checking_seeds(1000 + count)[1000:]:
        case = markets.draw(name, seed)
        errors.append(
            mp.price(*case, tol=tol).price - mp.price(*symmetric(*case), tol=tol / 2).price
        )
    assert report(f"{name}, American, tight", errors, tol) <= 1


def unknowns(result):
    return sum((level.ns + 1) * (level.nv + 1) * level.nt for level in result.levels)


@pytest.mark.full
@pytest.mark.parametrize(
    "name", [thorough(name) if name in ("basket-3", "worst-of-4") else name for name in SLOW]
)
def test_slow_case(name):
    row = SLOW[name]
    request = request_of(row["command"])
    result = price_request(request, MPI.COMM_SELF)
    allowed = request.tolerance + float(row["uncertainty"])
    assert result.price == pytest.approx(float(row["reference"]), abs=allowed)
    assert unknowns(result) < 5e7


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("name", "count"),
    sets({"equity": 10, "index": 20, "pairs": 10}, markets.SIZES | {"index": 500}),
)
def test_european_prices_against_integrals(name, count):
    errors = []
    for seed in markets.checking_seeds(count):
        contract, model = markets.draw(name, seed)
        contract = replace(contract, exercise="european")
        if name == "pairs":
            value = truth.two_asset_european(contract, model)
        else:
            value = truth.heston_european(contract.sign, contract.strike, contract.maturity, model)
        solver = mp.Solver("pint" if seed % 2 else "stepping")
        errors.append(mp.price(contract, model, solver=solver).price - value)
    assert report(f"{name}, European", errors) <= 1


@pytest.mark.sampled
@pytest.mark.parametrize("method", ["pint", "stepping"])
@pytest.mark.parametrize("name", CASES)
def test_hard_case(name, method):
    row = CASES[name]
    request = request_of(f"{row['command']} --method {method}")
    result = price_request(request, MPI.COMM_SELF)
    assert not any(level.fallbacks for level in result.levels)
    if row["key"] == "price":
        found, allowed = result.price, request.tolerance
    else:
        found, allowed = (
            result.greeks[row["key"].removeprefix("greeks.")],
            5e-4 * abs(float(row["reference"])),
        )
    assert found == pytest.approx(float(row["reference"]), abs=allowed + float(row["uncertainty"]))


@pytest.mark.thorough
def test_cycles_that_would_swing_next_to_the_boundary_need_no_fallback():
    result = mp.price(*markets.draw("equity", 39), tol=TOL / 10)
    assert not any(level.fallbacks for level in result.levels)


@pytest.mark.full
def test_nor_does_a_policy_that_would_swing_with_them():
    """In units of the second asset it is a call on one."""
    model = mp.TwoAsset(spot=100, spot2=76.21, rate=0.03, vol=0.28, vol2=0.18, rho=0.39)
    model = replace(model, dividend_yield=0.09, dividend_yield2=0.01)
    result = mp.price(mp.Contract("spread-call", 0, 1.44), model, tol=TOL / 10)
    vol = (0.28**2 + 0.18**2 - 2 * 0.39 * 0.28 * 0.18) ** 0.5
    value = truth.american(1, 100, 76.21, 1.44, 0.01, 0.09, vol)
    assert result.price == pytest.approx(value, abs=TOL / 10)
    assert not any(level.fallbacks for level in result.levels)


@pytest.mark.parametrize(
    ("payoff", "yields", "pays"),
    [
        ("max-call", (0, 0), False),
        ("basket-call", (0, -0.01), False),
        ("spread-call", (0, 0.05), False),
        ("spread-call", (0.08, 0), True),
        ("max-call", (0, 0.08), True),
        ("min-call", (0, 0), True),
    ],
)
def test_the_obstacle_is_dropped_only_where_early_exercise_cannot_pay(payoff, yields, pays):
    contract = mp.Contract(payoff, 5 if payoff == "spread-call" else 95, 1)
    model = mp.TwoAsset(spot=100, spot2=90, vol=0.3, vol2=0.2, rho=0.3, rate=0.03)
    model = replace(model, dividend_yield=yields[0], dividend_yield2=yields[1])
    european = truth.two_asset_european(contract.on(2), model)
    premium = mp.price(contract, model, tol=3e-3).price - european
    assert premium > 0.03 if pays else abs(premium) < 3e-3
    assert Life(contract.on(2), model).may_exercise(0) == pays


@pytest.mark.full
@pytest.mark.parametrize(
    ("name", "ranks", "space_ranks"),
    [("feller-1y", 2, 1), ("spx-put", 2, 2), thorough("spx-put", 6, 3)],
)
def test_the_counts_hardly_depend_on_the_ranks(name, ranks, space_ranks):
    command = f"{CASES[name]['command']} --method pint"
    alone = price_request(request_of(command), MPI.COMM_SELF)
    shared = run_json(f"{command} --space-ranks {space_ranks}", ranks)
    assert shared["price"] == pytest.approx(alone.price, abs=0.1 * request_of(command).tolerance)
    for theirs, ours in zip(shared["levels"], alone.levels, strict=True):
        assert abs(theirs["gmres_iterations"] - ours.gmres_iterations) <= ours.gmres_iterations / 3
        assert theirs["fallbacks"] == 0
