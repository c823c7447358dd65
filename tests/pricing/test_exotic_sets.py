"""Jumps, local volatility and barriers, on references and on seeded sets.

Run with -n 0 -s to see the figures.
"""

import csv

import exotic_contracts
import numpy as np
import pytest
from exotic_contracts import TOL
from mpi4py import MPI
from support import ROOT, request_of, thorough

import mpipint as mp
from mpipint.pricing.pricer import price_request
from mpipint.studies.markets import checking_seeds

TEXT = (ROOT / "tests/truth/new-model-cases.csv").read_text()
ROWS = {row["id"]: row for row in csv.DictReader(TEXT.splitlines())}


@pytest.mark.sampled
@pytest.mark.parametrize("method", ["pint", "stepping"])
@pytest.mark.parametrize("name", ROWS)
def test_reference_row(name, method):
    row = ROWS[name]
    request = request_of(f"price {row['arguments']} --method {method}")
    result, allowed = (
        price_request(request, MPI.COMM_SELF),
        request.tolerance + float(row["uncertainty"]),
    )
    assert not any(level.fallbacks for level in result.levels)
    assert result.price == pytest.approx(float(row["reference"]), abs=allowed)


@pytest.mark.full
@pytest.mark.parametrize("count", [10, thorough(100)])
@pytest.mark.parametrize("group", exotic_contracts.GROUPS)
def test_seeded_contracts_by_both_methods(group, count):
    errors, ratios = [], []
    for seed in checking_seeds(count):
        contract, model, value = exotic_contracts.draw(group, seed)
        pint, stepping = (
            mp.price(contract, model, solver=mp.Solver(m)) for m in ("pint", "stepping")
        )
        assert not any(level.fallbacks for level in pint.levels + stepping.levels), seed
        errors.append(abs(np.subtract([pint.price, stepping.price], value())).max() / TOL)
        plain = mp.price(*exotic_contracts.plain(contract, model), solver=mp.Solver("pint"))
        ratios.append(pint.gmres_iterations / max(plain.gmres_iterations, 1))
    for name, figures in (("error / tolerance", errors), ("GMRES / plain", ratios)):
        print(f"\n{group}, {name}: median {np.median(figures):.3f},", end=" ")
        print(f"worst {max(figures):.2f} (number {np.argmax(figures)})")
    assert max(errors) <= 1
    assert max(ratios) <= 2


@pytest.mark.full
def test_pint_converges_with_jumps_and_a_wild_variance():
    contract, model, _ = exotic_contracts.draw("jumps", 10187)
    assert model.xi > 1.5
    pint, stepping = (
        mp.price(contract, model, grid=mp.Grid(72, 240, 48), solver=mp.Solver(method))
        for method in ("pint", "stepping")
    )
    assert not pint.levels[0].fallbacks
    assert pint.price == pytest.approx(stepping.price, abs=1e-6)


def test_a_table_whose_times_fall_between_the_steps():
    contract, model, value = exotic_contracts.draw("local", 10086)
    assert mp.price(contract, model).price == pytest.approx(value(), abs=TOL / 2)
