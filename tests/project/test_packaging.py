"""An installed copy runs outside the checkout. The tests marked `installs` use package indexes."""

import configparser
import json
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from support import CHILD, ROOT

import mpipint


def route(page, start):
    (block,) = re.findall(rf"```sh\n({start}.*?)```", (ROOT / page).read_text(), re.S)
    return block


BY_CONDA = route("README.md", "conda env create")
ON_DEBIAN = route("docs/cluster.md", "/usr/bin/python3 -m venv")
CONDA = next(filter(shutil.which, ("conda", "mamba", "micromamba")), None)
needs_conda = pytest.mark.skipif(not CONDA, reason="needs conda, mamba or micromamba")
needs_debian = pytest.mark.skipif(
    not Path("/usr/lib/petscdir/petsc3.18").exists() or sys.base_prefix != "/usr",
    reason="that route is for Debian 12",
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


@pytest.mark.full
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


def check_installed(script, directory, source):
    assert "0.79057" in bash(script, directory, source).stdout
    assert list((directory / "pint").rglob("*.nbi")), "other kernels ran than the installed ones"
    printed = bash("pint/bin/mpipint example heston --nt 10 --json", directory).stdout
    assert json.loads(printed)["price"] == pytest.approx(0.780152, abs=2e-6)


@pytest.mark.installs
@needs_conda
def test_by_conda_from_a_wheel(tmp_path, wheel):
    shutil.copy(ROOT / "environment.yml", tmp_path)
    check_installed(BY_CONDA.replace("conda ", f"{CONDA} "), tmp_path, wheel)


@pytest.mark.installs
@needs_debian
@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this copy is not a git repository")
def test_on_debian_from_git(tmp_path):
    check_installed(ON_DEBIAN, tmp_path, f"git+file://{ROOT}")


def test_the_environment_has_all_that_the_package_requires():
    config = configparser.ConfigParser()
    config.read(ROOT / "setup.cfg")
    listed = (ROOT / "environment.yml").read_text().replace("matplotlib-base", "matplotlib").split()
    assert set(config["options"]["install_requires"].split()) <= set(listed)


@pytest.mark.installs
@needs_debian
def test_the_remedy_for_a_numpy_that_does_not_fit(tmp_path, wheel):
    message = bash(ON_DEBIAN.replace("numpy<2", "numpy>=2"), tmp_path, wheel, status=1).stderr
    (remedy,) = re.findall(r"mpipint: error: .* another NumPy .*: (.*)", message)
    assert "Traceback" not in message
    assert "petsc4py" in bash(f"{remedy} -q; pint/bin/mpipint info", tmp_path).stdout
