"""Seeded contracts on three and four assets that are European, or reduce exactly to fewer assets.

Each kind gives a contract, a model, a tolerance, and a value that the multi-asset model has no part
in. Seeds below `markets.FIRST_CHECKING_SEED` were used to tune constants.
"""

from dataclasses import replace

import numpy as np
import truth

import mpipint as mp

TOL, LOOSE_TOL = 1e-3, 5e-3


def market(rng, assets, sources=None):
    """With correlations from a common factor and some of the assets' own, mostly -0.3 to 0.9."""
    loadings = rng.normal(size=(assets, sources or assets + 2))
    loadings[:, 0] = rng.uniform(0.5, 3, assets)
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    return mp.MultiAsset(
        spots=[100, *rng.uniform(80, 120, assets - 1)],
        vols=rng.uniform(0.15, 0.45, assets),
        correlation=(loadings @ loadings.T).clip(-1, 1),
        rate=rng.uniform(0, 0.08),
        dividend_yields=rng.uniform(0, 0.06, assets),
    )


def option(rng, prefix, level=100.0, **terms):
    payoff = f"{prefix}-{rng.choice(['put', 'call'])}"
    return mp.Contract(payoff, level + rng.uniform(-12, 12), rng.uniform(0.1, 2), **terms)


def european_basket(rng, assets=3, sources=None):
    """A third of those that are not singular are short of some assets."""
    model, weights = market(rng, assets, sources), rng.dirichlet([3] * assets)
    if rng.random() < 1 / 3 and not sources:
        weights[1:] *= -2 * rng.choice([1, -0.5], assets - 1)
    contract = option(rng, "basket", weights @ model.spots, weights=weights, exercise="european")
    return (
        contract,
        model,
        TOL if assets == 3 else LOOSE_TOL,
        truth.basket_european(contract, model),
    )


def european_basket_of_four(rng):
    return european_basket(rng, 4)


def singular(rng):
    return european_basket(rng, 3, 2)


def european_extreme(rng):
    model, contract = market(rng, 3), option(rng, rng.choice(["min", "max"]), exercise="european")
    return contract, model, LOOSE_TOL, truth.extreme_european(contract, model)


def geometric(rng):
    model, contract = market(rng, int(rng.integers(3, 5))), option(rng, "geometric")
    return contract, model, TOL, truth.geometric_american(contract, model)


def pair(model, **changes):
    """The first two assets."""
    (spot, spot2), (vol, vol2), yields = model.spots[:2], model.vols[:2], model.dividend_yields
    terms = {"spot": spot, "spot2": spot2, "vol": vol, "vol2": vol2, "rho": model.correlation[0]}
    terms |= {"rate": model.rate, "dividend_yield": yields[0], "dividend_yield2": yields[1]}
    return mp.TwoAsset(**terms | changes)


def exchange(rng):
    """An American basket of two against a third asset. It is solved on three axes, and in units of
    the third asset it is a basket of two with a strike."""
    model, (a, b) = market(rng, 3), rng.dirichlet([3, 3])
    smaller = option(rng, "basket", a * model.spots[0] + b * model.spots[1], weights=(a, b))
    contract = replace(smaller, strike=0, weights=(a, b, -smaller.strike / model.spots[2]))
    ratios = np.array([[1, 0, -1], [0, 1, -1]])
    covariance = ratios @ truth._covariance(model) @ ratios.T
    vol, vol2 = np.sqrt(np.diag(covariance))
    rho, rate = covariance[0, 1] / (vol * vol2), model.dividend_yields[2]
    in_units = pair(model, vol=vol, vol2=vol2, rho=rho, rate=rate)
    return contract, model, TOL, mp.price(smaller, in_units, tol=TOL / 5).price


def twins(rng):
    """An American basket whose third asset moves in proportion to the first, or has no weight."""
    model, weights = market(rng, 3), rng.dirichlet([3] * 3) * [1, 1, rng.integers(2)]
    if weights[2]:
        rho, same = model.correlation[0], [0, 1, 0]
        vols, yields = (np.take(terms, same) for terms in (model.vols, model.dividend_yields))
        model = replace(model, vols=vols, dividend_yields=yields, correlation=(rho, 1, rho))
    contract = option(rng, "basket", weights @ model.spots, weights=weights)
    merged = weights[0] + weights[2] * model.spots[2] / model.spots[0], weights[1]
    value = mp.price(replace(contract, weights=merged), pair(model), tol=TOL / 5).price
    return contract, model, TOL, value


KINDS = {
    european_basket: 30,
    european_basket_of_four: 10,
    singular: 5,
    european_extreme: 10,
    geometric: 10,
    exchange: 25,
    twins: 10,
}
"""How many of each make up the hundred."""


def draw(kind, seed):
    return kind(np.random.default_rng([list(KINDS).index(kind), seed]))
