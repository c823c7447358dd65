"""`--thorough` runs the seeded tests on all their seeds, and adds the tests marked `thorough`."""

import os

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
ENVIRONMENT = dict(os.environ)
"""As it was before this process started MPI, which adds variables that would confuse a child."""

SEEDS = {"sweep_seed": (60, 600), "property_seed": (9, 60)}


def pytest_addoption(parser):
    parser.addoption(
        "--thorough", action="store_true", help="all seeds, reference rows and grid sizes"
    )
    parser.addoption("--require-slurm", action="store_true", help="fail, not skip, without SLURM")


def pytest_generate_tests(metafunc):
    for name, counts in SEEDS.items():
        if name in metafunc.fixturenames:
            metafunc.parametrize(name, range(counts[metafunc.config.getoption("thorough")]))


def pytest_collection_modifyitems(config, items):
    if not config.getoption("thorough"):
        config.hook.pytest_deselected(items=[i for i in items if i.get_closest_marker("thorough")])
        items[:] = [item for item in items if not item.get_closest_marker("thorough")]


@pytest.fixture
def petsc_options():
    """PETSc's options database, emptied again of what the test puts in."""
    from petsc4py import PETSc

    options = PETSc.Options()
    before = set(options.getAll())
    yield options
    for name in set(options.getAll()) - before:
        options.delValue(name)
