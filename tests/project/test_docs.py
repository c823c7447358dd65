"""The examples of today's manual and of each earlier release's run, and print what they show."""

import doctest
import inspect
import re
import subprocess
from contextlib import suppress

import pytest
from support import CHILD, ROOT

import mpipint as mp

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
RELEASED = sorted(ROOT.glob("tests/data/*-manual/*.md"))
VARIES = ("time ", "iterations ")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def name_of(page):
    return f"{page.parent.name}/{page.name}" if page.parent != ROOT else page.name


def pages_with(language):
    """Of the pages that have the same blocks, only the first."""
    pages = {}
    for page in PAGES + RELEASED:
        pages.setdefault(tuple(blocks(page, language)), page)
    pages.pop(())
    return pytest.mark.parametrize("page", pages.values(), ids=name_of)


def as_promised(text):
    """A release promises its figures, but not its columns' widths, its grids or their errors."""
    text = re.sub(r"^(grid|memory per rank|unknowns) .*| \+/- \S+", "", text, flags=re.MULTILINE)
    return re.sub(" +", " ", text)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """A working directory that has the checkout's scripts and manual."""
    for name in ("scripts", "docs"):
        (tmp_path / name).symlink_to(ROOT / name)
    monkeypatch.chdir(tmp_path)


@pytest.mark.sampled
@pages_with("console")
@pytest.mark.usefixtures("checkout")
def test_commands(page):
    """A page's `console` blocks run in order, in one directory.

    A block may leave out lines of the output, and cut a line short by `...`.
    """
    for block in blocks(page, "console"):
        for entry in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
            command, shown = re.fullmatch(
                r"(.*?<<'EOF'.*?\nEOF|.*?(?<!\\))\n(.*)", entry, re.DOTALL
            ).groups()
            printed = subprocess.check_output(
                ["bash", "-c", command], env=CHILD, stdin=subprocess.DEVNULL, text=True, timeout=300
            )
            if page in RELEASED:
                shown, printed = as_promised(shown), as_promised(printed)
            for line in shown.splitlines():
                assert line.startswith(VARIES) or line.removesuffix("...") in printed, command


@pytest.mark.sampled
@pages_with("pycon")
@pytest.mark.usefixtures("checkout")
def test_python(page):
    test = doctest.DocTestParser().get_doctest(
        "\n".join(blocks(page, "pycon")), {}, page.name, None, 0
    )
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.parametrize("name", mp.__all__)
def test_a_docstring_has_all_arguments_and_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    public = getattr(mp, name)
    text = inspect.getdoc(public)
    with suppress(ValueError):  # an error without arguments of its own has no signature
        arguments = {x for x in inspect.signature(public).parameters if not x.startswith("_")}
        assert arguments <= set(re.findall(r"^    \**(\w+): ", text, re.MULTILINE))
    test = doctest.DocTestParser().get_doctest(text, {"mp": mp}, name, None, 0)
    outcome = doctest.DocTestRunner().run(test)
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_a_model_keeps_the_properties_of_the_first_release():
    rate = mp.Curve([0.5, 1], [0.02, 0.04])
    model = mp.BlackScholes(spot=100, rate=rate, vol=0.2, cash_dividends=[(0.5, 3)])
    assert (model.spots, model.yields, model.dividends) == ((100,), (0,), ((0.5, 3),))
    assert 0.5 in model.knots
