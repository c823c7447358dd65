"""The files in jobs/, submitted as they are to a real one-node SLURM on the loopback interface."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from support import CHILD, ROOT, warm_python

CONFIGURATION = """
ClusterName=mpipint
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser=root
AuthInfo=socket={home}/munge.socket,cred_expire=5
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/affinity
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
ReturnToService=2
StateSaveLocation={home}
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
SlurmctldLogFile={home}/slurmctld.log
SlurmdLogFile={home}/slurmd.log
NodeName={host} NodeAddr=127.0.0.1 CPUs={cpus} RealMemory=4000
PartitionName=all Nodes=ALL Default=YES State=UP
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "SLURM did not get there"
        time.sleep(0.05)
    return value


class Cluster:
    def __init__(self, home):
        self.home, self.results = home, home / "results"
        self.environment = CHILD | {
            "SLURM_CONF": f"{home}/slurm.conf",
            "MPIPINT_RESULTS": str(self.results),
            "MPIPINT_VENV": sys.prefix,
        }
        (home / "bin").mkdir()
        (home / "bin/python").symlink_to(warm_python())

    def __call__(self, *command):
        done = subprocess.run(
            command,
            env=self.environment,
            cwd=ROOT,
            capture_output=True,
            text=True,
            timeout=120,
            check=False,
        )
        return done.stdout.strip()

    def submit(self, script, arguments, *flags):
        """Only a pricing job needs to pass signals on, which the warm Python does not."""
        venv = sys.prefix if script == "price" else self.home
        return self(
            "bash",
            "-c",
            'source jobs/site.sh && sbatch "$@"',
            "bash",
            "--parsable",
            "-n",
            "2",
            f"--output={self.home}/%j.out",
            *flags,
            f"--export=ALL,MPIPINT_VENV={venv}",
            f"jobs/{script}.sbatch",
            *arguments.split(),
        )

    def field(self, job, name):
        return re.search(rf"\b{name}=(\S+)", self("scontrol", "show", "job", job))[1]

    def finish(self, job):
        wait_for(lambda: job not in self("squeue", "-h", "-o", "%i").split())
        assert self.field(job, "JobState") == "COMPLETED", (self.home / f"{job}.out").read_text()


@pytest.fixture(scope="module")
def slurm(request):
    if os.geteuid() or not all(map(shutil.which, ("slurmctld", "slurmd", "munged", "sbatch"))):
        (pytest.fail if request.config.getoption("require_slurm") else pytest.skip)(
            "needs root, slurm-wlm, munge and libpmix-dev"
        )
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        home, host = Path(folder), socket.gethostname().partition(".")[0]
        cluster = Cluster(home)
        (home / "slurm.conf").write_text(
            CONFIGURATION.format(
                home=home, host=host, ports=[free_port(), free_port()], cpus=os.cpu_count()
            )
        )
        (home / "key").write_bytes(os.urandom(128))
        (home / "key").chmod(0o600)
        files = [f"--{kind}-file={home}/munge.{kind}" for kind in ("pid", "log", "seed")]
        munge = [
            "munged",
            "--force",
            "--foreground",
            f"--key-file={home}/key",
            f"--socket={home}/munge.socket",
            *files,
        ]
        for command in (munge, ["slurmctld", "-D"], ["slurmd", "-D"]):
            daemon = stack.enter_context(
                subprocess.Popen(command, env=cluster.environment, stderr=subprocess.DEVNULL)
            )
            stack.callback(daemon.terminate)
            wait_for((home / "munge.socket").exists, 20)
        wait_for(lambda: cluster("sinfo", "-h", "-o", "%T") == "idle", 60)
        stack.callback(cluster, "scancel", "--me")
        yield cluster


@pytest.mark.full
def test_a_pricing_job_outlives_its_time_limit(slurm):
    """The signal that SLURM sends before the limit is sent by hand, once the run is under way."""
    job = slurm.submit("price", "example bs --paper --nt 320 --checkpoint-interval 0")
    checkpoint = slurm.results / f"price-{job}.checkpoint"
    wait_for(checkpoint.exists)
    slurm("scancel", "--batch", "--signal=USR1", job)
    wait_for(
        lambda: slurm.field(job, "Restarts") == "1" and slurm.field(job, "JobState") != "COMPLETING"
    )
    slurm("scontrol", "update", f"JobId={job}", "StartTime=now+7")
    slurm.finish(job)

    assert "stopped by SIGUSR1" in (slurm.home / f"{job}.out").read_text()
    result = json.loads((slurm.results / f"price-{job}.json").read_text())
    assert result["price"] == pytest.approx(4.817070, abs=2e-6)
    assert (result["ranks"], result["policy_iterations"]) == (2, 68)
    assert not checkpoint.exists()
    assert slurm.field(job, "MinMemoryCPU") == "1G"


@pytest.mark.full
@pytest.mark.parametrize(
    ("script", "price"), [("strong", 0.780152), ("weak", 0.786990), ("basket", 2.944)]
)
def test_a_study_job(slurm, script, price):
    job = slurm.submit(script, f"--ns 80 --nv {8 if script == 'basket' else 40} --nt 10")
    kind, allowed = ("strong", 0.02) if script == "basket" else (script, 2e-6)
    slurm.finish(job)
    record = json.loads((slurm.results / f"{kind}-{job}/pint-00002-1.json").read_text())
    assert record["ranks"] == 2
    assert record["result"]["price"] == pytest.approx(price, abs=allowed)
    assert "2 x 1" in (slurm.results / f"{kind}-{job}/report.md").read_text()


@pytest.mark.full
def test_a_study_as_separate_jobs(slurm):
    command = (
        warm_python(),
        "-m",
        "mpipint",
        "scaling",
        "strong",
        "--ns=40",
        f"--directory={slurm.home}/study",
        "--sbatch=--hold",
    )
    assert "4 jobs are in the queue" in slurm(*command)
    slurm(*command)
    jobs = slurm("squeue", "-h", "-o", "%i").split()
    assert len(jobs) == 4
    slurm("scontrol", "release", ",".join(jobs))
    wait_for(lambda: not slurm("squeue", "-h"))
    assert "2 x 1" in slurm(*command)


@pytest.mark.parametrize("flag", ["--mem-per-cpu=300", "--mem=600"])
def test_a_job_with_too_little_memory_is_refused(slurm, flag):
    job = slurm.submit("price", "example heston --ns 256 --nv 128 --nt 256", flag)
    wait_for(lambda: slurm.field(job, "JobState") == "FAILED")
    assert "of memory per rank" in (slurm.home / f"{job}.out").read_text()


def test_ranks_that_srun_does_not_join(slurm):
    command = ["srun", "--mpi=none", "-n", "2", sys.executable, "-m", "mpipint", "info"]
    done = subprocess.run(
        command, env=slurm.environment, capture_output=True, text=True, timeout=120
    )
    assert done.stderr.count("mpipint: error") == 1, done.stderr
    assert "--mpi" in done.stderr
    assert "petsc" in slurm("srun", "--mpi=none", "-n", "1", *command[4:])
