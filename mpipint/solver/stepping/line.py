"""Sequential time steps in 1D."""

from mpipint.arrays import Array
from mpipint.kernels import line
from mpipint.solver.stepping.base import Stepper


class Line(Stepper):
    def advance(self, steps: slice, values: Array) -> None:
        operator, weights, n = self.window.operator.whole, self.weights[steps], 0
        fields = self.window.fields(steps, slice(0, values.shape[1]))
        while n < len(weights):
            if not len(operator.far_values):
                n, solves, residual = line.advance(
                    operator.near, weights, *fields, self.tolerance.residual, n, values[1:]
                )
                self.note(solves, residual)
            if n < len(weights):
                self.step_by_lu(steps.start + n, values[n + 1 : n + 4])
                n += 1
