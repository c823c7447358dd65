"""The one description of a model that the PDE is made from."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # a model's flags must be known without NumPy
    from mpipint.arrays import Array
    from mpipint.finance.jumps import Jumps

ByVariable = Callable[..., Sequence[Any]]
"""From the time and the variables, as arrays that broadcast together, to a value for each variable.

A result has only the axes of what it depends on, which saves work and memory.
"""


@dataclass(frozen=True, kw_only=True)
class Dynamics:
    """dXᵢ = driftᵢ(t, X) dt + volsᵢ(t, X) dWᵢ, with payments discounted at the `rate`.

    The prices of the assets are the first variables.
    """

    start: Mapping[str, float]
    drift: ByVariable
    vols: ByVariable
    rate: float | Callable[..., Any]
    correlation: Sequence[float] = ()
    """Of the Wᵢ today, as the upper triangle row by row."""
    local_correlation: ByVariable | None = None
    """The same at any time and state, if it depends on them."""
    positive: Collection[str] = ()
    """The variables that stay at or above 0."""
    jumps: Jumps | None = None
    """Of the first variable. Its `drift` includes their mean."""
    varies: bool = False
    """Whether the functions depend on the time."""
    is_smooth: bool = False
    """Whether they are known to have no steps along the variables."""
    stepwise: Callable[[Array], Dynamics] | None = None
    """From the edges of some time steps, to dynamics with the exact mean variance in each."""
    carry: Sequence[float] | None = None
    """If the rate is a number, and each asset's drift is its price times a number: those. They tell
    where exercise cannot pay."""

    def rate_at(self, time: Any, *state: Any) -> Any:
        return self.rate(time, *state) if callable(self.rate) else self.rate

    def correlation_at(self, time: Any, *state: Any) -> Sequence[Any]:
        return self.local_correlation(time, *state) if self.local_correlation else self.correlation
