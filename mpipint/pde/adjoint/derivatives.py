"""The derivatives of a price by a model's inputs, from the density. Nothing is solved here.

An input changes the coefficients, the jumps, or what happens on a date. Each such change, applied
to the value and weighted by the density, is a change in the price.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, reduce
from operator import add

import numpy as np

from mpipint.arrays import Array
from mpipint.finance.inputs import DIVIDENDS, Input
from mpipint.finance.jumps import Jumps
from mpipint.finance.models import Model
from mpipint.kernels.transfer import onto_table
from mpipint.parallel.failure import together
from mpipint.parallel.layout import as_slice
from mpipint.pde.adjoint.density import Block, Density
from mpipint.pde.adjoint.moments import GHOSTS, Differences, Moments, Term, Undamped
from mpipint.pde.charts import Coefficients
from mpipint.pde.jumps import OnLines
from mpipint.pde.life import Life
from mpipint.pde.variation import Varying
from mpipint.solver.integral import DistributedIntegral


class Moves:
    """Some inputs of a `model`, each with the life of an option when it is moved.

    The model may be that of the life before a dividend of today. It has the same dynamics.
    """

    def __init__(self, life: Life, model: Model, inputs: Sequence[Input]) -> None:
        self.inputs, self.unmoved = inputs, life.under(model)
        self.lives = {
            each.key: life.under(model.moved(each.name, each.index, each.move))
            for each in inputs
            if each.name not in DIVIDENDS
        }


def derivatives(density: Density, moves: Moves, *, discounted: bool) -> list[Array]:
    """For each input, as `Input.reported` takes them. The start of the paths stays where it is.

    Collective.
    """
    found = _Derivatives(density, moves, discounted).find()
    return [reduce(add, parts) for parts in zip(*density.policy.comm.allgather(found), strict=True)]


class _Derivatives:
    def __init__(self, density: Density, moves: Moves, discounted: bool) -> None:
        self._density, self._moves, self._discounted = density, moves, discounted
        self._policy, self._grid, self._life = density.policy, density.grid, density.grid.life
        self._rows = self._policy.strips.rows
        self._of_coefficients = [each for each in moves.inputs if each.name not in DIVIDENDS]
        self._sums = {each.key: np.zeros(self._shape(each)) for each in moves.inputs}
        self._steady: tuple[int, list[dict[Term, Array]]] | None = None
        self._arrivals: dict[Jumps, OnLines] = {}

    def find(self) -> list[Array]:
        strips = self._policy.strips
        for index, window in enumerate(self._density.problem.windows):
            for block in self._density.blocks(index):
                times = self._life.maturity - window.times[as_slice(block.slices)]
                block.multipliers[:] *= self._discounts(times)[:, None]
                values = strips.fetch(
                    self._policy.history[index], block.slices, strips.wider(GHOSTS)
                )
                with together(self._policy.comm):  # a user's function may fail on one rank alone
                    if self._rows:
                        self._add_coefficients(block, times, values)
                if window.integral:
                    self._add_jumps(block)
        if dividends := [each for each in self._moves.inputs if each.name in DIVIDENDS]:
            self._add_dividends(dividends)
        return [self._sums[each.key] / each.move for each in self._moves.inputs]

    def _shape(self, each: Input) -> tuple[int, ...]:
        if each.is_table:
            return tuple(each.value.vols.shape)
        return (len(self._life.dates if each.name in DIVIDENDS else self._life.periods),)

    @cached_property
    def _log_discounts(self) -> Array:
        """What the density lacks on each date."""
        life = self._life
        rates = [0.0 if self._discounted else life.rate(period) for period in life.periods]
        return np.append(0, -np.cumsum(rates * life.lengths))

    def _discounts(self, times: Array) -> Array:
        return np.exp(np.interp(times, self._grid.mesh.frame.times, self._log_discounts))

    @cached_property
    def _differences(self) -> Differences:
        return Differences(self._grid, self._rows)

    def _add_coefficients(self, block: Block, times: Array, values: Array) -> None:
        period = self._grid.spans[block.index].period
        before = min(self._rows.start, GHOSTS)
        moments = Moments(self._differences, block.multipliers, values, before)
        for each, changes in zip(self._of_coefficients, self._changes(block, times), strict=True):
            if each.is_table:
                self._add_table(each, block, times, moments.by_slice_and_row(changes))
            else:
                self._sums[each.key][period] += moments.total(changes)

    def _changes(self, block: Block, times: Array) -> list[dict[Term, Array]]:
        """Those that each input makes in the coefficients."""
        period, axes = self._grid.spans[block.index].period, self._differences.axes
        varies = self._life.dynamics[period].varies
        if self._steady and self._steady[0] == period:
            return self._steady[1]

        def coefficients(life: Life) -> Coefficients:
            if varies:
                return self._varying(life, block).of_slices(times, axes)
            return Undamped(life, self._grid, period).of_period(axes)

        unmoved = coefficients(self._moves.unmoved)
        lives = (self._moves.lives[each.key] for each in self._of_coefficients)
        changes = [self._differences.changes(unmoved, coefficients(life)) for life in lives]
        self._steady = None if varies else (period, changes)
        return changes

    def _varying(self, life: Life, block: Block) -> Varying:
        assembler = Undamped(life, self._grid, self._grid.spans[block.index].period)
        return self._policy.own.varying(assembler, block.index)

    def _add_table(self, each: Input, block: Block, times: Array, amounts: Array) -> None:
        grid, table = self._grid, each.value
        edges, weights = self._varying(self._life, block).of_means(times)
        whole = np.zeros((len(edges) - 1, grid.shape[0]))
        whole[:, as_slice(self._rows)] = weights.T @ amounts
        prices = grid.chart.readable(0, grid.axes[0])
        self._sums[each.key] += onto_table(table.times, table.spots, edges, prices, whole)

    def _add_jumps(self, block: Block) -> None:
        policy, grid = self._policy, self._grid
        period = grid.spans[block.index].period
        values = policy.strips.fetch(policy.history[block.index], block.slices)

        def arriving(life: Life) -> float:
            law = life.dynamics[period].jumps
            assert law
            if law not in self._arrivals:
                self._arrivals[law] = Undamped(life, grid, period).arrivals()[0]
            shape = grid.shape[0], grid.columns
            integral = DistributedIntegral(policy.comm, self._arrivals[law], shape, len(values))
            return float(np.vdot(block.multipliers, integral(values)))

        law, lives = self._life.dynamics[period].jumps, self._moves.lives
        if moved := {key: x for key, x in lives.items() if x.dynamics[period].jumps != law}:
            unmoved = arriving(self._life)
        for key, life in moved.items():
            sources = self._density.of_sources(block, policy.own.under(life))
            self._sums[key][period] += arriving(life) - unmoved + sources.sum()

    def _add_dividends(self, inputs: Sequence[Input]) -> None:
        policy, life = self._policy, self._life
        moved = {each.key: policy.own.under(_paying_more(life, each)) for each in inputs}
        for index, weights in self._density.dates():
            date = self._grid.spans[index].period + 1
            if life.dates[date].pays_dividend:
                unmoved = policy.after_date(index, policy.own)
                discount = np.exp(self._log_discounts[date])
                for key, own in moved.items():
                    rise = policy.after_date(index, own) - unmoved
                    self._sums[key][date] = discount * (weights @ rise)


def _paying_more(life: Life, dividends: Input) -> Life:
    """On every date with a dividend: more cash, or a part of what is left of the price."""
    cash, part = (dividends.move, 0) if dividends.name == DIVIDENDS[0] else (0, dividends.move)
    dates = [
        replace(date, dividend=date.dividend + cash, kept=date.kept * (1 - part))
        if date.pays_dividend
        else date
        for date in life.dates
    ]
    return life.altered(dates=dates)
