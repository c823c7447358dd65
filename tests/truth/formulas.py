"""Closed forms and integrals for random rates, SABR, Bachelier, digitals and watched barriers."""

import math
from itertools import pairwise

import numpy as np
from scipy.integrate import quad
from scipy.signal import fftconvolve
from scipy.special import ndtr


def _of_variance(m, t, p):
    """ln E[M^p], where M is the asset without its drift."""
    if not hasattr(m, "v0"):
        return m.vol**2 * t * p * (p - 1) / 2
    b = m.kappa - m.rho * m.xi * p
    d = np.sqrt(b**2 - m.xi**2 * p * (p - 1))
    g, decay = (b - d) / (b + d), np.exp(-d * t)
    mean = m.kappa * m.eta * ((b - d) * t - 2 * np.log((1 - g * decay) / (1 - g)))
    return (mean + m.v0 * (b - d) * (1 - decay) / (1 - g * decay)) / m.xi**2


def _of_rate(m, t, p):
    """ln E[e^((p − 1) ∫r)], and the rate's covariance with a Black-Scholes asset."""
    a, vol = m.rate_reversion, m.rate_vol
    if not m.short_rate:
        return (p - 1) * m.rate * t
    if m.short_rate == "cir":
        assert not m.rate_rho
        h = np.sqrt(a**2 + 2 * vol**2 * (1 - p))
        below = (h + a + (h - a) * np.exp(-h * t)) / (2 * h)
        mean = a * m.rate_mean / vol**2 * ((a - h) * t - 2 * np.log(below))
        return mean + (p - 1) * m.rate * (1 - np.exp(-h * t)) / (h * below)
    memory = -math.expm1(-a * t) / a
    variance = vol**2 * (t - memory - a * memory**2 / 2) / a**2
    covariance = m.rate_rho * m.vol * vol * (t - memory) / a if m.rate_rho else 0
    if m.short_rate == "vasicek":
        mean = m.rate_mean * t + (m.rate - m.rate_mean) * memory
    else:
        mean = m.rate * t + variance / 2
    return (p - 1) * (mean + (p - 1) * variance / 2 + p * covariance)


def bond(m, t):
    return math.exp(_of_rate(m, t, 0.0))


def by_fourier(contract, m):
    """A European put, call or digital under `bs` or `heston`, by Lewis's formula."""
    t, strike = contract.maturity, contract.strike
    held = m.spot * math.exp(-m.dividend_yield * t)
    u = np.arange(0.025, 4000, 0.05)
    p = 0.5 + 1j * u
    waves = np.exp(_of_variance(m, t, p) + _of_rate(m, t, p) + p * math.log(held / strike))
    if contract.is_digital:
        above = 0.05 * (waves / p).real.sum() / math.pi
        return contract.cash * (above if contract.sign > 0 else bond(m, t) - above)
    capped = strike * 0.05 * (waves.real / (u**2 + 0.25)).sum() / math.pi
    return (held if contract.sign > 0 else strike * bond(m, t)) - capped


def bachelier(contract, m):
    deviation = m.normal_vol * math.sqrt(contract.maturity)
    d = contract.sign * (m.spot - contract.strike) / deviation
    value = deviation * (d * ndtr(d) + math.exp(-d * d / 2) / math.sqrt(2 * math.pi))
    return math.exp(-m.rate * contract.maturity) * value


def one_touch(contract, m):
    """An American digital that is out of the money: the discounted density of the first passage."""
    distance = math.log(contract.strike / m.spot) / m.vol
    drift = (m.rate - m.dividend_yield) / m.vol - m.vol / 2

    def density(t):
        exponent = -m.rate * t - (distance - drift * t) ** 2 / (2 * t)
        return abs(distance) * math.exp(exponent) / math.sqrt(2 * math.pi * t**3)

    peak = [min(distance**2, contract.maturity / 2)]
    return contract.cash * quad(density, 0, contract.maturity, points=peak, epsabs=1e-12)[0]


def uncorrelated_sabr(contract, m):
    """The exact European price of Antonov, Konikov and Spector (2013), for ρ = 0 and β < 1."""
    t, strike, order = m.xi**2 * contract.maturity, contract.strike, 0.5 / (1 - m.beta)
    ratio = (strike / m.spot) ** (1 - m.beta)
    low, high = (m.xi * abs(ratio + side) / (m.vol * (1 - m.beta)) for side in (-1, 1))

    def kernel(s):
        def inner(u):
            return u * math.exp(-u * u / (2 * t)) * math.sqrt(math.cosh(u) - math.cosh(s))

        total = quad(inner, s, s + t + 10 * math.sqrt(t))[0]
        return 2 * math.exp(-t / 8) / (t * math.sqrt(math.pi * t)) * total / math.sinh(s)

    def near(s):
        x = math.sinh(s) ** 2
        return math.sin(2 * order * math.atan(math.sqrt((x - low**2) / (high**2 - x)))) * kernel(s)

    def far(s):
        x = math.sinh(s) ** 2
        root = math.sqrt((x - high**2) / (x - low**2))
        return ((1 - root) / (1 + root)) ** order * kernel(s)

    first, last = math.asinh(low), math.asinh(high)
    total = quad(near, first, last, limit=200)[0]
    total += math.sin(order * math.pi) * quad(far, last, last + t + 10 * math.sqrt(t))[0]
    value = 2 / math.pi * math.sqrt(strike * m.spot) * total
    intrinsic = max(contract.sign * (m.spot - strike), 0)
    return math.exp(-m.rate * contract.maturity) * (intrinsic + value)


def watched_barrier(contract, m):
    """Black-Scholes, from date to date by convolution. Exercise is European or Bermudan."""
    (knocks_in, below, above), maturity = contract.barrier, contract.maturity
    x, h = np.linspace(-1, 1, 2**16 + 1, retstep=True)
    reach = 8 * m.vol * math.sqrt(maturity) + 0.5
    x, h = reach * x, reach * h
    inside = np.ones(len(x))
    for level, side in ((below, 1), (above, -1)):
        if math.isfinite(level):
            inside *= np.clip(0.5 + side * (x - math.log(level / m.spot)) / h, 0, 1)
    gain = np.maximum(contract.sign * (m.spot * np.exp(x) - contract.strike), 0)

    def back(value, dt):
        deviation, mean = m.vol * math.sqrt(dt), (m.rate - m.dividend_yield - m.vol**2 / 2) * dt
        half = int((8 * deviation + abs(mean)) / h)
        density = np.exp(-0.5 * ((h * np.arange(half, -half - 1, -1) - mean) / deviation) ** 2)
        padded = np.pad(value, half, "edge")
        return math.exp(-m.rate * dt) * fftconvolve(padded, density / density.sum(), "valid")

    plain, value = gain, np.full(len(x), contract.rebate) if knocks_in else gain
    times = {0, maturity, *contract.barrier_times, *contract.exercise_times}
    for time, earlier in pairwise(sorted(times, reverse=True)):
        if time in contract.exercise_times:
            plain = np.maximum(plain, gain)
            value = value if knocks_in else np.maximum(value, gain)
        if time in contract.barrier_times:
            value = inside * value + (1 - inside) * (plain if knocks_in else contract.rebate)
        plain, value = back(plain, time - earlier), back(value, time - earlier)
    return value[len(x) // 2]
