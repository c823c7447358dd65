"""JSON, Parquet, workbooks as people make them, frames, and the numbers that pass through."""

import gzip
import json
import math
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from quote_tables import MARKET, from_csv, price

import mpipint as mp

BOOK = {"payoff": ["put", "call"], "strike": [95, 105], "maturity": [0.5, 1.0], "vol": [0.2, 0.3]}
PRICES = pytest.approx([price("put", 95, 0.5, 0.2), price("call", 105, 1, 0.3)], abs=1e-3)
FRAME = pd.DataFrame(BOOK)
RECORDS = FRAME.to_dict("records")
RIGHTLESS = FRAME.drop(columns="payoff").to_dict("records")


def priced(tmp_path, content):
    (tmp_path / "book").write_bytes(content if isinstance(content, bytes) else content.encode())
    return mp.price_book(tmp_path / "book", **MARKET)


@pytest.mark.parametrize(
    "text",
    [
        *(FRAME.to_json(orient=each) for each in ("records", "columns", "split", "table")),
        FRAME.to_json(orient="records", lines=True),
        json.dumps(BOOK, indent=2),
        json.dumps({"status": "ok", "result": {"rows": RECORDS}}),
        json.dumps([list(BOOK), *FRAME.to_numpy().tolist()]),
        json.dumps([{name: str(x) for name, x in record.items()} for record in RECORDS]),
        json.dumps(RECORDS).encode("utf-16"),
        gzip.compress(json.dumps(RECORDS).encode()),
    ],
    ids=range(11),
)
def test_json_in_its_arrangements(tmp_path, text):
    assert priced(tmp_path, text)["price"] == PRICES


def test_json_with_calls_and_puts_apart_and_nested_values(tmp_path):
    nested = {"greeks": {"delta": 0.5}, "cash_dividends": [[2, 1.0]]}
    document = {"calls": [RIGHTLESS[1] | nested], "puts": [RIGHTLESS[0]]}
    with pytest.warns(UserWarning, match="no dividend is paid"):
        found = priced(tmp_path, json.dumps(document))
    assert found["price"][::-1] == PRICES
    assert found["greeks.delta"] == pytest.approx([0.5, math.nan], nan_ok=True)


def test_a_bad_line_of_json_spoils_no_other(tmp_path):
    first, second = map(json.dumps, RECORDS)
    found = priced(tmp_path, "\n".join([first, second[:-9], '{"vol": 1, "vol": 2}', "[1]", second]))
    assert found["price"][[0, 4]] == PRICES
    assert all("record cannot be read" in error for error in found["error"][1:4])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (json.dumps(RECORDS)[:-5], "cannot be read as JSON"),
        ("[" * 100_000, "nested too deeply"),
        (json.dumps({"a": RECORDS, "b": RECORDS[:1]}), "several tables"),
        (b"PAR1 and no more", "damaged Parquet file"),
    ],
    ids=range(4),
)
def test_what_cannot_be_read(tmp_path, content, words):
    with pytest.raises(mp.InputError, match=words):
        priced(tmp_path, content)


READERS = {
    "o.json": lambda path: pl.DataFrame(json.loads(path.read_text())),
    "o.jsonl": pl.read_ndjson,
    "o.jsonl.gz": lambda path: pl.read_ndjson(gzip.decompress(path.read_bytes())),
    "o.parquet": pl.read_parquet,
    "o.tsv": lambda path: pl.read_csv(path, separator="\t"),
    "o.out": pl.read_csv,
    "o.xlsx": lambda path: pl.DataFrame(pd.read_excel(path).to_dict("list"), strict=False),
}


@pytest.mark.parametrize("name", READERS)
def test_an_outputs_name_decides_its_format_and_it_is_a_book_again(tmp_path, name):
    (tmp_path / "book.csv").write_text(FRAME.assign(lots=[3, 4]).to_csv(index=False))
    mp.price_book(tmp_path / "book.csv", **MARKET, output=tmp_path / name)
    written = READERS[name](tmp_path / name)
    assert (list(written["price"]), list(written["lots"])) == (PRICES, [3, 4])
    assert written["vega"].cast(float).fill_nan(None).is_null().all()
    assert mp.price_book(tmp_path / name, **MARKET)["price"] == PRICES


def test_the_greek_rho_of_a_priced_book_is_not_hestons(tmp_path):
    heston = {"v0": 0.25, "kappa": 5, "theta": 0.16, "xi": 0.9, "rho": 0.1, "model": "heston"}
    book = {"payoff": "put", "spot": 10, "strike": 10, "maturity": 0.25, "rate": 0.1} | heston
    mp.price_book(book, greeks=True, output=tmp_path / "o.csv")
    assert mp.price_book(tmp_path / "o.csv")["price"] == pytest.approx([0.795982], abs=1e-4)


def test_numbers_that_pass_through_are_numbers(tmp_path):
    text = (
        "payoff;strike;maturity;vol;quantity;share;bid;code;long;legs\n"
        "put;95;0,5;0,2;1.200;2,5%;62;007;1234567890123456789;1 200\n"
        "call;105;1;0,3;-30;10%;N/A;8;1;2\n"
    )
    found = priced(tmp_path, text)
    assert found["quantity"].tolist() == [1200, -30]
    assert found["share"].tolist() == [0.025, 0.1]
    assert found["maturity"].tolist() == [0.5, 1]
    assert np.nansum(found["bid"]) == 62
    assert [found[name][0] for name in ("code", "long", "legs")] == [
        "007",
        "1234567890123456789",
        "1 200",
    ]
    mp.price_book(tmp_path / "book", **MARKET, output=tmp_path / "o.csv")
    first, second = from_csv((tmp_path / "o.csv").read_text())
    assert (first["quantity"], first["share"], second["bid"]) == ("1200", "2.5%", "N/A")


def test_a_list_with_commas_is_no_number(tmp_path):
    found = priced(tmp_path, FRAME.assign(legs=["1,2", "3,4"]).to_csv(index=False))
    assert list(found["legs"]) == ["1,2", "3,4"]


def sheet_of(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def test_a_percentage_is_divided_once(tmp_path):
    quote = "P", 100, 1, price("put", 100, 1, 0.3)
    book = sheet_of(
        ["type", "strike", "maturity", "price", "Rate (%)"], [*quote, 0.04], [*quote, 4]
    )
    book.active["E2"].number_format = "0.00%"
    book.save(tmp_path / "q.xlsx")
    found = mp.chain(tmp_path / "q.xlsx", spot=100, dividend_yield=0.015)
    assert found["implied_vol"] == pytest.approx([0.3, 0.3], abs=1e-4)


def test_a_merged_cell_holds_for_all_that_it_covers(tmp_path):
    titles = [*BOOK, "dividend_yield"]
    book = sheet_of(["A book"], titles, [*RECORDS[0].values(), 0.015], [*RECORDS[1].values()])
    book.active.merge_cells("A1:E1")
    book.active.merge_cells("E3:E4")
    book.save(tmp_path / "b.xlsx")
    assert mp.price_book(tmp_path / "b.xlsx", spot=100, rate=0.04)["price"] == PRICES


def rewritten(path, part, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts[part]
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in (parts | {part: parts[part].replace(old, new)}).items():
            archive.writestr(name, data)


@pytest.mark.parametrize("calculated", [False, True])
def test_a_formula_counts_only_if_it_has_been_calculated(tmp_path, calculated):
    path = tmp_path / "b.xlsx"
    sheet_of([*BOOK, "dividend_yield"], [*RECORDS[0].values(), "=1-1"]).save(path)
    rewritten(path, "xl/worksheets/sheet1.xml", b"</f><v />", b"</f><v>0</v>")
    if calculated:
        rewritten(path, "xl/workbook.xml", b'fullCalcOnLoad="1"', b"")
    found = mp.price_book(path, spot=100, rate=0.04)
    expected = price("put", 95, 0.5, 0.2, 0) if calculated else math.nan
    assert found["price"] == pytest.approx([expected], abs=1e-3, nan_ok=True)
    assert calculated or "dividend_yield is the formula '=1-1'" in found["error"][0]


def test_a_row_of_a_million_cells_is_refused(tmp_path):
    path = tmp_path / "b.xlsx"
    sheet_of(list(BOOK), list(RECORDS[0].values())).save(path)
    wide = b"<row>" + b"<c/>" * 10**6 + b"</row></sheetData>"
    rewritten(path, "xl/worksheets/sheet1.xml", b"</sheetData>", wide)
    with pytest.raises(mp.InputError, match="5,000 columns"):
        mp.price_book(path)


def test_a_long_text_in_a_workbook_fails_its_row(tmp_path):
    rows = (
        [*record.values(), note] for record, note in zip(RECORDS, ("x" * 20_000, ""), strict=True)
    )
    sheet_of([*BOOK, "note"], *rows).save(tmp_path / "b.xlsx")
    found = mp.price_book(tmp_path / "b.xlsx", **MARKET)
    assert ("over 10000 characters" in found["error"][0], found["note"][0]) == (True, "")


def test_a_named_index_is_read():
    frame = FRAME.assign(id=["a", "b"], dividend_yield=0.015).set_index(["id", "dividend_yield"])
    found = mp.price_book(frame, spot=100, rate=0.04)
    assert (list(found["price"]), list(found["id"])) == (PRICES, ["a", "b"])
    assert found.index.equals(frame.index)


def test_a_masked_value_is_empty():
    hidden = np.ma.masked_array([0.015, 0.5], [False, True])
    with pytest.warns(UserWarning, match="only where it is empty"):
        assert mp.price_book(BOOK | {"dividend_yield": hidden}, **MARKET)["price"] == PRICES


def test_series_are_paired_by_their_labels():
    assert mp.price_book(dict(FRAME) | {"vol": FRAME.vol[::-1]}, **MARKET)["price"] == PRICES
    with pytest.raises(mp.InputError, match="labels repeat"):
        mp.price_book(dict(FRAME) | {"vol": FRAME.vol[[0, 0]]}, **MARKET)


@pytest.mark.parametrize("kind", [dict, pd.DataFrame])
def test_large_whole_numbers_are_not_rounded(kind):
    ids = pd.Series([2**62 + 1, None], dtype="Int64")
    found = mp.price_book(kind(BOOK | {"id": ids, "trade": ids}), **MARKET)
    assert [int(found[name][0]) for name in ("id", "trade")] == [2**62 + 1] * 2


def test_titles_that_polars_takes_for_patterns():
    found = mp.price_book(pl.DataFrame(BOOK | {"^GSPC$": [1, 2], "*": [3, 4]}), **MARKET)
    assert [found.get_column(name).to_list() for name in ("^GSPC$", "*")] == [[1, 2], [3, 4]]


def test_greeks_are_asked_for_in_many_ways():
    found = mp.price_book(BOOK | {"greeks": [1.0, math.nan]}, **MARKET)
    assert np.isfinite(found["vega"]).tolist() == [True, False]
    model = mp.BlackScholes(**MARKET, vol=0.2)
    assert "vega" in mp.price(mp.Contract("put", 95, 0.5), model, greeks="yes").greeks


@pytest.mark.parametrize(
    "text",
    [
        "T,80,100,120\n0.25,0.3,,0.2\n1,,0.22,0.18",
        ",80,100,120\n0.25,0.3,nan,0.2\n1,-,0.22,0.18",
        "time\t80,0\t100,0\t120,0\n0,25\t0,3\t\t0,2\n1\t\t0,22\t0,18",
        "Strike;0,25;1\n80;30%;\n100;;22%\n120;20%;18%",
        "time,spot,vol\n0.25,80,0.3\n0.25,100,\n0.25,120,0.2\n1,100,0.22\n1,120,0.18",
    ],
)
def test_a_surface_as_a_matrix_or_with_empty_cells(tmp_path, text):
    (tmp_path / "surface.csv").write_text(text)
    surface = mp.LocalVol(**MARKET, vol_surface=tmp_path / "surface.csv").vol_surface
    assert (surface.times.tolist(), surface.spots.tolist()) == ([0.25, 1], [80, 100, 120])
    assert surface.vols == pytest.approx(np.array([[0.3, 0.25, 0.2], [0.22, 0.22, 0.18]]))
