"""What the steppers have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any

from mpi4py import MPI

from mpipint.arrays import Array
from mpipint.solver.problem import Tolerance, Window, steady
from mpipint.solver.solution import Work
from mpipint.space.operator import Operator

Fields = tuple[Array, Array]
"""What `Window.fields` gives."""


def at_step(field: Array, n: int) -> Array:
    """Row n of a field, as (1, nodes). A field that is constant in time has only one row."""
    return field[n : n + 1] if len(field) > 1 else field


@dataclass
class Stepper(ABC):
    """Takes the steps of a window, and adds what they cost to `work`. Collective."""

    comm: MPI.Intracomm
    window: Window
    weights: Array
    tolerance: Tolerance
    work: Work
    tables: dict[Operator, Any] = field(default_factory=dict)
    """What a stepper has made of its operator, for that of the next window."""

    def __post_init__(self) -> None:  # noqa: B027
        """Prepare for the window, if need be."""

    @abstractmethod
    def advance(self, steps: slice, fields: Fields, values: Array, guessed: bool = False) -> None:
        """Fill `values` after its first three rows, which are the slices before `steps`.

        If they are `guessed`, the rows to be filled hold a good start. The window's integral is
        left to the caller, who can add it to the source.
        """

    def destroy(self) -> None:  # noqa: B027
        """Release what is held outside Python, if anything."""

    def note(self, iterations: int, residual: float) -> None:
        self.work.policy_iterations += iterations
        self.work.residual = max(self.work.residual, residual)

    def step_by_lu(self, n: int, source: Array, slices: Array) -> None:
        """Fill slices[2] as step n, which has this source. This is slow, but takes any operator."""
        # Imported here, since SciPy's solvers are slow to import and few runs need them.
        from mpipint.solver.policy.direct import single_step

        window = replace(self.window, source=steady(source), integral=None)
        spent = single_step(window, self.weights, n, slices, self.tolerance)
        self.note(spent.policy_iterations, spent.residual)
        self.work.fallbacks += 1
