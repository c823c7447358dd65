"""Which solver Step (b) gets."""

from mpipint.solver import options
from mpipint.solver.pint.step_b.assembled import AssembledLU, AssembledMultigrid
from mpipint.solver.pint.step_b.base import StepB
from mpipint.solver.pint.step_b.multigrid import Multigrid
from mpipint.solver.pint.step_b.separable import Separable, SingleSeparable
from mpipint.solver.settings import Recipe
from mpipint.space.operator import Operator


def choose_step_b(recipe: Recipe, operator: Operator) -> type[StepB]:
    """The recipe's solver. PETSc's own preconditioners need assembled matrices to act on."""
    dimensions = len(operator.axes)
    name = recipe.step_b_for(dimensions, bool(operator.factors))
    if name in ("modes", "rows") and options.choose_a_preconditioner():
        name = "lu" if dimensions == 1 else "mg"
    if name in ("mg", "lu"):
        return AssembledMultigrid if name == "mg" else AssembledLU
    separable = SingleSeparable if recipe.is_single(dimensions) else Separable
    return Multigrid if name == "rows" else separable
