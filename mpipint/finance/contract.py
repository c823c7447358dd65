"""What is priced."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from mpipint import checks
from mpipint.errors import InputError

PAYOFFS = tuple(
    prefix + right
    for prefix in ("", "spread-", "basket-", "min-", "max-")
    for right in ("put", "call")
)
EXERCISES = ("american", "european", "bermudan")
LARGEST_AMOUNT = 1e15


@dataclass(frozen=True)
class Contract:
    """An option that pays max(K − U, 0) if it is a put, and max(U − K, 0) if it is a call.

    payoff: "put" or "call" on one asset. On two, a prefix gives U: "spread-" for S₁ − S₂,
        "basket-" for w₁S₁ + w₂S₂, "min-" or "max-".
    maturity: in years.
    exercise: "american", "european" or "bermudan".
    exercise_times: when a Bermudan option may be exercised, besides at maturity.
    weights: of a basket, ½ and ½ by default.
    """

    payoff: str
    strike: float
    maturity: float
    _: KW_ONLY
    exercise: str = "american"
    exercise_times: Sequence[float] = ()
    weights: Sequence[float] | None = None

    def __post_init__(self) -> None:
        checks.choice("payoff", self.payoff, PAYOFFS)
        checks.choice("exercise", self.exercise, EXERCISES)
        lowest = -LARGEST_AMOUNT if self.underlying == "spread" else 0
        strike = checks.number("strike", self.strike, lowest, LARGEST_AMOUNT)
        maturity = checks.number("maturity", self.maturity, 0, 200)
        times = checks.numbers("exercise_times", self.exercise_times, 0, maturity * (1 + 1e-12))
        if self.exercise == "bermudan" and not times:
            raise InputError("is needed for Bermudan exercise", "exercise_times")
        if self.exercise != "bermudan" and times:
            raise InputError(
                f"is only for Bermudan exercise, not {self.exercise}", "exercise_times"
            )
        checks.settle(self, strike=strike, maturity=maturity, weights=self._checked_weights())
        checks.settle(self, exercise_times=tuple(sorted(set(times))))

    @property
    def underlying(self) -> str:
        """ "spread", "basket", "min" or "max", or "" for one asset."""
        return self.payoff.rpartition("-")[0]

    @property
    def sign(self) -> int:
        """1 for a call and −1 for a put."""
        return 1 if self.payoff.endswith("call") else -1

    def _checked_weights(self) -> tuple[float, ...] | None:
        if self.weights is None:
            return (0.5, 0.5) if self.underlying == "basket" else None
        if self.underlying != "basket":
            raise InputError(f"is only for a basket, not a {self.payoff}", "weights")
        weights = checks.numbers("weights", self.weights, 0, 1e6)
        if len(weights) != 2 or not any(weights):
            raise InputError(f"must be two numbers, not both 0, unlike {weights}", "weights")
        return weights
