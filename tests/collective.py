"""Checks that need several ranks. `support.on_ranks` starts them, and any failure ends the job."""

import sys
import tracemalloc
from dataclasses import replace

import faults
import numpy as np
import pytest
from mpi4py import MPI
from support import solve

import mpipint as mp
from mpipint.kernels import jit
from mpipint.parallel import machine
from mpipint.parallel import transpose as transposing
from mpipint.parallel.layout import Layout, as_slice, shares
from mpipint.parallel.partition import Partition
from mpipint.parallel.resources import Resources
from mpipint.parallel.transpose import Transpose
from mpipint.pricing.ladder import Ladder
from mpipint.pricing.request import Request
from mpipint.solver.pint.circulant import Circulant
from mpipint.solver.pint.preconditioners import PRECONDITIONERS
from mpipint.solver.pint.step_b.choice import choose_step_b
from mpipint.solver.pint.system import System
from mpipint.solver.running.run import load
from mpipint.solver.settings import Recipe
from mpipint.studies.paper.examples import EXAMPLES

WORLD = MPI.COMM_WORLD


def transposes(shared):
    transposing.SHARED_FROM = 0 if shared == "True" else 10**9
    for height, width in ((7, 11), (1, 2), (2, 40)):
        matrix = np.arange(1.0, height * width + 1).reshape(height, width)
        rows, columns = shares(height, WORLD.size), shares(width, WORLD.size)
        transpose, mine = (
            Transpose(WORLD, rows, columns, np.float64, 4),
            matrix[as_slice(rows[WORLD.rank])],
        )
        transpose.put(mine)
        transpose.forward()
        expected = matrix[:, as_slice(columns[WORLD.rank])]
        np.testing.assert_array_equal(transpose.columns[:, : expected.shape[1]], expected)
        transpose.columns *= 2
        transpose.backward()
        transpose.take(back := np.empty_like(mine))
        np.testing.assert_array_equal(back, 2 * mine)
        transpose.destroy()


def shared_memory_for_all():
    transposing.SHARED_FROM = 0
    machine.free_shared_memory = lambda: 10 * 8 * 100**2
    for copies, shared in ((1, True), (16, False)):
        halves = shares(100, WORLD.size)
        transpose = Transpose(WORLD, halves, halves, np.float64, copies=copies)
        assert (transpose._shared is not None) == shared
        transpose.destroy()


def dense_formula(name, operator, weights, alpha, free, reach):
    """The preconditioner's inverse, straight from its definition."""
    steps, nodes = free.shape
    delay = np.eye(steps, k=-1) + alpha * np.eye(steps, k=steps - 1)
    b = sum(w * np.linalg.matrix_power(delay, n) for n, w in enumerate(weights))
    identity, theta = np.eye(free.size), np.diag(free.ravel() * 1.0)
    m = np.kron(b, np.eye(nodes)) - np.kron(np.eye(steps), operator.matrix().toarray())
    if name.startswith("nkpa"):
        psi = free.mean(axis=0) if name == "nkpa" else free.mean(axis=0) > 0.5
        return np.linalg.inv(identity + np.diag(np.tile(psi * 1.0, steps)) @ (m - identity))
    if name == "projected":
        return theta @ np.linalg.inv(m)
    return theta @ np.linalg.inv(m) @ (identity - reflection(operator, free, reach))


def reflection(operator, free, reach):
    """Free nodes near an exercised one in their column get an image as deep on its other side."""
    rows, columns = operator.shape[0], operator.columns
    matrix, index = operator.matrix().toarray(), np.arange(free.size).reshape(-1, rows, columns)
    blocks = replace(operator, far=operator.far[:, :0], far_values=np.empty(0)).matrix().toarray()
    blocks = blocks.reshape(rows, columns, rows, columns).sum(axis=(1, 3))
    down, up = np.diag(blocks, 1), np.diag(blocks, -1)
    masses = np.cumprod(
        [1, *(d / u if min(d, u) > 0 else 1 for d, u in zip(down, up, strict=True))]
    )
    held, result = free.reshape(index.shape), np.zeros((free.size, free.size))
    for n, mirror, j in np.argwhere(~held[:, 1:-1]) + np.array([0, 1, 0]):
        for side in (1, -1):
            node, image = (mirror + side) * columns + j, mirror
            inside = 0 < mirror + side < rows - 1
            if not inside or min(matrix[node, [node - columns, node + columns]]) <= 0:
                continue
            for source in mirror + side * np.arange(1, reach + 1):
                if not (0 <= source < rows and held[n, source, j]):
                    break
                if 0 < image - side < rows - 1 and not held[n, image - side, j]:
                    image -= side
                weight = min(masses[source] / masses[image], 2)
                result[index[n, image, j], index[n, source, j]] += weight
    return result


def preconditioners(space_ranks):
    """M and each preconditioner against dense matrices, under a random policy."""
    layout = Layout(WORLD.size // int(space_ranks), int(space_ranks))
    small = {"bs": {"ns": 12}, "heston": {"ns": 6, "nv": 4}}
    for name, steps, alpha, order in (
        ("bs", 5, 0.01, 1),
        ("bs", 36, -0.1, 2),
        ("heston", 4, -0.02, 2),
        ("heston", 1, 0.3, 1),
        ("basket", 4, -1e-5, 2),
    ):
        if name == "basket":
            problem = basket(5, 4, steps, "basket-call")
        else:
            problem = replace(
                replace(EXAMPLES[name], nt=steps, **small[name]).problem(), order=order
            )
        (window,), weights, rng = problem.windows, problem.weights(0), np.random.default_rng(steps)
        free = rng.random((steps, problem.nodes)) > 0.4
        r = rng.normal(size=free.shape) * free
        partition = Partition(WORLD, layout, steps, problem.shape)
        mine = as_slice(partition.slices), as_slice(partition.nodes)
        system = System(partition, window, weights, np.zeros((2, len(partition.nodes))))
        system.free[:], z = free[mine], np.empty(partition.block_shape)

        b = sum(np.diag(weights[n:, n], -n) for n in range(min(3, steps)))
        system.multiply(r[mine].copy(), z)
        np.testing.assert_allclose(
            z, ((b @ r - r @ window.operator.whole.matrix().T) * free)[mine], atol=1e-9
        )
        for kind, preconditioner in PRECONDITIONERS.items():
            recipe = Recipe(
                preconditioner=kind, alpha=alpha, step_b="lu" if name == "heston" else "auto"
            )
            circulant = Circulant(partition, alpha, choose_step_b(recipe, window.operator))
            applied = preconditioner(system, circulant, recipe)
            applied.update()
            applied.apply(r[mine].copy(), z)
            inverse = dense_formula(
                kind, window.operator.whole, weights[-1], alpha, free, recipe.dipole_reach
            )
            np.testing.assert_allclose(
                z, (inverse @ r.ravel()).reshape(r.shape)[mine], atol=1e-9, err_msg=kind
            )
            circulant.destroy()
        partition.destroy()


def same_as_one_rank(space_ranks, shared):
    """Uneven shares, odd Nt, Nt = 1 and more ranks than slices, on every kind of Step (b)."""
    transposing.SHARED_FROM = 0 if shared == "True" else 10**9
    cases = [("bs", 200, None, nt, {}) for nt in (1, 2, 13, 40)]
    cases += [("heston", 45, 21, nt, {}) for nt in (1, 5, 34)]
    cases += [("spread", 40, 37, 9, {"step_b": kind}) for kind in ("auto", "mg", "lu")]
    cases += [("heston", 4, 4, 3, {}), ("bs", 80, None, 7, {"recipe": Recipe.paper(1)})]
    cases += [("basket", 50, 6, 18, {})]
    for name, ns, nv, nt, changes in cases:
        example = EXAMPLES.get(name)
        problem = replace(example, ns=ns, nv=nv, nt=nt).problem() if example else basket(ns, nv, nt)
        alone, shared = (
            solve(problem, **changes),
            solve(problem, "pint", WORLD, int(space_ranks) or None, **changes),
        )
        np.testing.assert_allclose(
            shared.solution.samples, alone.solution.samples, rtol=0, atol=1e-7
        )
        ours, theirs = shared.solution.work, alone.solution.work
        assert abs(ours.policy_iterations - theirs.policy_iterations) <= 1, (name, nt, ours, theirs)
        assembled = changes.get("step_b") == "mg" and shared.grids[-1][0].layout.space_ranks > 1
        allowed = 0.5 * theirs.gmres_iterations if assembled else 1  # PETSc's ILU is by strips
        assert abs(ours.gmres_iterations - theirs.gmres_iterations) <= allowed, (name, nt, ours)


def basket(ns, nv, nt, payoff="basket-put", assets=3):
    model = mp.MultiAsset(
        spots=[100] * assets, vols=np.linspace(0.2, 0.4, assets), correlation=0.4, rate=0.05
    )
    request = Request(mp.Contract(payoff, 100, 0.5), model, grid=mp.Grid(ns, nv, nt), windows=1)
    ladder = Ladder(request, Resources.of(MPI.COMM_SELF))
    return ladder.grid(ladder.bottom).problem


def stepping_in_strips():
    """All ranks share each slice, for every kind of Step (b), and with strips that are empty."""
    sizes = {"bs": (90, None), "heston": (45, 21), "spread": (4, 8)}
    problems = [
        replace(EXAMPLES[name], ns=ns, nv=nv, nt=9).problem() for name, (ns, nv) in sizes.items()
    ]
    for problem in (*problems, basket(20, 6, 9), basket(10, 4, 4, "min-call", 4)):
        alone, shared = solve(problem, "stepping"), solve(problem, "stepping", WORLD, WORLD.size)
        np.testing.assert_allclose(shared.solution.samples, alone.solution.samples, atol=1e-6)
        assert shared.solution.work.fallbacks == 0


def no_whole_slice():
    """Python's peak of memory on each of several strips, against that of one rank alone."""
    model = mp.MultiAsset(spots=[100] * 3, vols=[0.2] * 3, correlation=0.5, rate=0.03)
    contract = mp.Contract("basket-put", 100, 0.25, exercise="bermudan", exercise_times=[0.1])

    def peak(comm, method):
        solver = mp.Solver(method, space_ranks=comm.size)
        tracemalloc.start()
        mp.price(contract, model, grid=mp.Grid(400, 30, 4), solver=solver, comm=comm)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    for method in ("pint", "stepping"):
        load(WORLD, mp.Solver(method), 3)
        alone = WORLD.bcast(peak(MPI.COMM_SELF, method) if WORLD.rank == 0 else None)
        assert peak(WORLD, method) < 1.35 * alone / WORLD.size, method


def api_on_halves():
    """Two communicators price different contracts at once, by every method."""
    half, strike = WORLD.Split(WORLD.rank % 2), 95 + 10 * (WORLD.rank % 2)
    contract = mp.Contract("put", strike, 1)
    model = mp.BlackScholes(spot=100, rate=0.05, vol=0.2, cash_dividends=[(0.4, 2)])
    alone = mp.price(contract, model, tol=1e-2, comm=MPI.COMM_SELF)
    for method in ("pint", "stepping", "direct"):
        shared = mp.price(contract, model, tol=1e-2, solver=mp.Solver(method), comm=half)
        assert (shared.method, shared.ranks) == (method, half.size)
        assert abs(shared.price - alone.price) < 1e-4
        assert len(set(half.allgather(shared.price))) == 1
        assert len(shared.boundary.times) == len(alone.boundary.times)


def api_failures():
    put, model = mp.Contract("put", 100, 1), mp.BlackScholes(spot=100, rate=0.03, vol=0.15)
    with pytest.raises(mp.InputError, match="different arguments"):
        mp.price(replace(put, strike=100 + WORLD.rank), model)
    with pytest.raises(mp.InputError, match="tol must be"):
        mp.price(put, model, tol=-1.0 if WORLD.rank else 0.1)

    def gap(time, spot):
        return np.where((time > 0.02) & (time < 0.07) & (spot > 190), np.nan, 0.2 + 0.01 * time)

    with pytest.raises(mp.InputError, match="vol_surface must be"):
        mp.price(put, mp.LocalVol(spot=100, rate=0.03, vol_surface=gap), solver=mp.Solver("pint"))

    loading, pending = jit.load, jit.pending
    jit.pending = lambda: 1
    jit.load = faults.raising("disk") if WORLD.rank else loading
    with pytest.raises((OSError, mp.MpipintError), match="injected"):
        load(WORLD, mp.Solver("pint"), 1)
    jit.load, jit.pending = loading, pending
    assert mp.price(put, model, solver=mp.Solver("pint")).price == pytest.approx(4.82064, abs=1e-3)


if __name__ == "__main__":
    load(WORLD, mp.Solver("pint"), 2)
    globals()[sys.argv[1]](*sys.argv[2:])
