"""The paper's tables, with our figures beside its own."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, TextIO

from mpi4py import MPI

from mpipint import files
from mpipint.parallel.failure import on_root
from mpipint.parallel.resources import Resources
from mpipint.pricing.result import Result
from mpipint.solver.running.progress import Progress
from mpipint.solver.settings import Solver
from mpipint.studies.paper import figures, published
from mpipint.studies.paper.examples import (
    EXAMPLES,
    BlackScholesPut,
    Example,
    SpreadPutWithAuthorsEdge,
)
from mpipint.studies.paper.solving import planner_for, solve_example
from mpipint.tables.markdown import markdown


class _Extent(NamedTuple):
    """The most time steps for pint and for the direct method, and the volatilities to try."""

    nt: int
    direct_nt: int
    vols: tuple[float, ...]


_EXTENTS = {
    "quick": _Extent(20, 10, (0.05, 0.15)),
    "default": _Extent(160, 40, (0.01, 0.05, 0.1, 0.2, 0.4, 0.7, 1.0)),
    "full": _Extent(1280, 320, (0.01, 0.02, 0.05, *(n / 10 for n in range(1, 11)))),
}
_INTRODUCTION = "# The paper's tables\n\nEach pair is ours, with the paper's in brackets."
_AUTHORS_EDGE = (
    "The authors' script has a slip in the boundary values at S2 = 300, which raises the prices.\n"
    "With the same boundary values, our prices are the paper's."
)


def reproduce(comm: MPI.Intracomm, directory: Path, size: str, out: TextIO) -> None:
    """Print the tables, and write them and the figures into `directory`. Collective."""
    extent = _EXTENTS[size]
    on_root(comm, partial(_make, directory))
    sections = []
    for section in _sections(comm, extent):
        sections.append(section)
        if comm.rank == 0:
            print(section, end="\n\n", file=out, flush=True)
    by_vol = {
        vol: _solve(comm, BlackScholesPut(nt=min(80, extent.nt), vol=vol)) for vol in extent.vols
    }
    surfaces = {
        name: _solve(comm, EXAMPLES[name], on_papers_route=False) for name in ("spread", "heston")
    }

    def write() -> None:
        with files.replacing(directory / "tables.md") as file:
            file.write("\n\n".join(sections).encode() + b"\n")
        figures.draw_all(directory, by_vol, surfaces)
        print(f"The tables and figures are in {directory}.", file=out)

    on_root(comm, write)


def _sections(comm: MPI.Intracomm, extent: _Extent) -> Iterator[str]:
    """Each table is solved when it is asked for, so that it can be printed at once."""
    yield _INTRODUCTION
    yield "## Table 1: Black-Scholes, Ns = 1280\n\n" + _price_table(comm, "bs", extent)
    yield (
        "## Table 2: policy iterations and GMRES iterations for each, Black-Scholes\n\n"
        + _count_table(comm, extent)
    )
    yield "## Table 3: spread, 64 x 64\n\n" + _price_table(comm, "spread", extent)
    yield f"## Table 3 with the authors' edge\n\n{_AUTHORS_EDGE}\n\n" + _edge_table(comm, extent)
    yield "## Table 4: Heston, 80 x 40\n\n" + _price_table(comm, "heston", extent)


def _make(directory: Path) -> None:
    with files.refusing(directory, "create"):
        directory.mkdir(parents=True, exist_ok=True)


def _solve(
    comm: MPI.Intracomm, example: Example, method: str = "pint", *, on_papers_route: bool = True
) -> Result:
    planner = planner_for(example, Solver(method), on_papers_route, Resources.of(comm))
    return solve_example(example, planner, comm, Progress(comm))


def _price_table(comm: MPI.Intracomm, name: str, extent: _Extent) -> str:
    rows = []
    for theirs in published.TABLES[name]:
        if theirs.nt > extent.nt:
            break
        example = replace(EXAMPLES[name], nt=theirs.nt)
        ours = _solve(comm, example)
        fast = _solve(comm, example, on_papers_route=False)
        direct = None
        if theirs.nt <= extent.direct_nt and theirs.direct_policy:
            direct = _solve(comm, example, "direct")
        rows.append(
            [
                theirs.nt,
                f"{ours.price:.6f} ({theirs.price:.6f})",
                f"{abs(ours.price - published.BETTER_PRICES[name]):.2e}",
                f"{direct.policy_iterations if direct else '-'} ({theirs.direct_policy or '-'})",
                f"{direct.seconds:.2f}" if direct else "-",
                f"{ours.policy_iterations} ({theirs.policy})",
                f"{ours.gmres_iterations} ({theirs.gmres})",
                f"{ours.seconds:.2f}",
                f"{fast.policy_iterations} / {fast.gmres_iterations} / {fast.seconds:.2f}",
            ]
        )
    header = (
        "Nt",
        "price",
        "true error",
        "direct: policy",
        "seconds",
        "pint: policy",
        "GMRES",
        "seconds",
        "fast recipe: policy / GMRES / seconds",
    )
    return markdown(header, rows)


def _edge_table(comm: MPI.Intracomm, extent: _Extent) -> str:
    rows = []
    for theirs in published.TABLES["spread"]:
        if theirs.nt <= extent.nt:
            ours = _solve(comm, SpreadPutWithAuthorsEdge(nt=theirs.nt))
            difference = ours.price - theirs.price
            rows.append([theirs.nt, f"{ours.price:.6f} ({theirs.price:.6f})", f"{difference:.0e}"])
    return markdown(["Nt", "price", "difference"], rows)


def _count_table(comm: MPI.Intracomm, extent: _Extent) -> str:
    rows = []
    for nt, averages in published.GMRES_PER_POLICY.items():
        if nt <= extent.nt:
            rows.append([str(nt)])
            for (ns, policy), average in zip(published.POLICY_BY_NS.items(), averages, strict=True):
                ours = _solve(comm, replace(EXAMPLES["bs"], ns=ns, nt=nt))
                each = ours.gmres_iterations / ours.policy_iterations
                rows[-1].append(f"{ours.policy_iterations} ({policy}), {each:.2f} ({average:.2f})")
    return markdown(["Nt", *(f"Ns = {ns}" for ns in published.POLICY_BY_NS)], rows)
