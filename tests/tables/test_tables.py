"""Tables in every form: files, pipes, mappings and data frames."""

import gzip
import subprocess
import zipfile
from datetime import date, timedelta

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from quote_tables import MARKET, from_csv, price
from support import CHILD, command_line, rows_of_book, run

import mpipint as mp
from mpipint.market.inputs import parsing
from mpipint.tables import limits
from mpipint.tables.conventions import Hints

TODAY = date(2026, 1, 2)
BOOK = {
    "payoff": ["put", "call", "put"],
    "strike": [95.0, 105.0, -1.0],
    "maturity": [0.5, 1.0, 1.0],
    "vol": [0.2, 0.3, 0.2],
    "desk": ["007", "=1+1", "c"],
}
PRICES = [price("put", 95, 0.5, 0.2), price("call", 105, 1, 0.3), np.nan]
DATE_FORMATS = "%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d-%b-%y", "%B %d, %Y", "%Y%m%d", "%a %b %d %Y"


@pytest.mark.parametrize("kind", [dict, pd.DataFrame, pl.DataFrame])
def test_a_table_comes_back_as_its_own_kind(kind):
    found = mp.price_book(kind(BOOK), **MARKET)
    assert type(found) is kind
    assert list(found["price"]) == pytest.approx(PRICES, abs=1e-3, nan_ok=True)
    assert list(found["desk"]) == BOOK["desk"]
    assert list(found["error"])[:2] == ["", ""]
    assert "row 2: strike must be" in list(found["error"])[2]

    quotes = {name: BOOK[name] for name in ("payoff", "strike", "maturity")} | {"price": PRICES}
    smiles = mp.chain(kind(quotes), **MARKET)
    assert type(smiles) is kind
    assert list(smiles["implied_vol"]) == pytest.approx([0.2, 0.3, np.nan], abs=1e-4, nan_ok=True)
    assert len(mp.plot(smiles).axes) == 2

    nothing = mp.price_book(kind({name: [] for name in BOOK}), **MARKET)
    assert (type(nothing), len(nothing["price"])) == (kind, 0)


def test_a_pandas_frame_keeps_its_index_and_its_times():
    frame = pd.DataFrame(
        {
            "payoff": pd.Categorical(["Put", "C", None]),
            "strike": pd.array([95, 105, 100], "Int64"),
            "expiry": pd.to_datetime(["2026-03-16", "2027-01-02", None]),
            "vol": np.array([0.25, 0.5, 0.2], np.float32),
            "booked": pd.date_range("2025-01-01", periods=3, tz="UTC"),
        },
        index=["b", "a", "a"],
    )
    found = mp.price_book(frame, **MARKET, valuation_date=pd.Timestamp(TODAY))
    expected = [price("put", 95, 0.2, 0.25), price("call", 105, 1, 0.5), np.nan]
    assert list(found["price"]) == pytest.approx(expected, abs=1e-3, nan_ok=True)
    assert found["booked"].equals(frame["booked"])


@pytest.mark.parametrize(
    ("table", "keywords", "words"),
    [
        ([1, 2], {}, "must be a path, a mapping"),
        (pl.LazyFrame(BOOK), {}, "not lazy"),
        (BOOK | {"vol": [0.2]}, {}, "equally long"),
        (BOOK, {"sigma": 0.2}, "sigma is not an argument"),
        (BOOK, {"zero_rates": mp.Curve([1], [0.1])}, "give a Curve as rate"),
        (BOOK, {"cash_dividends": pl.DataFrame({"t": [1, 2], "a": [3, 4]})}, "not a data frame"),
        (BOOK, {"output": "prices.ods"}, "cannot be written as .ods"),
        (BOOK, {"date_order": "ymd"}, "date_order must be one of"),
    ],
)
def test_what_is_no_table(table, keywords, words):
    with pytest.raises(mp.InputError, match=words):
        mp.price_book(table, **keywords)


def test_a_workbook_is_written_with_text_as_text(tmp_path):
    assert mp.price_book(BOOK, **MARKET, output=tmp_path / "prices.xlsx") is None
    header, *rows = openpyxl.load_workbook(tmp_path / "prices.xlsx").active.iter_rows()
    assert (header[1].value, rows[2][1].value) == ("price", None)
    assert rows[0][1].value == pytest.approx(PRICES[0], abs=1e-3)
    assert [(row[13].value, row[13].data_type) for row in rows] == [(d, "s") for d in BOOK["desk"]]


@pytest.mark.full
@pytest.mark.parametrize("ranks", [None, 2])
def test_gzip_on_standard_input_and_in_the_output(tmp_path, ranks):
    command = f"batch - --output {tmp_path}/out.csv.gz"
    packed = gzip.compress(pd.DataFrame(BOOK | MARKET)[:2].to_csv(index=False).encode())
    subprocess.run(command_line(command, ranks), input=packed, env=CHILD, check=True, timeout=300)
    rows = from_csv(gzip.decompress((tmp_path / "out.csv.gz").read_bytes()).decode())
    assert [float(row["price"]) for row in rows] == pytest.approx(PRICES[:2], abs=1e-3)


def test_the_limit_is_on_the_unpacked_size(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "LARGEST_FILE", 10_000)
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"0" * 10_001))
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet", b"0" * 10_001)
    for name in ("a.gz", "a.xlsx"):
        with pytest.raises(mp.InputError, match="once it is unpacked"):
            mp.price_book(tmp_path / name)


def test_no_progress_bar_is_drawn_into_a_log(tmp_path):
    (tmp_path / "book.csv").write_text("payoff,spot,strike,maturity,rate,vol\nput,1,1,1,0,0.2\n")
    assert not run(f"batch {tmp_path}/book.csv").stderr


def _random_book(rng):
    """One row shows the order of day and month, and one the decimal mark."""
    rows = [
        {
            "payoff": str(rng.choice(["put", "call"])),
            "spot": round(rng.uniform(1, 3000), 2),
            "strike": float(rng.integers(1, 3000)),
            "expiry": TODAY + timedelta(int(rng.integers(0, 900))),
            "rate": round(rng.uniform(-0.01, 0.08), 4),
            "vol": round(rng.uniform(0.1, 0.9), 3),
            "note": str(rng.choice(["café", 'a "b"', "x;y,z", "two\nlines", "7"])),
        }
        for _ in range(rng.integers(2, 9))
    ]
    rows[0] |= {"expiry": date(2026, 12, 18), "strike": 1250.5}
    return pd.DataFrame(rows).sample(frac=1, axis=1, random_state=rng)


def _save(book, path, rng):
    """In a random one of the supported ways."""
    if rng.random() < 0.3:
        with path.open("wb") as file:
            book.to_excel(file, index=False, startrow=rng.integers(3), engine="openpyxl")
    else:
        marks = str.maketrans(".,", ",.") if rng.random() < 0.5 else {}
        money, day = rng.choice(["{}", "${}", "{} €"]), rng.choice(DATE_FORMATS)

        def amount(value):
            return money.format(f"{value:,}".removesuffix(".0")).translate(marks)

        written = book.assign(
            payoff=book.payoff.map(rng.choice([str.upper, str.title, lambda word: word[0]])),
            spot=book.spot.map(lambda value: f"{value:,.2f}".translate(marks)),
            strike=book.strike.map(amount),
            expiry=book.expiry.map(lambda expiry: expiry.strftime(day)),
            rate=book.rate.map(lambda value: f"{value:.2%}".translate(marks)),
            vol=book.vol.map(lambda value: str(value).translate(marks)),
        ).rename(columns=rng.choice([str.upper, str.title, str]))
        text = written.to_csv(index=False, sep=str(rng.choice(list(",;\t|"))))
        text = rng.choice(["", "A book\n\n"]) + text.replace("\n", rng.choice(["\n", "\r\n"]))
        path.write_bytes(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
    if rng.random() < 0.3:
        path.write_bytes(gzip.compress(path.read_bytes()))


def _meaning(table):
    rows = rows_of_book(table, Hints(), {"valuation_date": str(TODAY)})
    return [(row.fault or parsing.request(row.texts), str(row.others[0])) for row in rows]


@pytest.mark.sampled
def test_a_table_reads_back_the_same_however_it_was_written(tmp_path, sweep_seed):
    rng = np.random.default_rng(sweep_seed)
    book = _random_book(rng)
    _save(book, tmp_path / "book", rng)
    assert _meaning(tmp_path / "book") == _meaning(book)
