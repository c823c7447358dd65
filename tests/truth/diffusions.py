"""The rows of diffusions.csv, as contracts and models. Those without a class are a `Diffusion`."""

import csv
from pathlib import Path

import numpy as np

import mpipint as mp

_TEXT = Path(__file__).with_suffix(".csv").read_text()
ROWS = {row["id"]: row for row in csv.DictReader(_TEXT.splitlines())}
_OUR_NAMES = {
    "r0": "rate",
    "r_kappa": "rate_reversion",
    "r_mean": "rate_mean",
    "r_vol": "rate_vol",
    "hw_a": "rate_reversion",
    "hw_vol": "rate_vol",
    "rho_sr": "rate_rho",
}


def case(name):
    row = ROWS[name]
    texts = dict(pair.split("=") for pair in row["inputs"].split(";"))
    inputs = {_OUR_NAMES.get(k, k): x if k == "leverage" else float(x) for k, x in texts.items()}
    assert not inputs.pop("rho_vr", 0)
    names = "strike", "maturity", "low", "high", "cap", "cash"
    terms = {name: inputs.pop(name) for name in names if name in inputs}
    return _contract(row["payoff"], row["exercise"], **terms), _model(row["model"], inputs)


def _contract(payoff, exercise, maturity, strike=None, low=None, high=None, cap=None, cash=None):
    own = {
        "butterfly": lambda s: np.maximum(np.minimum(s - low, high - s), 0),
        "straddle": lambda s: abs(s - strike),
        "capped-call": lambda s: np.maximum(np.minimum(s, cap) - strike, 0),
    }
    if payoff in own:
        return mp.Contract(mp.Payoff(own[payoff]), maturity=maturity, exercise=exercise)
    return mp.Contract(payoff, strike, maturity, exercise=exercise, cash=cash)


def _model(name, inputs):
    if name in _OWN:
        return _OWN[name](**inputs)
    if name == "heston-slv":
        assert inputs.pop("leverage") == "0.5+1/(1+(S/100)^2)"
        return mp.Heston(**inputs, leverage=lambda t, s: 0.5 + 1 / (1 + (s / 100) ** 2))
    asset, _, short_rate = name.partition("-")
    kind = {"bs": mp.BlackScholes, "heston": mp.Heston}[asset]
    return kind(**inputs, short_rate=short_rate or None)


def _sabr(spot, rate, alpha, beta, nu, rho):
    vol = alpha * spot ** (beta - 1)
    return mp.SABR(spot=spot, rate=rate, vol=vol, beta=beta, xi=nu, rho=rho)


def _gibson_schwartz(spot, rate, vol, y0, y_kappa, y_mean, y_vol, rho):
    return mp.Diffusion(
        start={"spot": spot, "y": y0},
        drift=lambda t, s, y: [(rate - y) * s, y_kappa * (y_mean - y)],
        vols=lambda t, s, y: [vol * s, y_vol],
        correlation=rho,
        rate=rate,
        positive=["spot"],
    )


def _three_halves(spot, rate, dividend_yield, v0, kappa, eta, xi, rho):
    return mp.Diffusion(
        start={"spot": spot, "v": v0},
        drift=lambda t, s, v: [(rate - dividend_yield) * s, kappa * v * (eta - v)],
        vols=lambda t, s, v: [np.sqrt(v) * s, xi * v**1.5],
        correlation=rho,
        rate=rate,
        positive=["spot", "v"],
    )


def _double_heston(
    spot, rate, dividend_yield, v0, kappa, eta, xi, rho, w0, kappa2, eta2, xi2, rho2
):
    """The asset's two sources of risk are one here, whose correlations depend on the state."""
    return mp.Diffusion(
        start={"spot": spot, "v": v0, "w": w0},
        drift=lambda t, s, v, w: [
            (rate - dividend_yield) * s,
            kappa * (eta - v),
            kappa2 * (eta2 - w),
        ],
        vols=lambda t, s, v, w: [np.sqrt(v + w) * s, xi * np.sqrt(v), xi2 * np.sqrt(w)],
        correlation=lambda t, s, v, w: [
            rho * np.sqrt(v / (v + w + 1e-300)),
            rho2 * np.sqrt(w / (v + w + 1e-300)),
            0,
        ],
        rate=rate,
        positive=["spot", "v", "w"],
    )


def _ornstein_uhlenbeck(spot, rate, normal_vol, kappa, level):
    if not kappa:
        return mp.Bachelier(spot=spot, rate=rate, normal_vol=normal_vol)
    return mp.Diffusion(
        start={"spot": spot},
        drift=lambda t, s: [kappa * (level - s)],
        vols=lambda t, s: [normal_vol],
        rate=rate,
    )


_OWN = {
    "sabr": _sabr,
    "gibson-schwartz": _gibson_schwartz,
    "three-halves": _three_halves,
    "double-heston": _double_heston,
    "ornstein-uhlenbeck": _ornstein_uhlenbeck,
}
