"""Prices American options in parallel in time. docs/api.md describes these names.

They are imported on first use, so that importing the package starts neither MPI nor PETSc.
"""

from importlib import import_module
from threading import RLock
from typing import TYPE_CHECKING, Any

from mpipint.compat.pickles import keep_old_modules

if TYPE_CHECKING:
    from mpipint.errors import ConvergenceError, InputError, Interrupted, MpipintError
    from mpipint.finance.contract import Contract
    from mpipint.finance.curve import Curve
    from mpipint.finance.functions import Payoff
    from mpipint.finance.models import (
        CEV,
        SABR,
        Bachelier,
        Bates,
        Black,
        BlackScholes,
        Diffusion,
        Heston,
        Kou,
        LocalVol,
        Merton,
        MultiAsset,
        TwoAsset,
    )
    from mpipint.market.books.book import price_book
    from mpipint.market.calibration.calibrate import calibrate
    from mpipint.market.calibration.calibrated import Calibration
    from mpipint.market.chains.chain import chain
    from mpipint.market.chains.implied import implied_vol
    from mpipint.market.risk.risk import risk
    from mpipint.market.storage import load, save
    from mpipint.plots.figures import plot
    from mpipint.pricing.pricer import price
    from mpipint.pricing.request import Grid
    from mpipint.pricing.result import Result
    from mpipint.solver.obstacle import ObstacleSolution, solve_obstacle
    from mpipint.solver.settings import Solver

__version__ = "1.1.0"
__all__ = [
    "CEV",
    "SABR",
    "Bachelier",
    "Bates",
    "Black",
    "BlackScholes",
    "Calibration",
    "Contract",
    "ConvergenceError",
    "Curve",
    "Diffusion",
    "Grid",
    "Heston",
    "InputError",
    "Interrupted",
    "Kou",
    "LocalVol",
    "Merton",
    "MpipintError",
    "MultiAsset",
    "ObstacleSolution",
    "Payoff",
    "Result",
    "Solver",
    "TwoAsset",
    "calibrate",
    "chain",
    "implied_vol",
    "load",
    "plot",
    "price",
    "price_book",
    "risk",
    "save",
    "solve_obstacle",
]
_MODULES = {
    "errors": ("ConvergenceError", "InputError", "Interrupted", "MpipintError"),
    "finance.contract": ("Contract",),
    "finance.curve": ("Curve",),
    "finance.functions": ("Payoff",),
    "finance.models": (
        *("Bates", "Black", "BlackScholes", "CEV", "Heston", "Kou", "LocalVol", "Merton"),
        *("MultiAsset", "TwoAsset", "SABR", "Bachelier", "Diffusion"),
    ),
    "market.books.book": ("price_book",),
    "market.calibration.calibrated": ("Calibration",),
    "market.calibration.calibrate": ("calibrate",),
    "market.chains.chain": ("chain",),
    "market.chains.implied": ("implied_vol",),
    "market.risk.risk": ("risk",),
    "plots.figures": ("plot",),
    "pricing.pricer": ("price",),
    "pricing.request": ("Grid",),
    "pricing.result": ("Result",),
    "market.storage": ("load", "save"),
    "solver.obstacle": ("ObstacleSolution", "solve_obstacle"),
    "solver.settings": ("Solver",),
}
_NEED_MPI = (
    *(
        "market.books.book",
        "market.calibration.calibrate",
        "market.chains.chain",
        "market.chains.implied",
        "market.risk.risk",
    ),
    *("pricing.pricer", "solver.obstacle"),
)
_STARTING = RLock()
keep_old_modules()


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            globals()[name] = getattr(_import(module), name)
            return globals()[name]
    raise AttributeError(f"module 'mpipint' has no attribute {name!r}")


def _import(module: str) -> Any:
    if module not in _NEED_MPI:
        return import_module(f"mpipint.{module}")
    from mpipint.parallel import failure, libraries

    with _STARTING, failure.abort_on_fault(libraries.start()):
        return import_module(f"mpipint.{module}")


def __dir__() -> list[str]:
    return __all__
