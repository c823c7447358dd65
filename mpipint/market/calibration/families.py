"""The models that can be fitted: their unknowns, where to start, and their European prices."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from mpipint.analytic import cev
from mpipint.analytic.cumulants import heston, lognormal
from mpipint.analytic.fourier import Fourier
from mpipint.arrays import AnyArray, Array

Guesses = list[dict[str, float]]
Formula = Callable[[Any], Array]
"""A quick way from a model to some options' `black.time_value`. It need not be exact."""

LOCAL_VOLS = {"vol": (0.01, 5.0)}
"""The range that a fit of a local volatility searches."""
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
    european: Callable[..., Formula]
    """From forwards, strikes, maturities and rough deviations, to those options' `Formula`."""
    cumulants: Callable[[Any, Array, AnyArray], AnyArray] | None = None
    """Those of a model, if its formula is Fourier's and so can be made exact."""


def _by_fourier(
    unknowns: Mapping[str, tuple[float, float]],
    guesses: Callable[[float, float], Guesses],
    diffusive: Callable[[Any, Array, AnyArray], AnyArray],
) -> Family:
    def with_jumps(model: Any, maturities: Array, powers: AnyArray) -> AnyArray:
        own, jumps = diffusive(model, maturities, powers), model.dynamics(0).jumps
        return own + maturities * jumps.cumulants(powers) if jumps else own

    def european(forwards: Array, strikes: Array, maturities: Array, deviations: Array) -> Formula:
        fourier = Fourier(forwards, strikes, maturities, deviations)
        return lambda model: fourier.time_values(partial(with_jumps, model))

    return Family(unknowns, guesses, european, with_jumps)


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


FAMILIES = {
    "bs": _by_fourier({"vol": (0.001, 5.0)}, lambda short, long: [{"vol": long}], lognormal),
    "heston": _by_fourier(_VARIANCE, _variances, heston),
    "merton": _by_fourier(_VOL | _NORMAL, partial(_vol_and, _NORMAL_GUESSES), lognormal),
    "kou": _by_fourier(_VOL | _EXPONENTIAL, partial(_vol_and, _EXPONENTIAL_GUESSES), lognormal),
    "bates": _by_fourier(_VARIANCE | _NORMAL, _variances_and_jumps, heston),
    "cev": Family(
        _VOL | {"beta": (-8.0, 2.0)},
        lambda short, long: [{"vol": long, "beta": 0.5}],
        lambda *options: partial(cev.time_values, *options[:3]),
    ),
}
