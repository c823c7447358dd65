"""Seeded contracts under all the built-in models, and differences of their prices."""

import warnings
from dataclasses import fields, replace
from typing import NamedTuple

import baskets
import diffusion_contracts as diffusions
import exotic_contracts as exotics
import numpy as np
import random_contracts

import mpipint as mp
from mpipint.pricing.request import Request
from mpipint.studies import markets

TABLES = "vol_surface", "leverage"
_MOST_ROWS, _MOST_ON_A_LINE, _MOST_ON_A_PLANE = 4, 7, 3


def _desk(rng, seed):
    return random_contracts.desk(seed)


def _futures(rng, seed):
    contract, m = diffusions._plain(rng, exercise="american")
    return contract, mp.Black(spot=100, rate=m.rate, vol=m.vol)


def _bachelier(rng, seed):
    contract, model, _ = diffusions.bachelier(rng)
    return replace(contract, exercise="american"), model


def _table(rng, maturity, level):
    t, x = np.meshgrid(np.linspace(0, maturity, 5), np.linspace(-0.6, 0.6, 13), indexing="ij")
    vols = level * (1 - rng.uniform(0, 0.8) * x / (1 + t) + rng.uniform(0, 0.8) * x**2)
    return {"time": t.ravel(), "spot": 100 * np.exp(x).ravel(), "vol": vols.ravel()}


def _local(rng, seed):
    contract, m = diffusions._plain(rng, exercise="american")
    model = mp.LocalVol(**exotics._market(m), vol_surface=_table(rng, contract.maturity, m.vol))
    return exotics._with_extras(rng, contract, model) if seed % 40 > 20 else (contract, model)


def _cev(rng, seed):
    return exotics.local(rng, 7)[:2]


def _jumps(rng, seed):
    return exotics.jumps(rng, int(rng.choice([0, 3, 5, 5, 9])))[:2]


def _barrier(rng, seed):
    return exotics.barriers(rng, int(rng.choice([0, 4, 5, 6, 7, 7, 8, 9])))[:2]


def _exotic(rng, seed):
    return diffusions.exotic(seed // 20 + seed)


def _heston(rng, seed):
    return markets.equity(rng)


def _bates(rng, seed):
    contract, m = diffusions._plain(rng, 2, exercise="american")
    return contract, exotics._with_jumps(rng, diffusions._heston(rng, m))


def _on_a_plane(rng, seed):
    """A random rate, SABR, or a table of leverage."""
    if seed // 20 % 3 < 2:
        return diffusions.american(4 * seed + seed // 20 % 3)
    contract, m = diffusions._plain(rng, 2, exercise="american")
    return contract, replace(diffusions._heston(rng, m), leverage=_table(rng, contract.maturity, 1))


def _pair(rng, seed):
    return markets.pairs(rng)


def _three(rng, seed):
    """Three assets, or Heston with a random rate."""
    if seed // 20 % 3 == 2:
        return diffusions.heston_with_short_rate(rng)[:2]
    exercise = "american" if seed // 20 % 3 else "european"
    prefix = str(rng.choice(["basket", "basket", "geometric"]))
    return baskets.option(rng, prefix, exercise=exercise), baskets.market(rng, 3)


KINDS = [
    *(_desk, _desk, _desk, _futures, _bachelier, _local, _cev, _jumps, _jumps, _barrier),
    *(_barrier, _barrier, _exotic, _exotic, _heston, _bates, _on_a_plane, _pair, _three, _local),
]
OF_SEVERAL = _pair, _three


def draw(seed):
    return KINDS[seed % len(KINDS)](np.random.default_rng([25, seed]), seed)


class Entry(NamedTuple):
    """A number of a model. `usual` is a move that a desk would report: a point, or 1%."""

    name: str
    place: tuple[int, ...]
    step: float
    usual: float

    def of(self, sensitivities):
        figure = sensitivities[self.name]
        for k in self.place:
            figure = figure[k]
        return figure


def entries(model, rng):
    """Some at random. Those of a table are near the spot."""
    found = []
    for field in fields(model):
        name, value = field.name, getattr(model, field.name)
        if name in TABLES and value is not None and not value.function:
            near = np.flatnonzero(abs(np.log(np.tile(value.spots, len(value.times)) / 100)) < 0.15)
            found += [Entry(name, (k,), 4e-3, 0.01) for k in rng.choice(near, _MOST_ROWS, False)]
        elif name.endswith("dividends"):
            size = model.spot / 100 if name == "cash_dividends" else 0.01
            steps = (min(size, amount) / 10 for _, amount in value)
            found += [Entry(name, (k,), step, size) for k, step in enumerate(steps)]
        else:
            found += [_entry(model, name, place, x) for place, x in _numbers(value)]
    most = min(_MOST_ON_A_LINE if model.variables == 1 else _MOST_ON_A_PLANE, len(found))
    return [found[k] for k in sorted(rng.choice(len(found), most, False))]


def _numbers(value):
    if isinstance(value, float):
        yield (), value
    elif isinstance(value, tuple | mp.Curve):
        for k, part in enumerate(getattr(value, "values", value)):
            yield from (((k, *place), x) for place, x in _numbers(part))


def _entry(model, name, place, value):
    if name.startswith("spot"):
        return Entry(name, place, 1e-3 * model.size(1), 0.01 * model.size(1))
    if name in ("rate", "foreign_rate", "rate_mean") or "yield" in name:
        return Entry(name, place, 1e-3, 0.01)
    if name in ("correlation", "beta", "jump_mean") or name.endswith("rho"):
        return Entry(name, place, 5e-3, 0.01)
    return Entry(name, place, 0.015 * value, 0.01 * max(value, 1))


def moved(model, entry, by):
    value = getattr(model, entry.name)
    if entry.name in TABLES:
        t, s = np.meshgrid(value.times, value.spots, indexing="ij")
        vols = value.vols.ravel() + by * (np.arange(t.size) == entry.place[0])
        return replace(model, **{entry.name: {"time": t.ravel(), "spot": s.ravel(), "vol": vols}})
    place = (*entry.place, 1) if entry.name.endswith("dividends") else entry.place
    return replace(model, **{entry.name: _with_move(value, place, by)})


def _with_move(value, place, by):
    if not place:
        return value + by
    parts = list(getattr(value, "values", value))
    parts[place[0]] = _with_move(parts[place[0]], place[1:], by)
    return mp.Curve(value.times, parts) if isinstance(value, mp.Curve) else tuple(parts)


def difference(contract, model, entry, finer=1):
    """The central difference of tightly solved prices, and a bound on its error from their
    estimates."""
    size = contract.cash or model.size(contract.maturity)
    is_quick = model.variables == 1 and not model.dynamics(0).jumps
    is_slow = model.variables == 3 or model.name == "sabr" or getattr(model, "leverage", None)
    tol = size * (2e-7 if is_quick else 5e-6 if is_slow else 1e-6 * model.variables) / finer
    step = entry.step * (1 if is_quick else 2) / finer
    if entry.name == "spot" and (barrier := contract.barrier):
        step = min(step, *(abs(level - model.spot) / 2 for level in barrier[1:]))
    up, down = (mp.price(contract, moved(model, entry, x), tol=tol) for x in (step, -step))
    return (up.price - down.price) / (2 * step), (
        up.error_estimate + down.error_estimate
    ) / step / 2


def misses(seed):
    """For some entries: the derivative's distance from the difference, as a part of what is
    allowed. That is 0.5%, or what moves the price by a tenth of the tolerance over the usual move,
    or the difference's own error. A step may be too long for the price's curvature, so a miss gets
    a second try with a fifth of it."""
    contract, model = draw(seed)
    with warnings.catch_warnings(action="ignore"):
        found = mp.price(contract, model, sensitivities=True).sensitivities
        negligible = 0.1 * Request(contract, model).tolerance

        def miss(entry, finer):
            slope, error = difference(contract, model, entry, finer)
            allowed = max(5e-3 * abs(slope), negligible / entry.usual, error)
            return abs(entry.of(found) - slope) / allowed

        chosen = entries(model, np.random.default_rng(seed))
        return {x: first if (first := miss(x, 1)) <= 1 else miss(x, 5) for x in chosen}
