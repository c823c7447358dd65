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
from mpipint.parallel.layout import divided_up, pipeline_pieces, shares
from mpipint.pricing.result import intervals
from mpipint.solver.running.sizing import Plan, Size
from mpipint.solver.settings import Recipe, Solver
from mpipint.studies.scaling.records import Record

_ONCE = {"setup", "start", "coarsen", "other"}
_PER_POLICY = {"policy", "dipoles"}
_BAND_ROUNDS = 4
"""The exchanges among space ranks that one relaxation of the band and the dipoles take."""
_TRANSPOSES, _REDUCTIONS_IN_SET_UP = 4, 20
"""The transposes in one solve with the circulant, and the reductions that one grid needs once."""
MOST_RANKS = 1024
_BAND_SHARE = 0.25
"""The part of the rows in which the band is assumed to lie. Their strips have all its work."""


class GridWork(NamedTuple):
    """One grid of an example, in one window, and the iterations that it takes."""

    shape: tuple[int, ...]
    steps: int
    policy: int
    gmres: int

    @classmethod
    def from_level(cls, level: Mapping[str, Any]) -> "GridWork":
        shape = tuple(n + 1 for n in intervals(level))
        return cls(shape, level["nt"], level["policy_iterations"], level["gmres_iterations"])

    @property
    def recipe(self) -> Recipe:
        return Recipe.fast(len(self.shape))

    @property
    def columns(self) -> int:
        return math.prod(self.shape[1:])

    @property
    def unknowns(self) -> int:
        return math.prod(self.shape) * self.steps

    def plan(self, ranks: int, space_ranks: int | None) -> Plan:
        return Plan(
            Size(self.shape, (self.steps,), separable=len(self.shape) != 2),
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
    dipoles: float
    rounds: float


def traffic(grid: GridWork, plan: Plan) -> Traffic:
    """The transposes are exact. The halos rest on `GridWork.products`."""
    rows = grid.shape[0]
    columns = grid.columns
    layout = plan.layout
    time_ranks, space_ranks = layout.time_ranks, layout.space_ranks
    by_rows = plan.step_b == "rows"
    item = 4 if plan.recipe.is_single(len(grid.shape)) else 8
    lanes = LANES if by_rows else 1
    slices = _lengths(grid.steps, time_ranks)
    widths = 2 * lanes * divided_up(_lengths(plan.frequencies, time_ranks), lanes)
    moved = 0
    for strip in _lengths(rows, space_ranks) * columns:
        nodes = _lengths(strip, time_ranks)
        moved += (grid.steps + widths.sum()) * strip - (slices + widths) @ nodes

    order = 2 if len(grid.shape) > 2 else 1  # the paper's examples take backward Euler steps
    in_time = 8 * order * (np.count_nonzero(slices) - 1) * rows * columns * grid.products
    cuts = 2 * (space_ranks - 1) * columns
    recipe = plan.recipe
    levels = max(math.ceil(math.log2(rows / 4)), 1) if by_rows else 0
    policy_rows = recipe.band + 1 + 2 * recipe.dipole_reach
    step_b_rows = (2 * levels - 1) * OVERLAP if by_rows else 1
    in_space = cuts * (
        grid.steps * (8 * grid.products + policy_rows * grid.policy)
        + step_b_rows * item * widths.sum() * grid.gmres
    )
    # Every space rank gets the charges of all dipoles, and for each policy two indices.
    dipoles = cuts / 2 * grid.steps * recipe.dipole_reach * 8 * (grid.gmres + 2 * grid.policy)

    reduction = math.ceil(math.log2(plan.ranks))
    split = space_ranks > 1
    step_b_rounds = (
        4 * levels if by_rows else _pipeline_rounds(columns * widths[0] // 2, space_ranks)
    )
    transposing = _TRANSPOSES * (time_ranks - 1)
    orthogonalising = 2 * reduction
    per_iteration = transposing + orthogonalising + split * (step_b_rounds + _BAND_ROUNDS)
    per_product = (time_ranks > 1) + 2 * split  # a halo from before, and one from either side
    per_policy = 2 * reduction + split * 4 * _BAND_ROUNDS
    rounds = grid.gmres * per_iteration + grid.products * per_product + grid.policy * per_policy
    return Traffic(
        2.0 * item * int(moved) * grid.gmres,
        in_time + in_space,
        dipoles,
        rounds + _REDUCTIONS_IN_SET_UP * reduction,
    )


def _pipeline_rounds(systems: int, ranks: int) -> int:
    return 2 * (pipeline_pieces(systems, ranks) + ranks - 1)


def _lengths(total: int, parts: int) -> Array:
    return np.array([len(share) for share in shares(int(total), parts)])


@dataclass(frozen=True)
class CostModel:
    """Each phase costs a + b · nodes + c · unknowns, once or per iteration, on the fullest rank."""

    rates: dict[str, Array]
    """(a, b, c) in seconds, by phase."""
    stepping: Record
    """A run of it on one rank."""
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
            sizes = scaled.max(axis=0)
            rates[phase] = nnls(scaled / sizes, np.ones(len(runs)))[0] / sizes
        return cls(rates, stepping, latency, bandwidth)

    def seconds(
        self, grids: Sequence[GridWork], ranks: int, space_ranks: int | None = None
    ) -> dict[str, float]:
        """The time in computing, in set-up that the time ranks repeat, and in messages."""
        parts = dict.fromkeys(("compute", "repeated", "messages"), 0.0)
        for grid in grids:
            plan = grid.plan(ranks, space_ranks)
            for phase, rate in self.rates.items():
                costs = rate * _work(phase, grid, plan)
                parts["repeated" if phase in _ONCE else "compute"] += costs[:2].sum()
                parts["compute"] += costs[2]
            sent = traffic(grid, plan)
            volume = (sent.transposed + sent.halo + sent.dipoles) / (ranks - plan.idle_ranks)
            if plan.layout.time_ranks > 1:
                volume += 8 * 3 * plan.strip  # the last three slices
            parts["messages"] += sent.rounds * self.latency + volume / self.bandwidth
        return parts

    def stepping_seconds(self, grid: GridWork, ranks: int = 1) -> float:
        """One step at a time, with the ranks spent on space alone, at one rank's rates."""
        (measured,) = grids_of(self.stepping)
        rows = grid.shape[0]
        band, modes = (self.stepping["phases"].get(n, {"max": 0})["max"] for n in ("band", "modes"))
        rest = self.stepping["result"]["seconds"] - band - modes
        modes *= sum(grid.shape[1:]) / max(sum(measured.shape[1:]), 1)
        ranks = min(ranks, rows)
        share = divided_up(rows, ranks) / rows
        seconds = (rest + modes) * share + band * min(share / _BAND_SHARE, 1)
        seconds *= grid.unknowns / measured.unknowns
        if ranks == 1:
            return float(seconds)
        rounds = _pipeline_rounds(grid.columns, ranks) + 2 * math.log2(ranks) + 2 * _BAND_ROUNDS
        volume = 8 * grid.columns * (2 * _BAND_ROUNDS + grid.recipe.dipole_reach)
        cycles = grid.steps * measured.policy / measured.steps
        return float(seconds + cycles * (rounds * self.latency + volume / self.bandwidth))

    def crossover(self, grids: Sequence[GridWork], most: int = MOST_RANKS) -> int | None:
        """The fewest ranks on which parallel in time is projected to beat stepping."""
        counts = [*range(1, 17), *(2**k for k in range(5, most.bit_length()))]
        rival = self.stepping_seconds(grids[-1])
        return next((n for n in counts if sum(self.seconds(grids, n).values()) < rival), None)


def grids_of(run: Record) -> list[GridWork]:
    return [GridWork.from_level(level) for level in run["result"]["levels"]]


def _work(phase: str, grid: GridWork, plan: Plan) -> Array:
    """How many calls, nodes and unknowns a phase takes on the fullest rank."""
    rows = grid.shape[0]
    columns = grid.columns
    layout = plan.layout
    strip: float = divided_up(rows, layout.space_ranks)
    slices = divided_up(grid.steps, layout.time_ranks)
    if phase in _ONCE:
        return np.array([1, strip * columns, strip * columns * slices], float)
    if phase == "band":  # its strips find its residuals, and then share it out
        strip = (strip + min(strip / _BAND_SHARE, rows)) / 2
    if phase == "step_b" and plan.step_b == "rows":
        strip = min(strip + 2 * OVERLAP * (layout.space_ranks > 1), rows)
        slices = 2 * LANES * divided_up(plan.frequencies, layout.time_ranks * LANES)
    elif phase in ("step_b", "modes"):
        slices = 2 * divided_up(plan.frequencies, layout.time_ranks)
        pieces = pipeline_pieces(columns * slices // 2, layout.space_ranks)
        filling = 1 + (layout.space_ranks - 1) / pieces
        strip *= sum(grid.shape[1:]) if phase == "modes" else filling
    # The transforms work on whole series, so what they cost per node is shared out as well.
    nodes = strip * columns / (layout.time_ranks if phase in ("step_a", "step_c") else 1)
    iterations = grid.policy if phase in _PER_POLICY else grid.gmres
    return iterations * np.array([1, nodes, strip * columns * slices], float)
