"""The user's own model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from mpipint import checks
from mpipint.errors import InputError
from mpipint.finance import correlation
from mpipint.finance.curve import Term, value_at
from mpipint.finance.dynamics import Dynamics
from mpipint.finance.functions import UserFunction
from mpipint.finance.models.base import MOST_VARIABLES, Dated
from mpipint.finance.parameters import LARGEST_AMOUNT, RATE, CashDividends, ProportionalDividends


@dataclass(frozen=True, kw_only=True)
class Diffusion(Dated):
    """dXᵢ = driftᵢ(t, X) dt + volsᵢ(t, X) dWᵢ, in one to four variables, under the pricing measure.

    Args:
        start: Today's value of each variable, by name. Puts, calls, barriers and dividends are on
            the first one.
        drift: A function of the time and the variables, which are NumPy arrays that broadcast
            together. It returns a list with a number or an array for each variable.
        vols: A function like `drift`. A volatility is absolute: for a lognormal s it is 0.2 * s.
        correlation: Of the Wᵢ, as for `MultiAsset`. Or a function like `drift` that returns the
            upper triangle row by row.
        rate: At which payments are discounted. A number, a `Curve`, or a function like `drift` that
            returns one value.
        positive: The names of the variables that stay at or above 0.
        cash_dividends: As for `BlackScholes`.
        proportional_dividends: As for `BlackScholes`.
        valuation_date: Today. With it, the time of a dividend may be a date.

    Example:
        >>> oil = mp.Diffusion(
        ...     start={"price": 70}, rate=0.03, positive=["price"],
        ...     drift=lambda t, s: [2 * (80 - s)], vols=lambda t, s: [0.4 * s],
        ... )
        >>> round(mp.price(mp.Contract("put", 70, 1), oil).price, 2)
        6.44
    """

    start: Mapping[str, float] = field(hash=False)
    drift: Any
    vols: Any
    correlation: Any = 0.0
    rate: Any
    positive: Sequence[str] = ()
    cash_dividends: CashDividends = ()
    proportional_dividends: ProportionalDividends = ()
    name = "diffusion"

    def check_together(self) -> None:
        if not isinstance(self.start, Mapping) or not 1 <= len(self.start) <= MOST_VARIABLES:
            raise InputError(
                f"must give 1 to {MOST_VARIABLES} variables by name, as in {{'spot': 100}}, not "
                f"{self.start!r}",
                "start",
            )
        names = tuple(map(str, self.start))
        positive = [self.positive] if isinstance(self.positive, str) else self.positive
        positive = checks.listed("positive", positive)
        for name in positive:
            checks.choice("positive", name, names)
        start = {
            name: checks.number(
                f"start[{name!r}]",
                value,
                0 if name in positive else -LARGEST_AMOUNT,
                LARGEST_AMOUNT,
            )
            for name, value in zip(names, self.start.values(), strict=True)
        }
        checks.store(
            self,
            start=start,
            positive=tuple(name for name in names if name in positive),
            drift=UserFunction.of("drift", self.drift),
            vols=UserFunction.of("vols", self.vols),
        )
        if callable(self.rate):
            checks.store(self, rate=UserFunction.of("rate", self.rate))
        else:
            checks.store(self, rate=RATE.checked("rate", self.rate))
        if callable(given := self.correlation) and len(names) > 1:
            checks.store(self, correlation=UserFunction.of("correlation", given))
        else:
            checks.store(self, correlation=correlation.checked(given, len(names), "variables"))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_dynamics"}

    def dynamics(self, time: float) -> Dynamics:
        if callable(self.rate):
            return self._dynamics
        return replace(self._dynamics, rate=value_at(self.rate, time))

    @cached_property
    def _dynamics(self) -> Dynamics:
        from mpipint.finance.calling import Caller  # it needs NumPy

        caller = Caller(self.start)
        drift, vols = map(caller.coefficient, (self.drift, self.vols))
        rate = caller.coefficient(self.rate) if callable(self.rate) else None
        local = caller.correlation(self.correlation) if callable(self.correlation) else None
        today = local(0.0, *self.start.values()) if local else self.correlation
        if rate:
            RATE.warn_if_percent(abs(float(rate(0.0, *self.start.values())[0])))
        functions = filter(None, (drift, vols, rate, local))
        return Dynamics(
            start=self.start,
            drift=drift,
            vols=vols,
            rate=(lambda *arguments: rate(*arguments)[0]) if rate else 0.0,
            correlation=[float(rho) for rho in today],
            local_correlation=local,
            positive=self.positive,
            varies=any(caller.takes_time(each) for each in functions),
        )

    def abrupt_changes(self, maturity: float) -> Sequence[float]:
        from mpipint.finance import abrupt_changes

        return abrupt_changes.of_dynamics(self._dynamics, maturity)

    @property
    def state(self) -> Mapping[str, float]:
        return self.start

    @property
    def spot(self) -> float:
        return next(iter(self.start.values()))

    @property
    def is_positive(self) -> bool:
        return next(iter(self.start)) in self.positive

    def size(self, maturity: float) -> float:
        if self.is_positive and self.spot:
            return self.spot
        return max(abs(self.spot), self._first_vol * maturity**0.5) or 1.0

    @cached_property
    def _first_vol(self) -> float:
        return abs(float(self._dynamics.vols(0.0, *self.start.values())[0]))

    def parameter(self, name: str) -> Term:
        """`vol` is the first variable's volatility today, as a part of it if it is positive."""
        if name != "vol":
            return self.rate
        return self._first_vol / (self.spot if self.is_positive and self.spot else 1.0)

    def shifted(self, name: str, by: float) -> Self:
        """That volatility moves in proportion at all times and states. `rate` only discounts."""
        own = self._dynamics
        if name == "rate" and callable(self.rate):
            return replace(self, rate=lambda t, *state: own.rate_at(t, *state) + by)
        if name == "rate":
            return super().shifted(name, by)
        today: Any = self.parameter(name)

        def vols(t: Any, *state: Any) -> list[Any]:
            first, *others = own.vols(t, *state)
            move = first / today if today else state[0] if self.is_positive else 1.0
            return [first + by * move, *others]

        return replace(self, vols=vols)

    def moved(self, name: str, index: int | None, by: float) -> Self:
        if name == "start":
            moved = {key: x + by * (k == index) for k, (key, x) in enumerate(self.start.items())}
            return replace(self, start=moved)
        if name == "correlation":
            return super().moved(name, index, by)  # a copy finds its dynamics anew
        return self.shifted(name, by)

    def with_spot(self, spot: float) -> Self:
        return replace(self, start={**self.start, next(iter(self.start)): spot})
