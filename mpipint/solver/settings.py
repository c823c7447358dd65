"""What a user may choose about the solver, and the recipes that the choices adjust."""

import os
from dataclasses import KW_ONLY, dataclass, replace

from mpipint import checks
from mpipint.errors import InputError

METHODS = ("auto", "pint", "stepping", "direct")
PRECONDITIONERS = ("dipole", "projected", "nkpa", "nkpa-mode")
STEP_B_SOLVERS = ("auto", "mg", "lu")
LONG_RESTART = 30
LONGEST_SOLVE = 200
_SMALLEST_SINGLE_ALPHA = 1e-4
"""Step (c) magnifies round-off by 1/α, which single precision cannot afford below this."""


@dataclass(frozen=True)
class Solver:
    """How to solve. The price stays the same, within the tolerance.

    Args:
        method: "pint" (parallel in time), "stepping" (sequential), "direct" (all at once by sparse
            LU), or "auto" for the faster of the first two on each grid. Grids that serve only the
            error estimate, or as a start, are solved as by "auto" under "pint" too.
        preconditioner: "dipole" (the default), "projected", "nkpa" or "nkpa-mode".
        alpha: The corner entry α of the circulant. Its size is at least 1e-12, and below 1.
        step_b: "auto" for the tuned kernels, or PETSc's own "mg" or "lu".
        space_ranks: How many ranks share each time slice. By default it is chosen for each grid.
            Stepping then uses all ranks if this is their number, and else one.
        checkpoint: A file to save the state in, also on SIGTERM or SIGUSR1. If it exists, the run
            resumes from it.
        checkpoint_interval: The seconds between two saves.

    Example:
        >>> model = mp.BlackScholes(spot=100, rate=0.03, vol=0.15)
        >>> mp.price(mp.Contract("put", 100, 1), model, solver=mp.Solver("pint")).method
        'pint'
    """

    method: str = "auto"
    _: KW_ONLY
    preconditioner: str | None = None
    alpha: float | None = None
    step_b: str = "auto"
    space_ranks: int | None = None
    checkpoint: str | os.PathLike[str] | None = None
    checkpoint_interval: float = 600.0

    def __post_init__(self) -> None:
        checks.choice("method", self.method, METHODS)
        checks.choice("step_b", self.step_b, STEP_B_SOLVERS)
        checks.number("checkpoint_interval", self.checkpoint_interval, 0)
        if self.preconditioner is not None:
            checks.choice("preconditioner", self.preconditioner, PRECONDITIONERS)
        if self.space_ranks is not None:
            checks.count("space_ranks", self.space_ranks, 1)
        if self.alpha is not None and not 1e-12 <= abs(checks.number("alpha", self.alpha)) < 1:
            raise InputError(f"must satisfy 1e-12 <= |alpha| < 1, not be {self.alpha}", "alpha")

    @property
    def shared(self) -> "Solver":
        """What the ranks must agree on. Each may have its own path to the checkpoint."""
        return replace(self, checkpoint=None if self.checkpoint is None else "")

    @property
    def is_sequential(self) -> bool:
        """Whether one rank alone would take time steps."""
        return self.method == "stepping" or (self.method == "auto" and not self.tunes_pint)

    @property
    def tunes_pint(self) -> bool:
        """Whether a choice was made that turns "auto" into "pint"."""
        return bool(self.preconditioner or self.alpha or self.space_ranks) or self.step_b != "auto"


@dataclass(frozen=True)
class Recipe:
    """The parts of the all-at-once method. The defaults are the fast recipe in 2D."""

    start: str = "nested"
    """"nested" from a coarser grid, or the paper's "payoff" or "european"."""
    forcing: float | None = 0.025
    """The factor by which each linear solve cuts its residual. None is the paper's route: solve
    to 1e-10 of the right-hand side, and compare Mv − f with v − φ unscaled."""
    preconditioner: str = "dipole"
    dipole_reach: int = 8
    """How many nodes from the free boundary get an image. The band leaves a residual at its rim."""
    alpha: float = -0.003
    step_b: str = "auto"
    band: int = 7
    """How many nodes to either side of the free boundary are relaxed. 0 turns that off."""
    sweeps: int = 8
    """How many sweeps one relaxation of the band makes."""
    rejoins: bool = True
    """As in `Band`. It keeps the counts those of one rank, and pays if the tolerance is tight."""
    restart: int = 2
    """The iterations after which GMRES restarts. Each costs two vectors."""
    most_gmres: int = 2
    """The iterations after which a linear solve is cut short, so that the policy can catch up."""
    most_passes: int = 1
    """How often the preconditioner may be applied in one iteration, where that converges slowly."""
    may_step: bool = False
    """Whether sequential steps take over if the method fails."""

    @classmethod
    def fast(cls, dimensions: int) -> "Recipe":
        """The more axes, the fewer nodes each has, and the larger a part of the grid a band is."""
        if dimensions == 1:
            return cls(dipole_reach=13, band=12, sweeps=12, restart=3, most_gmres=3)
        return cls() if dimensions == 2 else cls(dipole_reach=4, band=3, sweeps=4)

    @classmethod
    def paper(cls, dimensions: int) -> "Recipe":
        start, name = ("payoff", "nkpa") if dimensions == 1 else ("european", "projected")
        return cls(start, None, name, alpha=1e-8).with_full_solves(LONG_RESTART)

    def with_full_solves(self, restart: int) -> "Recipe":
        """Without the band, and with linear solves that go on until they reach their target."""
        return replace(self, band=0, restart=restart, most_gmres=LONGEST_SOLVE)

    def step_b_for(self, dimensions: int, separable: bool) -> str:
        """PETSc's "mg" or "lu", or else one of the tuned solvers: "modes" or "rows"."""
        if self.step_b != "auto":
            return self.step_b
        if dimensions == 1:
            return "modes" if separable else "lu"
        if self.preconditioner.startswith("nkpa"):
            return "lu"  # its diagonal jumps by 14 orders of magnitude
        if separable:
            return "modes"
        return "rows" if self.is_single(dimensions) else "mg"

    def is_single(self, dimensions: int) -> bool:
        """Whether a tuned Step (b) works in single precision. In 1D that would save nothing."""
        return dimensions > 1 and abs(self.alpha) >= _SMALLEST_SINGLE_ALPHA

    def adjusted(self, solver: Solver) -> "Recipe":
        """With the user's choices. NKPA is only any good on the paper's route from the payoff."""
        name = solver.preconditioner or self.preconditioner
        base = Recipe.paper(1) if name.startswith("nkpa") else self
        step_b = self.step_b if solver.step_b == "auto" else solver.step_b
        recipe = replace(base, preconditioner=name, alpha=solver.alpha or base.alpha, step_b=step_b)
        recipe = replace(recipe, may_step=solver.method == "auto")
        return recipe if name == "dipole" else recipe.with_full_solves(LONG_RESTART)
