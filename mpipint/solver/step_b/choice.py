"""Which solver Step (b) gets."""

from petsc4py import PETSc

from mpipint.solver.settings import Recipe
from mpipint.solver.step_b.assembled import AssembledLU, AssembledMultigrid
from mpipint.solver.step_b.base import PREFIX, StepB
from mpipint.solver.step_b.multigrid import Multigrid
from mpipint.solver.step_b.thomas import Thomas
from mpipint.space.stencil import Stencil

_SMALLEST_SINGLE_ALPHA = 1e-4
"""Step (c) magnifies round-off by 1/α, which single precision cannot afford below this."""


def choose_step_b(recipe: Recipe, operator: Stencil, space_ranks: int) -> type[StepB]:
    """The solver named, or for "auto" the tuned one where it applies and PETSc's otherwise."""
    if recipe.step_b != "auto":
        return {"lu": AssembledLU, "mg": AssembledMultigrid}[recipe.step_b]
    options = PETSc.Options().getAll()
    configured = any(key.startswith(PREFIX) and key != PREFIX + "ksp_view" for key in options)
    if len(operator.axes) == 1:
        tuned = space_ranks == 1 and not len(operator.far_values) and not configured
        return Thomas if tuned else AssembledLU
    if recipe.preconditioner.startswith("nkpa"):
        return AssembledLU  # its diagonal jumps by 14 orders of magnitude
    tuned = abs(recipe.alpha) >= _SMALLEST_SINGLE_ALPHA and not configured
    return Multigrid if tuned else AssembledMultigrid
