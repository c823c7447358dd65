"""Seeded random contracts, each with a value from `truth`."""

import math

import numpy as np
import truth

from mpipint import BlackScholes, Contract, Curve, Heston, TwoAsset


def _between(rng, low, high):
    return float(math.exp(rng.uniform(math.log(low), math.log(high))))


def _basics(rng, longest, vol):
    maturity, spot = _between(rng, 0.02, longest), _between(rng, 1, 1000)
    strike = spot * math.exp(rng.normal(0, 0.8 * vol * math.sqrt(maturity) + 0.01))
    rate, dividend_yield = rng.uniform(-0.02, 0.12), rng.choice([0, rng.uniform(0, 0.1)])
    return str(rng.choice(["put", "call"])), strike, maturity, {
        "spot": spot, "rate": rate, "dividend_yield": float(dividend_yield),
    }  # fmt: skip


def vanilla(rng):
    vol = _between(rng, 0.04, 1.2)
    right, strike, maturity, market = _basics(rng, 10, vol)
    contract = Contract(
        right, strike, maturity, exercise=str(rng.choice(["american"] * 5 + ["european"]))
    )
    formula = truth.american if contract.exercise == "american" else truth.european
    value = formula(contract.sign, strike=strike, maturity=maturity, vol=vol, **market)
    return contract, BlackScholes(vol=vol, **market), value


def dated(rng):
    """Bermudan, or with cash dividends. Without a yield, an American call is Bermudan too."""
    vol = _between(rng, 0.08, 0.7)
    right, strike, maturity, market = _basics(rng, 4, vol)
    paydays = np.sort(rng.uniform(0.02, 0.98, rng.integers(0, 4))) * maturity
    dividends = [(t, market["spot"] * rng.uniform(0.005, 0.06)) for t in paydays]
    if dividends and right == "call" and market["rate"] > 0:
        market["dividend_yield"], times = 0.0, [*paydays, maturity]
        contract = Contract(right, strike, maturity)
    else:
        times = list(np.linspace(0, maturity, rng.integers(3, 26))[1:])
        contract = Contract(right, strike, maturity, exercise="bermudan", exercise_times=times)
    model = BlackScholes(vol=vol, cash_dividends=dividends, **market)
    return contract, model, truth.by_quadrature(contract.sign, strike, maturity, model, times)


def heston(rng):
    """European, or an American call that is never exercised early."""
    v0, eta = _between(rng, 0.01, 0.4), _between(rng, 0.02, 0.25)
    right, strike, maturity, market = _basics(rng, 4, math.sqrt(eta))
    variance = {"v0": v0, "eta": eta, "kappa": _between(rng, 0.3, 6), "xi": _between(rng, 0.1, 1.1)}
    model = Heston(rho=rng.uniform(-0.9, 0.5), **variance, **market)
    idle = right == "call" and model.dividend_yield == 0 and model.rate > 0
    contract = Contract(right, strike, maturity, exercise="american" if idle else "european")
    return contract, model, truth.heston_european(contract.sign, strike, maturity, model)


def _two_assets(rng):
    vol = _between(rng, 0.1, 0.6)
    right, strike, maturity, market = _basics(rng, 3, vol)
    spot2 = market["spot"] * math.exp(rng.normal(0, 0.6 * vol * math.sqrt(maturity)))
    second = {
        "spot2": spot2,
        "vol2": _between(rng, 0.1, 0.6),
        "dividend_yield2": rng.uniform(0, 0.08),
    }
    return (
        right,
        strike,
        maturity,
        TwoAsset(vol=vol, rho=rng.uniform(-0.95, 0.95), **second, **market),
    )


def exchange(rng):
    """American. With the second asset as the unit, it is a vanilla option."""
    right, _, maturity, m = _two_assets(rng)
    contract = Contract(f"spread-{right}", 0, maturity)
    vol = math.sqrt(m.vol**2 + m.vol2**2 - 2 * m.rho * m.vol * m.vol2)
    value = truth.american(
        contract.sign, m.spot, m.spot2, maturity, m.dividend_yield2, m.dividend_yield, vol
    )
    return contract, m, value


def two_asset(rng):
    right, strike, maturity, model = _two_assets(rng)
    kind = rng.choice(["spread", "basket", "min", "max"])
    strike *= rng.uniform(0, 0.3) if kind == "spread" else 1
    contract = Contract(f"{kind}-{right}", strike, maturity, exercise="european")
    return contract, model, truth.two_asset_european(contract, model)


KINDS = [vanilla, heston, vanilla, exchange, dated, vanilla, two_asset, vanilla, dated, heston]


def draw(seed):
    return KINDS[seed % len(KINDS)](np.random.default_rng(seed))


def desk(seed):
    """A Black-Scholes contract, perhaps with dividends, curves or Bermudan dates, and no value."""
    rng = np.random.default_rng([13, seed])
    vol = _between(rng, 0.06, 1)
    right, strike, maturity, market = _basics(rng, 4, 1.5 * vol)
    market["vol"] = vol
    if rng.random() < 0.6:
        times = rng.uniform(-0.03, 1.03, rng.integers(1, 9)).clip(0, 1) * maturity
        market["cash_dividends"] = [(t, market["spot"] * _between(rng, 1e-3, 0.03)) for t in times]
    for name in ("rate", "dividend_yield", "vol"):
        if rng.random() < 0.2:
            times = np.sort(rng.uniform(0, 1.2, 3)) * maturity
            market[name] = Curve(times, market[name] * rng.uniform(0.6, 1.4, 3))
    exercise = str(rng.choice(["american"] * 6 + ["european", "bermudan"]))
    times = rng.uniform(0, maturity, rng.integers(1, 9)) if exercise == "bermudan" else ()
    contract = Contract(right, strike, maturity, exercise=exercise, exercise_times=times)
    return contract, BlackScholes(**market)
