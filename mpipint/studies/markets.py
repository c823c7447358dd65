"""Seeded American contracts like those that markets give. docs/accuracy.md lists the ranges.

Seeds below `FIRST_CHECKING_SEED` may be used to tune constants. Tests and benchmarks use the rest.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from mpipint.finance.contract import Contract
from mpipint.finance.models import Heston, Model, TwoAsset

FIRST_CHECKING_SEED = 10_000
SPOT = 100.0


def equity(rng: Generator) -> tuple[Contract, Model]:
    """Heston, as fitted to single stocks."""
    maturity = _log_uniform(rng, 0.02, 3)
    kappa = _log_uniform(rng, 0.5, 10)
    model = Heston(
        spot=SPOT,
        rate=rng.uniform(0, 0.08),
        dividend_yield=rng.uniform(0, 0.04),
        v0=_log_uniform(rng, 0.008, 0.25),
        kappa=kappa,
        eta=_log_uniform(rng, 0.015, 0.16),
        xi=rng.uniform(0.2, 0.8 + 0.22 * kappa),
        rho=rng.uniform(-0.95, 0),
    )
    memory = -math.expm1(-kappa * maturity) / kappa
    deviation = math.sqrt(model.eta * (maturity - memory) + model.v0 * memory)
    strike = SPOT * math.exp(rng.uniform(-1.5, 1.5) * deviation)
    return Contract(str(rng.choice(["put", "call"])), strike, maturity), model


def index(rng: Generator) -> tuple[Contract, Model]:
    """Heston, as fitted to a stock index: far from the Feller condition, and ρ near −1."""
    model = Heston(
        spot=SPOT,
        rate=rng.uniform(0, 0.08),
        dividend_yield=rng.uniform(0, 0.04),
        v0=rng.uniform(0.01, 0.1),
        kappa=rng.uniform(3, 10),
        eta=rng.uniform(0.01, 0.05),
        xi=rng.uniform(1.5, 3),
        rho=rng.uniform(-0.95, -0.8),
    )
    right = str(rng.choice(["put", "call"]))
    return Contract(right, rng.uniform(90, 110), rng.uniform(0.1, 1)), model


def pairs(rng: Generator) -> tuple[Contract, Model]:
    """Every payoff on two assets. Half of them start on the ridge S₁ = S₂."""
    maturity = rng.uniform(0.05, 3)
    model = TwoAsset(
        spot=SPOT,
        spot2=SPOT if rng.random() < 0.5 else rng.uniform(80, 120),
        rate=rng.uniform(0, 0.08),
        dividend_yield=rng.uniform(0, 0.06),
        dividend_yield2=rng.uniform(0, 0.06),
        vol=rng.uniform(0.15, 0.6),
        vol2=rng.uniform(0.15, 0.6),
        rho=rng.uniform(-0.7, 0.95),
    )
    payoffs = [f"{prefix}-{right}" for prefix in model.underlyings for right in ("put", "call")]
    payoff = str(rng.choice(payoffs))
    if payoff.startswith("spread"):
        strike = model.spot - model.spot2 + rng.uniform(-15, 15)
    else:
        strike = rng.uniform(80, 120)
    return Contract(payoff, strike, maturity), model


SETS: dict[str, Callable[[Generator], tuple[Contract, Model]]] = {
    "equity": equity,
    "index": index,
    "pairs": pairs,
}
SIZES = {"equity": 200, "index": 50, "pairs": 100}
"""How many contracts of each set the manual's figures rest on."""


def draw(name: str, seed: int) -> tuple[Contract, Model]:
    return SETS[name](np.random.default_rng([list(SETS).index(name), seed]))


def checking_seeds(count: int) -> range:
    return range(FIRST_CHECKING_SEED, FIRST_CHECKING_SEED + count)


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))
