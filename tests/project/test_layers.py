"""Packages import one way, in the order of docs/architecture.md."""

import re

import pytest
from support import ROOT

PACKAGES = sorted({path.parent.name for path in ROOT.glob("mpipint/*/__init__.py")} - {"compat"})
LAYERS = re.findall(r"^\| `([a-z]+)` \|", (ROOT / "docs/architecture.md").read_text(), re.MULTILINE)


def imported_by(folder):
    code = "".join(path.read_text() for path in (ROOT / "mpipint" / folder).rglob("*.py"))
    return set(re.findall(r"^\s*(?:from|import) mpipint\.([\w.]+)", code, re.MULTILINE))


def test_the_manual_lists_every_package():
    assert sorted(LAYERS) == PACKAGES


@pytest.mark.parametrize("package", PACKAGES)
def test_a_package_uses_only_those_above_it(package):
    used = {name.partition(".")[0] for name in imported_by(package)}
    assert not used & set(LAYERS[LAYERS.index(package) + 1 :])


@pytest.mark.parametrize(
    ("folder", "unknown"),
    [
        ("solver/policy", ("solver.pint", "solver.stepping", "solver.running")),
        ("solver/pint", ("solver.stepping", "solver.running")),
        ("solver", ("finance", "compat.meshes")),
        ("compat", ("solver", "pricing")),
    ],
)
def test_within_the_solver(folder, unknown):
    assert not [name for name in imported_by(folder) if name.startswith(unknown)]
