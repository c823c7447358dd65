"""No file is lost, mixed or left half written."""

import json
import os
import stat
import subprocess
import sys
import time

import openpyxl
import pytest
from quote_tables import FLAGS, MARKET, as_csv, columns, from_csv, options, price
from support import CHILD, PUT, ROOT, command_line, run

import mpipint as mp
from mpipint import files
from mpipint.tables import limits

BOOK = "payoff,spot,strike,maturity,rate,vol\nput,100,100,1,0.03,0.15\n"
ROWS = options([0.5])
QUOTES = as_csv(columns(ROWS, price=[price(*row, 0.3) for row in ROWS]))
FULL_DISK = """
import resource, signal, sys
from mpipint.cli import commands, main
def run(*arguments, usual=commands.run):
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
    return usual(*arguments)
commands.run = run
sys.exit(main.main())
"""


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_a_link_to_the_table_is_no_output(tmp_path, link):
    (tmp_path / "a.csv").write_text(BOOK)
    link(tmp_path / "a.csv", tmp_path / "b.csv")
    assert "overwrite" in run("batch a.csv --output b.csv", status=2, cwd=tmp_path).stderr
    assert (tmp_path / "a.csv").read_text() == BOOK


@pytest.mark.sampled
@pytest.mark.parametrize(
    "command",
    [
        "batch book.csv --output taken",
        f"price {PUT} --vol 0.2 --output taken",
        f"price {PUT} --vol 0.2 --checkpoint taken",
    ],
)
def test_only_one_run_owns_an_output(tmp_path, command):
    (tmp_path / "book.csv").write_text(BOOK)
    with files.owning(tmp_path / "taken"):
        assert "another run is writing it" in run(command, 2, status=2, cwd=tmp_path).stderr
    run(command, cwd=tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["book.csv", "taken"]


@pytest.mark.full
def test_a_killed_chain_leaves_the_earlier_file(tmp_path):
    (tmp_path / "q.csv").write_text(QUOTES + 3000 * QUOTES.partition("\n")[2])
    (tmp_path / "out.csv").write_text("yesterday")
    command = command_line(f"chain q.csv {FLAGS} --output out.csv")
    with subprocess.Popen(command, env=CHILD, cwd=tmp_path, stderr=subprocess.PIPE) as job:
        while not (tmp_path / ".out.csv.lock").exists():
            assert job.poll() is None
            time.sleep(0.01)
        time.sleep(2)
        job.kill()
    assert (tmp_path / "out.csv").read_text() == "yesterday"
    (tmp_path / "q.csv").write_text(QUOTES)
    run(f"chain q.csv {FLAGS} --output out.csv", cwd=tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.csv", "q.csv"]


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("command", "output", "printed"),
    [
        ("batch book.csv", "out.csv", "1,4.820"),
        ("batch book.csv", "out.xlsx", "1,4.820"),
        (f"chain q.csv {FLAGS}", "out.json", '"implied_vol": 0.'),
        (f"calibrate q.csv --model bs {FLAGS}", "out.csv", "rms error"),
        (f"price {PUT} --vol 0.15", "out.npz", "4.820"),
    ],
)
def test_on_a_full_disk_the_result_is_printed(tmp_path, command, output, printed):
    for name, text in {"book.csv": BOOK, "q.csv": QUOTES, output: "yesterday"}.items():
        (tmp_path / name).write_text(text)
    program = "-c", FULL_DISK
    done = run(f"{command} --output {output}", status=2, program=program, cwd=tmp_path, cold=True)
    assert f"cannot write {output}: File too large" in done.stderr
    assert printed in done.stdout
    assert (tmp_path / output).read_text() == "yesterday"
    assert not list(tmp_path.glob("*.partial"))


@pytest.mark.full
@pytest.mark.skipif(not os.access("/dev/full", os.W_OK), reason="needs /dev/full")
def test_the_script_fails_if_its_output_is_lost(tmp_path):
    command = [ROOT / "scripts/run", *f"price {PUT} --vol 0.15 --json".split()]
    environment = CHILD | {"MPIPINT_VENV": sys.prefix}
    for path, status in (("/dev/full", 2), (tmp_path / "out", 0)):
        with open(path, "w") as file:  # noqa: PTH123
            done = subprocess.run(command, stdout=file, env=environment, timeout=300, check=False)
        assert done.returncode == status
    assert json.loads((tmp_path / "out").read_text())["price"] == pytest.approx(4.8206, abs=1e-3)


@pytest.mark.parametrize("name", ["out.csv", "out.xlsx"])
def test_a_replaced_file_keeps_its_mode(tmp_path, name):
    (tmp_path / name).touch(0o600)
    mp.price_book(
        {"payoff": "P", "strike": 1, "maturity": 1}, **MARKET, vol=0.2, output=tmp_path / name
    )
    assert stat.S_IMODE((tmp_path / name).stat().st_mode) == 0o600


@pytest.mark.sampled
@pytest.mark.parametrize(
    "command",
    [
        "batch book.csv --output o.xlsx.gz",
        "batch book.csv --output o.html",
        f"price {PUT} --vol 0.2 --output o.json",
        f"price {PUT} --vol 0.2 --record o.csv",
    ],
)
def test_a_name_that_promises_another_format_is_refused(tmp_path, command):
    (tmp_path / "book.csv").write_text(BOOK)
    assert "cannot be written as" in run(command, status=2, cwd=tmp_path).stderr


def test_a_device_is_written_as_it_is(tmp_path):
    (tmp_path / "book.csv").write_text(BOOK)
    os.mkfifo(tmp_path / "pipe")
    with subprocess.Popen(["cat", tmp_path / "pipe"], stdout=subprocess.PIPE, text=True) as reader:
        run("batch book.csv --output pipe", cwd=tmp_path)
        assert from_csv(reader.stdout.read())[0]["price"].startswith("4.820")


def test_any_text_survives_in_its_cell(tmp_path):
    notes = ["a\r=1+1", "\uffff", "\ud800"]
    book = {"payoff": "P", "strike": 1, "maturity": 1, "note": notes, "id": 2**62 + 1}
    for name in ("o.csv", "o.xlsx"):
        mp.price_book(book, **MARKET, vol=0.2, output=tmp_path / name)
    rows = from_csv((tmp_path / "o.csv").read_bytes().decode())
    assert [row["note"] for row in rows] == [*notes[:2], "?"]
    header, *cells = openpyxl.load_workbook(tmp_path / "o.xlsx").active.values
    assert (cells[1][0], cells[1][header.index("note")]) == (str(2**62 + 1), "\ufffd")


def test_too_many_rows_for_a_sheet_are_refused_before_they_are_priced(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MOST_ROWS_OF_A_SHEET", 3)
    book = {"payoff": "P", "strike": [1, 2, 3], "maturity": 1}
    with pytest.raises(mp.InputError, match="a sheet holds 2 rows, not 3"):
        mp.price_book(book, **MARKET, vol=0.2, output=tmp_path / "o.xlsx")
    assert not list(tmp_path.iterdir())
