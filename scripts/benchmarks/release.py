"""This checkout against a release, which is taken from the repository's history."""

import csv
import subprocess
from pathlib import Path

import processes

from mpipint.tables.markdown import markdown

_COMMIT = "72059f4"
_PATIENCE = 150
"""Seconds after which the release is given up."""


def _unpacked(directory: Path) -> Path:
    tree = directory.resolve() / _COMMIT
    if not tree.exists():
        archive = subprocess.check_output(["git", "archive", _COMMIT], cwd=processes.ROOT)
        tree.mkdir()
        subprocess.run(["tar", "-x", "-C", tree], input=archive, check=True)
    return tree


def _row(name: str, command: str, tree: Path) -> tuple[str, ...]:
    processes.result(f"{command} --tol 0.5", tree=tree)  # compiles the kernels
    now = processes.result(command)["seconds"]
    try:
        before, bound = processes.result(command, tree=tree, limit=_PATIENCE)["seconds"], ""
    except subprocess.TimeoutExpired:
        before, bound = _PATIENCE, "over "
    return name, f"{bound}{before:.3g}", f"{now:.3g}", f"{bound}{before / now:.1f}"


def against_release(directory: Path) -> str:
    tree, text = _unpacked(directory), (processes.ROOT / "tests/truth/slow-cases.csv").read_text()
    rows = [_row(row["id"], row["command"], tree) for row in csv.DictReader(text.splitlines())]
    return markdown(["problem", f"seconds in {_COMMIT}", "seconds now", "speed-up"], rows)
