"""Sequential time steps in 1D."""

from mpipint.arrays import Array
from mpipint.kernels import line
from mpipint.solver.stepping.base import Fields, Stepper, at_step


class LineStepper(Stepper):
    def advance(self, steps: slice, fields: Fields, values: Array, guessed: bool = False) -> None:
        window = self.window
        weights = self.weights[steps]
        n = 0
        operator = window.operator.whole
        source = fields[0]
        stencils = operator.near[None]
        if window.variation:
            offsets, changes = window.variation(window.times[steps], range(operator.shape[0]))
            stencils = stencils.repeat(len(changes), axis=0)
            stencils[:, list(map(operator.offsets.index, offsets))] += changes
        while n < len(weights):
            if not len(operator.far_values):
                n, solves, residual = line.advance(
                    stencils, weights, *fields, self.tolerance.residual, n, values[1:]
                )
                self.note(solves, residual)
            if n < len(weights):
                self.step_by_lu(steps.start + n, at_step(source, n)[0], values[n + 1 : n + 4])
                n += 1
