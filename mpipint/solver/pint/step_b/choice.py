"""Which solver Step (b) gets."""

from mpipint.solver.pint import options
from mpipint.solver.pint.step_b.assembled import AssembledLU, AssembledMultigrid
from mpipint.solver.pint.step_b.base import StepB
from mpipint.solver.pint.step_b.multigrid import Multigrid
from mpipint.solver.pint.step_b.separable import Separable, SingleSeparable
from mpipint.solver.pint.step_b.watched import watched
from mpipint.solver.settings import Recipe
from mpipint.space.operator import Operator


def choose_step_b(recipe: Recipe, operator: Operator) -> type[StepB]:
    """The recipe's solver. PETSc options that change it need assembled matrices to act on."""
    dimensions = len(operator.axes)
    name = recipe.step_b_for(dimensions, bool(operator.factors))
    given = options.given(options.STEP_B).keys() - {"step_b_ksp_view"}
    if name in ("modes", "rows") and not all(map(options.only_watches, given)):
        name = "lu" if dimensions == 1 else "mg"
    if name in ("mg", "lu"):
        return AssembledMultigrid if name == "mg" else AssembledLU
    separable = SingleSeparable if recipe.is_single(dimensions) else Separable
    kind = Multigrid if name == "rows" else separable
    return watched(kind) if given else kind
