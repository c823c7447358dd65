"""An installed copy runs outside the checkout. The tests marked `installs` use a package index."""

import json
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from support import CHILD, PUT, ROOT

import mpipint

(ROUTE,) = re.findall(
    r"```sh\n(/usr/bin/python3 -m venv.*?)```", (ROOT / "README.md").read_text(), re.S
)
needs_debian = pytest.mark.skipif(
    not Path("/usr/lib/petscdir/petsc3.18").exists() or sys.base_prefix != "/usr",
    reason="the README's route is for Debian 12",
)


def test_every_public_name_resolves():
    assert all(getattr(mpipint, name).__name__ == name for name in mpipint.__all__)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    home = tmp_path_factory.mktemp("wheel")
    shutil.copytree(
        ROOT, home / "source", ignore=shutil.ignore_patterns(".*", "__pycache__", "results")
    )
    command = "-m", "pip", "wheel", "-q", "--no-deps", home / "source", "--wheel-dir", home
    subprocess.run([sys.executable, *command], check=True)
    return next(home.glob("*.whl"))


def test_the_wheel_has_every_module(wheel):
    modules = {str(path.relative_to(ROOT)) for path in ROOT.glob("mpipint/**/*.py")}
    assert modules | {"mpipint/py.typed"} <= set(zipfile.ZipFile(wheel).namelist())


def bash(script, directory, source="", status=0):
    done = subprocess.run(
        ["bash", "-ec", script],
        cwd=directory,
        env=CHILD | {"PYTHONPATH": "", "SOURCE": str(source)},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=900,
        check=False,
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done


@pytest.mark.installs
@needs_debian
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_the_route_in_the_readme(tmp_path, wheel, route):
    if route == "git" and not (ROOT / ".git").exists():
        pytest.skip("this copy is not a git repository")
    assert (
        "0.79057"
        in bash(ROUTE, tmp_path, wheel if route == "wheel" else f"git+file://{ROOT}").stdout
    )
    assert list((tmp_path / "pint").rglob("*.nbi")), (
        "the kernels that ran were not the installed ones"
    )
    printed = bash(f"pint/bin/mpipint price {PUT} --vol 0.15 --json", tmp_path).stdout
    assert json.loads(printed)["price"] == pytest.approx(4.8206438, abs=1e-3)


@pytest.mark.installs
@needs_debian
def test_the_remedy_for_a_numpy_that_does_not_fit(tmp_path, wheel):
    message = bash(ROUTE.replace("numpy<2", "numpy>=2"), tmp_path, wheel, status=1).stderr
    (remedy,) = re.findall(r"mpipint: error: .* another NumPy .*: (.*)", message)
    assert "Traceback" not in message
    assert "petsc4py" in bash(f"{remedy} -q; pint/bin/mpipint info", tmp_path).stdout
