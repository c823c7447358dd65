"""Every size has a limit, and below it the work grows linearly."""

import time
from contextlib import suppress

import fuzz
import numpy as np
import pytest
from quote_tables import MARKET

import mpipint as mp
from mpipint.market.inputs import columns, parameters, parsing, symbols
from mpipint.pde import timeline
from mpipint.tables import dates, formats, limits, text
from mpipint.tables.conventions import Conventions, Hints, name_of

HEADER = "payoff,strike,maturity,vol"
PIECES = [*"019.,:-+()%$'\"eE/TsC_a \t", "000", "bp", "USD", "jan"]


def read_in_every_way(cell):
    conventions = Conventions(Hints(), comma_separated=False)
    conventions.learn_passing(0, [cell])
    dates.normalised.cache_clear()
    for kind in ("number", "numbers", "date"):
        conventions.learn("x", kind, cell)
        with suppress(mp.InputError):
            conventions.normalised("x", kind, cell)
    for name in {
        parameter.kind: name for name, parameter in parameters.PARAMETERS.items()
    }.values():
        with suppress(mp.InputError):
            parsing.Reader({name: cell}).read(name)
    columns.known([name_of(cell)])
    symbols.parse(cell)
    formats.inert(cell)
    text.split(cell, ",")


def work(function, *arguments):
    """The least processor time of a few calls, which other processes hardly change."""
    times = []
    for _ in range(3):
        began = time.process_time()
        function(*arguments)
        times.append(time.process_time() - began)
    return min(times)


@pytest.mark.sampled
def test_the_time_for_a_cell_is_linear_in_its_length(sweep_seed):
    """Ten times the length would take a quadratic pattern a hundred times as long."""
    rng = np.random.default_rng(sweep_seed)
    for _ in range(5):
        before, repeated, after = (
            "".join(rng.choice(PIECES, rng.integers(1, 3))) for _ in range(3)
        )
        short, long = (before + repeated * (n // len(repeated)) + after for n in (1000, 10_000))
        assert work(read_in_every_way, long) < 30 * work(read_in_every_way, short) + 0.02, long[:20]


@pytest.mark.sampled
def test_a_damaged_file_gives_a_message(tmp_path, sweep_seed):
    fuzz.try_seed(sweep_seed, tmp_path)


def test_the_windows_take_linear_time_to_lay_out():
    def spans(count):
        dividends = [(t, 0.001) for t in np.linspace(0.01, 0.99, count)]
        model, put = (
            mp.BlackScholes(**MARKET, vol=0.2, cash_dividends=dividends),
            mp.Contract("put", 1, 1),
        )
        timeline.spans(put, timeline.dates(put, model), 3)

    assert work(spans, 4000) < 30 * work(spans, 400)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (HEADER + ",x" * limits.MOST_COLUMNS, "5,000 columns"),
        (HEADER + "\n" * (limits.MOST_ROWS + 1), "10,000,000 rows"),
        (HEADER + ",x" * 4000 + "\n1" * 30_000, "100,000,000 cells"),
        ("[" + "{}," * (limits.LARGEST_DOCUMENT // 3) + "{}]", "save it as JSON Lines"),
    ],
    ids=range(4),
)
def test_a_table_past_a_limit(tmp_path, content, words):
    (tmp_path / "book").write_text(content)
    with pytest.raises(mp.InputError, match=words):
        mp.price_book(tmp_path / "book", **MARKET)


def test_thousands_of_columns_of_one_name(tmp_path):
    (tmp_path / "book").write_text(f"{HEADER}{',x' * 4000}\nP,100,1,0.2{',7' * 4000}\n")
    found = mp.price_book(tmp_path / "book", **MARKET)
    assert sum(values[0] == 7 for values in found.values()) == 4000


def test_a_schedule_past_a_limit():
    times = np.linspace(0.001, 2, 8100)
    model = mp.BlackScholes(**MARKET, vol=0.2, cash_dividends=[(t, 1e-4) for t in times])
    with pytest.raises(mp.InputError, match="may have 4,000 dividends"):
        mp.price(mp.Contract("put", 100, 1), model)
    assert mp.price(mp.Contract("put", 100, 0.002), model).price > 0
    with pytest.raises(mp.InputError, match="at most 100,000 entries"):
        mp.Curve(iter(lambda: 1.0, None), [0.1])
