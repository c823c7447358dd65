"""The models that can be fitted: their unknowns, where to start, and their European prices."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from mpipint.analytic import cev, cumulants
from mpipint.analytic.fourier import Fourier
from mpipint.arrays import AnyArray, Array

Guesses = list[dict[str, float]]

_VARIANCE = {
    "v0": (1e-4, 4.0),
    "kappa": (0.01, 50.0),
    "eta": (1e-4, 4.0),
    "xi": (0.01, 5.0),
    "rho": (-0.99, 0.99),
}
_VOL = {"vol": (0.01, 5.0)}
_RATE = {"jump_rate": (0.001, 30.0)}
_NORMAL = _RATE | {"jump_mean": (-2.0, 1.0), "jump_vol": (0.001, 1.5)}
_EXPONENTIAL = _RATE | {
    "jump_up_probability": (0.0, 1.0),
    "jump_up_decay": (1.5, 200.0),
    "jump_down_decay": (0.5, 200.0),
}
_NORMAL_GUESSES = [
    dict(zip(_NORMAL, each, strict=True))
    for each in ((0.3, -0.25, 0.2), (3.0, -0.04, 0.06), (0.7, 0.1, 0.15))
]
"""Rare crashes, frequent small jumps, and jumps that tend to go up."""
_EXPONENTIAL_GUESSES = [
    dict(zip(_EXPONENTIAL, each, strict=True))
    for each in ((0.4, 0.3, 8.0, 4.0), (3.0, 0.35, 25.0, 15.0), (1.0, 0.6, 8.0, 12.0))
]
_DIFFUSIVE = 0.8
"""The part of the quotes' volatility that a guess with jumps leaves to the diffusion."""


class Family(NamedTuple):
    unknowns: Mapping[str, tuple[float, float]]
    """With the ranges that a fit searches."""
    guesses: Callable[[float, float], Guesses]
    """From the first and the last volatility at the money."""
    european: Callable[[Array, Array, Array, Array], Callable[[Any], Array]]
    """From forwards, strikes, maturities and rough deviations, to a quick way from a model to those
    options' `black.time_value`. It need not be exact."""


def _by_fourier(diffusive: Callable[..., AnyArray], *options: Array) -> Callable[[Any], Array]:
    fourier = Fourier(*options)

    def with_jumps(model: Any, maturities: Array, powers: AnyArray) -> AnyArray:
        own, jumps = diffusive(model, maturities, powers), model.dynamics(0).jumps
        return own + maturities * jumps.cumulants(powers) if jumps else own

    return lambda model: fourier.time_values(partial(with_jumps, model))


def _variances(short_vol: float, long_vol: float) -> Guesses:
    """Like a single stock, like an index, and with a smile that rises."""
    return [
        {"v0": short_vol**2, "eta": long_vol**2, "kappa": kappa, "xi": xi, "rho": rho}
        for kappa, xi, rho in ((1.5, 0.5, -0.5), (6.0, 1.5, -0.7), (2.0, 0.7, 0.3))
    ]


def _vol_and(jumps: Guesses, short_vol: float, long_vol: float) -> Guesses:
    return [{"vol": _DIFFUSIVE * short_vol} | each for each in jumps]


def _variances_and_jumps(short_vol: float, long_vol: float) -> Guesses:
    diffusions = _variances(_DIFFUSIVE * short_vol, _DIFFUSIVE * long_vol)
    return [diffusion | jumps for diffusion in diffusions[:2] for jumps in _NORMAL_GUESSES]


_LOGNORMAL = partial(_by_fourier, cumulants.lognormal)
_HESTON = partial(_by_fourier, cumulants.heston)
FAMILIES = {
    "bs": Family({"vol": (0.001, 5.0)}, lambda short, long: [{"vol": long}], _LOGNORMAL),
    "heston": Family(_VARIANCE, _variances, _HESTON),
    "merton": Family(_VOL | _NORMAL, partial(_vol_and, _NORMAL_GUESSES), _LOGNORMAL),
    "kou": Family(_VOL | _EXPONENTIAL, partial(_vol_and, _EXPONENTIAL_GUESSES), _LOGNORMAL),
    "bates": Family(_VARIANCE | _NORMAL, _variances_and_jumps, _HESTON),
    "cev": Family(
        _VOL | {"beta": (-8.0, 2.0)},
        lambda short, long: [{"vol": long, "beta": 0.5}],
        lambda *options: partial(cev.time_values, *options[:3]),
    ),
}
