"""Libraries that are missing, or do not fit together, get one message that says what to do."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
from petsc4py import PETSc
from support import ROOT, run, run_python

from mpipint.errors import MpipintError
from mpipint.parallel import launcher, libraries


def message(done):
    assert done.stderr.count("\n") == 1, done.stderr
    assert not done.stdout
    return done.stderr


def test_a_launcher_of_another_mpi():
    """It sets its own variables, and each process finds itself alone."""
    foreign = "PMI" if "Open MPI" in libraries.mpi_library() else "OMPI_COMM_WORLD"
    first = run("info", status=1, env={f"{foreign}_SIZE": "2", f"{foreign}_RANK": "0"})
    assert "own mpiexec" in message(first)
    second = run("info", env={f"{foreign}_SIZE": "2", f"{foreign}_RANK": "1"})
    assert second.stdout + second.stderr == ""


def test_the_api_under_that_launcher(monkeypatch):
    import mpipint as mp

    monkeypatch.setattr(launcher, "current", lambda: launcher.Launch(0, 2, "PMI_SIZE", "srun"))
    with pytest.raises(MpipintError, match="srun started 2 processes"):
        mp.price(mp.Contract("put", 100, 1), mp.BlackScholes(spot=100, rate=0.03, vol=0.15))


def test_a_petsc_with_complex_scalars():
    place = Path(PETSc.__file__.replace("-real/", "-complex/"))
    others = list(place.parent.glob("PETSc*.so")) if str(place) != PETSc.__file__ else []
    if not others:
        pytest.skip("needs Debian's python3-petsc4py-complex")
    path = f"{others[0].parents[2]}:{ROOT}"
    done = run("example bs", ranks=2, status=1, env={"PYTHONPATH": path}, cold=True)
    assert "complex128 scalars" in message(done)


def test_a_petsc_built_with_another_mpi(monkeypatch):
    monkeypatch.setattr(libraries, "mpi_library", lambda: "Another MPI 1.0")
    with pytest.raises(MpipintError, match="Build both with the same mpicc"):
        libraries.start()


@pytest.mark.parametrize("package", ["petsc4py", "mpi4py"])
def test_a_missing_library(package):
    code = f"""
        import sys
        sys.modules["{package}"] = None
        from mpipint.cli.main import main
        sys.exit(main(["info"]))
    """
    assert "scripts/setup" in message(run_python(code, status=1))


def test_the_scripts_suit_the_bash_of_macos():
    """That is version 3.2."""
    newer = r"mapfile|readarray|declare -[Ang]|coproc|\|&|&>>|;;&|\$\{\w+(,,|\^\^|@[A-Z]|\[-1)"
    for path in (*ROOT.glob("scripts/*"), *ROOT.glob("jobs/*")):
        if path.is_file():
            assert not re.search(newer, path.read_text()), path
            subprocess.run([shutil.which("bash"), "-n", path], check=True)
