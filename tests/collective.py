"""Checks that need several ranks. `support.on_ranks` starts them, and any failure ends the job."""

import math
import signal
import sys
import tracemalloc
from dataclasses import replace
from itertools import product
from unittest.mock import Mock

import faults
import numpy as np
import pytest
from diffusion_contracts import RUNS
from mpi4py import MPI
from support import loaded, solve, step_b_solution

import mpipint as mp
from mpipint.kernels import jit
from mpipint.parallel import machine
from mpipint.parallel import transpose as transposing
from mpipint.parallel.layout import Layout, as_slice, shares
from mpipint.parallel.partition import Partition
from mpipint.parallel.resources import Resources
from mpipint.parallel.transpose import Transpose
from mpipint.pricing import elementwise
from mpipint.pricing.accuracy.ladder import Ladder
from mpipint.pricing.bulk.options import Options
from mpipint.pricing.pricer import price_request
from mpipint.pricing.request import Request
from mpipint.solver.pint.circulant import Circulant
from mpipint.solver.pint.preconditioners import PRECONDITIONERS
from mpipint.solver.pint.step_b import tuned
from mpipint.solver.pint.step_b.choice import choose_step_b
from mpipint.solver.policy.system import System
from mpipint.solver.running import checkpoint_file, cost
from mpipint.solver.running.teams import Job, side_by_side
from mpipint.solver.settings import Recipe
from mpipint.solver.solution import Probe, Solution
from mpipint.solver.stepping import march as stepping
from mpipint.studies import markets
from mpipint.studies.paper.examples import EXAMPLES

WORLD = MPI.COMM_WORLD


def transposes(shared):
    transposing.SHARED_FROM = 0 if shared == "True" else 10**9
    for height, width in ((7, 11), (1, 2), (2, 40)):
        matrix = np.arange(1.0, height * width + 1).reshape(height, width)
        rows, columns = shares(height, WORLD.size), shares(width, WORLD.size)
        backwards = [range(height - s.stop, height - s.start) for s in reversed(rows)]
        transpose = Transpose(WORLD, [rows, backwards], columns, np.float64, 4)
        first, second = transpose.rows
        first.put(matrix[as_slice(rows[WORLD.rank])])
        first.to_columns()
        expected = matrix[:, as_slice(columns[WORLD.rank])]
        np.testing.assert_array_equal(transpose.columns[:, : expected.shape[1]], expected)
        transpose.columns *= 2
        second.from_columns()
        second.take(back := np.empty((len(backwards[WORLD.rank]), width)))
        np.testing.assert_array_equal(back, 2 * matrix[as_slice(backwards[WORLD.rank])])
        transpose.destroy()


def shared_memory_for_all():
    transposing.SHARED_FROM = 0
    machine.free_shared_memory = lambda: 10 * 8 * 100**2
    for copies, shared in ((1, True), (16, False)):
        halves = shares(100, WORLD.size)
        transpose = Transpose(WORLD, [halves], halves, np.float64, copies=copies)
        assert (transpose.shared is not None) == shared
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
        assert within_a_third(ours.policy_iterations, theirs.policy_iterations), (name, nt, ours)
        assembled = changes.get("step_b") == "mg" and shared.grids[-1][0].layout.space_ranks > 1
        if assembled:  # PETSc's ILU is by strips
            assert ours.gmres_iterations == pytest.approx(theirs.gmres_iterations, rel=0.5)
        else:
            assert within_a_third(ours.gmres_iterations, theirs.gmres_iterations), (name, nt, ours)


def seeded_prices_agree(count):
    """To a tenth of the tolerance, with those of stepping on one rank."""
    for name, seed in product(markets.SETS, markets.checking_seeds(int(count))):
        contract, model = markets.draw(name, seed)
        alone = mp.price(contract, model, solver=mp.Solver("stepping"), comm=MPI.COMM_SELF).price
        for space_ranks in (1, 2):
            shared = mp.price(contract, model, solver=mp.Solver("pint", space_ranks=space_ranks))
            assert abs(shared.price - alone) <= 1e-6 * model.spot, (name, seed, space_ranks)


def within_a_third(count, on_one_rank):
    return abs(count - on_one_rank) <= max(on_one_rank / 3, 1)


def step_b_iterates_on_the_true_operator():
    """In batches, an inner iteration reaches the solution, and a cycle is that of one rank."""
    from petsc4py import PETSc

    tuned._LEAST_BATCH = tuned._LEAST_SHARED_BATCH = 1
    shifts = 30 + 20j * np.arange(7)
    heston = replace(EXAMPLES["heston"], ns=70, nv=9).problem()
    with_rate = replace(RUNS["heston-hull-white"], grid=mp.Grid(20, 4, 6))
    three_axes = Ladder(with_rate, Resources.of(MPI.COMM_SELF)).grid((0,) * 4).problem
    line = replace(EXAMPLES["bs"], ns=30).problem()
    for problem in (heston, basket(9, 4, 2), three_axes, line):
        operator = problem.windows[0].operator
        kind = choose_step_b(Recipe.fast(len(problem.axes)), operator)
        matrix = operator.whole.matrix()
        exact = np.random.default_rng(0).normal(size=(problem.nodes, 2 * len(shifts))).view(complex)
        rhs = exact * shifts - matrix @ exact

        def solution(comm, kind=kind, operator=operator, rhs=rhs):
            partition = Partition(comm, Layout(1, comm.size), 1, operator.shape)
            solver = kind(partition, len(shifts))
            solver.set_operator(operator, shifts, 30.0)
            mine = step_b_solution(solver, rhs[as_slice(partition.nodes)])
            solver.destroy()
            partition.destroy()
            return np.vstack(comm.allgather(mine))

        np.testing.assert_allclose(solution(WORLD), solution(MPI.COMM_SELF), atol=1e-4)
        inner = {"step_b_ksp_type": "fgmres", "step_b_ksp_rtol": 1e-13}
        for name, value in inner.items():
            PETSc.Options()[name] = value
        assert choose_step_b(Recipe.fast(len(problem.axes)), operator) is kind
        np.testing.assert_allclose(solution(WORLD), exact, atol=1e-8)
        for name in inner:
            PETSc.Options().delValue(name)


HESTON = mp.Heston(
    spot=100, rate=0.04, v0=0.04, kappa=2.5, eta=0.05, xi=0.7, rho=-0.7, cash_dividends=[(0.4, 1)]
)
TWINS = mp.MultiAsset(spots=[100] * 3, vols=[0.2] * 3, correlation=[1, 0.5, 0.5], rate=0.03)


def _as_on_a_cluster():
    """Every rank has a core, and messages are so cheap that small grids get several ranks."""
    machine.allowed_cores = lambda: frozenset([str(WORLD.rank)])
    machine.core_quota = lambda: math.inf
    cost.RATES.update({name: 1e-3 * cost.RATES[name] for name in cost._REPEATED})
    cost.is_small = lambda plan: plan.size.unknowns < 30_000


def grids_side_by_side():
    """Teams of all sizes give the price, the Greeks and the surface of one rank."""
    _as_on_a_cluster()
    used = set()
    for contract, model, method in (
        (mp.Contract("put", 100, 1), HESTON, "auto"),
        (mp.Contract("put", 100, 1), HESTON, "pint"),
        (mp.Contract("put", 100, 1), HESTON, "stepping"),
        (mp.Contract("put", 100, 1, knock_in_below=90), HESTON, "auto"),
        (mp.Contract("basket-put", 100, 0.5), TWINS, "auto"),
    ):
        settings = {"tol": 0.01, "greeks": True}
        alone = mp.price(contract, model, comm=MPI.COMM_SELF, **settings)
        shared = mp.price(contract, model, solver=mp.Solver(method), **settings)
        assert shared.price == pytest.approx(alone.price, abs=1e-3)
        assert shared.greeks == pytest.approx(alone.greeks, rel=1e-3, abs=1e-5)
        np.testing.assert_allclose(shared.surface.line_value, alone.surface.line_value, atol=1e-3)
        assert len(set(WORLD.allgather((shared.price, *shared.greeks.values())))) == 1
        if method != "auto":
            assert {level.method for level in shared.levels[-2:]} == {method}
        used |= {(level.method, level.ranks) for level in shared.levels}
    assert used >= {("stepping", 1), ("pint", WORLD.size)}


def teams_stop_and_resume(path, last):
    """A signal to one rank stops all teams. Each start gets further, until it has the price."""
    _as_on_a_cluster()
    case, settings = (mp.Contract("put", 100, 1), HESTON), {"tol": 0.02, "greeks": True}
    solver = mp.Solver(checkpoint=path, checkpoint_interval=0)
    write = checkpoint_file.write

    def write_and_signal(*arguments):
        write(*arguments)
        if WORLD.rank == WORLD.size - 1:
            signal.raise_signal(signal.SIGUSR1)

    checkpoint_file.write = write_and_signal
    for _ in range(9):
        with pytest.raises(mp.MpipintError, match="stopped by SIGUSR1"):
            mp.price(*case, solver=solver, **settings)
    checkpoint_file.write = write
    if last == "True":
        result = mp.price(*case, solver=replace(solver, checkpoint_interval=600), **settings)
        alone = mp.price(*case, comm=MPI.COMM_SELF, **settings)
        assert result.price == pytest.approx(alone.price, abs=2e-3)
        assert result.greeks == pytest.approx(alone.greeks, rel=1e-3)


def one_rank_of_a_team_fails():
    """Its team waits for it, so it ends the job."""

    def march(team, *_):
        if team.rank == 1:
            raise MemoryError("injected")
        team.Barrier()

    side_by_side(WORLD, [Job(2, Solution.empty(Probe()), None, march)], None)


def a_team_fails():
    """Whatever one team meets, all ranks raise it, and can go on to the next price."""
    _as_on_a_cluster()
    case, march = (mp.Contract("put", 100, 1), HESTON), stepping.march
    for error in (mp.ConvergenceError("injected"), mp.InputError("injected")):
        stepping.march = Mock(side_effect=error) if WORLD.rank == 1 else march
        with pytest.raises(type(error), match="injected"):
            mp.price(*case, tol=0.02)
    stepping.march = march
    assert mp.price(*case, tol=0.02).price > 0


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
        loaded(WORLD, method, 3, WORLD.size)
        alone = WORLD.bcast(peak(MPI.COMM_SELF, method) if WORLD.rank == 0 else None)
        assert peak(WORLD, method) < 1.35 * alone / WORLD.size, method


def api_on_halves():
    """Two communicators price different contracts at once, by every method."""
    half, strike = WORLD.Split(WORLD.rank % 2), 95 + 10 * (WORLD.rank % 2)
    contract = mp.Contract("put", strike, 1)
    model = mp.BlackScholes(spot=100, rate=0.05, vol=0.2, cash_dividends=[(0.4, 2)])
    settings = {"tol": 1e-2, "windows": 3}  # so that all methods take the same grids
    alone = mp.price(contract, model, **settings, comm=MPI.COMM_SELF)
    for method in ("pint", "stepping", "direct"):
        shared = mp.price(contract, model, **settings, solver=mp.Solver(method), comm=half)
        assert (shared.method, shared.ranks) == (method, half.size)
        assert abs(shared.price - alone.price) < 1e-4
        assert len(set(half.allgather(shared.price))) == 1
        assert len(shared.boundary.times) == len(alone.boundary.times)


def arrays_are_shared():
    bs = mp.BlackScholes(spot=100, rate=0.04, vol=0.25)
    heston = mp.Heston(spot=100, rate=0.04, v0=0.05, kappa=2, eta=0.06, xi=0.4, rho=-0.5)
    many, few = mp.Contract("put", np.arange(80, 120, 0.2), 1), mp.Contract("put", 100, [0.3, 1])
    alone = [mp.price(*case, comm=MPI.COMM_SELF).price for case in ((many, bs), (few, heston))]

    solved, answers = [], Options.answers
    Options.answers = lambda self, wanted: solved.append(len(self)) or answers(self, wanted)
    elementwise.price_requests = Mock(wraps=elementwise.price_requests)
    np.testing.assert_array_equal(mp.price(many, bs).price, alone[0])
    assert 0 < sum(solved) < WORLD.allreduce(sum(solved)) == 200
    np.testing.assert_allclose(mp.price(few, heston).price, alone[1], atol=1e-4)
    assert elementwise.price_requests.call_count == 1
    np.testing.assert_allclose(np.asarray(mp.implied_vol(many, bs, alone[0])), 0.25, atol=1e-4)

    with pytest.raises(mp.InputError, match="at index 1"):
        mp.price(replace(few, strike=[100, -1]), heston)
    with pytest.raises(mp.InputError, match="at index 1"):
        mp.implied_vol(few, bs, [5, 200])
    middle = np.full(2000, 100.0)
    middle[1000] += WORLD.rank
    with pytest.raises(mp.InputError, match="different arguments"):
        mp.price(mp.Contract("put", middle, 1), bs)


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
        loaded(WORLD, "pint", 1)
    jit.load, jit.pending = loading, pending
    assert mp.price(put, model, solver=mp.Solver("pint")).price == pytest.approx(4.82064, abs=1e-3)


def diffusions_as_on_one_rank(method, space_ranks):
    solver = mp.Solver(method, space_ranks=int(space_ranks))
    for name, request in RUNS.items():
        expected = price_request(request, MPI.COMM_SELF)
        found = price_request(replace(request, solver=solver), WORLD)
        assert found.price == pytest.approx(expected.price, abs=2e-6), name
        assert found.greeks == pytest.approx(expected.greeks, rel=1e-3, abs=1e-5), name
        assert not any(level.fallbacks for level in found.levels), name


def own_functions_fail():
    contract, model = RUNS["two variables"].contract, RUNS["two variables"].model

    def late(function):
        """It fails on the last rank, once that works on its own strip."""

        def failing(*arguments):
            rows = np.shape(arguments[-2])[-2:-1]
            in_a_strip = rows and 25 < rows[0] < 64 and np.max(arguments[-2]) > 150
            return 1 // 0 if in_a_strip and WORLD.rank == WORLD.size - 1 else function(*arguments)

        return failing

    payoff = mp.Payoff(late(lambda s, y: contract.payoff.function(s)))
    cases = [
        (contract, replace(model, drift=late(model.drift)), "drift raised ZeroDivisionError"),
        (replace(contract, payoff=payoff), model, "payoff raised ZeroDivisionError"),
        (contract, replace(model, rate=lambda t, s, y: np.nan if WORLD.rank else 0), "rate must"),
        (contract, replace(model, rate=lambda t, s, y: 0.01 * WORLD.rank), "different arguments"),
    ]
    for method, strips in (("pint", 2), ("stepping", WORLD.size)):
        solver = mp.Solver(method, space_ranks=strips)
        for *case, message in cases:
            with pytest.raises(mp.InputError, match=message):
                mp.price(*case, grid=mp.Grid(112, 12, 24), solver=solver)


if __name__ == "__main__":
    loaded(WORLD, "pint", 2)
    globals()[sys.argv[1]](*sys.argv[2:])
