"""The memory and the cores that a job really has."""

import json
import os
import subprocess

import pytest
from support import CHILD, command_line, on_ranks, run

from mpipint.parallel import machine

LARGE = "example heston --ns 256 --nv 128 --nt 256"


@pytest.fixture
def host(tmp_path, monkeypatch):
    """A function that writes the files in which Linux describes a host."""
    for name in ("_PROCESS", "_CGROUPS", "_CPUS"):
        monkeypatch.setattr(machine, name, tmp_path)
    remembered = machine.host_memory, machine.core_quota, machine._core_of

    def describe(texts):
        for name, text in texts.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        for function in remembered:
            function.cache_clear()

    yield describe
    describe({})


def test_the_control_groups_of_the_process_and_those_above(host):
    limits = {"job/memory.max": "3000", "job/step/memory.max": "max", "job/cpu.max": "150 100"}
    host({"cgroup": "0::/job/step", **limits})
    assert (machine.host_memory(), machine.core_quota()) == (3000, 1.5)
    host({"cgroup": "4:memory:/old", "memory/old/memory.limit_in_bytes": "2000"})
    assert machine.host_memory() == 2000


def test_two_threads_of_a_core_are_one_core(host, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2})
    siblings = "0,2", "1,3", "0,2"
    host({f"cpu{n}/topology/thread_siblings_list": text for n, text in enumerate(siblings)})
    assert len(machine.allowed_cores()) == 2


def test_two_ranks_confined_to_one_core_are_oversubscribed():
    command = command_line("info --json", 2)
    command[3:3] = "taskset", "-c", str(min(os.sched_getaffinity(0)))
    assert json.loads(subprocess.check_output(command, env=CHILD))["oversubscribed"]


def test_memory_asked_for_by_the_cpu():
    job = {"SLURM_MEM_PER_CPU": "300", "SLURM_CPUS_ON_NODE": "1"}
    assert "of memory per rank" in run(LARGE, status=2, env=job).stderr


def test_a_limit_on_the_address_space():
    command = ["bash", "-c", 'ulimit -v 1500000; exec "$@"', "bash", *command_line(LARGE)]
    done = subprocess.run(command, env=CHILD, capture_output=True, text=True, check=False)
    assert done.returncode == 2
    assert "of memory per rank" in done.stderr


@pytest.mark.full
def test_all_time_communicators_must_fit_in_shared_memory_together():
    on_ranks(2, "shared_memory_for_all")


@pytest.mark.full
def test_an_mpi_without_shared_windows():
    on_ranks(2, "transposes", True, env={"OMPI_MCA_osc": "^sm"})
