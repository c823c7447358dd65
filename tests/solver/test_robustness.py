"""The fast recipe converges on hostile parameters, to what stepping gives."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support import solve

import mpipint as mp
from mpipint.kernels.spacetime import SLACK
from mpipint.solver.problem import Tolerance
from mpipint.studies.paper.examples import EXAMPLES


def hostile(seed):
    rng = np.random.default_rng(seed)
    vol, vol2, xi = np.exp(rng.uniform(math.log(0.01), math.log(2), 3))
    values = {
        "vol": vol,
        "vol2": vol2,
        "xi": xi,
        "rate": rng.uniform(-0.05, 0.2),
        "rho": rng.uniform(-0.95, 0.95),
    }
    values |= {
        "kappa": rng.uniform(0.2, 6),
        "eta": vol2**2,
        "v0": vol**2,
        "dividend_yield": rng.uniform(0, 0.1),
    }
    grid = {
        "ns": int(rng.integers(33, 110)),
        "nv": int(rng.integers(9, 50)),
        "nt": int(rng.integers(5, 40)),
    }
    return rng, values, grid


def test_the_sweep_meets_and_violates_the_feller_condition():
    margins = [
        2 * v["kappa"] * v["eta"] - v["xi"] ** 2 for _, v, _ in map(hostile, range(1, 60, 3))
    ]
    assert min(margins) < 0 < max(margins)


@pytest.mark.sampled
def test_contracts(sweep_seed):
    rng, values, grid = hostile(sweep_seed)
    kind = (mp.BlackScholes, mp.Heston, mp.TwoAsset)[sweep_seed % 3]
    values |= {"spot": 100, "spot2": rng.uniform(80, 120)}
    model = kind(**{name: x for name, x in values.items() if name in kind.__dataclass_fields__})
    prefix = rng.choice(["spread-", "basket-", "min-", "max-"]) if kind is mp.TwoAsset else ""
    strike = rng.uniform(0, 20) if prefix == "spread-" else rng.uniform(80, 120)
    contract = mp.Contract(prefix + rng.choice(["put", "call"]), strike, rng.uniform(0.1, 2))
    grid = mp.Grid(5 * grid["ns"], None, grid["nt"]) if kind is mp.BlackScholes else mp.Grid(**grid)

    pint, stepping = (
        mp.price(contract, model, grid=grid, solver=mp.Solver(m)) for m in ("pint", "stepping")
    )
    assert pint.price == pytest.approx(stepping.price, abs=1e-6)
    assert pint.residual <= 1e-6


@pytest.mark.sampled
def test_the_papers_discretisation(sweep_seed):
    """Central differences on uniform grids are far from M-matrices here."""
    _, values, grid = hostile(sweep_seed)
    example = list(EXAMPLES.values())[sweep_seed % 3]
    changes = {name: x for name, x in values.items() if hasattr(example, name)} | grid
    example = replace(
        example, **changes | ({"ns": 7 * grid["ns"], "nv": None} if example.nv is None else {})
    )

    pint, stepping = (solve(example.problem(), method) for method in ("pint", "stepping"))
    assert pint.solution.work.residual <= 1e-6
    assert abs(pint.solution.samples[-1] - stepping.solution.samples[-1]).max() <= 1e-6


@pytest.mark.sampled
@pytest.mark.parametrize("rate", [0, 1e-9, 1e-7, 0.035])
@pytest.mark.parametrize("name", ["heston", "spread"])
def test_exercise_that_pays_less_than_the_slack(name, rate):
    """Nodes that are freed for so small a residual sink below the obstacle together."""
    example = replace(EXAMPLES[name], ns=256, nv=128, nt=16, rate=rate)
    tolerance = max(1.2 * rate * example.strike / SLACK, 1e-7)
    problem = replace(example.problem(), tolerance=Tolerance(tolerance))
    pint, stepping = (solve(problem, method) for method in ("pint", "stepping"))
    assert not any(work.fallbacks for _, work in pint.grids + stepping.grids)
    assert abs(pint.solution.samples[-1] - stepping.solution.samples[-1]).max() <= tolerance
