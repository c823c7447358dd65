"""Local volatility."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

from mpipint.finance.dynamics import Dynamics
from mpipint.finance.models.documented import documented
from mpipint.finance.models.one_asset import OneAsset
from mpipint.finance.parameters import Parameter

_SURFACE = Parameter("surface", "FILE", "local-vol: a table of time, spot and vol")


@documented
@dataclass(frozen=True, kw_only=True)
class LocalVol(OneAsset):
    """dS = (r − q) S dt + σ(t, S) S dW.

    Example:
        >>> model = mp.LocalVol(spot=100, rate=0.03, vol_surface=lambda t, s: 0.1 + 20 / (100 + s))
        >>> round(mp.price(mp.Contract("put", 100, 1), model).price, 2)
        6.73
    """

    vol_surface: Annotated[Any, _SURFACE]
    name = "local-vol"
    vol_names = ("vol_surface",)

    def dynamics(self, time: float) -> Dynamics:
        def under(vol: Callable[..., Any]) -> Dynamics:
            return self.asset(time, lambda t, s: [vol(t, s) * s])

        surface = self.vol_surface
        return replace(
            under(surface.at),
            varies=surface.varies,
            stepwise=lambda edges: under(surface.over(edges)),
        )

    @property
    def is_plain(self) -> bool:
        return not (self.is_quanto or self.vol_surface.function)

    def abrupt_changes(self, maturity: float) -> Sequence[float]:
        return self.vol_surface.abrupt_changes(self.spot, maturity)

    @property
    def volatility(self) -> float:
        return float(self.vol_surface.lowest_at(self.spot))

    def until(self, maturity: float) -> Self:
        if not self.vol_surface.function:
            return self
        return replace(self, vol_surface=self.vol_surface.sampled(self.spot, maturity))
