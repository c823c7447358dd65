"""The transposed problem, by inner products: ⟨w, A⁻¹g⟩ = ⟨A⁻ᵀw, g⟩."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from support import loaded, solve

import mpipint as mp
from mpipint.parallel.resources import Resources
from mpipint.pde.adjoint.policy import Policy
from mpipint.pricing.accuracy.ladder import Ladder
from mpipint.pricing.request import Request
from mpipint.solver.problem import Tolerance
from mpipint.solver.running.run import running
from mpipint.solver.running.task import Task
from mpipint.solver.solution import Probe
from mpipint.solver.transposed import Seeds, transposed

MARKET = {"spot": 100, "rate": 0.05}
BS = mp.BlackScholes(**MARKET, vol=mp.Curve([0.4, 1], [0.2, 0.3]))
VARIANCE = {"v0": 0.05, "kappa": 2, "eta": 0.06, "xi": 0.5, "rho": -0.6}
JUMPS = {"jump_rate": 0.7, "jump_mean": -0.1, "jump_vol": 0.15}
BERMUDAN = {"exercise": "bermudan", "exercise_times": [0.25, 0.6]}
PUT = mp.Contract("put", 105, 1)
CASES = {
    "european": (replace(PUT, exercise="european"), BS),
    "american": (PUT, BS),
    "dividends": (
        PUT,
        replace(BS, cash_dividends=[(0.3, 2)], proportional_dividends=[(0.7, 0.02)]),
    ),
    # A put's kink on such a date is averaged over its cell, which the adjoint lumps onto the node.
    "bermudan": (replace(PUT, payoff="digital-put", **BERMUDAN), BS),
    "barrier": (replace(PUT, knock_out_above=125, rebate=1), BS),
    "jumps": (PUT, mp.Merton(**MARKET, vol=0.2, **JUMPS)),
    "local": (PUT, mp.LocalVol(**MARKET, vol_surface=lambda t, s: 0.1 + t / 9 + 9 / (40 + s))),
    "heston": (PUT, mp.Heston(**MARKET, **VARIANCE)),
    "bates": (PUT, mp.Bates(**MARKET, **VARIANCE, **JUMPS)),
    "three": (
        mp.Contract("basket-put", 100, 1),
        mp.MultiAsset(spots=[95, 100, 105], vols=[0.2, 0.3, 0.4], correlation=0.3, rate=0.05),
    ),
}
EXACT = Tolerance(1e-11)


def pushed(problem, g):
    """With a further source, which has a row for each slice."""
    windows, first = [], 0
    for window in problem.windows:

        def source(times, nodes, window=window, first=first):
            slices = first + np.rint((times - window.start) / window.step).astype(int) - 1
            return g[slices, nodes] + (window.source(times, nodes) if window.source else 0)

        windows.append(replace(window, source=source))
        first += window.steps
    return replace(problem, windows=tuple(windows))


@pytest.mark.sampled
@pytest.mark.parametrize("method", ["direct", "stepping", "pint"])
@pytest.mark.parametrize("name", CASES)
def test_inner_products_agree_to_round_off(name, method):
    contract, model = CASES[name]
    grid = mp.Grid(ns=24, nv=6 if model.variables > 1 else None, nt=14)
    ladder = Ladder(Request(contract, model, grid=grid), Resources.of(MPI.COMM_SELF))
    own = ladder.grid(ladder.bottom)
    problem, everything = replace(own.problem, tolerance=EXACT), Probe.everything(own.problem)
    with running(MPI.COMM_SELF, loaded(MPI.COMM_SELF, "direct", len(problem.axes)), dict) as run:
        solved = run.solve(Task(problem, everything, for_adjoint=True))
    # The policy alone, without what moves the free boundary into its cell.
    frozen = [each._replace(diagonal=None) for each in Policy(own, solved)._frozen]

    # The problem is linear while the policy holds, so a small source gives A⁻¹g exactly.
    rng = np.random.default_rng(3)
    u = solved.solution.samples
    w, g = rng.uniform(0, 1, u.shape), 1e-4 * rng.uniform(0, 1, u.shape) * abs(u) / abs(u).max()
    change = solve(pushed(problem, g), "direct").solution.samples - u
    adjoint = transposed(problem, frozen, Seeds(everything, w), Tolerance(1e-9))
    density = solve(adjoint, method).solution.samples[::-1]
    lengths = np.concatenate([np.full(window.steps, window.step) for window in problem.windows])
    assert lengths @ (density * g).sum(axis=1) == pytest.approx((w * change).sum(), rel=1e-8)
