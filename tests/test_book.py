"""Reading books as people save them."""

import pytest

import mpipint as mp
from mpipint.cli import parameters
from mpipint.cli.book import reader
from mpipint.cli.book.writer import inert

CLEAN = """id,payoff,spot,strike,maturity,rate,vol,cash_dividends,note
a,put,1234.5,1200,0.5,0.07,0.2,0.25:1.5 0.4:2,café
b,call,100,95,1.25,-0.01,0.35,,plain
"""
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def read(tmp_path, content, encoding=None):
    (tmp_path / "book.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return list(reader.Book(tmp_path / "book.csv", encoding))


def meaning(rows):
    return [(row.id, row.fault or parameters.request(row.texts), row.others) for row in rows]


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
    assert read(tmp_path, CLEAN.replace("café", "кафе").encode("cp1251"), "cp1251")[0].others == [
        "кафе"
    ]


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


def test_a_quoted_line_break(tmp_path):
    first, second = read(tmp_path, CLEAN.replace("café", '"two\nlines"'))
    assert (first.others, second.line) == (["two\nlines"], 4)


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
        ("a,b\n1,2\n", "no header"),
        (CLEAN.replace("note", "Spot"), "two columns for spot"),
        (b"PK\x03\x04", "save it as CSV"),
    ],
)
def test_what_is_no_book(tmp_path, content, words):
    with pytest.raises(mp.InputError, match=words):
        read(tmp_path, content)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(reader.LARGEST_FILE + 1)
    with pytest.raises(mp.InputError, match="256 MiB"):
        reader.Book(tmp_path / "huge.csv")


def test_text_never_becomes_a_formula():
    assert [inert(text) for text in ("=1+1", " @SUM(A1)", "-2+3", "\t=1", "-2.5", "plain")] == [
        "'=1+1",
        "' @SUM(A1)",
        "'-2+3",
        "'\t=1",
        "-2.5",
        "plain",
    ]
