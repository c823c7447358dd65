"""What exercise pays, at the points of a result's surface."""

from mpipint.arrays import Array
from mpipint.finance.payoffs import Vanilla
from mpipint.pricing.result import Result


def payoffs(result: Result) -> tuple[Array, Array]:
    """On the surface, and along its line."""
    surface = result.surface
    assert surface
    if surface.payoff is None or surface.line_payoff is None:
        return surface.payoffs(Vanilla(result.contract, result.model))
    return surface.payoff, surface.line_payoff
