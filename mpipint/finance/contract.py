"""What is priced."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, InitVar, dataclass, replace
from typing import Any

from mpipint import checks, dates
from mpipint.errors import InputError
from mpipint.finance import elements
from mpipint.finance.barrier import Barrier
from mpipint.finance.elements import Elementwise
from mpipint.finance.functions import Payoff
from mpipint.finance.parameters import LARGEST_AMOUNT

PAYOFFS = tuple(
    prefix + right
    for prefix in ("", "spread-", "basket-", "geometric-", "min-", "max-", "digital-")
    for right in ("put", "call")
)
EXERCISES = ("american", "european", "bermudan")
_NEEDED: Any = None
"""The default of an argument that only some payoffs need, or that follows such a one."""
_AMOUNTS = -LARGEST_AMOUNT, LARGEST_AMOUNT
_LONGEST = 200
ALL_PAST = "are all past, so the barrier no longer applies"
BARRIERS = "knock_out_below", "knock_out_above", "knock_in_below", "knock_in_above"


class _Halves(tuple[float, ...]):
    """The weights of a basket that was given none. On more than two assets they become equal."""


@dataclass(frozen=True)
class Contract(Elementwise):
    """An option that pays max(K − U, 0) if it is a put, and max(U − K, 0) if it is a call.

    Args:
        payoff: "put" or "call" on one asset. On several, a prefix gives U: "spread-" for S₁ − S₂,
            "basket-" for Σ wᵢSᵢ, "geometric-" for their geometric mean, "min-" or "max-".
            "digital-put" pays `cash` if S ≤ K, and "digital-call" if S ≥ K. Or a `Payoff` of your
            own, which takes no strike.
        strike: K. It may be an array, for as many options.
        maturity: In years, or a timedelta, or a date if there is a `valuation_date`. It may be an
            array too.
        exercise: "american", "european" or "bermudan".
        exercise_times: When a Bermudan option may be exercised, besides at maturity. They are given
            like it, and past dates are ignored.
        weights: Of a basket. By default they are equal, and add up to 1.
        exercise_from: The time before which an American option cannot be exercised.
        knock_out_below: The option ends when the asset falls to this price.
        knock_out_above: The option ends when the asset rises to this price.
        knock_in_below: The option begins when the asset falls to this price.
        knock_in_above: The option begins when the asset rises to this price.
        rebate: Paid when the option is knocked out, or at maturity if it was never knocked in.
        cash: What a digital pays, by default 1. An American one pays it when the strike is touched.
        barrier_times: If they are given, like `exercise_times`, the barriers are watched only then.
        valuation_date: Today. With it, any time may be a date.

    Example:
        >>> mp.Contract("put", 100, "2026-03-16", valuation_date="2026-01-02").maturity
        0.2
    """

    payoff: str | Payoff
    strike: float = _NEEDED
    maturity: float = _NEEDED
    _: KW_ONLY
    exercise: str = "american"
    exercise_times: Sequence[float] = ()
    weights: Sequence[float] | None = None
    exercise_from: float = 0.0
    knock_out_below: float | None = None
    knock_out_above: float | None = None
    knock_in_below: float | None = None
    knock_in_above: float | None = None
    rebate: float = 0.0
    cash: float | None = None
    barrier_times: Sequence[float] = ()
    valuation_date: InitVar[dates.Moment] = None
    _counted_from: InitVar[dates.Moment] = None
    """For `dataclasses.replace`: the valuation date, if the maturity was given as a date."""

    def __post_init__(self, valuation_date: dates.Moment, _counted_from: dates.Moment) -> None:
        if dates.is_moment(self.maturity):
            _counted_from = valuation_date
        arrays = {}
        if elements.is_array(self.strike):
            arrays["strike"] = elements.checked("strike", self.strike, *_AMOUNTS)
        if elements.is_array(self.maturity):

            def years_until(time: dates.Time) -> Any:
                nonlocal _counted_from
                _counted_from = valuation_date if dates.is_moment(time) else _counted_from
                return dates.years("maturity", time, valuation_date)

            arrays["maturity"] = elements.checked(
                "maturity", self.maturity, 0, _LONGEST, years_until
            )
        # The other terms are checked against the longest maturity, and later for each element.
        checks.store(self, **{name: values.max() for name, values in arrays.items()})
        dates.check_unmoved(_counted_from, valuation_date, "maturity")
        dates.remember(self, _counted_from, "_counted_from")
        checks.store(self, payoff=_lower(self.payoff), exercise=_lower(self.exercise))
        checks.choice("exercise", self.exercise, EXERCISES)
        strike = self._checked_strike()
        if self.maturity is _NEEDED:
            raise InputError("is missing", "maturity")
        if dates.is_past("maturity", self.maturity, valuation_date):
            raise InputError(f"must not be before the valuation date {valuation_date}", "maturity")
        years = dates.years("maturity", self.maturity, valuation_date)
        maturity = checks.number("maturity", years, 0, _LONGEST)
        times = _checked_times(self.exercise_times, maturity, valuation_date)
        if self.exercise == "bermudan" and not times:
            raise InputError("is needed for Bermudan exercise", "exercise_times")
        if self.exercise != "bermudan" and times:
            raise InputError(
                f"is only for Bermudan exercise, not {self.exercise}", "exercise_times"
            )
        checks.store(self, strike=strike, maturity=maturity, weights=self._checked_weights())
        checks.store(self, exercise_times=tuple(sorted(set(times))))
        self._check_exercise_from(valuation_date)
        self._check_barrier()
        self._check_barrier_times(valuation_date)
        self._check_cash()
        dates.remember(self, valuation_date)
        self.store_arrays(arrays)

    def element(self, **numbers: Any) -> "Contract":
        """Exercise times after its own maturity are left out."""
        if "maturity" in numbers:
            times = numbers.get("exercise_times", self.exercise_times)
            numbers["exercise_times"] = [min(time, numbers["maturity"]) for time in times]
        return super().element(**numbers)

    @property
    def barrier(self) -> Barrier | None:
        for knocks_in, below, above in (
            (True, self.knock_in_below, self.knock_in_above),
            (False, self.knock_out_below, self.knock_out_above),
        ):
            if below is not None or above is not None:
                low = -math.inf if below is None else below
                return Barrier(knocks_in, low, math.inf if above is None else above)
        return None

    def without_barrier(self) -> "Contract":
        nothing: dict[str, Any] = dict.fromkeys(BARRIERS)
        return replace(self, rebate=0.0, barrier_times=(), **nothing)

    @property
    def underlying(self) -> str:
        """The payoff's prefix, such as "spread", or "" for one asset."""
        return str(self.payoff).removeprefix("digital-").rpartition("-")[0]

    @property
    def is_digital(self) -> bool:
        return self.payoff in ("digital-put", "digital-call")

    @property
    def is_vanilla(self) -> bool:
        """Whether it pays max(U − K, 0) or max(K − U, 0)."""
        return isinstance(self.payoff, str) and not self.is_digital

    @property
    def is_plain(self) -> bool:
        """Whether it is a vanilla option without a barrier."""
        return self.is_vanilla and not self.barrier

    @property
    def sign(self) -> int:
        """1 for a call, −1 for a put, and 0 for a `Payoff`."""
        if isinstance(self.payoff, Payoff):
            return 0
        return 1 if self.payoff.endswith("call") else -1

    def on(self, assets: int) -> "Contract":
        """With a weight for each of so many assets, if it is a basket that was given none."""
        unsaid = isinstance(self.weights, _Halves) and assets > 2
        return replace(self, weights=(1 / assets,) * assets) if unsaid else self

    def _checked_strike(self) -> float:
        """Whether a single asset's may be negative is for the model to say."""
        if isinstance(self.payoff, Payoff):
            if self.strike is not _NEEDED and checks.number("strike", self.strike):
                raise InputError("is not used by a Payoff; give the maturity by name", "strike")
            return 0.0
        if callable(self.payoff):
            raise InputError("is a function, which must be wrapped in mpipint.Payoff", "payoff")
        checks.choice("payoff", self.payoff, PAYOFFS)
        lowest = -LARGEST_AMOUNT if self.underlying in ("", "spread", "basket") else 0
        return checks.number("strike", self.strike, lowest, LARGEST_AMOUNT)

    def _check_cash(self) -> None:
        if self.is_digital:
            cash = 1.0 if self.cash is None else self.cash
            checks.store(self, cash=checks.number("cash", cash, 0, LARGEST_AMOUNT, above=True))
        elif self.cash is not None:
            raise InputError(f"is only for a digital payoff, not {self.payoff}", "cash")

    def _check_barrier_times(self, valuation_date: dates.Moment) -> None:
        name = "barrier_times"
        given = checks.listed(name, self.barrier_times)
        if given and not self.barrier:
            raise InputError("is only for an option with a barrier", name)
        if self.barrier and not given and not isinstance(self.barrier_times, tuple):
            raise InputError("is empty; leave it out if the barrier is always watched", name)
        ahead = [time for time in given if not dates.is_past(name, time, valuation_date)]
        if given and not ahead:
            raise InputError(ALL_PAST, name)
        latest = self.maturity * (1 + 1e-12)
        times = {
            checks.number(name, dates.years(name, t, valuation_date), 0, latest) for t in ahead
        }
        checks.store(self, barrier_times=tuple(sorted(times)))

    def _check_exercise_from(self, valuation_date: dates.Moment) -> None:
        name = "exercise_from"
        start = checks.number(name, dates.years(name, self.exercise_from, valuation_date))
        if start and self.exercise != "american":
            raise InputError(f"is only for American exercise, not {self.exercise}", name)
        if start > self.maturity * (1 + 1e-12):
            raise InputError(f"must not be after the maturity {self.maturity:g}", name)
        checks.store(self, exercise_from=min(max(start, 0.0), self.maturity))

    def _check_barrier(self) -> None:
        barrier_prices = {
            name: checks.number(name, barrier_price, *_AMOUNTS)
            for name in BARRIERS
            if (barrier_price := getattr(self, name)) is not None
        }
        rebate = checks.number("rebate", self.rebate, 0, LARGEST_AMOUNT)
        checks.store(self, rebate=rebate, **barrier_prices)
        if not (barrier := self.barrier):
            if rebate:
                raise InputError("is only for an option with a barrier", "rebate")
            return
        first, last = next(iter(barrier_prices)), next(reversed(barrier_prices))
        if self.underlying:
            raise InputError(f"is only for an option on one asset, not a {self.payoff}", first)
        if barrier.knocks_in and first.startswith("knock_out"):
            raise InputError("cannot be combined with a knock-out barrier", last)
        if barrier.below >= barrier.above:
            raise InputError(f"must be below the upper barrier {barrier.above:g}", first)

    def _checked_weights(self) -> tuple[float, ...] | None:
        if self.weights is None or isinstance(self.weights, _Halves):
            return _Halves((0.5, 0.5)) if self.underlying == "basket" else None
        if self.underlying != "basket":
            raise InputError(f"is only for a basket, not a {self.payoff}", "weights")
        weights = checks.numbers("weights", self.weights, -1e6, 1e6)
        if len(weights) < 2 or not any(weights):
            raise InputError(f"must be one for each asset, not all 0, unlike {weights}", "weights")
        return weights


def _lower(word: object) -> object:
    return word.lower() if isinstance(word, str) else word


def _checked_times(given: object, maturity: float, valuation_date: dates.Moment) -> list[float]:
    """A past date counts as the maturity, at which exercise is allowed anyway."""
    name = "exercise_times"
    return [
        maturity
        if dates.is_past(name, time, valuation_date)
        else checks.number(name, dates.years(name, time, valuation_date), 0, maturity * (1 + 1e-12))
        for time in checks.listed(name, given)
    ]
