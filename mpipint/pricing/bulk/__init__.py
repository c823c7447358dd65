"""Puts and calls on one asset, from their parameters to their prices in one compiled call.

It serves a single price, an array, a book, a chain and a calibration alike. An option that it
cannot vouch for is left to the general path.
"""

from mpipint.finance.models import Model
from mpipint.pricing.request import Request


def takes(request: Request) -> bool:
    """Whether a request is of the kind that can be priced in bulk."""
    model = request.model
    return (
        request.is_plain
        and request.solver.is_sequential
        and not (request.grid or request.windows or request.solver.checkpoint)
        and not (model.vol_follows_spot and _pays_today(model))
        and not (request.sensitivities and _has_odd_level(request))
    )


def _pays_today(model: Model) -> bool:
    return any(time == 0 for time, _ in (*model.dividends, *model.proportional_payouts))


def _has_odd_level(request: Request) -> bool:
    """Whether the level is at a Bermudan date today, or comes after a dividend of 0."""
    dividends = *request.model.dividends, *request.model.proportional_payouts
    return 0 in request.contract.exercise_times or any(not amount for _, amount in dividends)
