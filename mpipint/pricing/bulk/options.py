"""Requests, turned into the records that the compiled path takes."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from mpipint.arrays import AnyArray, Array, Indices, Mask
from mpipint.finance.contract import Contract
from mpipint.finance.curve import Curve, Term, value_at
from mpipint.finance.models import Black, Model
from mpipint.finance.surface import VolSurface
from mpipint.kernels import bulk_prices, bulk_terms
from mpipint.kernels.bulk_terms import OPTION, PERIOD, Batch
from mpipint.pde import timeline
from mpipint.pde.timeline import Date
from mpipint.pricing.request import Request


def wanted_by(request: Request) -> int:
    if request.sensitivities:
        return bulk_prices.WITH_SLOPES
    return bulk_prices.WITH_ALL_GREEKS if request.greeks else bulk_prices.WITH_GREEKS


def names_of(request: Request) -> tuple[str, ...]:
    """The first fields of its answer, which it has asked for."""
    usual = "price", "error_estimate", "delta", "gamma", "theta"
    return (*usual, "vega", "rho") if request.needs_adjoint else usual


@dataclass(frozen=True)
class Options:
    batch: Batch

    @classmethod
    def of(cls, requests: Iterable[Request]) -> "Options":
        """A request with arrays gives an option for each element.

        Barriers, late exercise and quantos are not represented. So a caller that needs exact
        values must check `Request.is_plain`.
        """
        recorder = _Recorder()
        for request in requests:
            recorder.add(request)
        return cls(recorder.batch())

    def __len__(self) -> int:
        return len(self.terms)

    def __getitem__(self, some: Indices | Mask | slice) -> "Options":
        return Options(self.batch._replace(options=np.ascontiguousarray(self.terms[some])))

    @property
    def terms(self) -> AnyArray:
        """With the fields of `OPTION`."""
        return self.batch.options

    def with_vols(self, vols: Array) -> "Options":
        """With these added to the volatilities of the models."""
        terms = self.terms.copy()
        terms["vol"] += vols
        return Options(self.batch._replace(options=terms))

    @property
    def cash_dividends(self) -> Array:
        """Their sum in each option's life, after today."""
        paid = np.append(0, np.cumsum(self.batch.periods["dividend"]))
        return paid[self.terms["end"]] - paid[self.terms["first"]]

    @property
    def are_european(self) -> Mask:
        """Whether each is worth what a European option is, on an asset that pays no cash. Its price
        then depends on the market only through the forward and the discount factor."""
        return (self.cash_dividends == 0) & self.wait_to_the_end

    @property
    def wait_to_the_end(self) -> Mask:
        return bulk_terms.wait_to_the_end(self.batch)

    def with_europeans(self, some: Mask) -> "Options":
        """These, and then `some` of them without early exercise. Those fill the idle lanes."""
        held, periods = self.terms[some], self.batch.periods
        held["american"], held["exercisable"], held["price_only"] = 0, 0, 1
        held["first"] += len(periods)
        held["end"] += len(periods)
        periods = np.tile(periods, 2)
        periods["exercisable"][len(periods) // 2 :] = 0
        terms = np.concatenate([self.terms, held], dtype=OPTION)
        return Options(self.batch._replace(options=terms, periods=periods))

    def at_the_money(self) -> "Options":
        terms = self.terms.copy()
        terms["vol"] *= (terms["strike"] / terms["spot"]) ** (terms["beta"] - 1)
        dividend = terms["before"] * terms["kept"] - terms["spot"]
        terms["spot"] = terms["strike"]
        terms["before"] = (terms["strike"] + dividend) / np.where(terms["kept"], terms["kept"], 1)
        return Options(self.batch._replace(options=terms))

    def at_moves(self, moves: Array) -> "Options":
        return Options(self.batch._replace(moves=moves))

    def without_risk(self) -> tuple[Array, Array, Array, Array]:
        """The values at volatility 0, the forwards, the discount factors and the maturities."""
        values, forwards, discounts = bulk_terms.without_risk(self.batch)
        return values, forwards, discounts, self.terms["maturity"]

    def with_tolerances(self, tolerances: Array) -> "Options":
        terms = self.terms.copy()
        terms["tolerance"] = tolerances
        return Options(self.batch._replace(options=terms))

    def answers(self, wanted: int) -> tuple[AnyArray, AnyArray, Array]:
        """As `bulk_prices.price`."""
        return bulk_prices.price(self.batch, wanted)


class _Recorder:
    def __init__(self) -> None:
        self._blocks: list[AnyArray] = []
        self._rows: list[tuple[Any, ...]] = []
        self._periods: list[tuple[float, ...]] = []
        self._tables: list[Array] = [np.empty(0)]
        self._places: dict[str, int] = {}

    def add(self, request: Request) -> None:
        contract, model, sign = request.contract, request.model, request.contract.sign
        today, first, end = self._lives(contract, model)
        left = today.after(model.spot)
        spot, kept = np.maximum(left, 1e-9 * model.spot), today.kept * (left > 0)
        surface = getattr(model, "vol_surface", None)
        row = (
            *(sign, spot, contract.strike, contract.maturity),
            *(0.0 if isinstance(term, Curve) else term for term in _terms(model)),
            *(getattr(model, "beta", 1.0), model.spot, kept, request.tolerance),
            *(contract.exercise == "american", today.exercisable, isinstance(model, Black)),
            *(first, end),
            *((self._place(surface), *surface.vols.shape) if surface else (0, 0, 0)),
            False,
        )
        if not request.shape:
            self._rows.append(row)
            return
        block = np.empty(request.shape, OPTION)
        for name, values in zip(OPTION.names or (), row, strict=True):
            block[name] = values
        self._blocks += [np.array(self._rows, OPTION), block.ravel()]
        self._rows = []

    def batch(self) -> Batch:
        options = np.array(self._rows, OPTION)
        if self._blocks:
            options = np.concatenate([*self._blocks, options])
        periods, tables = np.array(self._periods, PERIOD), np.concatenate(self._tables)
        return Batch(options, periods, tables, np.ones(1))

    def _lives(self, contract: Contract, model: Model) -> tuple[Date, Any, Any]:
        """What happens today, and where the periods of each maturity begin and end."""
        first, american = len(self._periods), contract.exercise == "american"
        is_dated = model.dividends or model.proportional_payouts or contract.exercise_times
        if not (is_dated or model.curves or hasattr(model, "vol_surface")):
            self._periods.append((1.0, 0.0, 0.0, 0.0, 0.0, 1.0, american))
            return Date(0.0, 0.0, american), first, first + 1
        if "maturity" not in contract.array_names:
            return self._life(contract, model), first, len(self._periods)
        maturities, which = np.unique(contract.maturity, return_inverse=True)
        lives = []
        for maturity in maturities.tolist():
            first = len(self._periods)
            today = self._life(contract.element(maturity=maturity), model)
            lives.append((today.dividend, today.exercisable, today.kept, first, len(self._periods)))
        *date, firsts, ends = np.array(lives).T[:, which.reshape(np.shape(contract.maturity))]
        return Date(0.0, *date), firsts, ends

    def _life(self, contract: Contract, model: Model) -> Date:
        """Record the periods from today to maturity. Returns what happens today."""
        changes: set[float] = set()
        if surface := getattr(model, "vol_surface", None):
            for spot in np.unique(model.spot).tolist():
                changes.update(surface.abrupt_changes(spot, contract.maturity))
        dates = timeline.dates(contract, model, changes)
        terms = [term if isinstance(term, Curve) else 0.0 for term in _terms(model)]
        self._periods += [
            (
                (end.time - start.time) / contract.maturity,
                *(value_at(term, (start.time + end.time) / 2) for term in terms),
                *(end.dividend, end.kept, end.exercisable),
            )
            for start, end in pairwise(dates)
        ]
        return dates[0]

    def _place(self, surface: VolSurface) -> int:
        if surface.digest not in self._places:
            self._places[surface.digest] = sum(map(len, self._tables))
            self._tables += [surface.times, surface.spots, surface.vols.ravel()]
        return self._places[surface.digest]


def _terms(model: Any) -> tuple[Term, Term, Term]:
    """The rate, the yield, and the volatility or what is added to a table of them."""
    vol = model.vol_surface.shift if hasattr(model, "vol_surface") else model.vol
    return model.rate, model.yields[0], vol
