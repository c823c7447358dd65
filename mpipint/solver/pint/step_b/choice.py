"""Which solver Step (b) gets."""

from mpipint.solver.pint import options
from mpipint.solver.pint.step_b.assembled import AssembledLU, AssembledMultigrid
from mpipint.solver.pint.step_b.base import StepB
from mpipint.solver.pint.step_b.multigrid import Multigrid
from mpipint.solver.pint.step_b.thomas import Thomas
from mpipint.solver.pint.step_b.watched import watched
from mpipint.solver.settings import Recipe
from mpipint.space.stencil import Stencil


def choose_step_b(recipe: Recipe, operator: Stencil, space_ranks: int) -> type[StepB]:
    """The recipe's solver. PETSc options that change it need assembled matrices to act on."""
    flat = len(operator.axes) == 1
    name = recipe.step_b_for(len(operator.axes), space_ranks)
    given = options.given(options.STEP_B).keys() - {"step_b_ksp_view"}
    configured = not all(map(options.only_watches, given))
    if name == "tuned" and (configured or (flat and len(operator.far_values))):
        name = "lu" if flat else "mg"
    if name != "tuned":
        return AssembledMultigrid if name == "mg" else AssembledLU
    kind = Thomas if flat else Multigrid
    return watched(kind) if given else kind
