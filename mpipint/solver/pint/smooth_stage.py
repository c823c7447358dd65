"""A first stage of the preconditioner, for windows in which many jumps happen.

The usual circulant has the jumps that leave a node, but not those that arrive. That is right for
errors which are narrower than a jump. To wider errors the jumps are a diffusion, and a second
circulant with that diffusion removes them.
"""

from dataclasses import replace

from mpipint.arrays import Array
from mpipint.solver.pint.circulant import Circulant
from mpipint.solver.pint.preconditioners import PRECONDITIONERS
from mpipint.solver.pint.step_b.choice import choose_step_b
from mpipint.solver.policy.system import System
from mpipint.solver.problem import Window
from mpipint.solver.settings import Recipe

_MANY_JUMPS = 0.3
"""The jumps that are expected in a window, above which this stage saves more than it costs."""


def is_needed(window: Window, recipe: Recipe) -> bool:
    """Whether the window has enough jumps for this stage, and a band if it has an obstacle.

    A stage leaves a discontinuity at the free boundary. Unless the band smooths it, the next stage
    takes its huge residual for a source, and the two do worse than one.
    """
    if window.obstacle is not None and not recipe.band:
        return False
    jumps = window.integral.rate * (window.end - window.start) if window.integral else 0
    return jumps > _MANY_JUMPS


class SmoothStage:
    """For the windows of one partition. All methods are collective."""

    def __init__(self, system: System, recipe: Recipe) -> None:
        self._recipe = recipe
        kind = choose_step_b(recipe, system.window.operator)
        self._circulant = Circulant(system.partition, recipe.alpha, kind)

    def load(self, system: System) -> None:
        assert system.window.integral
        operator, self._system = system.window.integral.as_diffusion, system
        window = replace(
            system.window,
            operator=operator,
            integral=None,
            obstacle=None,
            source=None,
            variation=None,
        )
        self._diffusion = System(system.partition, window, system.weights, system.past)
        name = "dipole" if self._recipe.preconditioner == "dipole" else "projected"
        self._preconditioner = PRECONDITIONERS[name](self._diffusion, self._circulant, self._recipe)

    def update(self) -> None:
        """Follow a change of policy."""
        self._diffusion.free = self._system.free
        self._preconditioner.update()

    def apply(self, r: Array, z: Array) -> None:
        self._preconditioner.apply(r, z)

    def destroy(self) -> None:
        self._circulant.destroy()
