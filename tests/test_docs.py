"""The manual's examples run, and print what it says they print."""

import doctest
import re
import subprocess

import pytest
from support import CHILD, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
VARIES = ("time ", "iterations ")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "console")], ids=lambda page: page.name
)
def test_commands(page, tmp_path):
    """A page's `console` blocks run in order, in one directory.

    Output may be cut short by `...`.
    """
    (tmp_path / "scripts").symlink_to(ROOT / "scripts")
    for block in blocks(page, "console"):
        for entry in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
            command, shown = re.fullmatch(
                r"(.*?<<'EOF'.*?\nEOF|.*?(?<!\\))\n(.*)", entry, re.DOTALL
            ).groups()
            printed = subprocess.check_output(
                ["bash", "-c", command], cwd=tmp_path, env=CHILD, text=True, timeout=300
            )
            for line in shown.splitlines():
                assert line.startswith(VARIES) or line.removesuffix("...") in printed, command


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "pycon")], ids=lambda page: page.name
)
def test_python(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(
        "\n".join(blocks(page, "pycon")), {}, page.name, None, 0
    )
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists()
