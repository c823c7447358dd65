"""A model of a run's time and traffic on any number of ranks. docs/cluster.md gives its terms."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import nnls

from mpipint.arrays import Array
from mpipint.kernels.lanes import LANES
from mpipint.kernels.multigrid import OVERLAP
from mpipint.parallel.layout import shares
from mpipint.solver.running.sizing import Plan, Size
from mpipint.solver.settings import Recipe, Solver
from mpipint.studies.records import Record

_REPEATED = {"coarsen", "other"}
"""The phases in which every rank works on the whole spatial grid."""
_ONCE = {"setup", "start", *_REPEATED}
_PER_POLICY = {"policy", "dipoles"}
_BAND_ROUNDS = 4
"""The exchanges among space ranks that one relaxation of the band and the dipoles take."""


class Grid(NamedTuple):
    """One grid of a run, in one window, and the iterations that it takes."""

    shape: tuple[int, int]
    steps: int
    policy: int
    gmres: int

    @classmethod
    def from_level(cls, level: Mapping[str, Any]) -> "Grid":
        shape = level["ns"] + 1, (level["nv"] or 0) + 1
        return cls(shape, level["nt"], level["policy_iterations"], level["gmres_iterations"])

    @property
    def recipe(self) -> Recipe:
        return Recipe.fast(1 if self.shape[1] == 1 else 2)

    def plan(self, ranks: int, space_ranks: int | None) -> Plan:
        return Plan(
            Size(self.shape, (self.steps,)),
            Solver("pint", space_ranks=space_ranks),
            self.recipe,
            ranks,
        )

    @property
    def products(self) -> float:
        """About how often M is applied, to all nodes or to the band: twice in each iteration of
        GMRES, and twice for each policy."""
        return 2 * self.gmres + 2 * self.policy + 1


class Traffic(NamedTuple):
    """What all ranks together send. `rounds` are the waits that one rank has, each a latency."""

    transposed: float
    halo: float
    rounds: float


def traffic(grid: Grid, plan: Plan) -> Traffic:
    """The transposes are exact. The halos rest on `Grid.products`."""
    (rows, columns), layout = grid.shape, plan.layout
    time_ranks, space_ranks = layout.time_ranks, layout.space_ranks
    tuned = plan.recipe.step_b_for(plan.size.dimensions, space_ranks) == "tuned"
    item, lanes = 4 if tuned and columns > 1 else 8, LANES if tuned else 1
    slices = _lengths(grid.steps, time_ranks)
    widths = 2 * lanes * -(-_lengths(plan.frequencies, time_ranks) // lanes)
    moved = 0
    for strip in _lengths(rows, space_ranks) * columns:
        nodes = _lengths(strip, time_ranks)
        moved += (grid.steps + widths.sum()) * strip - (slices + widths) @ nodes

    in_time = 8 * (np.count_nonzero(slices) - 1) * rows * columns * grid.products
    cuts, recipe = 2 * (space_ranks - 1) * columns, plan.recipe
    levels = max(math.ceil(math.log2(rows / 4)), 1) if space_ranks > 1 and columns > 1 else 0
    policy_rows = recipe.band + 1 + 2 * recipe.dipole_reach
    in_space = cuts * (
        grid.steps * (8 * grid.products + policy_rows * grid.policy)
        + max(2 * levels - 1, 0) * OVERLAP * item * widths.sum() * grid.gmres
    )

    reduction, split = math.ceil(math.log2(plan.ranks)), space_ranks > 1
    per_iteration = 4 * (time_ranks - 1) + 2 * reduction + split * (4 * levels + _BAND_ROUNDS)
    per_product = (time_ranks > 1) + 2 * split
    per_policy = 2 * reduction + split * 4 * _BAND_ROUNDS
    rounds = grid.gmres * per_iteration + grid.products * per_product + grid.policy * per_policy
    return Traffic(
        2.0 * item * int(moved) * grid.gmres, in_time + in_space, rounds + 20 * reduction
    )


def _lengths(total: int, parts: int) -> Array:
    return np.array([len(share) for share in shares(int(total), parts)])


@dataclass(frozen=True)
class CostModel:
    """Each phase costs a + b · nodes + c · unknowns, once or per iteration, on the fullest rank."""

    rates: dict[str, Array]
    """(a, b, c) in seconds, by phase."""
    stepping: float
    """Seconds per unknown."""
    latency: float
    bandwidth: float

    @classmethod
    def fitted(
        cls, runs: Sequence[Record], stepping: Record, latency: float, bandwidth: float
    ) -> "CostModel":
        """From the records of one-rank runs of different shapes, by least relative error."""
        rates = {}
        for phase in runs[0]["phases"]:
            times = np.array([max(run["phases"][phase]["max"], 1e-6) for run in runs])
            work = np.array(
                [sum(_work(phase, g, g.plan(1, None)) for g in grids_of(run)) for run in runs]
            )
            scaled = work / times[:, None]
            rates[phase] = nnls(scaled / scaled.max(axis=0), np.ones(len(runs)))[0] / scaled.max(
                axis=0
            )
        (grid,) = grids_of(stepping)
        return cls(
            rates,
            stepping["result"]["seconds"] / (math.prod(grid.shape) * grid.steps),
            latency,
            bandwidth,
        )

    def seconds(
        self, grids: Sequence[Grid], ranks: int, space_ranks: int | None = None
    ) -> dict[str, float]:
        """The time in computing, in set-up that every rank repeats, and in messages."""
        parts = dict.fromkeys(("compute", "repeated", "messages"), 0.0)
        for grid in grids:
            plan = grid.plan(ranks, space_ranks)
            for phase, rate in self.rates.items():
                parts["repeated" if phase in _REPEATED else "compute"] += float(
                    rate @ _work(phase, grid, plan)
                )
            sent = traffic(grid, plan)
            last_slices = 2 * 3 * 8 * math.prod(grid.shape) * (ranks > 1)  # reduced to all ranks
            volume = (sent.transposed + sent.halo) / (ranks - plan.idle_ranks) + last_slices
            parts["messages"] += sent.rounds * self.latency + volume / self.bandwidth
        return parts

    def stepping_seconds(self, grid: Grid) -> float:
        return self.stepping * math.prod(grid.shape) * grid.steps

    def crossover(self, grids: Sequence[Grid], most: int = 1024) -> int | None:
        """The fewest ranks on which parallel in time is projected to beat stepping."""
        counts = [*range(1, 17), *(2**k for k in range(5, most.bit_length()))]
        rival = self.stepping_seconds(grids[-1])
        return next((n for n in counts if sum(self.seconds(grids, n).values()) < rival), None)


def grids_of(run: Record) -> list[Grid]:
    return [Grid.from_level(level) for level in run["result"]["levels"]]


def _work(phase: str, grid: Grid, plan: Plan) -> Array:
    """How many calls, nodes and unknowns a phase takes on the fullest rank."""
    (rows, columns), layout = grid.shape, plan.layout
    strip: float = -(-rows // layout.space_ranks)
    slices = -(-grid.steps // layout.time_ranks)
    if phase in _ONCE:
        return np.array(
            [1, (rows if phase in _REPEATED else strip) * columns, strip * columns * slices], float
        )
    if phase == "band":  # it lies in a few strips, which find its residuals and then share it out
        strip = (strip + rows / min(layout.space_ranks, 2)) / 2
    if phase == "step_b":
        strip = min(strip + 2 * OVERLAP * (layout.space_ranks > 1), rows)
        slices = 2 * LANES * -(-plan.frequencies // (layout.time_ranks * LANES))
    # The transforms work on whole series, so what they cost per node is shared out as well.
    nodes = strip * columns / (layout.time_ranks if phase in ("step_a", "step_c") else 1)
    return (grid.policy if phase in _PER_POLICY else grid.gmres) * np.array(
        [1, nodes, strip * columns * slices], float
    )
