"""Models and payoffs whose mesh comes from a survey, on references and on seeded sets.

Run with -n 0 -s to see the figures.
"""

import diffusion_contracts
import numpy as np
import pytest
from support import thorough
from truth import diffusions

import mpipint as mp
from mpipint.pricing.request import Request
from mpipint.studies.markets import checking_seeds

BOTH = pytest.mark.parametrize("method", ["pint", "stepping"])
ALIKE = "vasicek-pos-100", "hhw-0-100", "hhw-pos-90", "hhw-0-eu"
"""Each differs from another row only in a number."""


def worst(name, errors):
    print(f"\n{name}, error / tolerance: median {np.median(errors):.3f},", end=" ")
    print(f"worst {max(errors):.2f} (number {np.argmax(errors)})")
    return max(errors)


@pytest.mark.sampled
@BOTH
@pytest.mark.parametrize("name", [thorough(n) if n in ALIKE else n for n in diffusions.ROWS])
def test_reference_row(name, method):
    row, case = diffusions.ROWS[name], diffusions.case(name)
    result = mp.price(*case, solver=mp.Solver(method))
    assert not any(level.fallbacks for level in result.levels)
    allowed = Request(*case).tolerance + float(row["uncertainty"])
    assert result.price == pytest.approx(float(row["reference"]), abs=allowed)


@pytest.mark.full
@BOTH
@pytest.mark.parametrize("count", [10, thorough(100)])
def test_seeded_contracts_with_a_formula(count, method):
    errors = []
    for seed in checking_seeds(count):
        *case, value = diffusion_contracts.draw(seed)
        price = mp.price(*case, solver=mp.Solver(method)).price
        errors.append(abs(price - value) / Request(*case).tolerance)
    assert worst(method, errors) <= 1


@pytest.mark.full
@pytest.mark.parametrize("count", [12, thorough(100)])
def test_a_built_in_model_written_as_a_diffusion(count):
    errors = []
    for seed in checking_seeds(count):
        built_in, own = diffusion_contracts.built_in(seed)
        tol = Request(*own).tolerance
        errors.append(abs(mp.price(*own).price - mp.price(*built_in, tol=tol / 2).price) / tol)
    assert worst("against the built-in model", errors) <= 1


@pytest.mark.full
@pytest.mark.parametrize("count", [4, thorough(60)])
def test_american_contracts_agree_with_finer_grids(count):
    errors = []
    for seed in checking_seeds(count):
        case = diffusion_contracts.american(seed)
        tol = Request(*case).tolerance
        loose = mp.price(*case, tol=4 * tol, solver=mp.Solver("pint"))
        errors.append(abs(loose.price - mp.price(*case, tol=tol).price) / (4 * tol))
    assert worst("against a quarter of the tolerance", errors) <= 1


@pytest.mark.full
@pytest.mark.parametrize("count", [12, thorough(100)])
def test_exotic_contracts_with_a_variable_that_does_not_matter(count):
    errors = []
    for seed in checking_seeds(count):
        contract, model = diffusion_contracts.exotic(seed)
        tol = Request(contract, model).tolerance * (1 + seed % 3)
        found = mp.price(contract, diffusion_contracts.with_onlookers(model, 1), tol=tol)
        errors.append(abs(found.price - mp.price(contract, model, tol=tol / 5).price) / tol)
    assert worst("against one variable", errors) <= 1


@pytest.mark.sampled
@pytest.mark.parametrize(("seed", "tol"), [(19, 2e-3), (68, 1e-3), (10041, 1e-3)])
def test_contracts_on_which_coarse_grids_agree_by_luck(seed, tol):
    contract, model = diffusion_contracts.exotic(seed)
    found = mp.price(contract, diffusion_contracts.with_onlookers(model, 1), tol=tol)
    assert found.price == pytest.approx(mp.price(contract, model, tol=tol / 10).price, abs=tol)
