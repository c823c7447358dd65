"""The paper's figures."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mpipint.arrays import AnyArray, Mask
from mpipint.plots.figures import save
from mpipint.pricing.result import Result
from mpipint.solver.settings import Recipe
from mpipint.studies.paper import spectra
from mpipint.studies.paper.examples import EXAMPLES

_MATRICES = {
    "policy": r"$M^{(k)}$",
    "nkpa": r"$[P_\alpha^{(k)}]^{-1} M^{(k)}$",
    "whole": r"$M$",
    "circulant": r"$M_\alpha^{-1} M$",
    "reduced": r"$\widetilde{M}$",
    "projected": r"$\widetilde{M}_\alpha^{-1} \widetilde{M}$",
}


def draw_all(
    directory: Path, by_vol: Mapping[float, Result], surfaces: Mapping[str, Result]
) -> None:
    problem = replace(EXAMPLES["bs"], ns=128, nt=40).problem()
    policies = spectra.trace(problem).policies
    eigenvalues = spectra.spectra(problem, policies[-1], Recipe.paper(1).alpha)
    figures = {
        "policy-pattern": _policies(policies),
        "spectrum-nkpa": _spectra(eigenvalues, ["policy", "nkpa"]),
        "spectrum-projected": _spectra(eigenvalues, ["whole", "circulant", "reduced", "projected"]),
        "iterations-by-volatility": _iterations(by_vol),
        "surface-bs": _bs_surface(),
    }
    for name, label in (("spread", "second asset"), ("heston", "variance")):
        surface = surfaces[name].surface
        assert surface
        point = (*EXAMPLES[name].spot, surfaces[name].price)
        figures[f"surface-{name}"] = _surface(
            f"The {name} example", label, surface.spot, surface.second, surface.value, point
        )
    for name, figure in figures.items():
        save(figure, directory / f"{name}.png")


def _policies(policies: list[Mask]) -> Figure:
    figure = Figure((2 * len(policies), 4.5), layout="constrained")
    figure.suptitle(
        "The policy at each iteration, dark where the option is held (Ns = 128, Nt = 40)"
    )
    for k, (axes, free) in enumerate(
        zip(figure.subplots(1, len(policies), sharey=True), policies, strict=True), 1
    ):
        interior = free[:, 1:-1].T
        axes.imshow(
            interior, cmap="Blues", vmax=1.3, aspect="auto", origin="lower", interpolation="nearest"
        )
        rank = np.linalg.matrix_rank(interior * 1.0)
        axes.set(title=f"k = {k}, matrix rank {rank}", xlabel="time step")
    figure.axes[0].set_ylabel("node")
    return figure


def _spectra(eigenvalues: Mapping[str, AnyArray], names: list[str]) -> Figure:
    figure = Figure((10, 1.8 * len(names) + 0.4), layout="constrained")
    figure.suptitle("Spectra at the last policy iteration (Ns = 128, Nt = 40)")
    for axes, name in zip(figure.subplots(len(names) // 2, 2).ravel(), names, strict=True):
        axes.plot(eigenvalues[name].real, eigenvalues[name].imag, ".")
        axes.set(title=_MATRICES[name], xlabel="real part", ylabel="imaginary part")
    return figure


def _iterations(by_vol: Mapping[float, Result]) -> Figure:
    figure = Figure((10, 3.8), layout="constrained")
    figure.suptitle("The paper's route on the Black-Scholes example (Ns = 1280)")
    policy, gmres = figure.subplots(1, 2)
    policy.plot(list(by_vol), [r.policy_iterations for r in by_vol.values()], "o-")
    gmres.plot(
        list(by_vol), [r.gmres_iterations / r.policy_iterations for r in by_vol.values()], "o-"
    )
    policy.set(xlabel="volatility", ylabel="policy iterations", ylim=(0, None))
    gmres.set(xlabel="volatility", ylabel="GMRES iterations for each", ylim=(0, None))
    return figure


def _bs_surface() -> Figure:
    problem = replace(EXAMPLES["bs"], ns=128, nt=80).problem()
    spot, time = np.meshgrid(problem.axes[0], problem.windows[0].times)
    return _surface(
        "The bs example", "time to maturity", spot, time, spectra.trace(problem).values, None
    )


def _surface(
    title: str, label: str, spot: Any, second: Any, value: Any, point: tuple[float, ...] | None
) -> Figure:
    figure = Figure((6.5, 5), layout="constrained")
    axes: Any = figure.add_subplot(projection="3d", computed_zorder=False)
    axes.plot_surface(spot, second, value, cmap="viridis")
    if point:
        axes.scatter(*point, color="red", label=f"price {point[-1]:.4f}")
        axes.legend()
    axes.set(title=title, xlabel="spot", ylabel=label, zlabel="value")
    axes.locator_params(nbins=5)
    return figure
