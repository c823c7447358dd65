"""Any option on one Black-Scholes-like asset, by explicit steps on an even grid in ln S.

It shares nothing with mpipint but the fields of its contracts and models.
"""

import math
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import fftconvolve
from scipy.special import ndtr

SUBCELLS = (np.arange(32) + 0.5) / 32 - 0.5


def jump_cdf(m, y):
    if hasattr(m, "jump_mean"):
        return ndtr((y - m.jump_mean) / m.jump_vol)
    down = (1 - m.jump_up_probability) * np.exp(m.jump_down_decay * np.minimum(y, 0))
    return down - m.jump_up_probability * np.expm1(-m.jump_up_decay * np.maximum(y, 0))


def price(contract, model, cells=40, reach=None):
    """Extrapolated from `cells` to a standard deviation, and twice as many."""
    coarse, fine = (_Lattice(contract, model, cells, n, reach).solve() for n in (1, 2))
    return fine + (fine - coarse) / 3


class _Lattice:
    def __init__(self, contract, m, cells, finer, reach):
        self.c, self.m, self.rate = contract, m, getattr(m, "jump_rate", 0)
        deviation = self.vol(0, np.array([m.spot]))[0] * math.sqrt(contract.maturity)
        below = contract.knock_in_below or contract.knock_out_below
        above = contract.knock_in_above or contract.knock_out_above
        h = deviation / cells
        if below and above:
            h = math.log(above / below) / math.ceil(math.log(above / below) / h)
        reach = reach or 7 * deviation + 0.1 + 1.5 * bool(self.rate)
        self.h, anchor = h / finer, math.log((below or above or contract.strike) / m.spot)
        ends = (finer * round((end - anchor) / h) for end in (-reach, reach))
        self.s = m.spot * np.exp(anchor + self.h * np.arange(next(ends), next(ends) + 1))
        self.below, self.above = below or 0, above or math.inf
        self.inside = (self.s > self.below * (1 + 1e-9)) & (self.s < self.above * (1 - 1e-9))
        self.on = np.isclose(self.s, self.below, 1e-9) | np.isclose(self.s, self.above, 1e-9)
        self.knocks_in = bool(contract.knock_in_below or contract.knock_in_above)
        self.drift = 0
        if self.rate:
            half = int(2.5 / h) * finer
            self.jumps = np.diff(jump_cdf(m, self.h * (np.arange(-half, half + 2) - 0.5)))
            self.drift = self.rate * self.jumps @ np.expm1(self.h * np.arange(-half, half + 1))

    def vol(self, t, s):
        if hasattr(self.m, "vol_surface"):
            return self.m.vol_surface.function(t, s) + 0 * s
        return self.m.vol * (s / self.m.spot) ** (getattr(self.m, "beta", 1) - 1)

    def gain(self, s):
        return np.maximum(self.c.sign * (s - self.c.strike), 0)

    def solve(self):
        c, m = self.c, self.m
        cash, parts = dict(m.cash_dividends), dict(m.proportional_dividends)
        times = sorted({0, c.maturity, c.exercise_from, *cash, *parts, *c.exercise_times})
        fine = self.s[:, None] * np.exp(self.h * SUBCELLS)
        plain = barred = None
        for end, start in pairwise(times[::-1]):
            after = np.maximum(fine * (1 - parts.get(end, 0)) - cash.get(end, 0), 1e-9)
            allowed = c.exercise == "american" and end >= c.exercise_from
            allowed |= c.exercise == "bermudan" and end in (*c.exercise_times, c.maturity)
            plain, barred = self.cross(plain, barred, fine, after, allowed)
            plain, barred = self.march(plain, barred, start, end)
        alive = self.inside | self.on
        return float(CubicSpline(self.s[alive], barred[alive])(m.spot))

    def cross(self, plain, barred, before, after, allowed):
        """From just after a date to just before it, averaged over each cell."""
        alive, safe = self.inside | self.on, after > self.below
        if plain is None:
            held = self.gain(after)
            kept = np.full_like(held, self.c.rebate) if self.knocks_in else held
        else:
            held = np.interp(after, self.s, plain)
            kept = np.interp(after, self.s[alive], barred[alive])
        kept = np.where(safe, kept, held if self.knocks_in else self.c.rebate)
        if allowed:
            held = np.maximum(held, np.maximum(self.gain(before), self.gain(after)))
        if allowed and not self.knocks_in:
            kept = np.maximum(kept, np.maximum(self.gain(before), safe * self.gain(after)))
        return held.mean(axis=1), kept.mean(axis=1)

    def march(self, plain, barred, start, end):
        c, m, s, h = self.c, self.m, self.s, self.h
        american = c.exercise == "american" and start >= c.exercise_from
        gain = self.gain(s) * american
        largest = max(self.vol(t, s).max() for t in np.linspace(start, end, 20))
        steps = math.ceil((end - start) * (1.3 * largest**2 / h**2 + 1 / h))
        dt, growth = (end - start) / steps, m.rate if m.fx_vol is None else m.foreign_rate

        def with_edges(u):
            dead = plain if self.knocks_in else np.maximum(c.rebate, self.on * gain)
            return np.where(self.inside, u, dead)

        def step(u, vol, seen_by_jumps):
            drift = growth - m.dividend_yield - vol**2 / 2 - self.drift
            drift = drift - (m.fx_vol or 0) * (m.fx_rho or 0) * vol
            change = vol**2 / 2 * np.diff(u, 2) / h**2 + drift * (u[2:] - u[:-2]) / (2 * h)
            if self.rate:
                padded = np.pad(seen_by_jumps, len(self.jumps) // 2, "edge")
                change += self.rate * (fftconvolve(padded, self.jumps[::-1], "valid") - u)[1:-1]
            new = (u[1:-1] + dt * change) * math.exp(-m.rate * dt)
            low = new[0] - (new[1] - new[0]) * math.exp(-h)
            return np.concatenate([[low], new, [new[-1] + (new[-1] - new[-2]) * math.exp(h)]])

        barred = with_edges(barred)
        for n in range(steps):
            vol = self.vol(end - (n + 0.5) * dt, s[1:-1])
            if self.knocks_in:
                plain = np.maximum(step(plain, vol, plain), gain)
                barred = with_edges(step(barred, vol, barred))
            else:
                seen = np.where(self.on, (barred + c.rebate) / 2, barred)
                barred = with_edges(np.maximum(step(barred, vol, seen), gain))
        return plain, barred
