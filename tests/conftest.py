"""`--thorough` runs the seeded tests on all their seeds, and adds the tests marked `thorough`."""

import os

import pytest

from mpipint.parallel import libraries

if (worker := os.environ.get("PYTEST_XDIST_WORKER")) and hasattr(os, "sched_getaffinity"):
    # A rank that waits on a core that another worker is using loses a time slice for each message.
    cores, workers = sorted(os.sched_getaffinity(0)), int(os.environ["PYTEST_XDIST_WORKER_COUNT"])
    os.sched_setaffinity(0, cores[int(worker.removeprefix("gw")) % workers :: workers] or cores)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
libraries.start()  # before any test imports mpi4py or petsc4py, which would start them unguarded

SEEDS = {"sweep_seed": (60, 600), "property_seed": (9, 60)}


def pytest_addoption(parser):
    parser.addoption(
        "--thorough", action="store_true", help="all seeds, reference rows and grid sizes"
    )
    parser.addoption("--installs", action="store_true", help="also install from the package index")
    parser.addoption("--require-slurm", action="store_true", help="fail, not skip, without SLURM")


def pytest_generate_tests(metafunc):
    for name, counts in SEEDS.items():
        if name in metafunc.fixturenames:
            metafunc.parametrize(name, range(counts[metafunc.config.getoption("thorough")]))


def pytest_collection_modifyitems(config, items):
    for marker in ("thorough", "installs"):
        if not config.getoption(marker):
            config.hook.pytest_deselected(items=[i for i in items if i.get_closest_marker(marker)])
            items[:] = [item for item in items if not item.get_closest_marker(marker)]


@pytest.fixture
def petsc_options():
    """PETSc's options database, emptied again of what the test puts in."""
    from petsc4py import PETSc

    options = PETSc.Options()
    before = set(options.getAll())
    yield options
    for name in set(options.getAll()) - before:
        options.delValue(name)
