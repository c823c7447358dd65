"""The example on three assets: the basket put of Kovalov, Linetsky and Marcozzi (2007).

It is `price` on a fixed grid, with all steps in one window unless more are asked for.
"""

from mpipint.finance.contract import Contract
from mpipint.finance.models import MultiAsset
from mpipint.pricing.request import Grid, Request, proportional_nv
from mpipint.solver.settings import Solver

NAME = "basket"
GRID = {"ns": 96, "nv": 24, "nt": 64}


def request(grid: Grid | None, windows: int | None, solver: Solver) -> Request:
    """`nv` keeps its proportion to `ns` unless it is given."""
    ns, nv, nt = (getattr(grid, name, None) for name in GRID)
    ns = ns or GRID["ns"]
    nv = nv or proportional_nv(ns, GRID["ns"], GRID["nv"])
    return Request(
        Contract("basket-put", strike=100, maturity=0.25),
        MultiAsset(spots=[100] * 3, vols=[0.2] * 3, correlation=0.5, rate=0.03),
        grid=Grid(ns, nv, nt or GRID["nt"]),
        windows=1 if windows is None else windows,
        solver=solver,
    )
