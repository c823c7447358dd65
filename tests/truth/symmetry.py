"""Contracts with exactly the same value as another, early exercise included, but other grids."""

import math
from dataclasses import replace

from mpipint import Contract, Heston, TwoAsset


def symmetric(contract, model):
    """The contract as seen with the (first) asset as the unit of account."""
    if isinstance(model, Heston):
        return _heston(contract, model)
    if contract.underlying in ("min", "max"):
        return contract, _swapped(model)  # in another unit these have no payoff of ours
    return _pair(contract, model)


def _heston(contract, m):
    kappa = m.kappa - m.rho * m.xi
    right = "put" if contract.sign > 0 else "call"
    market = {"spot": contract.strike, "rate": m.dividend_yield, "dividend_yield": m.rate}
    variance = {"kappa": kappa, "eta": m.kappa * m.eta / kappa, "rho": -m.rho}
    return replace(contract, payoff=right, strike=m.spot), replace(m, **market, **variance)


def _pair(contract, m):
    """w₁S₁ + w₂S₂ − K has a fixed first term in units of S₁, and the strike becomes an asset."""
    first, second = contract.weights or (1, -1)
    same, opposite = ("call", "put") if contract.sign > 0 else ("put", "call")
    fixed = first * m.spot
    if contract.underlying == "basket":
        payoff, strike, weights = f"spread-{opposite}", fixed, None
    elif contract.strike > 0:
        payoff, strike, weights = f"basket-{opposite}", fixed, (1, 1)
    else:
        payoff, strike, weights = f"spread-{same}", -fixed, None
    relative = math.sqrt(m.vol**2 + m.vol2**2 - 2 * m.rho * m.vol * m.vol2)
    model = TwoAsset(
        spot=abs(contract.strike),
        spot2=abs(second) * m.spot2,
        rate=m.dividend_yield,
        dividend_yield=m.rate,
        dividend_yield2=m.dividend_yield2,
        vol=m.vol,
        vol2=relative,
        rho=(m.vol - m.rho * m.vol2) / relative,
    )
    return Contract(payoff, strike, contract.maturity, weights=weights), model


def _swapped(m):
    first = {"spot": m.spot2, "vol": m.vol2, "dividend_yield": m.dividend_yield2}
    return replace(m, spot2=m.spot, vol2=m.vol, dividend_yield2=m.dividend_yield, **first)
