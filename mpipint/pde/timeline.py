"""The life of a contract: its dates, and the windows of time steps between them.

Times here are calendar times, in years from today.
"""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeVar

import numpy as np

from mpipint.arrays import Array
from mpipint.errors import InputError
from mpipint.finance.contract import Contract
from mpipint.finance.models import Model
from mpipint.kernels.estimates import NEGLIGIBLE

Prices = TypeVar("Prices", float, Array)

_GRADING = 3
"""Window j of W ends (j/W)^_GRADING of the way from expiry, where the boundary moves fast."""
BASE_STEPS = 12
"""The usual time steps of the coarsest grid."""
_WINDOWS_BY_TOL = (5e-6, 3), (1e-7, 4), (0, 6)
"""An American option gets few windows, to leave much to run in parallel. Below these tolerances, as
parts of the spot, the first window's lower order shows, and it gets more."""
_AT_A_WATCH = 3
"""The windows that lead up to a watch of a barrier, which leaves a step in the value."""


@dataclass(frozen=True)
class Date:
    """The spot keeps the part `kept` of itself, and then drops by `dividend`.

    If the option is `exercisable`, that holds before and after the drop. If a barrier is `watched`
    on this date alone, it sees the price after the drop.
    """

    time: float
    dividend: float
    exercisable: bool
    kept: float = 1.0
    watched: bool = False

    @property
    def pays_dividend(self) -> bool:
        return bool(self.dividend) or self.kept < 1

    @property
    def has_drop(self) -> bool:
        """Whether the holder can tell before from after. A dividend of 0 may have a date too."""
        return max(self.dividend, 1 - self.kept) > NEGLIGIBLE

    def after(self, prices: Prices) -> Prices:
        """What the drop leaves of a price, which is 0 if this is negative."""
        return prices * self.kept - self.dividend

    def before(self, prices: Prices) -> Prices:
        return (prices + self.dividend) / self.kept


@dataclass(frozen=True)
class Span:
    """A window within period number `period`, with its steps on the coarsest grid."""

    period: int
    start: float
    end: float
    steps: int


def dates(contract: Contract, model: Model, further: Iterable[float] = ()) -> list[Date]:
    """Today, maturity, all that happens between, and any `further` times.

    Nothing changes abruptly from one date to the next.
    """
    maturity = contract.maturity

    known = {0.0: 0.0, 1.0: maturity}

    def snapped(time: float) -> float:
        """Times that differ only by round-off all become the first of them."""
        return known.setdefault(round(time / maturity, 11), time) if maturity else time

    amounts: dict[float, float] = defaultdict(float)
    for time, amount in model.dividends:
        if amount:
            amounts[snapped(time)] += amount
    kept: dict[float, float] = defaultdict(lambda: 1.0)
    for time, fraction in model.proportional_payouts:
        if fraction:
            kept[snapped(time)] *= 1 - fraction
    exercises = (
        {*map(snapped, contract.exercise_times), maturity} if contract.exercise_times else set()
    )
    first = snapped(contract.exercise_from) if contract.exercise == "american" else math.inf
    watches = set(map(snapped, contract.barrier_times))
    changes = map(snapped, (*model.knots, *further))
    times = sorted({0.0, maturity, first, *amounts, *kept, *exercises, *watches, *changes})
    return [
        Date(t, amounts[t], t >= first or t in exercises, kept[t], t in watches)
        for t in times
        if t <= maturity
    ]


def usual_windows(contract: Contract, relative_tol: float) -> int:
    if contract.exercise != "american":
        return 1
    return next(windows for least, windows in _WINDOWS_BY_TOL if relative_tol >= least)


def spans(
    contract: Contract,
    dates: list[Date],
    windows: int,
    total: int = BASE_STEPS,
    paired: bool = False,
) -> list[Span]:
    """The windows, from maturity back to today. Without dates they have about a `total` of steps.

    An American option's are graded towards expiry, and again towards each dividend, each watch of
    a barrier, and the first time of exercise. If steps are `paired`, a window with an odd number
    gives one to a longer window or takes one from a shorter, so that 1.5 times as many is exact.
    """
    maturity = contract.maturity
    american = contract.exercise == "american"
    steps = max(2, math.ceil(total / windows))
    first = next((date.time for date in dates if date.exercisable), 0.0) if american else 0.0
    payments = {date.time for date in dates if american and date.pays_dividend}
    watches = {date.time for date in dates if american and date.watched}
    restarts = sorted({0.0, first, *payments, *watches, maturity})
    times = [date.time for date in dates]
    result = []
    for start, end in pairwise(restarts):
        fewest = min(windows, _AT_A_WATCH if end in watches else 2)
        count = max(math.ceil(windows * math.sqrt((end - start) / maturity)), fewest)
        edges = [
            start,
            *(end - (end - start) * (j / count) ** _GRADING for j in range(count - 1, 0, -1)),
            end,
        ]
        for number, (left, right) in enumerate(pairwise(edges)):
            own = steps + paired * (steps % 2) * (1 if 2 * number < count else -1)
            inside = times[bisect_right(times, left) : bisect_left(times, right)]
            for a, b in pairwise([left, *inside, right]):
                period = bisect_right(times, a) - 1
                result.append(Span(period, a, b, max(2, round(own * (b - a) / (right - left)))))
    return result[::-1]


def share_steps(spans: Sequence[Span], total: int) -> tuple[int, ...]:
    """`total` steps, in proportion to the windows' own as far as whole numbers allow."""
    if total < len(spans):
        raise InputError(f"must be at least {len(spans)}, the number of windows, not {total}", "nt")
    own = np.array([span.steps for span in spans])
    ideal = own * (total / own.sum())
    steps = np.maximum(ideal.astype(int), 1)
    while steps.sum() != total:
        if steps.sum() < total:
            steps[np.argmax(ideal - steps)] += 1
        else:
            steps[np.argmax(steps)] -= 1
    return tuple(map(int, steps))
