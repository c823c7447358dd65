"""Running mpipint as a user does: each measurement in processes of its own."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import MISSING, asdict, fields
from pathlib import Path

from mpipint.finance.contract import Contract
from mpipint.finance.models import Model
from mpipint.studies import markets

ROOT = Path(__file__).parents[2]


def run(
    arguments: str, ranks: int = 1, *, check: bool = True, tree: Path = ROOT
) -> tuple[str, float]:
    """Standard output, and the seconds from start to end."""
    command = [str(ROOT / "scripts/run"), "-n", str(ranks), *arguments.split()]
    environment = os.environ | {"PYTHONPATH": str(tree)}
    began = time.perf_counter()
    done = subprocess.run(
        command, env=environment, cwd=tree, capture_output=True, text=True, check=check
    )
    return done.stdout, time.perf_counter() - began


def result(arguments: str, ranks: int = 1, tree: Path = ROOT) -> dict:
    """The JSON of a command. Another `tree` than this checkout runs on its environment."""
    return json.loads(run(f"{arguments} --json", ranks, tree=tree)[0])


def _given(part: Contract | Model) -> dict:
    """The fields that are not empty. An older release does not know all the others."""
    needed = {field.name for field in fields(part) if field.default is MISSING}
    return {name: value for name, value in asdict(part).items() if value or name in needed}


@contextmanager
def pricer(tree: Path = ROOT) -> Iterator[Callable[..., float]]:
    """A function that times a price in one process, or gives infinity after `limit` seconds."""
    with subprocess.Popen(
        [sys.executable, Path(__file__).with_name("worker.py")],
        env=os.environ | {"PYTHONPATH": str(tree)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as worker:

        def seconds(contract: Contract, model: Model, method: str, limit: float = 0) -> float:
            job = {"contract": _given(contract), "model": _given(model), "method": method}
            job |= {"kind": type(model).__name__, "limit": limit}
            print(json.dumps(job), file=worker.stdin, flush=True)
            return json.loads(worker.stdout.readline())

        seconds(*markets.draw("equity", 0), "stepping")  # loads the kernels, with no limit
        yield seconds


def record(arguments: str, ranks: int, directory: Path) -> dict:
    path = directory.resolve() / "record.json"
    run(f"{arguments} --record {path}", ranks)
    return json.loads(path.read_text())
