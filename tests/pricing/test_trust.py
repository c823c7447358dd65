"""The tolerance can be trusted. Run with -n 0 -s to see the figures."""

import numpy as np
import pytest
from random_contracts import draw
from support import thorough

import mpipint as mp


@pytest.mark.full
@pytest.mark.parametrize("method", ["pint", "stepping"])
@pytest.mark.parametrize("count", [40, thorough(300)])
def test_true_errors_are_within_the_tolerance(count, method):
    errors = []
    for seed in range(count):
        contract, model, value = draw(seed)
        result = mp.price(contract, model, solver=mp.Solver(method))
        errors.append(abs(result.price - value) / (1e-5 * model.spot))
    errors = np.array(errors)
    print(f"\n{method}: {(errors <= 1).sum()} of {count} within the tolerance;", end=" ")
    print(
        f"the median is {np.median(errors):.3f} of it, and the worst {errors.max():.2f} "
        f"(seed {errors.argmax()})"
    )
    assert errors.max() <= 1


@pytest.mark.sampled
@pytest.mark.parametrize("tol", [1e-1, 1e-4, 1e-6])
def test_other_tolerances(tol):
    for seed in range(0, 100, 10):
        contract, model, value = draw(seed)
        result = mp.price(contract, model, tol=tol * model.spot / 100)
        assert abs(result.price - value) <= tol * model.spot / 100
