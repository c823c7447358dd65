"""A mesh: all that is chosen about the grids of one price, but for how fine they are."""

import math
from collections.abc import Callable
from dataclasses import asdict, astuple, dataclass, replace
from functools import cached_property
from typing import Any, get_args

import numpy as np

from mpipint.arrays import Array, Indices, Mask
from mpipint.finance.models import Model
from mpipint.pde.charts import Chart, Direct
from mpipint.pde.life import Life
from mpipint.pde.timeline import BASE_STEPS, Span
from mpipint.space.axis import AnyAxis, Axis, FocusedAxis, SquaredAxis

NO_WALLS = -math.inf, math.inf
_TIGHT_FOCUS, _LOOSE_FOCUS = 0.04, 0.08
"""As in `FocusedAxis`. They shrink the cells there to about a quarter and to two fifths."""
_AXES = {kind.__name__: kind for kind in get_args(AnyAxis)}


@dataclass(frozen=True, eq=False)
class Frame:
    """A factor on the assets' prices at all nodes, which is 1 today.

    A frame that follows the drift takes it out of the PDE, so that the payoff's kink stays among
    the fine cells however small the volatility.
    """

    times: Array
    """Those of the dates."""
    velocities: Array
    """(periods, assets): the rate at which its logarithm grows between dates."""
    drops: Array
    """(periods, assets): by how much that falls at the start of each period."""

    @classmethod
    def of(cls, life: Life, velocities: Array | None = None, drops: Array | None = None) -> "Frame":
        """By default it is at rest."""
        rest = np.zeros((len(life.periods), len(life.model.spots)))
        times = np.array([date.time for date in life.dates])
        return cls(times, *(rest if part is None else part for part in (velocities, drops)))

    @cached_property
    def _offsets(self) -> Array:
        travel = self.velocities * np.diff(self.times)[:, None]
        return np.asarray(np.cumsum(travel - self.drops, axis=0) - travel)

    def at(self, period: int | Indices, times: Array) -> Array:
        """(assets, times), within a period or within one for each time."""
        elapsed = (times - self.times[period])[:, None]
        return np.exp(self._offsets[period] + self.velocities[period] * elapsed).T


@dataclass(frozen=True, eq=False, kw_only=True)
class Mesh:
    chart: Chart
    axes: tuple[AnyAxis, ...]
    frame: Frame
    spans: tuple[Span, ...] = ()
    """The windows, from maturity back to today."""
    base_steps: int = BASE_STEPS
    """Those that the spans are made for."""
    walls: tuple[float, float] = NO_WALLS
    """Where the first axis ends in a barrier. One that is out of reach is left out."""

    scale: float
    """About the largest value that the option can have."""
    deviation: float
    """The standard deviation of the first coordinate at maturity."""
    monotone: bool = True
    """As in `drift_diffusion`. Without it, a value that is smooth keeps its second order."""
    centred: bool = False
    """Whether the axes after the first are coarse, and have a node at the spot."""
    linked: bool = False
    """Whether the axes after the first must be refined together."""
    is_tuned: bool = True
    """Whether it is known that the domain is wide enough."""
    is_rough: bool = False
    """Whether the value bends sharply across both axes near the spot. Grids then converge late."""

    resolves: Callable[[Array], bool] = lambda x: True
    """Whether these nodes along the first axis show all features of the value that matter. The
    error estimate compares grids, and so is blind to what none of them shows."""
    least_steps: float = 0.0
    """The time steps that show them."""
    follow: Callable[[Model], tuple[Chart, Frame]] | None = None
    """The chart and the frame for a slightly different model, if they must change with it."""

    @property
    def has_walls(self) -> bool:
        return self.walls != NO_WALLS

    @property
    def wall_ends(self) -> list[int]:
        """Those of 0 and −1 at which the first axis ends in a barrier."""
        return [end for end in (0, -1) if math.isfinite(self.walls[end])]

    def between_walls(self, x: Array) -> Mask:
        return (self.walls[0] < x) & (x < self.walls[1])

    def open_ends(self, life: Life, axis: int) -> tuple[int, ...]:
        """Those of 0 and −1 at which an axis cuts off states that can be reached."""
        dynamics, chart = life.dynamics[0], self.chart
        closed = [] if axis else self.wall_ends
        is_positive = list(dynamics.start)[axis] in dynamics.positive
        if is_positive and isinstance(chart, Direct) and not chart.scales[axis].log:
            closed = [*closed, 0]
        return tuple(end for end in (0, -1) if end not in closed)

    def with_others_of(self, other: "Mesh") -> "Mesh":
        """With another mesh's windows, and its axes after the first."""
        assert isinstance(self.chart, Direct)
        assert isinstance(other.chart, Direct)
        chart = replace(self.chart, scales=(self.chart.scales[0], *other.chart.scales[1:]))
        return replace(self, chart=chart, axes=(self.axes[0], *other.axes[1:]), spans=other.spans)

    def focused(self, life: Life, *, tightly: bool) -> "Mesh":
        """With the nodes drawn towards today's state: along the first axis, or `tightly` along the
        second too if it allows that."""
        point = self.chart.locate(np.array(life.state())[:, None])[:, 0]
        count = 2 if tightly and not (self.linked or self.centred) else 1
        axes, part = list(self.axes), _TIGHT_FOCUS if tightly else _LOOSE_FOCUS
        for k, axis in enumerate(axes[:count]):
            if isinstance(axis, Axis | SquaredAxis):
                axes[k] = FocusedAxis(axis, float(point[k]), axis.base, part)
        return replace(self, axes=tuple(axes))

    def staggered(self) -> "Mesh":
        """With axes of variances that suit extrapolation."""
        axes = (replace(x, staggered=True) if isinstance(x, SquaredAxis) else x for x in self.axes)
        return replace(self, axes=tuple(axes))

    def halved(self) -> "Mesh":
        """With a coarsest grid that is half as fine."""
        axes = tuple(replace(axis, base=axis.base // 2) for axis in self.axes)
        return replace(self, axes=axes, base_steps=self.base_steps // 2)

    def under(self, model: Model) -> "Mesh":
        """The same nodes for a slightly different model."""
        if not self.follow:
            return self
        chart, frame = self.follow(model)
        return replace(self, chart=chart, frame=frame)

    def stored(self) -> dict[str, Any]:
        """The axes, the frame and the windows as JSON, for a checkpoint."""
        return {
            "axes": [[type(axis).__name__, asdict(axis)] for axis in self.axes],
            "frame": [part.tolist() for part in astuple(self.frame)],
            "spans": list(map(astuple, self.spans)),
            "walls": [wall if math.isfinite(wall) else None for wall in self.walls],
        }

    def restored(self, stored: dict[str, Any]) -> "Mesh":
        """With the choices of a checkpoint, whatever this version would choose.

        One that is for other dates is left to the checkpoint to refuse.
        """
        frame = Frame(*map(np.array, stored["frame"]))
        if frame.times.shape != self.frame.times.shape or len(stored["axes"]) != len(self.axes):
            return self
        axes = tuple(
            _AXES[kind](**{k: tuple(x) if isinstance(x, list) else x for k, x in fields.items()})
            for kind, fields in stored["axes"]
        )
        spans = tuple(Span(*span) for span in stored["spans"])
        low, high = (
            x if x is not None else none for x, none in zip(stored["walls"], NO_WALLS, strict=True)
        )
        return replace(self, axes=axes, frame=frame, spans=spans, walls=(low, high))
