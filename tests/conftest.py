"""Which tests run. pyproject.toml says what the markers mean."""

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
    parser.addoption("--full", action="store_true", help="also the slow tests, and all cases")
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
    left_out = {name for name in ("full", "thorough", "installs") if not config.getoption(name)}
    left_out -= set() if "thorough" in left_out else {"full"}
    kept, sampled = [], set()
    for item in items:
        markers = {marker.name for marker in item.iter_markers()}
        if markers & left_out or item.function in sampled:
            config.hook.pytest_deselected(items=[item])
            continue
        kept.append(item)
        if "sampled" in markers and "full" in left_out:
            sampled.add(item.function)
    items[:] = kept


@pytest.fixture
def petsc_options():
    """PETSc's options database, emptied again of what the test puts in."""
    from petsc4py import PETSc

    options = PETSc.Options()
    before = set(options.getAll())
    yield options
    for name in set(options.getAll()) - before:
        options.delValue(name)
