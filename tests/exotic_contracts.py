"""Seeded contracts with jumps, local volatility or barriers, each with an independent value.

Seeds below `markets.FIRST_CHECKING_SEED` were used while the grids were designed.
"""

import math
from dataclasses import fields, replace

import numpy as np
import truth
from truth import lattice
from truth.symmetry import symmetric

import mpipint as mp
from mpipint.finance.models import OneAsset
from mpipint.studies import markets

TOL = 1e-3


def _between(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _vanilla(rng, longest=3, **terms):
    maturity, vol = _between(rng, 0.05, longest), rng.uniform(0.1, 0.45)
    strike = 100 * math.exp(rng.uniform(-1, 1) * vol * math.sqrt(maturity))
    contract = mp.Contract(str(rng.choice(["put", "call"])), strike, maturity, **terms)
    market = {"spot": 100, "rate": rng.uniform(0, 0.08), "dividend_yield": rng.uniform(0, 0.05)}
    return contract, mp.BlackScholes(**market, vol=vol)


def _market(model):
    return {field.name: getattr(model, field.name) for field in fields(OneAsset)}


def _given(model):
    return {name: value for name, value in vars(model).items() if value is not None}


def plain(contract, model):
    """The same without its jumps, its local volatility and its barriers."""
    if hasattr(model, "v0"):
        model = mp.Heston(**{field.name: getattr(model, field.name) for field in fields(mp.Heston)})
    else:
        vol = model.vol if hasattr(model, "vol") else model.until(1).volatility
        model = mp.BlackScholes(**_market(model), vol=vol)
    return contract.without_barrier(), model


def _with_jumps(rng, model, largest=0.4):
    """From one crash in ten years to 15 small jumps a year."""
    rate = min(_between(rng, 0.1, 20), 15)
    size = min(rng.uniform(0.08, 0.25) / math.sqrt(rate), largest)
    if isinstance(model, mp.Heston) or rng.random() < 0.5:
        kind = mp.Bates if isinstance(model, mp.Heston) else mp.Merton
        law = {"jump_mean": size * rng.uniform(-1, 0.4), "jump_vol": size * rng.uniform(0.3, 1)}
    else:
        kind, law = mp.Kou, {"jump_up_probability": rng.uniform(0.1, 0.6)}
        law["jump_up_decay"], law["jump_down_decay"] = rng.uniform([1.5, 1], [3, 2]) / size
    return kind(**_given(model), jump_rate=rate, **law)


def _symmetric_jumps(contract, m):
    """With the asset as the unit of account, a put is a call and the jumps are mirrored."""
    if isinstance(m, mp.Kou):
        a, b, up = m.jump_up_decay, m.jump_down_decay, m.jump_up_probability
        down = (1 - up) * b / (b + 1)
        growth = up * a / (a - 1) + down
        law = {
            "jump_up_probability": down / growth,
            "jump_up_decay": b + 1,
            "jump_down_decay": a - 1,
        }
    else:
        growth = math.exp(m.jump_mean + m.jump_vol**2 / 2)
        law = {"jump_mean": -m.jump_mean - m.jump_vol**2, "jump_vol": m.jump_vol}
    if isinstance(m, mp.Bates):
        contract, diffusion = symmetric(*plain(contract, m))
    else:
        swapped = {"spot": contract.strike, "rate": m.dividend_yield, "dividend_yield": m.rate}
        diffusion = mp.BlackScholes(**swapped, vol=m.vol)
        contract = replace(contract, payoff="put" if contract.sign > 0 else "call", strike=m.spot)
    return contract, type(m)(**_given(diffusion), jump_rate=m.jump_rate * growth, **law)


def jumps(rng, kind):
    contract, model = markets.equity(rng) if kind in (1, 4, 7) else _vanilla(rng, 5)
    model = _with_jumps(rng, model, 0.4 if kind != 9 else 0.12)
    if kind < 3:
        contract = replace(contract, exercise="european")
        return contract, model, lambda: truth.jump_european(*_terms(contract), model)
    if kind == 3:
        times = rng.uniform(0, contract.maturity, rng.integers(1, 9))
        contract = replace(contract, payoff="put", exercise="bermudan", exercise_times=times)
        return contract, model, lambda: truth.jump_bermudan_put(contract, model)
    if kind == 9:
        contract, model = _with_extras(rng, replace(contract, maturity=1, payoff="put"), model)
        return contract, model, lambda: lattice.price(contract, model, 30)
    return (
        contract,
        model,
        lambda: mp.price(*_symmetric_jumps(contract, model), tol=TOL / 3).price,
    )


def _terms(contract):
    return contract.sign, contract.strike, contract.maturity


def _with_extras(rng, contract, model):
    """Some of dividends of both kinds, a quanto, and late exercise."""
    times, extras = rng.uniform(0.05, 0.95, 4) * contract.maturity, {}
    if rng.random() < 0.6:
        extras["cash_dividends"] = [(time, rng.uniform(0.5, 3)) for time in times[:2]]
    if rng.random() < 0.4:
        extras["proportional_dividends"] = [(times[2], rng.uniform(0.005, 0.04))]
    if rng.random() < 0.3:
        values = rng.uniform([0, 0.05, -0.8], [0.06, 0.25, 0.8])
        extras |= dict(zip(("foreign_rate", "fx_vol", "fx_rho"), values, strict=True))
    if rng.random() < 0.3 and contract.exercise == "american":
        contract = replace(contract, exercise_from=times[3])
    return contract, replace(model, **extras)


def vol_table(rng, maturity, vol):
    """A skewed smile that flattens with time, with the noise of one stripped from quotes."""
    times = maturity * np.linspace(0, 1, rng.integers(3, 14)) ** 1.5
    t, x = np.meshgrid(times, np.linspace(-1.6, 1.2, rng.integers(15, 60)), indexing="ij")
    skew, bend = rng.uniform(0, 1.2) / (1 + t), rng.uniform(0, 1.5) / (1 + t)
    level = vol * (1 + rng.uniform(-0.3, 0.5) * -np.expm1(-2 * t))
    vols = level * np.clip(1 - skew * x + bend * x**2, 0.5, 2.5) * rng.normal(1, 0.02, t.shape)
    return {"time": t.ravel(), "spot": 100 * np.exp(x).ravel(), "vol": vols.ravel()}


def _smile_function(rng, vol):
    skew, trend, wave = rng.uniform(0, 0.5), rng.uniform(-0.3, 0.4), rng.uniform(0, 0.15)

    def surface(t, s):
        level = vol * (1 + trend * -np.expm1(-2 * t) + wave * np.sin(6 * t))
        return level * (1 - skew * np.tanh(2 * np.log(s / 100) / (1 + t)))

    return surface


def local(rng, kind):
    contract, model = _vanilla(rng, exercise="european" if kind < 4 else "american")
    market, vol = _market(model), model.vol
    if kind < 4:
        cev, speed = mp.CEV(**market, vol=vol, beta=rng.uniform(-2, 1.2)), rng.uniform(-0.5, 0.5)

        def level(t):
            return vol * np.exp(speed * t * (kind > 1))

        if kind > 1:
            model = mp.LocalVol(
                **market, vol_surface=lambda t, s: level(t) * (s / 100) ** (cev.beta - 1)
            )
        return (
            contract,
            model if kind > 1 else cev,
            lambda: truth.cev_european(*_terms(contract), cev, lambda t: level(t) ** 2),
        )
    if kind < 7:
        model = mp.LocalVol(**market, vol_surface=vol_table(rng, contract.maturity, vol))
        return contract, model, lambda: truth.local_vol_american(contract, model)
    if kind == 7:
        model = mp.CEV(
            **market, vol=min(vol, 0.2 / contract.maturity**0.5), beta=rng.uniform(0.4, 1.3)
        )
    else:
        model = mp.LocalVol(**market, vol_surface=_smile_function(rng, vol))
    contract, model = _with_extras(rng, contract, model)
    return contract, model, lambda: lattice.price(contract, model, 30)


def _with_barrier(rng, contract, vol, way, double):
    """A third of the barriers are a hair from the spot or from the strike."""
    deviation, terms = vol * math.sqrt(contract.maturity), {}
    for side, sign in (
        (("below", -1), ("above", 1))
        if double
        else [[("below", -1), ("above", 1)][rng.integers(2)]]
    ):
        level = 100 * math.exp(sign * rng.uniform(0.2, 2) * deviation)
        if not double and rng.random() < 1 / 3:
            beyond = sign * (contract.strike - 100) > 0.1
            level = (
                contract.strike + rng.normal(0, 0.01)
                if beyond
                else 100 + sign * _between(rng, 1e-4, 0.1)
            )
        terms[f"knock_{way}_{side}"] = level
    return replace(contract, **terms, rebate=0 if double else rng.choice([0, rng.uniform(0, 5)]))


def barriers(rng, kind):
    way, double = str(rng.choice(["in", "out", "out"])), rng.random() < 0.25
    if kind == 3:
        contract, model = markets.equity(rng)
        model = _with_jumps(rng, model) if rng.random() < 0.4 else model
        contract = replace(contract, exercise="european")
        formula = truth.jump_european if isinstance(model, mp.Bates) else truth.heston_european
        out = replace(_with_barrier(rng, contract, model.eta**0.5, "out", double), rebate=0)
        into = replace(
            contract, knock_in_below=out.knock_out_below, knock_in_above=out.knock_out_above
        )
        wanted, other = (into, out) if way == "in" else (out, into)
        return (
            wanted,
            model,
            lambda: formula(*_terms(contract), model) - mp.price(other, model, tol=TOL / 2).price,
        )
    contract, model = _vanilla(rng, 2, exercise="european" if kind < 3 or kind == 9 else "american")
    contract = _with_barrier(rng, contract, model.vol, way, double)
    if kind < 3:
        if double:  # QuantLib's series needs the strike between the barriers
            contract = replace(
                contract, strike=float(np.clip(contract.strike, *contract.barrier[1:]))
            )
        return contract, model, lambda: truth.barrier_european(contract, model)
    if kind == 9:
        times = rng.uniform(0.05, 0.95, 3) * contract.maturity
        contract = replace(contract, exercise="bermudan", exercise_times=times)
    if kind == 7:
        model = _with_jumps(rng, model, 0.12)
    if kind == 8:
        model = mp.LocalVol(**_market(model), vol_surface=_smile_function(rng, model.vol))
    if kind > 4:
        contract, model = _with_extras(rng, contract, model)
    return contract, model, lambda: lattice.price(contract, model, 30 if kind in (7, 8) else 60)


GROUPS = {"jumps": jumps, "local": local, "barriers": barriers}


def draw(group, seed):
    """A contract, its model, and a function that gives its value."""
    return GROUPS[group](np.random.default_rng([14, list(GROUPS).index(group), seed]), seed % 10)
