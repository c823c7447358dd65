"""The grids of earlier releases, whose checkpoints do not store their meshes.

They name an edition instead: 1 for release bfc4ef4, and 2 for release 72059f4. A checkpoint keeps
its edition for good. Whoever retunes a design must first copy it to here; the stored checkpoints in
the tests show when that is needed.
"""

from mpipint.compat.meshes import edition_1
from mpipint.finance.contract import Contract
from mpipint.finance.models import TwoAsset
from mpipint.pde import meshes, timeline
from mpipint.pde.discretisation import Discretisation
from mpipint.pde.life import Life
from mpipint.pde.mesh import Mesh
from mpipint.pde.meshes.margins import Aim


class Edition:
    """How grids are made. Without a `number` that is as today."""

    def __init__(self, number: int | None) -> None:
        self._number = number
        self.discretisation = edition_1.FirstDiscretisation if number == 1 else Discretisation
        self.doubled_all_axes = number == 1
        """Whether a price came from grids that doubled along all axes, from the coarsest one up.
        Those grids converge late, and need a more cautious estimate."""
        self.is_released = number is not None

    def usual_windows(self, contract: Contract, relative_tol: float) -> int:
        if self.is_released and contract.exercise == "american":
            return 3 if relative_tol >= 5e-8 else 6
        return timeline.usual_windows(contract, relative_tol)

    def design(self, life: Life, aim: Aim) -> Mesh:
        is_old = self._number == 1 and not isinstance(life.model, TwoAsset)
        return (edition_1.mesh if is_old else meshes.design)(life, aim)
