"""The compiled kernels on disk. These tests use a copy of the package, and one small module."""

import shutil

import pytest
from support import ROOT, run_python

LOAD = """
from mpipint.kernels import jit, packing
del jit._unloaded[1:]
jit.load()
print(packing.put.stats.cache_path, len(packing.put.stats.cache_hits))
"""


@pytest.fixture
def load(tmp_path):
    """A function that gives the kernel's directory, whether it was read there, and the warnings."""
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "mpipint", tmp_path / "mpipint", ignore=ignored)

    def call(before="", **variables):
        places = dict.fromkeys(("HOME", "TMPDIR"), str(tmp_path))
        env = places | {"PYTHONPATH": "", "XDG_CACHE_HOME": "", "NUMBA_CACHE_DIR": ""} | variables
        done = run_python(before + LOAD, cwd=tmp_path, env=env)
        place, hits = done.stdout.split()
        return place, int(hits) > 0, done.stderr

    return call


@pytest.mark.full
def test_another_processor_or_source_gets_another_directory(load, tmp_path):
    place, read, said = load()
    assert not read
    assert said.count("compiling") == 1
    assert load() == (place, True, "")
    assert load(NUMBA_CPU_NAME="generic")[0] != place
    with (tmp_path / "mpipint/kernels/jit.py").open("a") as imported:
        imported.write("# changed\n")
    assert load()[0] != place


@pytest.mark.full
def test_a_damaged_cache_is_made_again(load, tmp_path):
    load()
    for file in tmp_path.rglob("*.nbi"):
        file.write_bytes(file.read_bytes()[:40])
    assert load()[1:] == (False, "")


@pytest.mark.full
def test_a_read_only_installation(load, tmp_path):
    """Root may write anywhere, so files stand where the directories would be."""
    blocked = tmp_path / "mpipint/kernels/__pycache__"
    blocked.touch()
    assert load(HOME=str(blocked))[0].startswith(f"{tmp_path}/mpipint-")
    assert "NUMBA_CACHE_DIR" in load(HOME=str(blocked), TMPDIR=str(blocked))[2]


def test_a_full_disk(load):
    no_room = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))"
    assert "cannot be saved" in load(no_room, PYTHONDONTWRITEBYTECODE="1")[2]
