"""What one unit of each position is worth in every scenario, with its Greeks."""

import base64
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpipint import checks
from mpipint.arrays import Array
from mpipint.errors import InputError
from mpipint.finance import scenario
from mpipint.finance.parameters import SPOT
from mpipint.market.books.book_rows import Row
from mpipint.market.books.book_run import Rows, RowWork
from mpipint.market.inputs import parsing
from mpipint.market.inputs.parameters import SWITCHES
from mpipint.market.outcomes import Outcome
from mpipint.market.risk.shifts import Shifts
from mpipint.market.risk.totals import Totals
from mpipint.parallel.farm import Poll
from mpipint.parallel.resources import Resources
from mpipint.pricing import bulk, scenarios
from mpipint.pricing.likely_mistakes import warn_of_mistakes
from mpipint.pricing.request import Request
from mpipint.pricing.scenarios import DELTA, FIGURES, PRICE
from mpipint.pricing.time_zero import TimeZero
from mpipint.solver.settings import Solver

COLUMNS = {
    "quantity": ("qty", "position", "contracts"),
    "side": ("buysell", "longshort", "direction"),
    "multiplier": ("mult", "contractmultiplier", "contractsize", "lotsize"),
    "underlying": ("underlyingsymbol", "root", "ticker"),
    "model_file": (),
}
"""Those of a book of positions besides the parameters, each with the names that brokers give it."""
_STOCK = "stock", "stk", "equity"
_SIGNS = dict.fromkeys(("long", "buy", "b"), 1) | dict.fromkeys(("short", "sell", "s"), -1)
_IGNORED = *COLUMNS, *SWITCHES
_AT_ONCE = 2**17
"""So many prices are held in memory, if they are for more than one position."""
_PERCENT = 3.0
"""So large a shift was surely meant in points, unless the volatility is a normal one."""
_STORED = "<f8"


class _Case(NamedTuple):
    """An option after some days at some volatility. Its `figures` are wanted: (volatility shifts
    that share them, `moves`, FIGURES)."""

    request: Request
    moves: tuple[float, ...]
    figures: Array
    outcome: Outcome
    is_settled: bool = False
    """Whether it has expired in those days, and so has become cash."""


@dataclass(frozen=True)
class Positions(RowWork[Totals]):
    """An outcome has the position's `size` and `spot`, and a unit's `figures` in all scenarios as
    text, with NaN for any that have failed."""

    shifts: Shifts
    solver: Solver
    resources: Resources

    def key(self, row: Row) -> Mapping[str, str]:
        return row.texts | {"scenarios": self._described}

    @cached_property
    def _described(self) -> str:
        return repr(tuple(self.shifts))

    @cached_property
    def _count(self) -> int:
        return len(self.shifts.scenarios)

    @cached_property
    def _moves(self) -> Array:
        return 1 + np.array([each.spot for each in self.shifts.scenarios])

    @property
    def most_rows(self) -> int:
        return max(_AT_ONCE // self._count, 1)

    def part(self, rows: Rows) -> Totals:
        totals = Totals(self.shifts)
        for row, outcome in rows:
            numbers = outcome.numbers
            figures = np.frombuffer(base64.b64decode(numbers["figures"]), _STORED)
            underlying = row.texts.get("underlying", "")
            totals.add(underlying, numbers["size"], numbers["spot"], figures, outcome.error)
        return totals

    def price(self, rows: Rows, poll: Poll) -> None:
        figures = np.full((len(rows), self._count, len(FIGURES)), np.nan)
        cases: list[_Case] = []
        for (row, outcome), own in zip(rows, figures, strict=True):
            outcome.numbers = {"size": 0.0, "spot": 0.0}
            with outcome.recording():
                cases += self._read(row, own, outcome)
        for moves in {case.moves for case in cases}:
            if quick := [c for c in cases if c.moves == moves and bulk.takes(c.request)]:
                found = scenarios.in_bulk([case.request for case in quick], np.array(moves))
                for case, own in zip(quick, found, strict=True):
                    case.figures[:] = own
        for case in cases:
            self._finish(case, poll)
        for (_, outcome), own in zip(rows, figures, strict=True):
            outcome.numbers["figures"] = base64.b64encode(own.astype(_STORED).data).decode()
            outcome.warnings = list(dict.fromkeys(outcome.warnings))

    def _finish(self, case: _Case, poll: Poll) -> None:
        """By the general path, where the bulk has left anything."""
        if (left := np.isnan(case.figures[0, :, PRICE])).any():
            with case.outcome.recording():
                moves = np.array(case.moves)[left]
                found = scenarios.one_by_one(case.request, moves, self.resources, poll)
                case.figures[:, left] = found
        if case.is_settled:
            case.figures[..., DELTA:] *= 0

    def _read(self, row: Row, figures: Array, outcome: Outcome) -> list[_Case]:
        """What must be solved for a row. Shares need nothing."""
        if row.fault:
            raise InputError(row.fault)
        size = _size(row.texts)
        texts = {name: text for name, text in row.texts.items() if name not in _IGNORED}
        if texts.get("payoff", "").strip().lower() in _STOCK:
            spot = _spot_of_stock(texts)
            outcome.numbers |= {"size": size, "spot": spot}
            figures[:] = 0.0
            figures[:, PRICE] = spot * self._moves
            figures[:, DELTA] = 1.0
            return []
        request = parsing.request(texts, solver=self.solver)
        if len(request.model.spots) > 1:
            raise InputError("must be on one asset, since a position has one underlying", "model")
        warn_of_mistakes(request)
        if max(self.shifts.vols) >= _PERCENT and request.model.is_positive:
            raise InputError("a volatility shift must be a fraction: 5 points are 0.05")
        outcome.numbers |= {"size": size, "spot": request.model.spot}
        contract = request.contract
        barrier = None if contract.barrier_times else contract.barrier
        if barrier and barrier.is_touched_at(request.model.spot):  # no shift can undo that
            if not barrier.knocks_in:
                figures[:] = 0.0
                figures[:, PRICE] = TimeZero(request).reading(None).price
                return []
            request = replace(request, contract=contract.without_barrier())
        return list(self._cases(request, figures, outcome))

    def _cases(self, request: Request, figures: Array, outcome: Outcome) -> Iterator[_Case]:
        days, vols, spots = self.shifts
        moves, count = tuple(1 + shift for shift in spots), len(days) * len(vols) * len(spots)
        grid = figures[:count].reshape(len(days), len(vols), len(spots), -1)
        if not self.shifts.has_today:
            yield _Case(request, (1.0,), figures[None, count:], outcome)
        for passed, by_vol in zip(days, grid, strict=True):
            contract, model = scenario.aged(request.contract, request.model, passed / 365)
            later = replace(request, contract=contract, model=model, tol=request.tolerance)
            if not contract.maturity:
                yield _Case(later, moves, by_vol, outcome, is_settled=passed > 0)
                continue
            for shift, own in zip(vols, by_vol, strict=True):
                try:
                    shifted = later.under(scenario.at_other_vol(model, shift))
                except InputError as error:
                    outcome.fail(error)
                else:
                    yield _Case(shifted, moves, own[None], outcome)


def _size(texts: Mapping[str, str]) -> float:
    if "quantity" not in texts:
        raise InputError("is missing: how many are held, or below 0 how many are owed", "quantity")
    read = parsing.Reader(texts).amount
    quantity = checks.number("quantity", read("quantity", texts["quantity"]))
    if side := texts.get("side", "").lower():
        checks.choice("side", side, _SIGNS)
        if quantity < 0 < _SIGNS[side]:
            raise InputError(f"is {side}, but the quantity is negative", "side")
        quantity = abs(quantity) * _SIGNS[side]
    multiplier = read("multiplier", texts.get("multiplier", "1"))
    return quantity * checks.number("multiplier", multiplier, 0, above=True)


def _spot_of_stock(texts: Mapping[str, str]) -> float:
    if "spot" not in texts:
        raise InputError("is missing: the price of the stock", "spot")
    return checks.number("spot", parsing.Reader(texts).read("spot"), -SPOT.high, SPOT.high)
