"""Running mpipint as a user does: each measurement in processes of its own."""

import json
import os
import subprocess
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
# Taken before anything here starts MPI, which adds variables that would confuse a child.
ENVIRONMENT = dict(os.environ)


def run(arguments: str, ranks: int = 1, *, check: bool = True) -> tuple[str, float]:
    """Standard output, and the seconds from start to end."""
    command = [str(ROOT / "scripts/run"), "-n", str(ranks), *arguments.split()]
    began = time.perf_counter()
    done = subprocess.run(command, env=ENVIRONMENT, capture_output=True, text=True, check=check)
    return done.stdout, time.perf_counter() - began


def result(arguments: str, ranks: int = 1) -> dict:
    return json.loads(run(f"{arguments} --json", ranks)[0])


def record(arguments: str, ranks: int, directory: Path) -> dict:
    path = directory / "record.json"
    run(f"{arguments} --record {path}", ranks)
    return json.loads(path.read_text())
