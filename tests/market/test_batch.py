"""The `batch` command."""

import csv
import json
import subprocess
import time

import pytest
import truth
from support import CHILD, ROOT, command_line, run

MIXED = """\
id,model,payoff,spot,strike,maturity,expiry,rate,vol,v0,kappa,eta,xi,rho,spot2,vol2,price,note
slow,heston,put,10,10,0.25,,0.1,,0.25,5,0.16,0.9,0.1,,,0.8,
=bad,bs,put,100,100,1,,0.03,-0.2,,,,,,,,,
dated,,put,100,100,,2026-01-01,0.03,0.15,,,,,,,,,=HYPERLINK()
pair,two-asset,spread-put,127.68,25,0.33424657534,,0.035,0.35,,,,,0.6,99.43,0.38,,
"""


def table(text):
    return list(csv.DictReader(text.splitlines()))


def puts(count):
    return "payoff,spot,strike,maturity,rate,vol\n" + "".join(
        f"put,100,{80 + 30 * n / count},1,0.03,0.2\n" for n in range(count)
    )


@pytest.mark.sampled
@pytest.mark.parametrize("ranks", [1, 3])
def test_a_mixed_book_with_a_bad_row(tmp_path, ranks):
    (tmp_path / "book.csv").write_text(MIXED)
    done = run(f"batch {tmp_path / 'book.csv'} --valuation-date 2025-01-01", ranks, status=2)
    slow, bad, dated, pair = table(done.stdout)
    assert [float(row["price"]) for row in (slow, dated, pair)] == pytest.approx(
        [0.795982, 4.8206438, 6.93222], rel=2e-4
    )
    assert (bad["id"], bad["price"]) == ("'=bad", "")
    assert bad["error"].startswith("line 3: vol must be")
    assert (slow["input_price"], dated["note"], dated["error"]) == ("0.8", "'=HYPERLINK()", "")
    assert done.stderr.count("line 3: vol") == 1
    assert "1 of 4 rows failed" in done.stderr


def test_a_killed_run_keeps_its_rows_and_goes_on(tmp_path):
    book, output = tmp_path / "book.csv", tmp_path / "prices.csv"
    journal = tmp_path / "prices.csv.journal"
    book.write_text(puts(6000))
    output.write_text("yesterday")
    with subprocess.Popen(
        command_line(f"batch {book} --output {output}"), env=CHILD, stderr=subprocess.DEVNULL
    ) as job:
        while not journal.exists() or journal.read_text().count("\n") < 20:
            assert job.poll() is None
            time.sleep(0.002)
        job.kill()
    assert output.read_text() == "yesterday"

    # Mark a saved row, to see that it is not priced again, and cut the last entry short.
    header, first, *rest = journal.read_text().splitlines()
    entry = json.loads(first)
    entry[1]["theta"] = 123.0
    journal.write_text("\n".join([header, json.dumps(entry), *rest])[:-5])
    run(f"batch {book} --output {output}", ranks=3)
    rows = table(output.read_text())
    assert [row["id"] for row in rows] == [str(n + 1) for n in range(6000)]
    assert rows[0]["theta"] == "123.0"
    assert [float(row["price"]) for row in rows[1:18]] == [
        json.loads(x)[1]["price"] for x in rest[:17]
    ]
    for n in (0, 3000, 5999):
        assert float(rows[n]["price"]) == pytest.approx(
            truth.american(-1, 100, 80 + n / 200, 1, 0.03, 0, 0.2), abs=1e-3
        )
    assert not journal.exists()


def test_a_journal_of_format_1_serves_the_rows_that_have_not_changed(tmp_path):
    """Its one entry is the first row's, with a theta of 123 to know it by."""
    (tmp_path / "book.csv").write_text(puts(3))
    for flags, reused in (("", True), ("--greeks --tol 1e-4", False)):
        (tmp_path / "out.csv.journal").write_bytes(
            (ROOT / "tests/data/stored/journal-1").read_bytes()
        )
        run(f"batch {tmp_path / 'book.csv'} --output {tmp_path / 'out.csv'} {flags}")
        first, _, last = table((tmp_path / "out.csv").read_text())
        assert (first["theta"] == "123.0") == reused
    assert float(last["error_estimate"]) <= 1e-4
    assert float(last["vega"]) > 0


def test_nothing_is_overwritten_for_a_book_that_cannot_be_read(tmp_path):
    (tmp_path / "out.csv").write_text("yesterday")
    assert (
        "cannot read"
        in run(f"batch {tmp_path / 'none.csv'} --output {tmp_path / 'out.csv'}", 2, status=2).stderr
    )
    assert (
        "overwrite"
        in run(f"batch {tmp_path / 'out.csv'} --output {tmp_path / 'out.csv'}", status=2).stderr
    )
    assert (tmp_path / "out.csv").read_text() == "yesterday"
