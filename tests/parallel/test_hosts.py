"""Two hosts, made of namespaces and joined by a private link. They share only the file system."""

import csv
import json
import os
import shutil
import signal
import subprocess
import time
from contextlib import ExitStack

import pytest
from support import CHILD, ROOT, run_json

from mpipint.parallel import libraries

ADDRESSES = "10.0.0.1", "10.0.0.2"
IN_PLACE_OF_SSH = """#!/bin/sh
host={prefix}-$1
shift
exec ip netns exec "$host" unshare --uts --ipc --mount sh -c \\
    "hostname host-${{host##*.}} && mount -t tmpfs tmpfs /dev/shm && $*"
"""


def ip(command):
    subprocess.run(["ip", *command.split()], check=True, capture_output=True)


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    """A function that starts scripts/run on the first host, with ranks on both."""
    if os.geteuid() or not shutil.which("ip") or "Open MPI" not in libraries.mpi_library():
        pytest.skip("needs root, iproute2 and Open MPI")
    home, prefix = tmp_path_factory.mktemp("hosts"), f"mpipint-{os.getpid()}"
    names, ssh = [f"{prefix}-{address}" for address in ADDRESSES], home / "enter"
    ssh.write_text(IN_PLACE_OF_SSH.format(prefix=prefix))
    ssh.chmod(0o755)

    def launch(arguments, ranks):
        (home / "hosts").write_text("".join(f"{a} slots={-(-ranks // 2)}\n" for a in ADDRESSES))
        settings = {
            "OMPI_MCA_plm_rsh_agent": str(ssh),
            "OMPI_MCA_orte_default_hostfile": str(home / "hosts"),
        }
        command = [ssh, ADDRESSES[0], f"exec {ROOT}/scripts/run -n {ranks} {arguments}"]
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen(command, env=CHILD | settings, text=True, **pipes)

    with ExitStack() as stack:
        try:
            for name in names:
                ip(f"netns add {name}")
                stack.callback(ip, f"netns delete {name}")
            ip(f"link add eth0 netns {names[0]} type veth peer name eth0 netns {names[1]}")
            for name, address in zip(names, ADDRESSES, strict=True):
                ip(f"-n {name} address add {address}/24 dev eth0")
                ip(f"-n {name} link set eth0 up")
                ip(f"-n {name} link set lo up")
            subprocess.run([ssh, ADDRESSES[1], "true"], check=True, capture_output=True)
        except subprocess.CalledProcessError as error:
            pytest.skip(f"namespaces are not allowed here: {error.stderr.decode().strip()}")
        yield launch


def output(job):
    out, err = job.communicate(timeout=300)
    assert job.returncode == 0, err
    return out


@pytest.mark.full
def test_a_price(start, tmp_path):
    command = f"example heston --space-ranks 2 --json --record {tmp_path / 'record'}"
    result = json.loads(output(start(command, 4)))
    assert result["price"] == pytest.approx(run_json("example heston")["price"], abs=1e-7)
    assert json.loads((tmp_path / "record").read_text())["hosts"] == {"host-1": 2, "host-2": 2}


def test_a_book(start, tmp_path):
    book = tmp_path / "book.csv"
    book.write_text("payoff,spot,strike,maturity,rate,vol\n" + 20 * "put,100,100,1,0.03,0.15\n")
    rows = csv.DictReader(output(start(f"batch {book}", 2)).splitlines())
    assert [float(row["price"]) for row in rows] == pytest.approx(20 * [4.8206438], abs=1e-3)


@pytest.mark.full
def test_a_restart(start, tmp_path):
    grid, path = "example bs --paper --ns 640 --nt 160", tmp_path / "state"
    command = f"{grid} --checkpoint {path} --json"
    job = start(f"{command} --checkpoint-interval 0", 2)
    while not path.exists():
        assert job.poll() is None, job.communicate()
        time.sleep(0.01)
    job.send_signal(signal.SIGUSR1)
    assert "stopped by SIGUSR1" in job.communicate(timeout=300)[1]
    result, alone = json.loads(output(start(command, 2))), run_json(grid)
    assert result["price"] == pytest.approx(alone["price"], abs=1e-7)
    assert result["policy_iterations"] == alone["policy_iterations"]
