"""Time steps under an operator with an integral, which is taken implicitly by iteration."""

import math

import numpy as np

from mpipint.arrays import Array
from mpipint.errors import ConvergenceError
from mpipint.kernels import spacetime
from mpipint.solver.integral import DistributedIntegral
from mpipint.solver.solution import TAIL
from mpipint.solver.stepping.base import Fields, Stepper, at_step

_ROUND_OFF = 1e-13
_LEAST_ITERATIONS, _ITERATIONS_PER_JUMP = 200, 50
"""The limit on the iterations. Each leaves about the part j / (1 + j) of the error, if j jumps are
expected in a step."""
_FORCING = 0.1
"""While the integral still changes, a solve need only be this much more exact than that change."""


def advance(
    stepper: Stepper, integrate: DistributedIntegral, steps: slice, fields: Fields, values: Array
) -> None:
    """As `Stepper.advance`. The integral of the latest iterate is a source. Collective."""
    window, tolerance, work = stepper.window, stepper.tolerance, stepper.work
    assert window.integral
    rate = window.integral.rate
    limit = _LEAST_ITERATIONS + int(_ITERATIONS_PER_JUMP * rate * window.step)
    for n, step in enumerate(range(steps.start, steps.stop)):
        source, obstacle = (at_step(field, n) for field in fields)
        slices, u = values[n : n + TAIL + 1], values[n + TAIL : n + TAIL + 1]
        spacetime.predict(slices[:TAIL], step, source, obstacle, u)
        integral = integrate(u)
        residual = work.residual
        looser = 1.0
        # An iteration leaves between 0 and this part of each error. So it is over-relaxed for the
        # middle of that range.
        left = rate / (rate + stepper.weights[step, 0])
        for _ in range(limit):
            stepper.tolerance = tolerance._replace(residual=looser * tolerance.residual)
            work.residual = residual
            stepper.advance(
                slice(step, step + 1), (source + integral, obstacle), slices, guessed=True
            )
            stepper.tolerance = tolerance
            change = integrate(u) - integral
            excess = _excess(stepper, change, integral)
            integral += change / (1 - left / 2)
            if excess <= 1 and looser == 1:
                break
            looser = max(_FORCING * excess, 1.0)
        else:
            raise ConvergenceError("the jump integral of a time step does not settle")


def _excess(stepper: Stepper, change: Array, integral: Array) -> float:
    """By what factor the change in the integral must still fall. Collective."""
    figures = abs(change).max(initial=0), abs(integral).max(initial=0), np.vdot(change, change)
    every = np.array(stepper.comm.allgather(figures) if stepper.comm.size > 1 else [figures])
    largest, size = every[:, :2].max(axis=0)
    if largest <= _ROUND_OFF * size:
        return 0.0
    rms = math.sqrt(every[:, 2].sum() / math.prod(stepper.window.operator.shape))
    return spacetime.excess(largest, rms, *stepper.tolerance)
