"""A contract and its model as they would be after some days, or at another volatility."""

from collections.abc import Iterable
from typing import Any

from mpipint.errors import InputError
from mpipint.finance import curve
from mpipint.finance.contract import Contract
from mpipint.finance.curve import Curve
from mpipint.finance.inputs import DIVIDENDS
from mpipint.finance.models import Model
from mpipint.finance.surface import VolSurface

_INSTANT = 1e-9
"""In years. A date and a number of days that should meet may miss by round-off."""


def aged(contract: Contract, model: Model, years: float) -> tuple[Contract, Model]:
    """So much later, or at maturity if that comes first.

    What was due in between is due at once: a dividend, a right to exercise, a watch of a barrier.
    """
    years = min(years, contract.maturity)
    if not years:
        return contract, model

    def left(time: float) -> float:
        return time - years if time > years + _INSTANT else 0.0

    def all_left(times: Iterable[float]) -> tuple[float, ...]:
        return tuple(map(left, times))

    changes: dict[str, Any] = {}
    for name, value in vars(model).items():
        if isinstance(value, Curve):
            changes[name] = curve.later(value, years, _INSTANT)
        elif isinstance(value, VolSurface):
            changes[name] = value.after(years)
        elif name in DIVIDENDS and value:
            changes[name] = tuple((left(time), amount) for time, amount in value)
    later = contract.element(
        maturity=left(contract.maturity),
        exercise_times=all_left(contract.exercise_times),
        exercise_from=left(contract.exercise_from),
        barrier_times=all_left(contract.barrier_times),
    )
    return later, model.element(**changes)


def at_other_vol(model: Model, shift: float) -> Model:
    if not shift:
        return model
    if (vol := model.volatility) + shift < -_INSTANT:
        raise InputError(f"the volatility {vol:.4g} allows no shift below {-vol:.4g}")
    return model.with_vol_moved(max(shift, -vol))
