"""Contracts and their models, turned into arrays."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from mpipint.arrays import Array, Indices, Mask
from mpipint.finance.contract import Contract
from mpipint.finance.curve import value_at
from mpipint.finance.models import Black, BlackScholes
from mpipint.kernels import bulk_terms
from mpipint.kernels.bulk_terms import RATE, YIELD, Terms
from mpipint.pde import timeline
from mpipint.pricing.request import Request

Period = tuple[float, ...]
"""A row of `Terms.periods`."""


def takes(request: Request) -> bool:
    """Whether a request is of the kind that can be priced in bulk."""
    return (
        request.is_plain
        and request.contract.maturity > 0
        and request.contract.strike > 0
        and all(time > 0 or cash < request.model.spot for time, cash in request.model.dividends)
        and request.solver.is_sequential
        and not (request.grid or request.windows or request.solver.checkpoint)
    )


@dataclass(frozen=True)
class Options:
    """`terms` begin once any dividend of today is paid. `at_once` is what exercise before that
    pays, or 0 if it is not allowed. The yield of `futures` is their rate."""

    terms: Terms
    at_once: Array
    futures: Mask

    @classmethod
    def of(cls, requests: Iterable[Request]) -> "Options":
        """Barriers, late exercise, quantos and proportional dividends are not represented. So a
        caller that needs exact values must check `Request.is_plain`."""
        rows, futures = [], []
        periods: list[Period] = []
        for request in requests:
            contract, model = request.contract, request.model
            assert isinstance(model, BlackScholes | Black)
            today, life = _life(contract, model)
            spot = max(model.spot - today.dividend, 1e-9 * model.spot)
            best_spot = model.spot if contract.sign > 0 else spot
            gain = max(contract.sign * (best_spot - contract.strike), 0) if today.exercisable else 0
            american = contract.exercise == "american"
            rows.append((contract.sign, spot, contract.strike, american, gain, len(life)))
            futures.append(isinstance(model, Black))
            periods += life
        columns = np.array(rows, float).reshape(-1, 6).T.copy()
        signs, spots, strikes, americans, gains, lengths = columns
        end = np.cumsum(lengths, dtype=np.int64)
        first = end - lengths.astype(np.int64)
        table = np.array(periods, float).reshape(-1, 6)
        terms = Terms(signs, spots, strikes, americans, np.zeros_like(signs), first, end, table)
        return cls(terms, gains, np.array(futures, bool))

    def __len__(self) -> int:
        return len(self.at_once)

    def __getitem__(self, some: Indices | Mask) -> "Options":
        *each, periods = self.terms
        terms = Terms._make([*(a[some] for a in each), periods])
        return Options(terms, self.at_once[some], self.futures[some])

    def with_vols(self, vols: Array) -> "Options":
        """With these added to the volatilities of the models."""
        return replace(self, terms=self.terms._replace(vol=np.array(vols, float)))

    def with_shifted_rates(self, by: Array) -> "Options":
        """With each option's rates moved by that option's amount."""
        terms = self.terms
        counts = self.terms.end - self.terms.first
        end = np.cumsum(counts)
        periods = terms.periods[np.repeat(terms.end - end, counts) + np.arange(counts.sum())]
        periods[:, RATE] += np.repeat(by, counts)
        periods[:, YIELD] += np.repeat(by * self.futures, counts)
        return replace(self, terms=terms._replace(first=end - counts, end=end, periods=periods))

    def without_risk(self) -> tuple[Array, Array, Array, Array]:
        """The values at volatility 0, the forwards, the discount factors and the maturities."""
        values, forwards, discounts, maturities = bulk_terms.without_risk(self.terms)
        return np.maximum(values, self.at_once), forwards, discounts, maturities


def _life(contract: Contract, model: BlackScholes | Black) -> tuple[timeline.Date, list[Period]]:
    """What happens today, and the periods from there to maturity."""
    american = contract.exercise == "american"
    terms = (model.rate, model.yields[0], model.vol)
    if not (model.dividends or contract.exercise_times or model.curves):
        constants = (value_at(term, 0.0) for term in terms)
        return timeline.Date(0.0, 0.0, american), [(contract.maturity, *constants, 0.0, american)]
    dates = timeline.dates(contract, model)
    return dates[0], [
        (
            end.time - start.time,
            *(value_at(term, (start.time + end.time) / 2) for term in terms),
            end.dividend,
            end.exercisable,
        )
        for start, end in pairwise(dates)
    ]
