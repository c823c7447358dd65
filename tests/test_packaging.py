"""An installed copy runs outside the checkout."""

import json
import shutil
import subprocess
import sys

import pytest
from support import CHILD, PUT, ROOT, thorough

import mpipint


def test_every_public_name_resolves():
    assert all(getattr(mpipint, name).__name__ == name for name in mpipint.__all__)


@pytest.mark.parametrize("route", ["wheel", thorough("git")])
def test_an_installed_copy(tmp_path, route):
    def pip(*arguments):
        subprocess.run(
            [sys.executable, "-m", "pip", *map(str, arguments), "-q", "--no-deps"], check=True
        )

    source = f"git+file://{ROOT}"
    if route == "wheel":
        shutil.copytree(
            ROOT, tmp_path / "source", ignore=shutil.ignore_patterns(".*", "__pycache__", "results")
        )
        pip("wheel", tmp_path / "source", "--wheel-dir", tmp_path)
        (source,) = tmp_path.glob("*.whl")
    pip("install", source, "--target", tmp_path / "site")

    command = [sys.executable, "-m", "mpipint", *f"price {PUT} --vol 0.15 --json".split()]
    printed = subprocess.check_output(
        command, cwd=tmp_path, env=CHILD | {"PYTHONPATH": str(tmp_path / "site")}
    )
    assert json.loads(printed)["price"] == pytest.approx(4.8206438, abs=1e-3)
    assert list((tmp_path / "site").rglob("*.nbi")), (
        "the kernels that ran were not the installed ones"
    )
