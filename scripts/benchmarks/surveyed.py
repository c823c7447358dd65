"""Models whose mesh comes from a survey: against QuantLib, against tuned meshes, and by pint."""

from collections import defaultdict
from functools import partial
from pathlib import Path

import diffusion_contracts
import engines
import numpy as np
import processes
from exotics import AGAINST_QUANTLIB, against_quantlib
from mpi4py import MPI
from ranks import HESTON_HULL_WHITE
from solver import bytes_each
from truth import diffusions

import mpipint as mp
from mpipint.pricing.families import price_family
from mpipint.pricing.request import Request
from mpipint.studies import markets
from mpipint.tables.markdown import markdown

_RIVALS = {
    "hhw-0-100": (
        engines.heston_hull_white,
        [(50, 100, 40, 20), (100, 100, 40, 20), (400, 150, 40, 15)],
    ),
    "sabr-b05-100": (engines.sabr, [(50, 400, 50), (200, 400, 100), (800, 800, 100)]),
}
"""By the row of tests/truth/diffusions.csv. The first grid of each is QuantLib's default."""
_DOUBLING = (40, 8, 24), (80, 16, 48), (160, 32, 96)


def _peers() -> str:
    rows = []
    for name, (engine, grids) in _RIVALS.items():
        case, value = diffusions.case(name), float(diffusions.ROWS[name]["reference"])
        priced = partial(engine, strike=case[0].strike, m=case[1])
        rows += [against_quantlib(name, case, value, priced, [grid])[:-1] for grid in grids]
    return markdown(["contract", *AGAINST_QUANTLIB[1:]], rows)


def _against_built_in() -> str:
    """Some built-in models have the compiled path. Their general one is timed too."""
    ratios = defaultdict(list)
    for seed in markets.checking_seeds(100):
        built_in, own = diffusion_contracts.built_in(seed)
        tol = Request(*own).tolerance
        (general,) = price_family([Request(*built_in, tol)], MPI.COMM_SELF, with_surface=True)
        others = general.seconds, mp.price(*built_in, tol=tol).seconds
        ratios[built_in[1].name].append(mp.price(*own).seconds / np.array(others))
    ratios["all"] = np.concatenate(list(ratios.values()))
    rows = [
        (kind, *(f"{np.median(x):.1f}, {x.max():.1f}" for x in np.transpose(each)))
        for kind, each in ratios.items()
    ]
    return markdown(["as a Diffusion: median, worst", "/ the general path", "/ `price`"], rows)


def _by_pint(directory: Path) -> str:
    rows = []
    grids = (f"--ns {ns} --nv {nv} --nt {nt}" for ns, nv, nt in _DOUBLING)
    for size in (*grids, "--tol 4e-3"):
        pint, stepping = (
            processes.record(f"{HESTON_HULL_WHITE} {size} --method {method}", 1, directory)
            for method in ("pint", "stepping")
        )
        finest, spent = pint["result"]["levels"][-1], pint["result"]["seconds"]
        rows.append(
            [
                f"`{size}`",
                f"{finest['gmres_iterations'] / finest['windows']:.1f}",
                f"{spent:.2g}",
                f"{spent / stepping['result']['seconds']:.1f}",
                f"{bytes_each(pint):.0f}",
            ]
        )
    header = ["GMRES iterations a window", "seconds", "pint / stepping", "bytes per unknown"]
    return markdown(["Heston with Hull-White", *header], rows)


def ratios(directory: Path) -> str:
    return "\n\n".join([_peers(), _against_built_in(), _by_pint(directory)])
