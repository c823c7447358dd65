"""Which solver Step (b) gets."""

from petsc4py import PETSc

from mpipint.solver.pint.step_b.assembled import AssembledLU, AssembledMultigrid
from mpipint.solver.pint.step_b.base import PREFIX, StepB
from mpipint.solver.pint.step_b.multigrid import Multigrid
from mpipint.solver.pint.step_b.thomas import Thomas
from mpipint.solver.settings import Recipe
from mpipint.space.stencil import Stencil


def choose_step_b(recipe: Recipe, operator: Stencil, space_ranks: int) -> type[StepB]:
    """The recipe's solver. PETSc options for Step (b) need assembled matrices to act on."""
    flat = len(operator.axes) == 1
    name = recipe.step_b_for(len(operator.axes), space_ranks)
    configured = any(
        key.startswith(PREFIX) and key != PREFIX + "ksp_view" for key in PETSc.Options().getAll()
    )
    if name == "tuned" and (configured or (flat and len(operator.far_values))):
        name = "lu" if flat else "mg"
    return {"tuned": Thomas if flat else Multigrid, "mg": AssembledMultigrid, "lu": AssembledLU}[
        name
    ]
