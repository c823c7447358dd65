"""The assembler: L_h from a model's dynamics and a mesh, on one to four axes."""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from mpipint.arrays import Array
from mpipint.finance.dynamics import Dynamics
from mpipint.pde import jumps
from mpipint.pde.charts import Coefficients
from mpipint.pde.life import Life
from mpipint.pde.mesh import Mesh
from mpipint.solver.problem import Integral
from mpipint.space.differences import drift_diffusion, one_sided
from mpipint.space.operator import Operator
from mpipint.space.stencil import Entry, Stencil

Axes = tuple[Array, ...]

_MARGIN = 2
"""The rows that are assembled beyond those wanted, so that their edges fall outside them."""
_MOST_PECLET = 5
"""Over a whole axis. Its exponential is about the condition number of the eigenvectors."""


class Assembler:
    """For one period of an option's life. L_h acts on the value in the chart's units.

    On a barrier it is 0, so the value there changes only by the source.
    """

    def __init__(self, life: Life, mesh: Mesh, axes: Axes, period: int) -> None:
        self.life, self.mesh, self.axes, self.period = life, mesh, axes, period
        self.dynamics = life.dynamics[period]

    def operator(self, *, jumps_as_diffusion: bool = False) -> Operator:
        """If the dynamics do not vary in time."""
        return self.operator_of(partial(self.of_period, jumps_as_diffusion=jumps_as_diffusion))

    def of_period(self, axes: Axes, jumps_as_diffusion: bool = False) -> Coefficients:
        time = self.life.middles[self.period]
        return self.coefficients(self.dynamics, time, axes, jumps_as_diffusion)

    def operator_of(self, coefficients: Callable[[Axes], Coefficients]) -> Operator:
        """From a function that gives the `Coefficients` on a strip's axes."""

        def build(rows: range) -> Stencil:
            axes, own = self.strip(rows)
            entries = cut(self.entries(axes, coefficients(axes)), own, len(axes))
            return Stencil.of_entries((axes[0][own], *axes[1:]), entries)

        if len(self.axes) == 1:
            return Operator.stored(build(range(len(self.axes[0]))))
        factors = self._factors(coefficients(self.axes)) if self.mesh.chart.is_separable else ()
        return Operator(self.axes, build, factors)

    def integral(self) -> Integral | None:
        """The part of L_h that `operator` leaves out."""
        if not (law := self.dynamics.jumps):
            return None
        apply, transposed = self.arrivals()
        return Integral(apply, law.rate, self.operator(jumps_as_diffusion=True), transposed)

    def arrivals(self) -> tuple[jumps.OnLines, jumps.OnLines]:
        """As `jumps.integral`."""
        law, x, bounded = self.dynamics.jumps, self.axes[0], not self.mesh.chart.grows(0)
        assert law
        rows, many = self.mesh.between_walls(x), len(self.axes) > 1
        return jumps.integral(law, x, bounded, rows, self._between_jumps, many_lines=many)

    def strip(self, rows: range) -> tuple[Axes, slice]:
        """The axes of some rows with a margin, and where those rows are in it."""
        first = max(rows.start - _MARGIN, 0)
        axes = self.axes[0][first : rows.stop + _MARGIN], *self.axes[1:]
        return axes, slice(rows.start - first, rows.stop - first)

    def coefficients(
        self, dynamics: Dynamics, time: Any, axes: Axes, jumps_as_diffusion: bool = False
    ) -> Coefficients:
        points, velocities = points_of(axes), self.mesh.frame.velocities[self.period]
        found = self.mesh.chart.coefficients(dynamics, time, points, velocities)
        if not self.life.discounts:
            found = found._replace(rate=0.0)
        if not dynamics.jumps:
            return found
        if jumps_as_diffusion:
            return jumps.as_diffusion(found, dynamics.jumps, points[0])
        return jumps.local_part(found, dynamics.jumps, points[0], self._between_jumps)

    def entries(
        self, axes: Axes, coefficients: Coefficients, terms: Collection[Any] | None = None
    ) -> list[Entry]:
        """Of all `terms`, or of some: axes, keys of the covariances, and "rate"."""
        chart, points = self.mesh.chart, points_of(axes)
        ys = [chart.differenced(k, z) for k, z in enumerate(axes)]
        entries: list[Entry] = []
        for k, y in enumerate(ys):
            if terms is None or k in terms:
                weights = self._along(k, y, coefficients.drifts[k], coefficients.variances[k])
                entries += [(_steps(len(axes), {k: n - 1}), weights[n]) for n in range(3)]
        for key, covariance in coefficients.covariances.items():
            if terms is None or key in terms:
                entries += self.mixed(ys, key, covariance)
        if terms is None or "rate" in terms:
            entries.append(((0,) * len(axes), -np.asarray(coefficients.rate)))
        for unit in chart.units(points):
            entries = [(steps, _in_units(weights, steps, unit)) for steps, weights in entries]
        if self.mesh.has_walls:
            inside = self.mesh.between_walls(points[0])
            entries = [(steps, weights * inside) for steps, weights in entries]
        return entries

    def _along(self, axis: int, y: Array, drift: Any, variance: Any) -> Array:
        """(3, ...). Where the drift points out of the top, y u' is taken as u if the value grows
        there, and as 0 if not."""
        last = axis - len(self.axes)
        shaped = _on_axis(y, axis, len(self.axes))
        drift, variance, _ = (
            x.swapaxes(last, -1) for x in np.broadcast_arrays(drift, variance, shaped)
        )
        weights = drift_diffusion(y, drift, variance / 2, monotone=self.mesh.monotone)
        if self.mesh.chart.grows(axis):
            weights[1, ..., -1] += np.maximum(drift[..., -1], 0) / y[-1]
        return weights.swapaxes(last, -1)

    def mixed(
        self, ys: Sequence[Array], key: tuple[int, int, int], covariance: Any
    ) -> Iterator[Entry]:
        """On seven points, along one diagonal.

        Near a correlation of ±1 the value hardly varies along the diagonal of that sign, and
        sharply across it. The four corners of the central difference would smear it.
        """
        (a, b, sign), count = key, len(ys)
        for side in (-1, 1):
            slope_a = _on_axis(one_sided(ys[a], side), a, count)
            slope_b = _on_axis(one_sided(ys[b], side * sign), b, count)
            weights = covariance * (slope_a * slope_b / 2)
            less = -weights
            yield _steps(count, {a: side, b: side * sign}), weights
            yield _steps(count, {a: side}), less
            yield _steps(count, {b: side * sign}), less
            yield _steps(count, {}), weights

    def _factors(self, own: Coefficients) -> list[Array]:
        """Those of the Kronecker sum that L_h is, or of one near enough to precondition it."""
        if own.covariances:
            own = self._without_covariances(own)
        factors = [np.zeros((3, len(z))) for z in self.axes]
        for k, factor in enumerate(factors):
            for steps, weights in self.entries(self.axes, own, [k] if k else [k, "rate"]):
                factor[steps[k] + 1] += np.ravel(weights)
        return factors

    def _without_covariances(self, own: Coefficients) -> Coefficients:
        """Strong drift would leave an axis no usable eigenvectors, so diffusion replaces it."""
        variances, drifts = np.array(own.variances), np.array(own.drifts)
        covariance = np.diag(variances)
        for (a, b, _), value in own.covariances.items():
            covariance[a, b] = covariance[b, a] = value
        spectrum = correlation_spectrum(covariance[1:, 1:])
        variances[1:] *= (spectrum[0] + spectrum[-1]) / 2
        most = _MOST_PECLET * variances / [z[-1] - z[0] for z in self.axes]
        kept = drifts.clip(-most, most)
        cells = np.array([np.diff(z).min() for z in self.axes])
        return Coefficients(list(kept), list(variances + abs(drifts - kept) * cells), {}, own.rate)

    @property
    def _between_jumps(self) -> float:
        """What the frame leaves of the asset's mean return between jumps, at today's state."""
        dynamics, state = self.dynamics, self.life.state()
        assert dynamics.jumps
        carry = dynamics.drift(self.life.middles[self.period], *state)[0] / state[0]
        return float(carry - self.mesh.frame.velocities[self.period, 0] - dynamics.jumps.drift)


def correlation_spectrum(covariance: Array) -> Array:
    covariance = covariance + 1e-12 * np.eye(len(covariance))
    deviations = np.sqrt(np.diag(covariance))
    return np.asarray(np.linalg.eigvalsh(covariance / np.outer(deviations, deviations)))


def points_of(axes: Axes) -> list[Array]:
    return [_on_axis(z, k, len(axes)) for k, z in enumerate(axes)]


def cut(entries: list[Entry], rows: slice, dimensions: int) -> list[Entry]:
    """On some of their rows."""
    index = ..., rows, *[slice(None)] * (dimensions - 1)
    return [
        (steps, x[index] if x.ndim >= dimensions and x.shape[-dimensions] > 1 else x)
        for steps, x in entries
    ]


def _on_axis(values: Array, axis: int, dimensions: int) -> Array:
    return values.reshape((1,) * axis + (-1,) + (1,) * (dimensions - axis - 1))


def _steps(dimensions: int, along: dict[int, int]) -> tuple[int, ...]:
    return tuple([along.get(axis, 0) for axis in range(dimensions)])


def _in_units(weights: Array, steps: tuple[int, ...], unit: Array) -> Array:
    """The weights of a neighbour, for unknowns that are the values over `unit`."""
    there = unit
    for axis, step in enumerate(steps):
        if step and unit.shape[axis] > 1:
            there = there.take(np.arange(step, unit.shape[axis] + step), axis, mode="clip")
    return weights if there is unit else weights * (there / unit)
