"""Warnings about requests that can be priced, but are probably not what was meant."""

import math
import warnings
from collections.abc import Iterable, Iterator

from mpipint.pricing.request import Request

_FAR_BELOW = 0.05
"""A barrier below this part of the spot was probably meant as a fraction of it."""
_FAR_OFF = 1.5
"""In years. Real schedules of dividends begin sooner."""
_FAR_OUTSIDE = 2
"""The factor by which the spot may lie outside a table of volatilities."""


def warn_of_mistakes(request: Request) -> None:
    for message in _mistakes_of_arrays(request) if request.shape else _mistakes(request):
        warnings.warn(message, stacklevel=3)


def _mistakes_of_arrays(request: Request) -> Iterable[str]:
    """A mistake shows at the least or the largest spot or maturity, if at all."""
    import numpy as np  # an error in the arguments should not wait for it

    contract, model = request.contract, request.model
    surface = getattr(model, "vol_surface", None) or getattr(model, "leverage", None)
    if not (contract.barrier or model.dividends or model.proportional_payouts or surface):
        return ()
    arrays = [np.broadcast_to(x, request.shape) for x in (model.spot, contract.maturity)]
    numbers = sorted({int(find(x)) for x in arrays for find in (np.argmin, np.argmax)})
    return dict.fromkeys(each for k in numbers for each in _mistakes(request.element(k)))


def _mistakes(request: Request) -> Iterator[str]:
    contract, model = request.contract, request.model
    if barrier := contract.barrier:
        lowest = min(filter(math.isfinite, barrier[1:]))
        if model.is_positive and lowest < _FAR_BELOW * model.spot:
            yield f"a barrier is a price: {lowest:g} is far below the spot {model.spot:g}"
        if not (
            barrier.knocks_in
            or contract.barrier_times
            or barrier.below <= model.spot <= barrier.above
        ):
            yield f"the option is knocked out already: the spot {model.spot:g} is past its barrier"
    if dividends := (*model.dividends, *model.proportional_payouts):
        first = min(time for time, _ in dividends)
        if first > max(contract.maturity, _FAR_OFF):
            yield (
                f"no dividend is paid in the option's life; the first comes after {first:g} years. "
                "A dividend is a time in years or a date, and then an amount"
            )
    surface = getattr(model, "vol_surface", None) or getattr(model, "leverage", None)
    if surface and len(spots := surface.spots) > 1:
        low, high = spots[[0, -1]]
        if not low / _FAR_OUTSIDE <= model.spot <= high * _FAR_OUTSIDE:
            yield (
                f"the spot {model.spot:g} lies far outside the surface, whose spots go from "
                f"{low:g} to {high:g}. They must be prices of the asset"
            )
