"""The library leaves the process that it runs in as it found it."""

import pytest
from support import PUT, run_python

PRICE = """
import mpipint as mp

def price(strike=100, **settings):
    model = mp.BlackScholes(spot=100, rate=0.03, vol=0.15)
    solver = mp.Solver("pint", **settings)
    return mp.price(mp.Contract("put", strike, 1), model, solver=solver).price
"""


def test_signals_environment_threads_and_children_are_as_before(tmp_path):
    code = """
import os, subprocess, sys, threading
from pathlib import Path

def state():
    status = dict(line.split(":") for line in Path("/proc/self/status").read_text().splitlines())
    ordinary = 2**31 - 1  # the C library keeps the signals after these for its threads
    signals = [int(status[name], 16) & ordinary for name in ("SigCgt", "SigIgn", "SigBlk")]
    children = [path.read_text() for path in Path("/proc/self/task").glob("*/children")]
    inherited = sorted(subprocess.check_output(["env", "-0"]).split(b"\\0"))
    return signals, "".join(children), inherited, dict(os.environ), threading.active_count()

before = state()
price(checkpoint=sys.argv[1])
assert state() == before, (before, state())
threads = os.listdir("/proc/self/task")
price()
assert os.listdir("/proc/self/task") == threads
"""
    assert run_python(PRICE + code, tmp_path / "state").stderr == ""


@pytest.mark.full
def test_what_a_host_program_may_do_afterwards():
    code = f"""
import socket, subprocess, sys
from concurrent.futures import ThreadPoolExecutor

with ThreadPoolExecutor(4) as pool:
    assert list(pool.map(price, range(97, 103))) == list(map(price, range(97, 103)))

ours, theirs = socket.socketpair()
theirs.close()
try:
    ours.send(b"anyone?")
except BrokenPipeError:
    print("the socket is closed", flush=True)

command = "-m mpipint price {PUT} --vol 0.15".split()
subprocess.run(["mpiexec", "-n", "2", sys.executable, *command], check=True)
"""
    printed = run_python(PRICE + code).stdout
    assert "the socket is closed" in printed
    assert "4.8206" in printed


def test_a_host_that_has_started_mpi_and_petsc_keeps_its_own_settings():
    code = """
import numba, petsc4py
petsc4py.init(["host", "-its_own", "7"])
from petsc4py import PETSc

before = PETSc.Options().getAll(), numba.config.CACHE_DIR
assert abs(price() - 4.82064) < 1e-3
assert (PETSc.Options().getAll(), numba.config.CACHE_DIR) == before
"""
    assert run_python(PRICE + code).stderr == ""
