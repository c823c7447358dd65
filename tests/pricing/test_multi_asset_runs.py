"""Three and four assets on the command line: books, files, pictures and ranks."""

import csv
import json
from dataclasses import asdict

import numpy as np
import pytest
from support import run, run_json, thorough

import mpipint as mp

KLM = (
    "price --model multi-asset --payoff basket-put --spots 100 100 100 --vols 0.2 0.2 0.2 "
    "--correlation 0.5 --strike 100 --maturity 0.25 --rate 0.03"
)


def test_a_book_with_rows_of_other_models(tmp_path):
    (tmp_path / "book.csv").write_text(
        "model,payoff,spot,vol,spots,vols,correlation,dividend_yields,strike,maturity,rate\n"
        "multi-asset,basket-put,,,100 100 100,20% 20% 20%,0.5,0 0.1:0+1:0 0,100,0.25,0.03\n"
        "bs,put,100,0.15,,,high,,100,1,0.03\n"
        "multi-asset,max-put,,,1 2 3 4 5,1 1 1 1 1,0,,100,1,0.03\n"
    )
    basket, put, five = csv.DictReader(
        run(f"batch {tmp_path}/book.csv", 2, status=2).stdout.splitlines()
    )
    assert [float(row["price"]) for row in (basket, put)] == pytest.approx(
        [2.944276, 4.820644], abs=1e-3
    )
    assert float(basket["delta3"]) == pytest.approx(float(basket["delta"]), rel=1e-3)
    assert (put["correlation"], put["delta3"]) == ("high", "")
    assert "2 to 4 assets" in five["error"]


def test_the_new_columns_still_pass_through_a_book_without_that_model(tmp_path):
    (tmp_path / "book.csv").write_text(
        "payoff,spot,vol,strike,maturity,rate,spots,vols,vols\nput,100,0.15,100,1,0.03,a,b,c\n"
    )
    header, row = run(f"batch {tmp_path}/book.csv").stdout.splitlines()
    assert ",vega2,error,spots,vols,input_vols,payoff," in header
    assert row.startswith("1,4.820")
    assert row.endswith(",a,b,c,put,100,0.15,100,1,0.03")


@pytest.mark.full
@pytest.mark.parametrize(
    "flags", ["--dividend-yields 0 0.1:1%+1:2% 0", "--correlation 1 --vols .1 .2 .3"]
)
def test_a_saved_result_and_its_picture(tmp_path, flags):
    printed = run_json(f"{KLM} {flags} --tol 0.01 --output {tmp_path}/r --plot {tmp_path}/r.png")
    loaded = mp.load(tmp_path / "r")
    assert json.loads(json.dumps(loaded.summary())) == printed
    again = mp.price(loaded.contract, loaded.model, tol=0.01)
    np.testing.assert_equal(asdict(loaded.surface), asdict(again.surface))
    assert (tmp_path / "r.png").stat().st_size > 10_000


@pytest.mark.parametrize("ranks", [2, thorough(7)])
def test_ranks_agree(ranks):
    command = (
        f"{KLM} --payoff max-call --exercise bermudan --exercise-times 0.1 --ns 20 --nv 8 --nt 12"
    )
    for each in (command, "example basket --ns 50 --nv 6 --nt 14"):
        alone = run_json(f"{each} --method pint")
        for flags in ("--method pint", f"--method stepping --space-ranks {ranks}"):
            shared = run_json(f"{each} {flags}", ranks)
            assert shared["price"] == pytest.approx(alone["price"], abs=1e-7)
            assert shared["greeks"] == pytest.approx(alone["greeks"], abs=1e-5)
            assert shared["layout"]["time_ranks"] * shared["layout"]["space_ranks"] == ranks


def test_a_restart_on_another_layout(tmp_path):
    command = f"example basket --ns 50 --nv 6 --nt 14 --windows 2 --checkpoint {tmp_path}/state"
    first = run_json(f"{command} --space-ranks 3", 3)
    again = run_json(f"{command} --space-ranks 2", 4)
    assert (again["price"], again["levels"]) == (pytest.approx(first["price"]), first["levels"])
