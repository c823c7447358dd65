"""Seeded contracts under the models that are built on a survey, each with an independent value.

Seeds below `markets.FIRST_CHECKING_SEED` were used while the survey was designed.
"""

import math
from dataclasses import replace

import numpy as np
import truth
from truth import formulas

import mpipint as mp
from mpipint.pricing.request import Request
from mpipint.studies import markets


def _between(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _plain(rng, longest=3, prefix="", exercise="european"):
    maturity, vol = _between(rng, 0.1, longest), rng.uniform(0.1, 0.45)
    strike = 100 * math.exp(rng.uniform(-1, 1) * vol * math.sqrt(maturity))
    payoff = prefix + str(rng.choice(["put", "call"]))
    market = {"spot": 100, "rate": rng.uniform(0, 0.08), "dividend_yield": rng.uniform(0, 0.05)}
    contract = mp.Contract(payoff, strike, maturity, exercise=exercise)
    return contract, mp.BlackScholes(**market, vol=vol)


def _heston(rng, m):
    return mp.Heston(
        spot=m.spot,
        rate=m.rate,
        dividend_yield=m.dividend_yield,
        v0=m.vol**2,
        kappa=rng.uniform(0.5, 4),
        eta=m.vol**2 * _between(rng, 0.5, 2),
        xi=rng.uniform(0.2, 0.8),
        rho=rng.uniform(-0.85, 0.1),
    )


def _with_short_rate(rng, model):
    kind = str(rng.choice(["hull-white", "vasicek", "cir"]))
    has_formula = kind != "cir" and isinstance(model, mp.BlackScholes)
    return replace(
        model,
        short_rate=kind,
        rate_reversion=_between(rng, 0.02, 1),
        rate_vol=rng.uniform(0.005, 0.02) * (6 if kind == "cir" else 1),
        rate_rho=rng.uniform(-0.6, 0.6) if has_formula else 0,
        rate_mean=None if kind == "hull-white" else rng.uniform(0.01, 0.06),
    )


def short_rate(rng):
    contract, model = _plain(rng, 15)
    model = _with_short_rate(rng, model)
    return contract, model, formulas.by_fourier(contract, model)


def heston_with_short_rate(rng):
    contract, model = _plain(rng, 10)
    model = _with_short_rate(rng, _heston(rng, model))
    return contract, model, formulas.by_fourier(contract, model)


def leverage(rng):
    """A constant one scales the variance. One under a constant variance is a local volatility."""
    contract, plain = _plain(rng)
    model, factor, beta = _heston(rng, plain), rng.uniform(0.7, 1.3), rng.uniform(0.2, 0.9)
    if rng.random() < 0.5:
        square = factor**2
        scaled = replace(model, v0=square * model.v0, eta=square * model.eta, xi=factor * model.xi)
        value = formulas.by_fourier(contract, scaled)
        return contract, replace(model, leverage=lambda t, s: factor), value

    def speed(t):
        return 1 + (factor - 1) * t / contract.maturity

    model = replace(
        model, eta=model.v0, xi=0, leverage=lambda t, s: speed(t) * (s / 100) ** (beta - 1)
    )
    cev = mp.CEV(spot=100, rate=model.rate, dividend_yield=model.dividend_yield, vol=1, beta=beta)
    terms = contract.sign, contract.strike, contract.maturity, cev
    return contract, model, truth.cev_european(*terms, lambda t: model.v0 * speed(t) ** 2)


def sabr(rng):
    contract, m = _plain(rng)
    xi = min(rng.uniform(0.2, 1), 0.9 / math.sqrt(contract.maturity))
    model = mp.SABR(spot=100, rate=m.rate, vol=m.vol, beta=rng.uniform(0, 0.9), xi=xi, rho=0)
    return contract, model, formulas.uncorrelated_sabr(contract, model)


def bachelier(rng):
    contract, m = _plain(rng, 10)
    spot, vol = rng.uniform(-20, 60), rng.uniform(5, 30)
    strike = spot + rng.uniform(-1.5, 1.5) * vol * math.sqrt(contract.maturity)
    contract = replace(contract, strike=strike)
    model = mp.Bachelier(spot=spot, rate=m.rate, normal_vol=vol)
    return contract, model, formulas.bachelier(contract, model)


def digital(rng):
    contract, model = _plain(rng, prefix="digital-")
    contract = replace(contract, cash=float(rng.choice([1, 10, 100])))
    model = _heston(rng, model) if rng.random() < 0.4 else model
    return contract, model, formulas.by_fourier(contract, model)


def one_touch(rng):
    contract, model = _plain(rng, exercise="american")
    payoff = "digital-call" if contract.strike > model.spot else "digital-put"
    contract = replace(contract, payoff=payoff, cash=float(rng.choice([1, 10, 100])))
    return contract, model, formulas.one_touch(contract, model)


def watched_barrier(rng):
    contract, model = _plain(rng)
    times = np.linspace(0, contract.maturity, rng.choice([2, 5, 13, 53]))[1:]
    way, deviation = rng.choice(["in", "out"]), model.vol * math.sqrt(contract.maturity)
    sides = [("below", -1), ("above", 1)][slice(*rng.choice([[0, 1], [1, 2], [0, 2]]))]
    levels = {
        f"knock_{way}_{side}": 100 * math.exp(sign * rng.uniform(0.1, 1.5) * deviation)
        for side, sign in sides
    }
    contract = replace(contract, **levels, barrier_times=times, rebate=rng.choice([0, 2]))
    if rng.random() < 0.4:
        contract = replace(contract, exercise="bermudan", exercise_times=times[::2])
    return contract, model, formulas.watched_barrier(contract, model)


def own_payoff(rng):
    """A sum of a call, a put and a digital, whose kinks are left to be found."""
    contract, model = _plain(rng)
    model = _heston(rng, model) if rng.random() < 0.3 else model
    strikes = contract.strike * rng.uniform(0.85, 1.15, 3)
    amounts = rng.uniform(-1, 2, 3) * [1, 1, 5]

    def payoff(s):
        parts = np.maximum(s - strikes[0], 0), np.maximum(strikes[1] - s, 0), s > strikes[2]
        return sum(map(np.multiply, amounts, parts))

    values = [
        formulas.by_fourier(replace(contract, payoff=name, strike=strike), model)
        for name, strike in zip(("call", "put", "digital-call"), strikes, strict=True)
    ]
    return replace(contract, payoff=mp.Payoff(payoff), strike=0), model, amounts @ values


KINDS = [
    *(short_rate, heston_with_short_rate, leverage, sabr, bachelier),
    *(digital, one_touch, watched_barrier, own_payoff, short_rate),
]


def draw(seed):
    """A contract, its model, and its value."""
    return KINDS[seed % len(KINDS)](np.random.default_rng([21, seed]))


def american(seed):
    """On two axes, where grids that are fine enough to judge by are within reach."""
    rng = np.random.default_rng([23, seed])
    contract, m = _plain(rng, 8 if seed % 4 == 0 else 3, exercise="american")
    contract = replace(contract, payoff="put" if rng.random() < 0.7 else "call")
    if seed % 4 == 0:
        return contract, replace(_with_short_rate(rng, m), rate_rho=rng.uniform(-0.6, 0.6))
    if seed % 4 == 1:
        xi = min(rng.uniform(0.2, 1), 0.9 / math.sqrt(contract.maturity))
        own = {"beta": rng.uniform(0, 1), "xi": xi, "rho": rng.uniform(-0.7, 0.4)}
        return contract, mp.SABR(spot=100, rate=m.rate, vol=m.vol, **own)
    if seed % 4 == 2:
        skew = rng.uniform(0, 0.6)
        return contract, replace(
            _heston(rng, m), leverage=lambda t, s: 1 - skew * np.tanh(np.log(s / 100) / (0.5 + t))
        )
    pull, mean, vol = rng.uniform([0.5, 0, 0.1], [2.5, 0.1, 0.5])
    return contract, mp.Diffusion(
        start={"spot": 100, "y": m.dividend_yield},
        drift=lambda t, s, y: [(m.rate - y) * s, pull * (mean - y)],
        vols=lambda t, s, y: [m.vol * s, vol],
        correlation=rng.uniform(0, 0.85),
        rate=m.rate,
        positive=["spot"],
    )


def with_onlookers(m, count):
    """Black-Scholes, with further variables that move with the asset and do not move it."""
    return mp.Diffusion(
        start=dict(zip("sxyz"[: count + 1], [m.spot, 0.3, -1, 2], strict=False)),
        drift=lambda t, s, *others: [(m.rate - m.dividend_yield) * s, *(1 - x for x in others)],
        vols=lambda t, s, *others: [m.vol * s, *(0.3 for _ in others)],
        correlation=0.4 if count else 0,
        rate=m.rate,
        positive=["s"],
        cash_dividends=m.cash_dividends,
    )


def exotic(seed):
    """Under Black-Scholes, with any mix of exercise, payoff, barrier and dividend."""
    rng = np.random.default_rng([24, seed])
    contract, model, _ = (watched_barrier, own_payoff, one_touch, watched_barrier)[seed % 4](rng)
    if not isinstance(model, mp.BlackScholes):
        model = _plain(rng)[1]
    if len(contract.barrier_times) > 12 or seed % 4 == 3:
        contract = replace(contract, barrier_times=())
    if rng.random() < 0.4:
        contract = replace(contract, exercise="american", exercise_times=())
    if seed % 8 == 2:
        contract = replace(contract, exercise="european")
    if rng.random() < 0.3:
        model = replace(model, cash_dividends=[(rng.uniform(0, contract.maturity), 3)])
    return contract, model


def built_in(seed):
    """An American contract with a model of four kinds, and both as a user would write them."""
    if seed % 4 > 1:
        contract, m = markets.draw("equity" if seed % 4 == 2 else "pairs", seed)
    else:
        rng = np.random.default_rng([22, seed])
        contract, m = _plain(rng, exercise="american")
        if seed % 4:
            market = {name: getattr(m, name) for name in ("spot", "rate", "dividend_yield", "vol")}
            m = mp.CEV(**market, beta=rng.uniform(0, 1))
    return (contract, m), (_as_payoff(contract), as_diffusion(m))


def _as_payoff(contract):
    underlyings = {
        "spread": np.subtract,
        "basket": lambda a, b: (a + b) / 2,
        "min": np.minimum,
        "max": np.maximum,
    }
    if not (underlying := underlyings.get(contract.underlying)):
        return contract

    def payoff(a, b):
        return np.maximum(contract.sign * (underlying(a, b) - contract.strike), 0)

    return replace(contract, payoff=mp.Payoff(payoff), strike=0, weights=None)


def as_diffusion(m):
    carry = m.rate - m.dividend_yield
    if isinstance(m, mp.TwoAsset):
        own = {
            "start": {"a": m.spot, "b": m.spot2},
            "drift": lambda t, a, b: [carry * a, (m.rate - m.dividend_yield2) * b],
            "vols": lambda t, a, b: [m.vol * a, m.vol2 * b],
        }
    elif isinstance(m, mp.Heston):
        own = {
            "start": {"spot": m.spot, "v": m.v0},
            "drift": lambda t, s, v: [carry * s, m.kappa * (m.eta - v)],
            "vols": lambda t, s, v: [np.sqrt(v) * s, m.xi * np.sqrt(v)],
        }
    else:
        own = {
            "start": {"spot": m.spot},
            "drift": lambda t, s: [carry * s],
            "vols": lambda t, s: [m.vol * m.spot * (s / m.spot) ** getattr(m, "beta", 1)],
        }
    return mp.Diffusion(
        **own,
        correlation=getattr(m, "rho", 0),
        rate=m.rate,
        positive=list(own["start"]),
        cash_dividends=m.dividends,
    )


_RATE = {"rate_reversion": 0.2, "rate_vol": 0.02, "rate_rho": 0.3}
_HESTON = mp.Heston(spot=100, rate=0.04, v0=0.04, kappa=2, eta=0.05, xi=0.4, rho=-0.6)
_PUT = mp.Contract("put", 100, 1)
RUNS = {
    "heston-hull-white": Request(
        replace(_PUT, knock_out_above=130),
        replace(_HESTON, short_rate="hull-white", **_RATE, cash_dividends=[(0.5, 2)]),
        grid=mp.Grid(32, 8, 24),
    ),
    "cir": Request(
        replace(_PUT, knock_in_below=90, barrier_times=[0.3, 0.6]),
        mp.BlackScholes(spot=100, rate=0.04, vol=0.2, short_rate="cir", rate_mean=0.03, **_RATE),
        grid=mp.Grid(48, 8, 24),
    ),
    "leverage": Request(
        mp.Contract("digital-put", 90, 1, cash=10),
        replace(_HESTON, leverage=lambda t, s: 1 + t * np.tanh(1 - s / 100) / 2),
        grid=mp.Grid(48, 12, 24),
    ),
    "sabr": Request(
        _PUT,
        mp.SABR(spot=100, rate=0.04, vol=0.3, beta=0.5, xi=0.5, rho=-0.3),
        grid=mp.Grid(48, 16, 24),
    ),
    "bachelier": Request(
        replace(_PUT, strike=-5, knock_out_below=-30),
        mp.Bachelier(spot=-2, rate=0.04, normal_vol=15),
        grid=mp.Grid(96, nt=24),
    ),
    "two variables": Request(
        mp.Contract(mp.Payoff(lambda s: np.maximum(10 - abs(s - 110), 0)), maturity=1),
        mp.Diffusion(
            start={"spot": 100, "y": 0.05},
            drift=lambda t, s, y: [(0.05 - y) * s, 1.5 * (0.06 * np.cos(t) - y)],
            vols=lambda t, s, y: [0.3 * s, 0.4],
            correlation=0.75,
            rate=lambda t, s, y: 0.05,
            positive=["spot"],
        ),
        grid=mp.Grid(48, 12, 24),
    ),
    "slanted": Request(
        mp.Contract(mp.Payoff(lambda a, b: np.maximum(b - a + 5, 0)), maturity=1),
        mp.TwoAsset(spot=100, spot2=95, rate=0.04, vol=0.25, vol2=0.3, rho=0.8),
        grid=mp.Grid(48, 12, 24),
    ),
}
"""Small requests that have every new feature between them."""
