"""The meshes that Heston's model gets where the upright one converges slowly."""

from dataclasses import replace

import numpy as np
import pytest
import truth
from mpi4py import MPI
from support import request_of, resumed_again_and_again, run_json
from truth.symmetry import symmetric

import mpipint as mp
from mpipint.parallel.resources import Resources
from mpipint.pricing.accuracy.ladder import Ladder
from mpipint.pricing.request import Request

COMMAND = (
    "price --model heston --payoff call --spot 100 --strike 106 --maturity 0.5 --rate 0.03 "
    "--v0 0.01 --kappa 1 --eta 0.04 --xi 0.8 --rho -0.96"
)
CALL = mp.Contract("call", 106, 0.5, exercise="european")
MODEL = mp.Heston(spot=100, rate=0.03, v0=0.01, kappa=1, eta=0.04, xi=0.8, rho=-0.96)
CASES = {
    "call": (CALL, MODEL),
    "put": (replace(CALL, payoff="put"), MODEL),
    "rising": (replace(CALL, payoff="put", strike=97), replace(MODEL, rho=0.96)),
}


def value(contract, model, **moves):
    moved = replace(model, **{name: getattr(model, name) + by for name, by in moves.items()})
    return truth.heston_european(contract.sign, contract.strike, contract.maturity, moved)


def slope(case, name, step, **moves):
    up, down = (value(*case, **moves, **{name: side * step}) for side in (1, -1))
    return (up - down) / (2 * step)


def bend(case, name, step):
    down, here, up = (value(*case, **{name: k * step}) for k in (-1, 0, 1))
    return (up - 2 * here + down) / step**2


def unknowns(result):
    return sum(level.unknowns for level in result.levels)


@pytest.mark.sampled
@pytest.mark.parametrize("method", ["stepping", "pint"])
@pytest.mark.parametrize("name", CASES)
def test_a_correlation_near_one_needs_no_large_grids(name, method):
    case = contract, model = CASES[name]
    result = mp.price(*case, tol=3e-4, solver=mp.Solver(method))
    assert unknowns(result) < 6e6
    assert not any(level.fallbacks for level in result.levels)
    assert result.price == pytest.approx(value(*case), abs=3e-4)
    later, sooner = (replace(contract, maturity=0.5 + side * 1e-4) for side in (1, -1))
    up, down = (slope(case, "spot", 0.02, v0=side * 1e-4) for side in (1, -1))
    expected = {
        "delta": slope(case, "spot", 0.02),
        "gamma": bend(case, "spot", 0.02),
        "delta2": slope(case, "v0", 1e-4),
        "gamma2": bend(case, "v0", 1e-4),
        "cross_gamma": (up - down) / 2e-4,
        "theta": (value(sooner, model) - value(later, model)) / 2e-4,
    }
    assert result.greeks == pytest.approx(expected, rel=5e-3)


@pytest.mark.sampled
@pytest.mark.parametrize("tol", [1.6e-3, 1e-3, 3e-3])
def test_a_strike_at_the_bound_of_the_asset_is_not_misjudged(tol):
    """The first upright grids are off by 2e-3, and the usual estimate is 1.4e-3."""
    assert mp.price(CALL, MODEL, tol=tol).price == pytest.approx(value(CALL, MODEL), abs=tol)


@pytest.mark.full
def test_nor_is_it_among_strikes_that_share_their_grids():
    strikes = [80, 106]
    found = mp.price(replace(CALL, strike=strikes), MODEL, tol=1.6e-3).price
    expected = [value(replace(CALL, strike=strike), MODEL) for strike in strikes]
    assert found == pytest.approx(expected, abs=1.6e-3)


def test_a_sheared_surface_is_given_on_a_rectangle():
    surface = mp.price(CALL, MODEL, tol=3e-4).surface
    assert (surface.spot == surface.spot[:, :1]).all()
    assert (surface.second == surface.second[:1]).all()
    assert surface.spot.min() < 70 < 115 < surface.spot.max()
    for spot, v0 in (90, 0.005), (100, 0.01), (105, 0.04), (115, 0.2):
        node = abs(surface.spot[:, 0] - spot).argmin(), abs(surface.second[0] - v0).argmin()
        there = replace(MODEL, spot=surface.spot[node], v0=surface.second[node])
        assert surface.value[node] == pytest.approx(value(CALL, there), abs=0.01, rel=3e-3)


@pytest.mark.full
def test_sensitivities_on_a_sheared_mesh():
    result = mp.price(CALL, MODEL, tol=3e-4, sensitivities=True)
    assert unknowns(result) < 6e6
    names = "spot", "rate", "dividend_yield", "v0", "kappa", "eta", "xi", "rho"
    expected = {name: slope((CALL, MODEL), name, 1e-4) for name in names}
    assert {name: result.sensitivities[name] for name in names} == pytest.approx(expected, rel=5e-3)


@pytest.mark.full
def test_a_scenarios_vanna_on_a_sheared_mesh():
    """Its bumps move v0 away from where the axes are upright."""
    book = {"payoff": ["call"], "strike": [106], "maturity": [0.5], "quantity": [1]}
    found = mp.risk(book, model=MODEL, exercise="european", tol=3e-4)
    up, down = (slope((CALL, MODEL), "spot", 0.02, v0=side * 1e-4) for side in (1, -1))
    assert found["vanna"] == pytest.approx([(up - down) / 2e-4 * 2 * 0.1], rel=0.02)


@pytest.mark.full
def test_early_exercise_on_a_sheared_mesh_on_ranks_and_from_checkpoints(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = f"{COMMAND} --dividend-yield 0.025 --tol 5e-4"
    request = request_of(command)
    result = mp.price(request.contract, request.model, tol=5e-4)
    assert unknowns(result) < 6e6
    other = mp.price(*symmetric(request.contract, request.model), tol=2e-4)
    assert result.price == pytest.approx(other.price, abs=5e-4)
    shared = run_json(f"{command} --method pint", 2)
    assert shared["price"] == pytest.approx(result.price, abs=5e-5)
    resumed = resumed_again_and_again(request)
    assert resumed.price == pytest.approx(result.price, abs=5e-5)


def test_staggered_nodes_make_the_difference_at_zero_err_like_the_others():
    """For u = v², each slope is then off by the same amount."""
    request = Request(CALL, MODEL)
    ladder = Ladder(request, Resources.of(MPI.COMM_SELF))
    v = ladder.grid((0, 12, 0)).grid.axes[1][:6]
    errors = np.append(v[1], v[2:] + v[:-2] - 2 * v[1:-1])
    assert errors == pytest.approx(errors[0], rel=0.05)


def test_a_fixed_grid_that_gives_an_impossible_price_is_refused():
    """Heavy tails put its last node at 1e54."""
    model = mp.Heston(spot=100, rate=0.05, v0=0.04, kappa=2, eta=0.05, xi=0.5, rho=1)
    with pytest.raises(mp.InputError, match="the grid is too coarse"):
        mp.price(mp.Contract("put", 100, 1), model, grid=mp.Grid(5, nv=8, nt=12))
