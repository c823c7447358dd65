"""`--thorough` runs the seeded and the tabulated tests on all their cases."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
ENVIRONMENT = dict(os.environ)
"""As it was before this process started MPI, which adds variables that would confuse a child."""

SEEDS = {"sweep_seed": (60, 600)}


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="all reference rows, seeds and grid sizes")


def pytest_generate_tests(metafunc):
    for name, counts in SEEDS.items():
        if name in metafunc.fixturenames:
            metafunc.parametrize(name, range(counts[metafunc.config.getoption("thorough")]))
