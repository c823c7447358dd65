"""Black-Scholes and Heston with jumps."""

from dataclasses import dataclass, replace
from typing import Annotated

from mpipint.errors import InputError
from mpipint.finance.curve import Term
from mpipint.finance.dynamics import Dynamics
from mpipint.finance.models.documented import documented
from mpipint.finance.models.heston import Heston
from mpipint.finance.models.one_asset import OneAsset
from mpipint.finance.parameters import VOL_CURVE, Parameter

_RATE = Parameter("amount", "LAMBDA", "merton, kou, bates: jumps a year", 0, 1000)
_MEAN = Parameter("fraction", "M", "merton, bates: mean of a jump in ln S", -10, 3)
_DEVIATION = Parameter("fraction", "DELTA", "merton, bates: its standard deviation", 0, 3)
_UP = Parameter("fraction", "P", "kou: the part of the jumps that go up", 0, 1)
_UP_DECAY = Parameter("amount", "ETA", "kou: 1 / the mean jump up in ln S; above 1", 1.01, 1e6)
_DOWN_DECAY = Parameter("amount", "ETA", "kou: 1 / the mean jump down in ln S", 0.01, 1e6)


@dataclass(frozen=True, kw_only=True)
class NormalJumps(OneAsset):
    """Jumps that are normal in ln S."""

    jump_rate: Annotated[float, _RATE]
    jump_mean: Annotated[float, _MEAN]
    jump_vol: Annotated[float, _DEVIATION]

    def with_jumps(self, diffusion: Dynamics) -> Dynamics:
        from mpipint.finance.jumps import Normal  # it needs NumPy

        law = Normal(self.jump_rate, self.jump_mean, self.jump_vol)
        return replace(diffusion, jumps=law.if_any)

    @property
    def is_homogeneous(self) -> bool:
        return not self.dividends


@documented
@dataclass(frozen=True, kw_only=True)
class Merton(NormalJumps):
    """`BlackScholes` with jumps that are normal in ln S. The drift makes up for their mean.

    Example:
        >>> model = mp.Merton(
        ...     spot=100, rate=0.03, vol=0.2, jump_rate=0.5, jump_mean=-0.1, jump_vol=0.15
        ... )
        >>> round(mp.price(mp.Contract("put", 100, 1), model).price, 2)
        7.98
    """

    vol: Annotated[Term, VOL_CURVE]
    name = "merton"

    def dynamics(self, time: float) -> Dynamics:
        return self.with_jumps(self.lognormal(time, self.vol))


@documented
@dataclass(frozen=True, kw_only=True)
class Bates(NormalJumps, Heston):
    """`Heston` with the jumps of `Merton`. It takes neither a random rate nor a leverage.

    Example:
        >>> model = mp.Bates(
        ...     spot=100, rate=0.03, v0=0.04, kappa=2, eta=0.05, xi=0.5, rho=-0.7,
        ...     jump_rate=0.5, jump_mean=-0.1, jump_vol=0.15,
        ... )
        >>> round(mp.price(mp.Contract("put", 100, 1), model).price, 2)
        8.19
    """

    name = "bates"

    def check_together(self) -> None:
        for name in ("short_rate", "leverage"):
            if getattr(self, name) is not None:
                raise InputError("cannot be combined with jumps; it is for the heston model", name)
        super().check_together()

    def dynamics(self, time: float) -> Dynamics:
        return self.with_jumps(super().dynamics(time))


@documented
@dataclass(frozen=True, kw_only=True)
class Kou(OneAsset):
    """`BlackScholes` with jumps that are exponential in ln S. The drift makes up for their mean.

    Example:
        >>> model = mp.Kou(
        ...     spot=100, rate=0.03, vol=0.2,
        ...     jump_rate=1, jump_up_probability=0.3, jump_up_decay=20, jump_down_decay=10,
        ... )
        >>> round(mp.price(mp.Contract("put", 100, 1), model).price, 2)
        7.92
    """

    jump_rate: Annotated[float, _RATE]
    jump_up_probability: Annotated[float, _UP]
    jump_up_decay: Annotated[float, _UP_DECAY]
    jump_down_decay: Annotated[float, _DOWN_DECAY]
    vol: Annotated[Term, VOL_CURVE]
    name = "kou"

    def dynamics(self, time: float) -> Dynamics:
        from mpipint.finance.jumps import DoubleExponential  # it needs NumPy

        decays = self.jump_up_decay, self.jump_down_decay
        law = DoubleExponential(self.jump_rate, self.jump_up_probability, *decays)
        return replace(self.lognormal(time, self.vol), jumps=law.if_any)

    @property
    def is_homogeneous(self) -> bool:
        return not self.dividends
