"""The paper's three contracts, and any vanilla option, in QuantLib."""

import math
import time

import QuantLib as ql

import mpipint as mp

TODAY = ql.Date(1, 1, 2025)
ql.Settings.instance().evaluationDate = TODAY
_DAYS = ql.Actual365Fixed()
# Time is rescaled so that every contract runs for exactly one year.
_EXERCISE = ql.AmericanExercise(TODAY, TODAY + 365)


def _flat(rate: float) -> ql.YieldTermStructureHandle:
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, _DAYS))


def _process(
    spot: float, maturity: float, rate: float, vol: float, dividend_yield: float = 0
) -> object:
    vols = ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol * math.sqrt(maturity), _DAYS)
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        _flat(dividend_yield * maturity),
        _flat(rate * maturity),
        ql.BlackVolTermStructureHandle(vols),
    )


def _timed(option: ql.Instrument, engine: ql.PricingEngine) -> tuple[float, float]:
    began = time.perf_counter()
    option.setPricingEngine(engine)
    return option.NPV(), time.perf_counter() - began


def _put(strike: float) -> ql.PlainVanillaPayoff:
    return ql.PlainVanillaPayoff(ql.Option.Put, strike)


def put(grid: tuple[int, ...] | str | None, strike: float, **market: float) -> tuple[float, float]:
    """Price and seconds, by finite differences on (steps, nodes), or by a scheme of the QdFp
    engine, by default the most precise one."""
    process = _process(**market)
    if isinstance(grid, tuple):
        engine = ql.FdBlackScholesVanillaEngine(process, *grid)
    else:
        scheme = getattr(ql.QdFpAmericanEngine, grid or "highPrecisionScheme")()
        engine = ql.QdFpAmericanEngine(process, scheme)
    return _timed(ql.VanillaOption(_put(strike), _EXERCISE), engine)


def implied_vol(
    payoff: str, strike: float, maturity: float, price: float, **market: float
) -> tuple[float, float]:
    """The volatility and the seconds, at QuantLib's default accuracy."""
    right = ql.Option.Call if payoff == "call" else ql.Option.Put
    option = ql.VanillaOption(ql.PlainVanillaPayoff(right, strike), _EXERCISE)
    process, began = _process(maturity=maturity, vol=0.2, **market), time.perf_counter()
    vol = option.impliedVolatility(price, process) / math.sqrt(maturity)
    return vol, time.perf_counter() - began


def bs(grid: tuple[int, ...] | None) -> tuple[float, float]:
    return put(grid, 100, spot=100, maturity=1, rate=0.03, vol=0.15)


def heston(grid: tuple[int, ...]) -> tuple[float, float]:
    t, spot = 0.25, ql.QuoteHandle(ql.SimpleQuote(10))
    process = ql.HestonProcess(
        _flat(0.1 * t), _flat(0), spot, 0.25 * t, 5 * t, 0.16 * t, 0.9 * t, 0.1
    )
    engine = ql.FdHestonVanillaEngine(ql.HestonModel(process), *grid)
    return _timed(ql.VanillaOption(_put(10), _EXERCISE), engine)


def heston_hull_white(grid: tuple[int, ...], strike: float, m: mp.Heston) -> tuple[float, float]:
    """An American put for one year."""
    market = _flat(m.rate), _flat(m.dividend_yield), ql.QuoteHandle(ql.SimpleQuote(m.spot))
    heston = ql.HestonModel(ql.HestonProcess(*market, m.v0, m.kappa, m.eta, m.xi, m.rho))
    rate = ql.HullWhiteProcess(_flat(m.rate), m.rate_reversion, m.rate_vol)
    engine = ql.FdHestonHullWhiteVanillaEngine(heston, rate, m.rate_rho, *grid)
    return _timed(ql.VanillaOption(_put(strike), _EXERCISE), engine)


def sabr(grid: tuple[int, ...], strike: float, m: mp.SABR) -> tuple[float, float]:
    """An American put for one year."""
    alpha = m.vol * m.spot ** (1 - m.beta)
    engine = ql.FdSabrVanillaEngine(m.spot, alpha, m.beta, m.xi, m.rho, _flat(m.rate), *grid)
    return _timed(ql.VanillaOption(_put(strike), _EXERCISE), engine)


def bates(grid: tuple[int, ...], strike: float, t: float, m: mp.Bates) -> tuple[float, float]:
    """An American put."""
    market = _flat(m.rate * t), _flat(m.dividend_yield * t), ql.QuoteHandle(ql.SimpleQuote(m.spot))
    variance = m.v0 * t, m.kappa * t, m.eta * t, m.xi * t, m.rho
    process = ql.BatesProcess(*market, *variance, m.jump_rate * t, m.jump_mean, m.jump_vol)
    engine = ql.FdBatesVanillaEngine(ql.BatesModel(process), *grid)
    return _timed(ql.VanillaOption(_put(strike), _EXERCISE), engine)


def by_dupire(grid: tuple[int, ...], maturity: float) -> tuple[float, float]:
    """A put under the local volatility that QuantLib derives from a skewed implied surface."""
    strikes = [20.0 + 10 * k for k in range(39)]
    days = [30, 91, 182, 365, 730, 1095]
    vols = ql.Matrix([[0.25 * (100 / strike) ** 0.15] * len(days) for strike in strikes])
    dates = [TODAY + day for day in days]
    surface = ql.BlackVarianceSurface(TODAY, ql.NullCalendar(), dates, strikes, vols, _DAYS)
    surface.setInterpolation("bicubic")
    surface.enableExtrapolation()
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        _flat(0),
        _flat(0.05),
        ql.BlackVolTermStructureHandle(surface),
    )
    option = ql.VanillaOption(_put(100), ql.AmericanExercise(TODAY, TODAY + round(365 * maturity)))
    scheme = ql.FdmSchemeDesc.Douglas()
    return _timed(option, ql.FdBlackScholesVanillaEngine(process, *grid, 0, scheme, True, 0.25))


def spread(grid: tuple[int, ...]) -> tuple[float, float]:
    steps, *nodes = grid
    first, second = (
        _process(s, 122 / 365, 0.035, vol) for s, vol in ((127.68, 0.35), (99.43, 0.38))
    )
    engine = ql.Fd2dBlackScholesVanillaEngine(first, second, 0.6, *nodes, steps)
    return _timed(ql.BasketOption(ql.SpreadBasketPayoff(_put(25)), _EXERCISE), engine)


def basket(assets: int, nodes: int, steps: int) -> tuple[float, float]:
    """The put of Kovalov, Linetsky and Marcozzi on the mean of some assets."""
    processes = [_process(100, 0.25, 0.03, 0.2) for _ in range(assets)]
    correlation = ql.Matrix(
        [[1.0 if i == j else 0.5 for j in range(assets)] for i in range(assets)]
    )
    engine = ql.FdndimBlackScholesVanillaEngine(processes, correlation, nodes, steps)
    return _timed(ql.BasketOption(ql.AverageBasketPayoff(_put(100), assets), _EXERCISE), engine)
