"""Time steps under an operator with an integral, which is taken implicitly by iteration."""

import math

import numpy as np
from mpi4py import MPI

from mpipint.arrays import Array
from mpipint.errors import ConvergenceError
from mpipint.kernels import spacetime
from mpipint.solver.lines import Lines
from mpipint.solver.solution import TAIL
from mpipint.solver.stepping.base import Fields, Stepper

_ROUND_OFF = 1e-13
_LEAST_ITERATIONS, _ITERATIONS_PER_JUMP = 50, 50
"""The limit on the iterations. Each leaves about the part j / (1 + j) of the error, if j jumps are
expected in a step."""


def advance(stepper: Stepper, lines: Lines, steps: slice, fields: Fields, values: Array) -> None:
    """As `Stepper.advance`. The integral of the latest iterate is a source. Collective."""
    window, comm, tolerance = stepper.window, stepper.comm, stepper.tolerance
    assert window.integral
    jumps, nodes = window.integral.rate * window.step, math.prod(window.operator.shape)
    for n, step in enumerate(range(steps.start, steps.stop)):
        source, obstacle = (field[n % len(field)][None] for field in fields)
        slices, u = values[n : n + TAIL + 1], values[n + TAIL : n + TAIL + 1]
        spacetime.predict(slices[:TAIL], step, obstacle, u)
        integral = lines(u)
        for _ in range(_LEAST_ITERATIONS + int(_ITERATIONS_PER_JUMP * jumps)):
            stepper.advance(slice(step, step + 1), (source + integral, obstacle), slices, True)
            change, integral = integral, lines(u)
            change -= integral
            largest, size = abs(change).max(initial=0), abs(integral).max(initial=0)
            squares = np.vdot(change, change)
            if comm.size > 1:
                largest, size = (comm.allreduce(each, MPI.MAX) for each in (largest, size))
                squares = comm.allreduce(squares)
            excess = spacetime.excess(largest, math.sqrt(squares / nodes), *tolerance)
            if excess <= 1 or largest <= _ROUND_OFF * size:
                break
        else:
            raise ConvergenceError("the jump integral of a time step does not settle")
