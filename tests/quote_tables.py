"""Seeded tables of quotes whose volatilities or parameters are known."""

import csv
import io
import math
from dataclasses import asdict

import numpy as np
import truth

import mpipint as mp
from mpipint.studies import markets

MARKET = {"spot": 100.0, "rate": 0.04, "dividend_yield": 0.015}
FLAGS = "--spot 100 --rate 0.04 --dividend-yield 0.015"
HESTON = "v0", "kappa", "eta", "xi", "rho"


def smile(strike, maturity):
    return 0.24 - 0.05 * math.log(strike / 100) / math.sqrt(maturity) + 0.01 * maturity


def price(payoff, strike, maturity, vol, dividend_yield=MARKET["dividend_yield"]):
    sign = 1 if payoff == "call" else -1
    return truth.american(sign, 100, strike, maturity, MARKET["rate"], dividend_yield, vol)


def options(maturities=(0.1, 0.5, 1.5), distances=(-1.2, -0.5, 0, 0.4, 1)):
    """Puts and calls whose strikes lie so many standard deviations from the spot."""
    return [
        (payoff, round(100 * math.exp(0.22 * distance * math.sqrt(maturity)), 1), maturity)
        for maturity in maturities
        for distance in distances
        for payoff in ("call", "put")
    ]


def columns(rows, **further):
    names = "payoff", "strike", "maturity"
    return dict(zip(names, map(list, zip(*rows, strict=True)), strict=True)) | further


def as_csv(table):
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([table, *zip(*table.values(), strict=True)])
    return text.getvalue()


def from_csv(text):
    return list(csv.DictReader(io.StringIO(text)))


def heston_chain(seed, maturities=(0.1, 0.25, 0.5, 1, 2), strikes=10, dividends=()):
    """The model of an equity contract, its market, and its prices of American puts and calls."""
    model = markets.draw("equity", seed)[1]
    model = mp.Heston(**asdict(model) | {"cash_dividends": dividends})
    rows = []
    for maturity in maturities:
        memory = -math.expm1(-model.kappa * maturity) / model.kappa
        deviation = math.sqrt(model.eta * (maturity - memory) + model.v0 * memory)
        for distance in np.linspace(-1.2, 1.0, strikes):
            strike = round(100 * math.exp(distance * deviation), 2)
            rows += [("call", strike, maturity), ("put", strike, maturity)]
    prices = [mp.price(mp.Contract(*row), model).price for row in rows]
    market = {name: value for name, value in asdict(model).items() if name not in HESTON}
    return model, market, columns(rows, price=prices)


def prices_of(model, table, **accuracy):
    """By `price`, for a table of puts and calls."""
    found = np.empty(len(table["strike"]))
    for payoff in set(table["payoff"]):
        own = np.asarray(table["payoff"]) == payoff
        terms = (np.asarray(table[name])[own] for name in ("strike", "maturity"))
        contract = mp.Contract(payoff, *terms, exercise=table.get("exercise", "american"))
        found[own] = mp.price(contract, model, **accuracy).price
    return found


def noisy_chain(model, rng, maturities=(0.04, 0.1, 0.25, 0.5, 1), strikes=21, exercise="american"):
    """Quotes whose mids are off by up to 0.4 spreads, and the model's prices."""
    vol = math.sqrt((model.v0 + model.eta) / 2) if hasattr(model, "v0") else 0.25
    rows = [
        (payoff, round(model.spot * math.exp(vol * math.sqrt(maturity) * distance), 3), maturity)
        for maturity in maturities
        for distance in np.linspace(-2.5, 1.8, strikes)
        for payoff in ("put", "call")
    ]
    table = {name: np.array(x) for name, x in columns(rows).items()} | {"exercise": exercise}
    values = prices_of(model, table, tol=3e-5 * model.spot)
    spreads = np.maximum(0.02, 0.015 * values) * rng.uniform(1, 1.5, len(values))
    mids = values + spreads * rng.uniform(-0.4, 0.4, len(values))
    return table | {"bid": np.maximum(mids - spreads / 2, 0), "ask": mids + spreads / 2}, values


def some(table, chosen):
    return {name: x if isinstance(x, str) else x[chosen] for name, x in table.items()}
