"""What is priced."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, InitVar, dataclass, replace
from typing import Any

from mpipint import checks, dates
from mpipint.errors import InputError
from mpipint.finance.barrier import Barrier

PAYOFFS = tuple(
    prefix + right
    for prefix in ("", "spread-", "basket-", "geometric-", "min-", "max-")
    for right in ("put", "call")
)
EXERCISES = ("american", "european", "bermudan")
LARGEST_AMOUNT = 1e15
BARRIERS = "knock_out_below", "knock_out_above", "knock_in_below", "knock_in_above"


class _Halves(tuple[float, ...]):
    """The weights of a basket that was given none. On more than two assets they become equal."""


@dataclass(frozen=True)
class Contract:
    """An option that pays max(K − U, 0) if it is a put, and max(U − K, 0) if it is a call.

    payoff: "put" or "call" on one asset. On several, a prefix gives U: "spread-" for S₁ − S₂,
        "basket-" for Σ wᵢSᵢ, "geometric-" for their geometric mean, "min-" or "max-".
    maturity: in years, or a timedelta, or a date if there is a `valuation_date`.
    exercise: "american", "european" or "bermudan".
    exercise_times: when a Bermudan option may be exercised, besides at maturity. They
        are given like it, and past dates are ignored.
    weights: of a basket. By default they are equal, and add up to 1.
    exercise_from: the time before which an American option cannot be exercised.
    knock_out_below, knock_out_above: the option ends when the asset touches one of these prices.
    knock_in_below, knock_in_above: the option begins when the asset touches one of these prices.
    rebate: paid when the option is knocked out, or at maturity if it was never knocked in.
    """

    payoff: str
    strike: float
    maturity: float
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
    valuation_date: InitVar[dates.Moment] = None
    _counted_from: InitVar[dates.Moment] = None
    """For `dataclasses.replace`: the valuation date, if the maturity was given as a date."""

    def __post_init__(self, valuation_date: dates.Moment, _counted_from: dates.Moment) -> None:
        if dates.is_moment(self.maturity):
            _counted_from = valuation_date
        dates.check_unmoved(_counted_from, valuation_date, "maturity")
        dates.remember(self, _counted_from, "_counted_from")
        checks.store(self, payoff=_lower(self.payoff), exercise=_lower(self.exercise))
        checks.choice("payoff", self.payoff, PAYOFFS)
        checks.choice("exercise", self.exercise, EXERCISES)
        lowest = -LARGEST_AMOUNT if self.underlying in ("spread", "basket") else 0
        strike = checks.number("strike", self.strike, lowest, LARGEST_AMOUNT)
        if dates.is_past("maturity", self.maturity, valuation_date):
            raise InputError(f"must not be before the valuation date {valuation_date}", "maturity")
        years = dates.years("maturity", self.maturity, valuation_date)
        maturity = checks.number("maturity", years, 0, 200)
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
        dates.remember(self, valuation_date)

    @property
    def barrier(self) -> Barrier | None:
        knock_in = self.knock_in_below or self.knock_in_above
        below = self.knock_in_below or self.knock_out_below
        above = self.knock_in_above or self.knock_out_above
        if not (below or above):
            return None
        return Barrier(bool(knock_in), below or -math.inf, above or math.inf)

    def without_barrier(self) -> "Contract":
        nothing: dict[str, Any] = dict.fromkeys(BARRIERS)
        return replace(self, rebate=0.0, **nothing)

    @property
    def underlying(self) -> str:
        """The payoff's prefix, such as "spread", or "" for one asset."""
        return self.payoff.rpartition("-")[0]

    @property
    def sign(self) -> int:
        """1 for a call and −1 for a put."""
        return 1 if self.payoff.endswith("call") else -1

    def on(self, assets: int) -> "Contract":
        """With a weight for each of so many assets, if it is a basket that was given none."""
        unsaid = isinstance(self.weights, _Halves) and assets > 2
        return replace(self, weights=(1 / assets,) * assets) if unsaid else self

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
            name: checks.number(name, barrier_price, 0, LARGEST_AMOUNT, above=True)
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
