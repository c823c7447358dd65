"""A random interest rate, as one more variable of a model."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

from mpipint import checks
from mpipint.errors import InputError
from mpipint.finance import correlation
from mpipint.finance.curve import Curve, value_at
from mpipint.finance.dynamics import Dynamics
from mpipint.finance.models.one_asset import OneAsset
from mpipint.finance.parameters import RATE, RHO, Parameter

SHORT_RATES = "hull-white", "vasicek", "cir"
OF_SHORT_RATE = "rate_reversion", "rate_vol", "rate_rho", "rate_mean"
_KIND = Parameter("word", "NAME", f"bs, heston: a random rate; {', '.join(SHORT_RATES)}")
_REVERSION = Parameter("amount", "A", "its speed of mean reversion", 0, 1000)
_VOL = Parameter("fraction", "SIGMA", "its volatility, such as 0.01", 0, 10, "rate volatility")
_RHO = RHO._replace(help="its correlation with the asset (default 0)")
_MEAN = RATE.described("fraction", "vasicek, cir: the rate that it reverts to")


@dataclass(frozen=True, kw_only=True)
class ShortRate(OneAsset):
    """A model of one asset whose rate may be random."""

    short_rate: Annotated[str | None, _KIND] = None
    rate_reversion: Annotated[float | None, _REVERSION] = None
    rate_vol: Annotated[float | None, _VOL] = None
    rate_rho: Annotated[float | None, _RHO] = None
    rate_mean: Annotated[float | None, _MEAN] = None

    def check_together(self) -> None:
        super().check_together()
        kind = self.short_rate
        if kind is None:
            if given := [name for name in OF_SHORT_RATE if getattr(self, name) is not None]:
                raise InputError(f"is missing: {given[0]} is for a random rate", "short_rate")
            return
        checks.choice("short_rate", kind, SHORT_RATES)
        fitted = kind == "hull-white"
        for name in ("rate_reversion", "rate_vol", *([] if fitted else ["rate_mean"])):
            if getattr(self, name) is None:
                raise InputError(f"is missing: a {kind} rate needs it", name)
        if fitted and self.rate_mean is not None:
            raise InputError("is not used by hull-white, which follows the curve", "rate_mean")
        if not fitted and isinstance(self.rate, Curve):
            raise InputError(f"must be one number under {kind}; hull-white fits a curve", "rate")
        if kind == "cir":
            checks.number("rate", self.rate, 0)
            checks.number("rate_mean", self.rate_mean, 0)

    def with_short_rate(self, plain: Dynamics, time: float) -> Dynamics:
        """Hull and White's variable is the short rate less today's forward rate for its time."""
        if not self.short_rate:
            return plain
        fitted, rooted = self.short_rate == "hull-white", self.short_rate == "cir"
        a, vol = self.rate_reversion or 0.0, self.rate_vol or 0.0
        forward = value_at(self.rate, time)
        start = 0.0 if fitted else forward

        def drift(t: Any, s: Any, *others: Any) -> list[Any]:
            import numpy as np

            own, *rest = plain.drift(t, s, *others[:-1])
            r = others[-1]
            if fitted:
                pull = vol**2 * (-np.expm1(-2 * a * t) / (2 * a) if a else t)
            else:
                pull = a * (self.rate_mean or 0.0)
            return [own if self.is_quanto else own + (r - start) * s, *rest, pull - a * r]

        whole = correlation.matrix(plain.correlation, len(plain.start))
        column = [self.rate_rho or 0.0, *[0.0] * (len(whole) - 1)]
        return replace(
            plain,
            start={**plain.start, "rate": start},
            drift=drift,
            vols=lambda t, *x: [*plain.vols(t, *x[:-1]), vol * x[-1] ** 0.5 if rooted else vol],
            rate=lambda t, *x: forward - start + x[-1],
            correlation=[x for k, row in enumerate(whole) for x in (*row[k + 1 :], column[k])],
            positive=[*plain.positive, *["rate"] * rooted],
            varies=plain.varies or fitted,
            stepwise=None,
            carry=None,
        )
