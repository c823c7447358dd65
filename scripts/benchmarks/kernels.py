"""Each hot kernel's rate of memory traffic, beside that of a plain copy."""

import timeit
from pathlib import Path

import numpy as np

from mpipint.pricing.request import Grid
from mpipint.solver.settings import Recipe
from mpipint.tables.markdown import markdown


def against_bandwidth(directory: Path) -> str:
    from mpi4py import MPI

    from mpipint.kernels import load_all
    from mpipint.kernels.spacetime import Choice
    from mpipint.parallel import meter
    from mpipint.parallel.layout import Layout
    from mpipint.parallel.partition import Partition
    from mpipint.solver.pint.circulant import Circulant
    from mpipint.solver.pint.step_b.assembled import AssembledMultigrid
    from mpipint.solver.pint.step_b.multigrid import Multigrid
    from mpipint.solver.policy.system import System
    from mpipint.studies.paper.examples import sized

    load_all()
    problem = sized("heston", Grid(320, 160, 128)).problem()
    window, weights = problem.windows[0], problem.weights(0)
    partition = Partition(MPI.COMM_SELF, Layout(1, 1), window.steps, problem.shape)
    system = System(partition, window, weights, np.zeros((2, problem.nodes)))
    x = np.random.default_rng(0).random(partition.block_shape)
    y, frozen = x.copy(), Choice(scaled=True, slack=0.0, frozen=True)

    def best(task) -> float:
        return min(timeit.repeat(task, number=1, repeat=7))

    def steps(kind) -> dict[str, float]:
        circulant, rounds = Circulant(partition, Recipe().alpha, kind), []
        circulant.set_operator(window.operator, weights[-1])
        for _ in range(5):
            circulant.slices.put(x)
            meter.reset()
            circulant.solve()
            rounds.append(dict(meter.seconds))
        times = {phase: min(each[phase] for each in rounds) for phase in rounds[0]}
        times["pack"] = best(lambda: circulant.slices.put(x))
        times["pack"] += best(lambda: circulant.slices.take_masked(y, system.free))
        circulant.destroy()
        return times

    single, double = steps(Multigrid), steps(AssembledMultigrid)
    # Bytes per unknown that must come from or go to memory, each array counted once per sweep.
    cases = [
        ("copy, for comparison", 16, best(lambda: np.copyto(y, x))),
        ("operator", 17, best(lambda: system.multiply(x, y))),
        ("residual and policy", 18, best(lambda: system.assess(x, y, frozen))),
        ("pack and unpack", 25, single["pack"]),
        ("Step (a)", 8, single["step_a"]),
        ("Step (b)", 32, single["step_b"]),
        ("Step (c)", 8, single["step_c"]),
    ]
    copy = cases[0][1] / cases[0][2]
    rows = [
        (
            name,
            size,
            f"{t / x.size * 1e9:.1f}",
            f"{size * x.size / t / 1e9:.0f}",
            f"{size / t / copy:.0%}",
        )
        for name, size, t in cases
    ]
    transforms = (double["step_a"] + double["step_c"]) / (single["step_a"] + single["step_c"])
    return (
        markdown(["kernel", "bytes per unknown", "ns per unknown", "GB/s", "of the copy's"], rows)
        + f"\n\nIn double precision, Steps (a) and (c) take {transforms:.1f} times as long, and "
        f"PETSc's own multigrid takes {double['step_b'] / single['step_b']:.0f} times as "
        "long as Step (b) here."
    )
