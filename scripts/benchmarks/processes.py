"""Running mpipint as a user does: each measurement in processes of its own."""

import json
import os
import subprocess
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]


def run(
    arguments: str,
    ranks: int = 1,
    *,
    check: bool = True,
    tree: Path = ROOT,
    limit: float | None = None,
) -> tuple[str, float]:
    """Standard output, and the seconds from start to end."""
    command = [str(ROOT / "scripts/run"), "-n", str(ranks), *arguments.split()]
    environment = os.environ | {"PYTHONPATH": str(tree)}
    began = time.perf_counter()
    done = subprocess.run(
        command,
        env=environment,
        cwd=tree,
        capture_output=True,
        text=True,
        check=check,
        timeout=limit,
    )
    return done.stdout, time.perf_counter() - began


def result(arguments: str, ranks: int = 1, tree: Path = ROOT, limit: float | None = None) -> dict:
    """The JSON of a command. Another `tree` than this checkout runs on its environment."""
    return json.loads(run(f"{arguments} --json", ranks, tree=tree, limit=limit)[0])


def record(arguments: str, ranks: int, directory: Path) -> dict:
    path = directory.resolve() / "record.json"
    run(f"{arguments} --record {path}", ranks)
    return json.loads(path.read_text())
