"""The sums over positions, by underlying and for the whole book."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from mpipint.arrays import Array
from mpipint.market.risk.shifts import TODAY, TOTAL, Shifts
from mpipint.pricing.scenarios import DELTA, ESTIMATE, FIGURES, GAMMA, PRICE
from mpipint.tables.source import Cell

TITLES = (
    *("underlying", "spot_shift", "vol_shift", "days", "value", "pnl", *FIGURES[DELTA:]),
    *("cash_delta", "cash_gamma", "error_estimate", "error"),
)


class _Sums:
    """`figures` are (scenarios, FIGURES), and then the two Greeks in cash at today's spot.

    For each scenario, `failed` counts the positions that have, and `errors` has the first one's.
    """

    def __init__(self, count: int) -> None:
        self.figures = np.zeros((count, len(FIGURES) + 2))
        self.failed = np.zeros(count, int)
        self.errors = np.full(count, "", object)

    def merged(self, later: "_Sums") -> "_Sums":
        self.figures += later.figures
        self.errors = np.where(self.failed, self.errors, later.errors)
        self.failed += later.failed
        return self


class Totals:
    def __init__(self, shifts: Shifts) -> None:
        self._shifts, self._count = shifts, len(shifts.scenarios)
        self._today = shifts.scenarios.index(TODAY)
        self._sums: dict[str, _Sums] = {}

    def add(self, underlying: str, size: float, spot: float, unit: Array, error: str) -> None:
        """So many of a `unit`. Its NaNs spoil the sums that they belong to."""
        unit, sums = unit.reshape(self._count, -1), self._of(underlying)
        factors = np.full(len(FIGURES), size)
        factors[ESTIMATE] = abs(size)
        in_cash = size * spot * unit[:, DELTA], size * spot**2 * unit[:, GAMMA]
        sums.figures += np.column_stack([factors * unit, *in_cash])
        if error:
            spoilt = np.isnan(unit[:, PRICE] - unit[self._today, PRICE])
            sums.errors[spoilt & (sums.failed == 0)] = error
            sums.failed += spoilt

    def merge(self, later: "Totals") -> None:
        for underlying, sums in later._sums.items():
            self._of(underlying).merged(sums)

    def rows(self) -> Iterator[list[Cell]]:
        """With the `TITLES`. A book that names no underlying has only its total."""
        if self._sums.keys() - {""}:
            for underlying, sums in self._sums.items():
                yield from self._rows(underlying, sums)
        yield from self._rows(TOTAL, reduce(_Sums.merged, self._sums.values(), _Sums(self._count)))

    def _of(self, underlying: str) -> _Sums:
        if underlying not in self._sums:
            self._sums[underlying] = _Sums(self._count)
        return self._sums[underlying]

    def _rows(self, underlying: str, sums: _Sums) -> Iterator[list[Cell]]:
        today = float(sums.figures[self._today, PRICE])
        for k, (days, vol, spot) in enumerate(self._shifts.asked):
            value, estimate, *greeks, cash_delta, cash_gamma = (sums.figures[k] + 0.0).tolist()
            in_cash = cash_delta * (1 + spot), cash_gamma * (1 + spot) ** 2
            others = int(sums.failed[k]) - 1
            error = sums.errors[k] + (f" (and {others} more failed)" if others > 0 else "")
            figures = value, value - today, *greeks, *in_cash, estimate
            yield [underlying, spot, vol, days, *figures, error]
