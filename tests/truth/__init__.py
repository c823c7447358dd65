"""Prices by methods that share nothing with mpipint."""

import math
from itertools import pairwise

import numpy as np
import QuantLib as ql
from scipy.integrate import quad
from scipy.interpolate import CubicSpline
from scipy.signal import fftconvolve
from scipy.special import ndtr
from scipy.stats import multivariate_normal

TODAY = ql.Date(1, 1, 2025)
ql.Settings.instance().evaluationDate = TODAY
DAYS = ql.Actual365Fixed()


def _flat(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAYS))


def _vanilla(sign, strike):
    return ql.PlainVanillaPayoff(ql.Option.Call if sign > 0 else ql.Option.Put, strike)


def black(sign, forward, strike, deviation):
    """The undiscounted value of a European option. The strike may be negative."""
    if strike <= 0 or deviation == 0:
        return max(sign * (forward - strike), 0)
    d = math.log(forward / strike) / deviation + deviation / 2
    return sign * (forward * ndtr(sign * d) - strike * ndtr(sign * (d - deviation)))


def european(sign, spot, strike, maturity, rate, dividend_yield, vol):
    forward = spot * math.exp((rate - dividend_yield) * maturity)
    return math.exp(-rate * maturity) * black(sign, forward, strike, vol * math.sqrt(maturity))


def american(sign, spot, strike, maturity, rate, dividend_yield, vol):
    """QuantLib's integral-equation engine, with time rescaled to a maturity of one year."""
    vols = ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol * math.sqrt(maturity), DAYS)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        _flat(dividend_yield * maturity),
        _flat(rate * maturity),
        ql.BlackVolTermStructureHandle(vols),
    )
    option = ql.VanillaOption(_vanilla(sign, strike), ql.AmericanExercise(TODAY, TODAY + 365))
    option.setPricingEngine(
        ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme())
    )
    return option.NPV()


def heston_european(sign, strike, maturity, m):
    """QuantLib's Fourier integral, with time rescaled likewise."""
    t = maturity
    spot = ql.QuoteHandle(ql.SimpleQuote(m.spot))
    process = ql.HestonProcess(
        _flat(m.rate * t),
        _flat(m.dividend_yield * t),
        spot,
        m.v0 * t,
        m.kappa * t,
        m.eta * t,
        m.xi * t,
        m.rho,
    )
    option = ql.VanillaOption(_vanilla(sign, strike), ql.EuropeanExercise(TODAY + 365))
    option.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-11, 1000000))
    return option.NPV()


def two_asset_european(contract, m):
    """Black's formula for the first asset given the second, integrated over the second."""
    t, sign, strike = contract.maturity, contract.sign, contract.strike
    first, second = m.vol * math.sqrt(t), m.vol2 * math.sqrt(t)
    rest = first * math.sqrt(1 - m.rho**2)

    def given(z):
        f = m.spot * math.exp(
            (m.rate - m.dividend_yield) * t + m.rho * first * (z - m.rho * first / 2)
        )
        s2 = m.spot2 * math.exp((m.rate - m.dividend_yield2) * t + second * (z - second / 2))
        if contract.underlying in ("spread", "basket"):
            w1, w2 = contract.weights or (1, -1)
            return black(sign, w1 * f, strike - w2 * s2, rest)
        level = max(s2, strike) if sign > 0 else min(s2, strike)
        best = sign * (level - strike) + black(sign, f, level, rest)
        if contract.payoff in ("max-call", "min-put"):
            return best
        return black(sign, f, strike, rest) + max(sign * (s2 - strike), 0) - best

    pieces = pairwise(np.linspace(-9, 9 + first + second, 37))
    total = sum(
        quad(lambda z: given(z) * math.exp(-z * z / 2), *ends, epsabs=1e-11)[0] for ends in pieces
    )
    return math.exp(-m.rate * t) * total / math.sqrt(2 * math.pi)


def by_quadrature(sign, strike, maturity, m, exercise_times=()):
    """Black-Scholes with cash dividends, and exercise on either side of some dates.

    The value goes from date to date by convolution with the normal density on a fine grid.
    """
    reach = 7 * m.vol * math.sqrt(maturity) + 0.5
    x = np.linspace(-reach - 12, reach, 2**17)
    s, h, dividends = m.spot * np.exp(x), x[1] - x[0], dict(m.cash_dividends)
    gain = np.maximum(sign * (s - strike), 0)
    value, later = gain, maturity
    for time in sorted({0, maturity, *dividends, *exercise_times}, reverse=True):
        if dt := later - time:
            deviation, mean = m.vol * math.sqrt(dt), (m.rate - m.dividend_yield - m.vol**2 / 2) * dt
            half = int((8 * deviation + abs(mean)) / h)
            density = np.exp(-0.5 * ((h * np.arange(half, -half - 1, -1) - mean) / deviation) ** 2)
            padded = np.pad(value, half, "edge")
            value = math.exp(-m.rate * dt) * fftconvolve(padded, density / density.sum(), "valid")
        floor = gain if time in exercise_times else 0
        value, dropped = np.maximum(value, floor), np.maximum(s - dividends.get(time, 0), 0)
        below_grid = np.minimum(dropped - s[0], 0) * (value[5000] - value[0]) / (s[5000] - s[0])
        value = np.maximum(np.interp(dropped, s, value) + below_grid, floor)
        later = time
    return float(CubicSpline(x, value)(0))


def _covariance(m):
    n = len(m.spots)
    rho = np.eye(n)
    rho[np.triu_indices(n, 1)] = m.correlation
    return (rho + rho.T - np.eye(n)) * np.outer(m.vols, m.vols)


def _forwards(m, maturity):
    return m.spots * np.exp((m.rate - np.array(m.dividend_yields)) * maturity)


def basket_european(contract, m):
    """Along one direction each price moves the payoff's way, which gives a closed form.
    Gauss-Hermite quadrature takes the other directions."""
    t, n = contract.maturity, len(m.spots)
    weights = np.array(contract.on(n).weights)
    values, vectors = np.linalg.eigh(_covariance(m) * t)
    root = (vectors * np.sqrt(values.clip(0)))[:, values > 1e-12]
    lean = np.linalg.lstsq(root, np.sign(weights) * m.vols, rcond=None)[0]
    root = root @ np.linalg.qr(np.column_stack([lean, np.eye(len(lean))]))[0]
    slope = root[:, 0] * np.sign(root[:, 0] @ weights)
    assert (slope * weights >= 0).all()

    z, w = np.polynomial.hermite_e.hermegauss(40 if n < 4 else 24)
    index = np.indices((len(z),) * (len(lean) - 1)).reshape(
        len(lean) - 1, len(z) ** (len(lean) - 1)
    )
    means = weights * _forwards(m, t) * np.exp(-(root**2).sum(axis=1) / 2)
    amounts = means[:, None] * np.exp(root[:, 1:] @ z[index])
    low, high = np.full((2, index.shape[1]), [[-40.0], [40.0]])
    for _ in range(60):
        middle = (low + high) / 2
        above = (amounts * np.exp(np.outer(slope, middle))).sum(axis=0) > contract.strike
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    sign, slope = contract.sign, slope[:, None]
    assets = (amounts * np.exp(slope**2 / 2) * ndtr(sign * (slope - low))).sum(axis=0)
    given = sign * (assets - contract.strike * ndtr(-sign * low))
    return math.exp(-m.rate * t) * given @ (w / w.sum())[index].prod(axis=0)


def extreme_european(contract, m):
    """Johnson's formula: under each asset's own measure, the chance that it is the one paid on."""
    t, n, sign = contract.maturity, len(m.spots), contract.sign
    side, covariance = 1 if contract.underlying == "max" else -1, _covariance(m) * t
    forwards = _forwards(m, t)
    means = np.log(forwards / contract.strike) - np.diag(covariance) / 2

    def all_positive(rows, mean):
        law = multivariate_normal(cov=rows @ covariance @ rows.T, seed=0)
        law.abseps = law.releps = 1e-6
        return law.cdf(rows @ mean)

    total = 0
    for i in range(n):
        rows = side * (np.eye(n)[i] - np.eye(n))
        rows[i, i] = sign
        total += forwards[i] * all_positive(rows, means + covariance[i])
    none_beyond = all_positive(-side * np.eye(n), means)
    total -= contract.strike * (1 - none_beyond if sign == side else none_beyond)
    return sign * math.exp(-m.rate * t) * total


def geometric_american(contract, m):
    """The geometric mean is lognormal."""
    variance, spot = _covariance(m).mean(), np.exp(np.log(m.spots).mean())
    dividend_yield = np.mean(m.dividend_yields) + (np.mean(np.square(m.vols)) - variance) / 2
    terms = contract.strike, contract.maturity, m.rate, dividend_yield, math.sqrt(variance)
    return american(contract.sign, spot, *terms)


def _jump_exponent(m, u):
    """The compensated jumps' part of ln E[e^(iuX)] in a year."""

    def moment(p):
        if hasattr(m, "jump_mean"):
            return np.exp(p * m.jump_mean + (p * m.jump_vol) ** 2 / 2)
        up, a, b = m.jump_up_probability, m.jump_up_decay, m.jump_down_decay
        return up * a / (a - p) + (1 - up) * b / (b + p)

    return m.jump_rate * (moment(1j * u) - 1 - 1j * u * (moment(1) - 1))


def jump_european(sign, strike, maturity, m):
    """Bates by QuantLib's Fourier integral, and Merton and Kou by Lewis's."""
    t = maturity
    if hasattr(m, "v0"):
        curves = (
            _flat(m.rate * t),
            _flat(m.dividend_yield * t),
            ql.QuoteHandle(ql.SimpleQuote(m.spot)),
        )
        variance = m.v0 * t, m.kappa * t, m.eta * t, m.xi * t, m.rho
        process = ql.BatesProcess(*curves, *variance, m.jump_rate * t, m.jump_mean, m.jump_vol)
        option = ql.VanillaOption(_vanilla(sign, strike), ql.EuropeanExercise(TODAY + 365))
        option.setPricingEngine(ql.BatesEngine(ql.BatesModel(process), 1e-10, 1000000))
        return option.NPV()
    forward = m.spot * math.exp((m.rate - m.dividend_yield) * t)
    u = np.arange(0.025, 12 / (m.vol * math.sqrt(t)), 0.05)
    exponent = t * (_jump_exponent(m, u - 0.5j) - m.vol**2 * (u**2 + 0.25) / 2)
    waves = np.exp(exponent + 1j * u * math.log(forward / strike)).real / (u**2 + 0.25)
    capped = math.sqrt(forward * strike) / math.pi * 0.05 * waves.sum()
    return math.exp(-m.rate * t) * ((forward if sign > 0 else strike) - capped)


def jump_bermudan_put(contract, m):
    """From date to date by multiplying with the characteristic function."""
    x = np.linspace(-24, 24, 2**18, endpoint=False)
    u = 2 * np.pi * np.fft.rfftfreq(len(x), x[1] - x[0])
    exponent = _jump_exponent(m, u) - m.vol**2 * u**2 / 2 - m.rate
    exponent += 1j * u * (m.rate - m.dividend_yield - m.vol**2 / 2)
    value = gain = np.maximum(contract.strike - m.spot * np.exp(x), 0)
    for later, time in pairwise([contract.maturity, *contract.exercise_times[::-1], 0]):
        value = np.fft.irfft(np.fft.rfft(value) * np.exp((later - time) * exponent))
        value = np.maximum(value, gain) if time else value
    return value[len(x) // 2]


def cev_european(sign, strike, maturity, m, variance):
    """QuantLib's closed form. `variance(t)` is the local one at today's spot. It and the drift
    only change the speed of the forward's clock."""
    carry, power = m.rate - m.dividend_yield, 2 * (1 - m.beta)
    clock = quad(lambda t: variance(t) * math.exp(power * carry * (maturity - t)), 0, maturity)[0]
    forward, alpha = m.spot * math.exp(carry * maturity), math.sqrt(clock * m.spot**power)
    option = ql.VanillaOption(_vanilla(sign, strike), ql.EuropeanExercise(TODAY + 365))
    option.setPricingEngine(ql.AnalyticCEVEngine(forward, alpha, m.beta, _flat(m.rate * maturity)))
    return option.NPV()


def _process(m, t, vol, *local):
    vols = ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol * math.sqrt(t), DAYS)
    curves = _flat(m.dividend_yield * t), _flat(m.rate * t), ql.BlackVolTermStructureHandle(vols)
    return ql.GeneralizedBlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(m.spot)), *curves, *local
    )


def local_vol_option(contract, m, steps, nodes):
    """An American option for QuantLib's finite differences, under a table that spans its life."""
    t, table = contract.maturity, m.vol_surface
    matrix = ql.Matrix((table.vols.T * math.sqrt(t)).tolist())
    local = ql.FixedLocalVolSurface(TODAY, list(table.times / t), list(table.spots), matrix, DAYS)
    local.enableExtrapolation()
    widest = table.vols[:, abs(np.log(table.spots / m.spot)) < 0.5].max()
    process = _process(m, t, widest, ql.LocalVolTermStructureHandle(local))
    exercise = ql.AmericanExercise(TODAY, TODAY + 365)
    option = ql.VanillaOption(_vanilla(contract.sign, contract.strike), exercise)
    scheme = ql.FdmSchemeDesc.Douglas()
    option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, steps, nodes, 0, scheme, True))
    return option


def local_vol_american(contract, m):
    """Extrapolated in the time step, which is of first order."""
    coarse, fine = (local_vol_option(contract, m, steps, 1600).NPV() for steps in (2000, 4000))
    return 2 * fine - coarse


def barrier_european(contract, m):
    """QuantLib's closed forms. A double barrier has no rebate."""
    (knocks_in, below, above), process = contract.barrier, _process(m, contract.maturity, m.vol)
    terms = _vanilla(contract.sign, contract.strike), ql.EuropeanExercise(TODAY + 365)
    if math.isfinite(above - below):
        kind = ql.DoubleBarrier.KnockIn if knocks_in else ql.DoubleBarrier.KnockOut
        option = ql.DoubleBarrierOption(kind, below, above, 0, *terms)
        option.setPricingEngine(ql.AnalyticDoubleBarrierEngine(process, 40))
    else:
        kind = getattr(ql.Barrier, ("Down" if below > 0 else "Up") + ("In" if knocks_in else "Out"))
        option = ql.BarrierOption(kind, below if below > 0 else above, contract.rebate, *terms)
        option.setPricingEngine(ql.AnalyticBarrierEngine(process))
    return option.NPV()


def heston_quanto_european(sign, strike, m):
    """QuantLib's finite differences for a maturity of one year, extrapolated."""
    spot = ql.QuoteHandle(ql.SimpleQuote(m.spot))
    variance = m.v0, m.kappa, m.eta, m.xi, m.rho
    model = ql.HestonModel(
        ql.HestonProcess(_flat(m.rate), _flat(m.dividend_yield), spot, *variance)
    )
    rates = (ql.FlatForward(TODAY, rate, DAYS) for rate in (m.rate, m.foreign_rate))
    fx_vols = ql.BlackConstantVol(TODAY, ql.NullCalendar(), m.fx_vol, DAYS)
    quanto, values = ql.FdmQuantoHelper(*rates, fx_vols, m.fx_rho, 1.0), []
    for n in (1, 2):
        option = ql.VanillaOption(_vanilla(sign, strike), ql.EuropeanExercise(TODAY + 365))
        option.setPricingEngine(ql.FdHestonVanillaEngine(model, quanto, 50 * n, 150 * n, 50 * n))
        values.append(option.NPV())
    return values[1] + (values[1] - values[0]) / 3
