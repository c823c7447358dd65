"""A contract on one grid, as an obstacle problem in the time to maturity."""

from __future__ import annotations

from copy import copy
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from mpipint.arrays import Array, Mask
from mpipint.kernels.scalars import NO_OBSTACLE
from mpipint.parallel.layout import rows_of
from mpipint.pde.assemble import Assembler
from mpipint.pde.conditions.barriers import Knock, KnockOut, Touch, Walls
from mpipint.pde.conditions.base import Condition, in_turn
from mpipint.pde.conditions.dividend import Dividend
from mpipint.pde.conditions.exercise import Exercise, Maturity
from mpipint.pde.conditions.knock_in import KnockIn, Rebate
from mpipint.pde.grid import MeshGrid, Nodes
from mpipint.pde.life import Life
from mpipint.pde.variation import Varying
from mpipint.solver.problem import Field, Problem, StepCondition, Tolerance, Window
from mpipint.solver.running.task import Task
from mpipint.solver.solution import Solved
from mpipint.space.axis import coarser_intervals

_ROUND_OFF = 1e-14


class Discretisation:
    """A knock-in needs that of the `plain` option which it becomes."""

    assembler: ClassVar[type[Assembler]] = Assembler
    dividend: ClassVar[type[Dividend]] = Dividend

    def __init__(
        self, grid: MeshGrid, tolerance: Tolerance, plain: Discretisation | None = None
    ) -> None:
        self.grid, self.tolerance, self._plain = grid, tolerance, plain
        self.knock: Knock | None = None
        if grid.life.contract.barrier:
            self.knock = KnockIn(grid, plain.grid) if plain else KnockOut(grid)
        self.plain_solved: tuple[Discretisation, Solved] | None = None
        self._steady: tuple[tuple[int, range], Array] | None = None

    @cached_property
    def problem(self) -> Problem:
        windows: list[Window] = []
        for index in range(len(self.grid.spans)):
            windows.append(self._window(index, windows[-1] if windows else None))
        at_maturity = self.condition(self.grid.life.periods[-1])
        assert at_maturity
        initial = partial(at_maturity.apply, np.empty(0))
        return Problem(initial, tuple(windows), 2, self.tolerance, self._coarser)

    @property
    def prerequisite(self) -> Task | None:
        """What must be solved before this grid, and given to `take`."""
        if not (self._plain and isinstance(self.knock, KnockIn) and self.knock.values):
            return None
        return Task(self._plain.problem, self.knock.values.probe, final=True)

    def take(self, prerequisite: Solved) -> None:
        assert isinstance(self.knock, KnockIn)
        assert self.knock.values
        assert self._plain
        self.knock.values.take(prerequisite.solution.samples)
        self.plain_solved = self._plain, prerequisite

    def under(self, life: Life, plain_raised: float = 0.0) -> Discretisation:
        """On the same nodes, for a slightly different life or values of the plain option."""
        grid = copy(self.grid)
        grid.life = life
        moved = type(self)(grid, self.tolerance, self._plain)
        if isinstance(self.knock, KnockIn) and isinstance(moved.knock, KnockIn):
            moved.knock.values = self.knock.values and self.knock.values.raised(plain_raised)
        return moved

    def condition(self, period: int) -> StepCondition | None:
        conditions = self._conditions(period)
        return in_turn(self.grid, conditions) if conditions else None

    def source(self, index: int, problem: Problem | None = None) -> Field | None:
        """That of a window, in this problem or in another with the same steps."""
        return self.knock.source(index, lambda: problem or self.problem) if self.knock else None

    def varying(self, assembler: Assembler, index: int) -> Varying:
        """For a window."""
        spans, steps = self.grid.spans, self.grid.steps
        step, before = ((spans[k].end - spans[k].start) / steps[k] for k in (index, index - 1))
        looks_back = index > 0 and spans[index].period == spans[index - 1].period
        return Varying(assembler, spans[index], step, before * looks_back)

    def exercised(self, nodes: Nodes, values: Array) -> tuple[Array, Mask]:
        """For the last slices at some nodes: their height above the obstacle, and if that is 0."""
        grid, window = self.grid, self.problem.windows[-1]
        if window.obstacle is None:
            return values - NO_OBSTACLE, np.zeros(values.shape, bool)
        times = window.times[-len(values) :]
        if grid.shape[1:]:
            obstacle = grid.obstacle(0, times, nodes).reshape(-1, *nodes.shape)
        else:  # a whole line costs less to look up than a part does to compute
            obstacle = window.obstacle(times, slice(0, grid.shape[0]))[:, nodes.indices[0]]
        gaps = values - obstacle
        return gaps, gaps * nodes.unit <= _ROUND_OFF * (grid.mesh.scale + abs(values) * nodes.unit)

    def _window(self, index: int, previous: Window | None) -> Window:
        """It shares the operator of the `previous` window if it can, which saves setting one up."""
        grid, life, span = self.grid, self.grid.life, self.grid.spans[index]
        period, previous_period = span.period, grid.spans[index - 1].period
        follows_date = previous is not None and period != previous_period
        assembler = self.assembler(life, grid.mesh, grid.axes, period)
        variation = integral = None
        if life.dynamics[period].varies:
            varying = self.varying(assembler, index)
            operator, variation = varying.operator(), varying.variation
        elif previous and life.dynamics[period] is life.dynamics[previous_period]:
            operator, integral = previous.operator, previous.integral
        else:
            operator, integral = assembler.operator(), assembler.integral()
        may_exercise = life.may_exercise(period, grid.mesh.has_walls)
        return Window(
            start=life.maturity - span.end,
            end=life.maturity - span.start,
            steps=grid.steps[index],
            operator=operator,
            obstacle=partial(self._obstacle, period) if may_exercise else None,
            source=self.source(index),
            condition=self.condition(period) if follows_date else None,
            smooth=previous is not None and not follows_date,
            integral=integral,
            variation=variation,
        )

    def _conditions(self, period: int) -> list[Condition]:
        """From just after the date that ends a period, to just before it."""
        grid, life = self.grid, self.grid.life
        conditions: list[Condition] = []
        if period == life.periods[-1]:
            conditions.append((Rebate if life.knocks_in else Maturity)(grid, period))
        else:
            if life.dates[period + 1].pays_dividend:
                conditions.append(self.dividend(grid, period))
            if not life.knocks_in and (exercise := Exercise(grid, period)).may_pay:
                conditions.append(exercise)
        if self.knock and (touch := Touch(self.knock, period)).may_happen:
            conditions.append(touch)
        if self.knock and grid.mesh.has_walls:
            conditions.append(Walls(self.knock, period))
        return conditions

    def _obstacle(self, period: int, times: Array, nodes: slice) -> Array:
        """The latest one that is constant in time is kept."""
        key = period, rows_of(nodes, self.grid.columns)
        if self._steady and self._steady[0] == key:
            return self._steady[1]
        obstacle = self.grid.obstacle(period, times, self.grid.strip(key[1]))
        if not self.grid.mesh.frame.velocities[period].any():
            self._steady = key, obstacle
        return obstacle

    def _coarser(self) -> Problem | None:
        """A knock-in is a linear problem, and needs no start."""
        grid = self.grid
        if self._plain or not (halves := coarser_intervals(grid.intervals)):
            return None
        coarser = MeshGrid(grid.life, grid.mesh, grid.stretched, halves, grid.steps)
        return type(self)(coarser, self.tolerance).problem
