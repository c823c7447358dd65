"""The grid of scenarios."""

from itertools import product, starmap
from typing import Any, NamedTuple

from mpipint import checks
from mpipint.errors import InputError
from mpipint.finance import elements

_MOST = 100_000
_MOST_DAYS = 73_000
_LARGEST_SPOT_SHIFT = 4.0
"""A larger shift was surely meant in percent."""


class Scenario(NamedTuple):
    days: float
    vol: float
    spot: float


TODAY = Scenario(0.0, 0.0, 0.0)
TOTAL = "total"
"""The underlying under which a scenario has the sum of all."""


class Shifts(NamedTuple):
    """Each combination is a scenario. In their order the spots change fastest."""

    days: tuple[float, ...]
    vols: tuple[float, ...]
    spots: tuple[float, ...]

    @classmethod
    def checked(cls, *, spot_shifts: Any, vol_shifts: Any, days: Any) -> "Shifts":
        shifts = cls(
            _numbers("days", days),
            _numbers("vol_shifts", vol_shifts),
            _numbers("spot_shifts", spot_shifts),
        )
        checks.numbers("days", shifts.days, 0, _MOST_DAYS)
        for shift in shifts.spots:
            if not -1 < shift <= _LARGEST_SPOT_SHIFT:
                raise InputError(
                    f"must be parts of the spot, above -1 and at most {_LARGEST_SPOT_SHIFT:g}, not "
                    f"{shift:g}. A fall by 10% is -0.1",
                    "spot_shifts",
                )
        if (count := len(shifts.days) * len(shifts.vols) * len(shifts.spots)) > _MOST:
            raise InputError(f"the shifts make {count:,} scenarios, and {_MOST:,} are allowed")
        return shifts

    @property
    def asked(self) -> list[Scenario]:
        return list(starmap(Scenario, product(self.days, self.vols, self.spots)))

    @property
    def has_today(self) -> bool:
        return all(0 in each for each in self)

    @property
    def scenarios(self) -> list[Scenario]:
        """Today comes last, if it was not asked for: profit and loss are counted from it."""
        return self.asked if self.has_today else [*self.asked, TODAY]


def _numbers(name: str, given: Any) -> tuple[float, ...]:
    """Those that differ, in their order. What is left of 0 by round-off is 0."""
    values = checks.numbers(name, given if elements.is_array(given) else [given])
    if not values:
        raise InputError("must be at least one number", name)
    return tuple(dict.fromkeys(round(value, 12) + 0.0 for value in values))
