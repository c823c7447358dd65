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
from mpipint.pricing.pricer import price_request
from mpipint.pricing.request import Request
from mpipint.studies import markets

TOL = 1e-5 * markets.SPOT
CASES = {
    row["id"]: row
    for row in csv.DictReader((ROOT / "tests/truth/market-cases.csv").read_text().splitlines())
}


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


def report(what, errors):
    errors = np.abs(errors) / TOL
    print(f"\n{what}: {(errors <= 1).sum()} of {len(errors)} within the tolerance;", end=" ")
    print(f"median {np.median(errors):.3f}, worst {errors.max():.2f} (number {errors.argmax()})")
    return errors.max()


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
        found, allowed = result.greeks[row["key"].removeprefix("greeks.")], 0
    assert found == pytest.approx(float(row["reference"]), abs=allowed + float(row["uncertainty"]))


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
