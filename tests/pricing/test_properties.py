"""What holds for every contract, on seeded random ones."""

from dataclasses import replace

import numpy as np
import pytest

import mpipint as mp
from mpipint.finance.payoffs import gain_of

TOL = 2e-3


def draw(seed, kinds=3):
    rng = np.random.default_rng(seed)
    market = {
        "spot": 100.0,
        "rate": rng.uniform(-0.02, 0.1),
        "dividend_yield": rng.uniform(-0.01, 0.08),
    }
    right, vol, rho = rng.choice(["put", "call"]), rng.uniform(0.1, 0.5), rng.uniform(-0.8, 0.8)
    if seed % kinds == 0:
        model = mp.BlackScholes(vol=vol, **market)
    elif seed % kinds == 1:
        model = mp.Heston(
            v0=vol**2,
            kappa=rng.uniform(1, 4),
            eta=0.06,
            xi=rng.uniform(0.1, 0.5),
            rho=rho,
            **market,
        )
    else:
        model = mp.TwoAsset(
            vol=vol, spot2=rng.uniform(90, 110), vol2=0.25, rho=rho, dividend_yield2=0.03, **market
        )
        right = rng.choice(["basket-put", "basket-call", "min-put", "max-call"])
    return mp.Contract(str(right), rng.uniform(75, 130), rng.uniform(0.1, 1.5)), model


def price(contract, model, tol=TOL):
    return mp.price(contract, model, tol=tol).price


def test_more_exercise_rights_are_worth_more(property_seed):
    american, model = draw(property_seed)
    bermudan = replace(
        american,
        exercise="bermudan",
        exercise_times=american.maturity * np.array([0.25, 0.5, 0.75]),
    )
    prices = [price(c, model) for c in (american, bermudan, replace(american, exercise="european"))]
    assert np.diff(prices).max() <= 2 * TOL
    assert prices[0] >= gain_of(american, model).value(model.spots)


def test_put_call_symmetry(property_seed):
    contract, model = draw(property_seed, kinds=2)
    mirrored = replace(
        contract, payoff={"put": "call", "call": "put"}[contract.payoff], strike=model.spot
    )
    changes = {"spot": contract.strike, "rate": model.dividend_yield, "dividend_yield": model.rate}
    if isinstance(model, mp.Heston):  # the variance's law under the asset as numeraire
        kappa = model.kappa - model.rho * model.xi
        changes |= {"kappa": kappa, "eta": model.kappa * model.eta / kappa, "rho": -model.rho}
    assert price(mirrored, replace(model, **changes)) == pytest.approx(
        price(contract, model), abs=2 * TOL
    )


@pytest.mark.sampled
@pytest.mark.parametrize("factor", [1e-4, 1e4])
def test_scaling_spot_and_strike_scales_the_price(property_seed, factor):
    contract, model = draw(property_seed)
    spots = dict(zip(("spot", "spot2"), np.multiply(model.spots, factor), strict=False))
    scaled = price(
        replace(contract, strike=contract.strike * factor), replace(model, **spots), TOL * factor
    )
    assert scaled / factor == pytest.approx(price(contract, model), abs=1e-6)


def test_the_price_rises_with_the_volatility(property_seed):
    contract, model = draw(property_seed, kinds=1)
    prices = [price(contract, replace(model, vol=vol)) for vol in (0, 1e-3, 0.02, 0.1, 0.3, 1, 3)]
    assert np.diff(prices).min() >= -2 * TOL


def test_gamma_is_never_negative_and_the_price_never_below_intrinsic(property_seed):
    """Above all next to the exercise boundary."""
    contract, model = draw(property_seed, kinds=1)
    contract, model = replace(contract, payoff="put"), replace(model, rate=0.08)
    edge = mp.price(contract, model).boundary.below[0]
    for spot in edge * np.array([0.5, 0.99, 0.998, 1, 1.001, 1.004, 1.02, 1.5, 8]):
        result = mp.price(contract, replace(model, spot=spot))
        assert result.greeks["gamma"] >= 0
        assert -1 - 1e-3 <= result.greeks["delta"] <= 1e-6
        assert result.price >= max(contract.strike - spot, 0)
