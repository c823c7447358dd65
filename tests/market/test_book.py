"""Reading books as people save them."""

import warnings

import numpy as np
import pytest
from support import rows_of_book

import mpipint as mp
from mpipint.market.inputs import parameters, parsing
from mpipint.tables.conventions import Hints
from mpipint.tables.formats import inert
from mpipint.tables.limits import LARGEST_FILE

CLEAN = """id,payoff,spot,strike,maturity,rate,vol,cash_dividends,note
a,put,1234.5,1200,0.5,0.07,0.2,0.25:1.5 0.4:2,café
b,call,100,95,1.25,-0.01,0.35,,plain
"""
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def read(tmp_path, content, encoding=None, **hints):
    (tmp_path / "book.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return rows_of_book(tmp_path / "book.csv", Hints(encoding, **hints), {})


def meaning(rows):
    return [(row.id, row.fault or parsing.request(row.texts), row.others[0]) for row in rows]


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\n,,,\n", ",,\n")),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";"),
        SEMICOLONS,
        "sep=;\n" + SEMICOLONS.replace("1234,5", "1.234,50"),
        SEMICOLONS.replace("1234,5", "1\u00a0234,5").replace("0,07", "7 %"),
        CLEAN.replace("1234.5", '"1,234.50"').replace("0.07", "7%").replace("-0.01", "\u22121e-2"),
        CLEAN.replace("payoff,spot", " PayOff , SPOT ")
        .replace("cash_dividends", "Cash Dividends")
        .replace(",put,", ", PUT ,"),
        'My book, "as of" today\n\n' + CLEAN.rstrip(),
    ],
    ids=range(18),
)
def test_the_same_book_saved_another_way(tmp_path, content):
    assert meaning(read(tmp_path, content)) == meaning(read(tmp_path, CLEAN))


def test_a_legacy_code_page(tmp_path):
    with pytest.warns(UserWarning, match="read as cp1252"):
        assert meaning(read(tmp_path, CLEAN.encode("cp1252"))) == meaning(read(tmp_path, CLEAN))
    assert (
        read(tmp_path, CLEAN.replace("café", "кафе").encode("cp1251"), "cp1251")[0].others[0]
        == "кафе"
    )


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("1200", '"1,200"'), "'1,200' could mean 1200 or 1.200"),
        (SEMICOLONS.replace("1200", "1.200"), "'1.200' could mean"),
        (CLEAN.replace("0.07", "0,07"), "has 10 fields and the header has 9"),
        (CLEAN.replace("0.25:1.5 0.4:2", '"0.25:1,0.4:2"'), "separated by spaces"),
        (CLEAN.replace("café", '"café'), "never closed"),
        (CLEAN.replace("café", '"café').replace("plain", '"plain"'), "never closed"),
        (CLEAN.replace("café", "x" * 10_001), "over 10000 characters"),
        (CLEAN.replace("café", "x" * 3_000_000), "over 10000 characters"),
    ],
    ids=range(8),
)
def test_a_bad_row_names_its_cause_and_costs_no_other(tmp_path, content, words):
    bad, good = read(tmp_path, content)
    assert words in bad.fault
    assert (bad.line, bad.id) == (2, "a")
    assert meaning([good]) == meaning(read(tmp_path, CLEAN))[1:]


DATED = {
    "payoff": "put",
    "spot": "100",
    "strike": "100",
    "valuation_date": "2026-01-02",
    "expiry": "2026-12-18",
    "rate": "-0.005",
    "vol": "0.15",
}
SPELLINGS = {
    "expiry": "12/18/2026|18/12/2026|18.12.2026|18-Dec-26|18DEC2026|Dec 18, 2026|18 December 2026|"
    "2026-12-18 00:00:00|2026-12-18 00:00:00+00:00|2026/12/18|20261218|46374",
    "spot": "$100.00|€100|100 €|USD 100| $100.00 |1.00E+02|'100",
    "rate": "(0.5%)|(0.005)|-0.50%|\u22120.5%|-50bp|0.5%-",
    "payoff": "P|p|PUT|Puts|American Put",
}


def dated(tmp_path, name, cells, **hints):
    rows = [DATED, *((DATED | {name: cell}).values() for cell in cells)]
    text = "\n".join(",".join(f'"{cell}"' for cell in row) for row in rows)
    return [request for _, request, _ in meaning(read(tmp_path, text, **hints))]


@pytest.mark.parametrize("name", SPELLINGS)
def test_the_ways_to_write_a_cell(tmp_path, name):
    assert set(dated(tmp_path, name, SPELLINGS[name].split("|"))) == {parsing.request(DATED)}


@pytest.mark.parametrize(
    ("name", "cell", "beside", "hint", "meant"),
    [
        ("strike", "1,200", "1,250.50", {"decimal_mark": "point"}, "1200"),
        ("strike", "1.200", "1.250,50", {"decimal_mark": "comma"}, "1200"),
        ("expiry", "12/11/2026", "18/12/2026", {"date_order": "dmy"}, "2026-11-12"),
        ("expiry", "12/11/2026", "12/18/2026", {"date_order": "mdy"}, "2026-12-11"),
    ],
)
def test_a_cell_is_settled_by_its_column_or_by_a_flag(tmp_path, name, cell, beside, hint, meant):
    expected = parsing.request(DATED | {name: meant})
    assert dated(tmp_path, name, [cell, beside])[0] == expected
    assert dated(tmp_path, name, [cell], **hint) == [expected]
    if "." not in cell:
        assert f"give {parameters.flag(*hint)}" in dated(tmp_path, name, [cell])[0]


def test_a_theta_column_passes_through_where_it_is_no_parameter(tmp_path):
    assert meaning(read(tmp_path, CLEAN.replace("note", "theta"))) == meaning(read(tmp_path, CLEAN))


def test_a_quoted_line_break(tmp_path):
    first, second = read(tmp_path, CLEAN.replace("café", '"two\nlines"'))
    assert (first.others[0], second.line) == ("two\nlines", 4)


@pytest.mark.parametrize(
    ("title", "meant"),
    [
        ("dividend_yeild", "dividend_yield"),
        ("Excercise", "exercise"),
        ("dividend", "dividend_yield"),
    ],
)
def test_a_misspelt_column_gets_a_warning(tmp_path, title, meant):
    with pytest.warns(UserWarning, match=f"did you mean {meant}"):
        read(tmp_path, CLEAN.replace("note", title))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no header"),
        ("a,spot\n1,2\n", "has the columns 'a', 'spot'. Missing: payoff; strike; maturity; rate"),
        (CLEAN.replace("note", "Spot"), "two columns for spot"),
        (b"PK\x03\x04", "save it as CSV"),
    ],
)
def test_what_is_no_book(tmp_path, content, words):
    with pytest.raises(mp.InputError, match=words):
        read(tmp_path, content)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(LARGEST_FILE + 1)
    with pytest.raises(mp.InputError, match="256 MiB"):
        mp.price_book(tmp_path / "huge.csv")


def test_text_never_becomes_a_formula():
    assert [inert(text) for text in ("=1+1", " @SUM(A1)", "-2+3", "\t=1", "-2.5", "plain")] == [
        "'=1+1",
        "' @SUM(A1)",
        "'-2+3",
        "'\t=1",
        "-2.5",
        "plain",
    ]


@pytest.mark.parametrize(
    "shared",
    [
        {},
        {"cash_dividends": "1.8:1 2.5:1"},
        {"exercise": "bermudan", "exercise_times": "0.3 0.7"},
        {"model": "cev", "beta": "0.5", "greeks": "yes"},
    ],
)
@pytest.mark.parametrize("odd", [{}, {"vol": "25"}, {"vol": "0"}, {"maturity": "300"}])
def test_rows_that_differ_only_in_amounts_fare_as_each_does_alone(shared, odd, tmp_path):
    rows = [
        {"strike": f"{90 + 3.125 * k}", "maturity": f"{0.5 + k / 4}", "vol": f"0.{20 + k}"} | shared
        for k in range(8)
    ]
    rows[5] |= odd

    def priced(rows):
        path = tmp_path / "book.csv"
        path.write_text("\n".join(map(",".join, [rows[0], *(row.values() for row in rows)])))
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = mp.price_book(path, payoff="put", spot=100, rate=0.03)
        said = [*map(str, found["error"]), *(str(warning.message) for warning in caught)]
        return found["price"], sorted(text.partition(": ")[2] for text in said)

    (prices, said), alone = priced(rows), [priced([row]) for row in rows]
    np.testing.assert_array_equal(prices, [price[0] for price, _ in alone])
    assert said == sorted(text for _, texts in alone for text in texts)
