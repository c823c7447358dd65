"""What the job scripts do by themselves, with a plain launcher. test_slurm.py has a real SLURM."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import CHILD, ROOT

import mpipint as mp


@pytest.fixture
def start(tmp_path):
    """Starts a job's script. Its `scontrol` only leaves a file."""
    (tmp_path / "scontrol").write_text("#!/bin/sh\ntouch requeued\n")
    (tmp_path / "scontrol").chmod(0o755)
    environment = CHILD | {
        "PATH": f"{tmp_path}:{CHILD['PATH']}",
        "MPIPINT_HOME": str(ROOT),
        "MPIPINT_VENV": str(Path(sys.executable).parents[1]),
        "SLURM_SUBMIT_DIR": str(tmp_path),
        "SLURM_NTASKS": "1",
        "SLURM_JOB_ID": "7",
    }

    def started(script, arguments, launcher="mpiexec"):
        return subprocess.Popen(
            ["bash", ROOT / f"jobs/{script}.sbatch", *arguments.split()],
            env=environment | {"MPIPINT_LAUNCHER": launcher},
            cwd=tmp_path,
            stdin=subprocess.DEVNULL,
        )

    return started


def test_a_checkpoint_of_the_users_own_is_used_and_kept(start, tmp_path):
    assert start("price", "example heston --nt 10 --checkpoint mine").wait(120) == 0
    result = json.loads((tmp_path / "results/price-7.json").read_text())
    assert result["price"] == pytest.approx(0.780152, abs=2e-6)
    assert (tmp_path / "mine").exists()


def test_a_book(start, tmp_path):
    (tmp_path / "book.csv").write_text("payoff,spot,strike,maturity,rate,vol\nP,100,100,1,3%,15%\n")
    assert start("price", "batch book.csv --output prices.csv").wait(120) == 0
    assert "4.820" in (tmp_path / "prices.csv").read_text()


@pytest.mark.full
def test_the_tutorials_script_outlives_the_time_limit(start, tmp_path):
    page = (ROOT / "docs/tutorials/model.md").read_text()
    (tmp_path / "oil.py").write_text(page.split("<<'EOF'\n")[1].split("EOF")[0])
    job = start("price", "oil.py 0.01")
    while not (tmp_path / "results/.price-7.checkpoint.lock").exists():
        assert job.poll() is None
        time.sleep(0.01)
    time.sleep(0.05)  # the lock is taken just before the signal is listened for
    job.send_signal(signal.SIGUSR1)
    assert job.wait(120)
    assert (tmp_path / "requeued").exists()
    assert (tmp_path / "results/price-7.checkpoint").exists()

    assert start("price", "oil.py 0.01").wait(120) == 0
    assert mp.load(tmp_path / "oil.npz").error_estimate < 0.01
    assert not (tmp_path / "results/price-7.checkpoint").exists()


@pytest.mark.parametrize("finishes_a_run", [False, True])
def test_a_study_is_queued_again_only_if_it_gets_on(start, tmp_path, finishes_a_run):
    record = "touch results/strong-7/pint-00001-1.json" if finishes_a_run else ""
    (tmp_path / "endless").write_text(f"{record}\ntouch running\nexec sleep 300\n")
    job = start("strong", "", "sh endless")
    while not (tmp_path / "running").exists():
        assert job.poll() is None
        time.sleep(0.05)
    job.send_signal(signal.SIGUSR1)
    assert job.wait(120) == 1
    assert (tmp_path / "requeued").exists() == finishes_a_run


def test_the_risk_of_a_book(start, tmp_path):
    (tmp_path / "book.csv").write_text("payoff,spot,quantity\nstock,100,7\n")
    assert start("price", "risk book.csv --spot-shifts -0.5 --output risk.csv").wait(120) == 0
    assert "total,-0.5,0.0,0.0,350.0,-350.0," in (tmp_path / "risk.csv").read_text()
