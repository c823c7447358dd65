"""Vendors' layouts and units. The quotes are made here, all with the volatility 0.3."""

import json
import math
import shlex
from datetime import date, timedelta
from functools import cache

import numpy as np
import pandas as pd
import pytest
import truth
from quote_tables import FLAGS, MARKET, from_csv, price
from support import run

import mpipint as mp

TODAY, EXPIRY = date(2025, 3, 3), date(2025, 5, 15)
YEARS = 0.2
STRIKES = 80, 85, 90, 95, 100, 105, 110, 115
DATED = MARKET | {"valuation_date": TODAY}
pytestmark = pytest.mark.filterwarnings("ignore:reading '")


@cache
def value(right, strike, years=YEARS, futures=False):
    return round(
        price(right, strike, years, 0.3, MARKET["rate" if futures else "dividend_yield"]), 7
    )


def quotes(rights=("call", "put"), **how):
    return [(r, k, value(r, k, **how)) for k in STRIKES for r in rights]


def table(**columns):
    """Each column is a function of a quote's right, strike and price, or one value for all."""
    rows = columns.pop("rows", None) or quotes()
    return {name: [f(*q) for q in rows] if callable(f) else f for name, f in columns.items()}


def plain(**changes):
    usual = {"type": lambda r, k, p: r, "strike": lambda r, k, p: k, "price": lambda r, k, p: p}
    columns = usual | {"maturity": YEARS} | changes
    return table(**{name: f for name, f in columns.items() if f is not None})


def occ(right, strike, root="XYZ", expiry=EXPIRY):
    return f"{root}{expiry:%y%m%d}{right[0].upper()}{round(1000 * strike):08}"


def assert_all_right(found, count=16):
    vols = np.asarray(found["implied_vol"])
    assert len(vols) == count
    assert vols == pytest.approx(0.3, abs=2e-4), found["error"]


def chain_of(tmp_path, lines, **market):
    (tmp_path / "quotes").write_text("\n".join(lines))
    return mp.chain(tmp_path / "quotes", **market)


@pytest.mark.parametrize("rights", [("call",), ("put",), ("call", "put")])
def test_strikes_in_thousandths(rights):
    given = plain(rows=quotes(rights), strike=lambda r, k, p: 1000 * k)
    with pytest.warns(UserWarning, match="read with strike_scale=0.001"):
        found = mp.chain(given, **MARKET)
    assert_all_right(found, len(STRIKES) * len(rights))
    assert set(found["strike"]) == set(STRIKES)


@pytest.mark.parametrize(
    ("changes", "setting"),
    [
        ({"strike": lambda r, k, p: 1000 * k}, {"strike_scale": 0.001}),
        ({"price": lambda r, k, p: p / 100}, {"price_scale": "spot"}),
        ({"price": lambda r, k, p: p * 100}, {"price_scale": 0.01}),
    ],
)
def test_units_that_cannot_be_known_are_refused_with_their_flag(changes, setting):
    """None of these options is so deep in the money that it rests on its intrinsic value."""
    rows = [(r, k, p) for r, k, p in quotes() if (k >= 100) == (r == "call")]
    if setting == {"price_scale": "spot"}:
        rows = [("put", k, value("put", k)) for k in (105, 106, 107, 108)]
    given = plain(rows=rows, **changes)
    with pytest.raises(mp.InputError, match=f"cannot be right.*{next(iter(setting))}="):
        mp.chain(given, **MARKET)
    assert_all_right(mp.chain(given, **MARKET | setting), len(rows))


@pytest.mark.parametrize("factor", [50, 100, 1000])
def test_a_premium_for_a_whole_contract_gives_way(factor):
    given = plain(price=None, premium=lambda r, k, p: factor * p, last=lambda r, k, p: p)
    with pytest.warns(UserWarning, match=f"'premium' is about {factor} times"):
        assert_all_right(mp.chain(given, **MARKET))


def test_a_price_that_rests_on_the_intrinsic_value_is_kept_beside_a_stale_one():
    with pytest.warns(UserWarning, match="about 5 times.*It is used"):
        assert_all_right(mp.chain(plain(last=lambda r, k, p: p / 5), **MARKET))


def test_two_last_prices_that_differ():
    given = plain(price=None, Last=lambda r, k, p: p + 1, Settle=lambda r, k, p: p)
    with pytest.warns(UserWarning, match="'Settle' has others"):
        mp.chain(given, **MARKET)


def test_the_shape_of_a_smile_gives_its_units_away():
    calls = [("call", k, value("call", k)) for k in (105, 110, 115, 120, 125, 130)]
    with pytest.raises(mp.InputError, match=r"price_scale=0\.01"):
        mp.chain(plain(rows=calls, price=lambda r, k, p: 100 * p), **MARKET)
    with pytest.warns(UserWarning, match="flat with price_scale='spot'"):
        mp.chain(plain(rows=calls, price=lambda r, k, p: p / 100), **MARKET)


@pytest.mark.filterwarnings("error")
def test_unusual_quotes_that_are_right_pass():
    tails = {"payoff": "put", "strike": [5700, 5750, 5800], "price": 0.05, "maturity": 1 / 365}
    assert (mp.chain(tails, spot=6000, rate=0.03)["implied_vol"] > 0.2).all()
    model, strikes = mp.BlackScholes(spot=100, rate=0.06, vol=0.12), [90, 95, 100]
    prices = [
        mp.price(mp.Contract("put", k, 10, exercise="european"), model).price for k in strikes
    ]
    long = {"payoff": "put", "strike": strikes, "price": prices, "maturity": 10}
    found = mp.chain(long, spot=100, rate=0.06, exercise="european")
    assert found["implied_vol"] == pytest.approx(0.12, abs=2e-4)


def test_a_wrong_scale_gets_a_warning():
    with pytest.warns(UserWarning, match="even with the scales"):
        mp.chain(plain(strike=lambda r, k, p: 1000 * k), **MARKET, strike_scale=0.01)


def test_strikes_and_prices_in_billionths():
    given = plain(strike=lambda r, k, p: k * 10**9, price=lambda r, k, p: round(p * 10**9))
    with pytest.warns(UserWarning, match="strike_scale=1e-09, price_scale=1e-09"):
        assert_all_right(mp.chain(given, **MARKET))


def test_a_less_common_name_and_an_index_give_way_to_a_flag():
    with pytest.warns(UserWarning, match="maturity is used, and not the column 'days'"):
        assert_all_right(mp.chain(plain(maturity=None, days=3), **MARKET, maturity=YEARS))
    frame = pd.DataFrame(plain(maturity=None, expiry=EXPIRY, date="2025-01-01")).set_index("date")
    with pytest.warns(UserWarning, match="valuation_date is used, and not the column 'date'"):
        assert_all_right(mp.chain(frame, **DATED))


def test_nested_quotes_with_their_market_beside_them(tmp_path):
    rows = [
        {"details": {"contract_type": r, "strike_price": k}, "last_quote": {"bid": p, "ask": p}}
        for r, k, p in quotes()
    ]
    assert_all_right(chain_of(tmp_path, [json.dumps(MARKET | {"results": rows})], maturity=YEARS))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"type": "Kauf"}, "no quote of the table can be read.*'kauf'"),
        ({"price": "51'2"}, "no quote of the table can be read.*price must be a number"),
        ({"price": None, "B_BID_1": 1, "B_ASK_1": 2, "IV": 30}, "'bid': 'B_BID_1', 'ask'"),
    ],
)
def test_a_table_without_a_readable_price_is_refused(changes, words):
    with pytest.raises(mp.InputError, match=words):
        mp.chain(plain(**changes), **MARKET)


def test_sections_whose_titles_alone_give_the_expiry_are_refused(tmp_path):
    lines = ["type,strike,price", "15 May 2025", "P,100,5", "18 Dec 2025", "P,100,8"]
    with pytest.raises(mp.InputError, match="line 4 begins another section"):
        chain_of(tmp_path, lines, **MARKET, maturity=YEARS)


def test_a_premium_alone_is_never_a_success():
    given = plain(price=None, premium=lambda r, k, p: 50 * p)
    with pytest.raises(mp.InputError, match=r"volatility above 300%.*price_scale"):
        mp.chain(given, **MARKET)
    assert_all_right(mp.chain(given, **MARKET, price_scale=0.02))


def test_days_in_a_column_of_years_are_refused():
    given = plain(maturity=73)
    with pytest.raises(mp.InputError, match="look like days"):
        mp.chain(given, **MARKET)
    assert_all_right(mp.chain(given, **MARKET, columns={"days": "maturity"}))


def coins(**further):
    spot = 50_000
    return table(
        instrument_name=lambda r, k, p: f"BTC-15MAY25-{k * spot // 100}-{r[0].upper()}",
        underlying_price=spot,
        mark_price=lambda r, k, p: p / 100,
        **further,
    )


def test_prices_in_coins():
    market = {name: x for name, x in DATED.items() if name != "spot"}
    with pytest.warns(UserWarning, match="read with price_scale='spot'"):
        assert_all_right(mp.chain(coins(mark_iv=30.0), **market))
    assert_all_right(mp.chain(coins(), **market, price_scale="spot"))


def test_the_vendors_own_volatility_is_a_check():
    with pytest.warns(UserWarning, match="differ from those in the column 'IV'"):
        assert_all_right(mp.chain(plain(IV="60%"), **MARKET))


def test_side_by_side_with_a_type_on_each_side_and_a_footer(tmp_path):
    lines = ["Type,Last,Premium,Strike,Type,Last,Premium"]
    for k in STRIKES:
        call, put = (value(right, k, futures=True) for right in ("call", "put"))
        lines.append(f'Call,{call}s,"{50 * call:,.2f}",{k}.00,Put,{put},"{50 * put:,.2f}"')
    lines.append('"Downloaded from a vendor as of 03-03-2025"')
    with pytest.warns(UserWarning, match="titles are skipped|whole contract"):
        found = chain_of(tmp_path, lines, spot=100, rate=0.04, maturity=YEARS, futures=True)
    assert_all_right(found)


def test_a_futures_price_has_the_rho_and_the_fit_of_one():
    given = plain(
        rows=quotes(futures=True), type=None, strike=lambda r, k, p: f"{k}.00{r[0].upper()}"
    )
    market = {"spot": 100, "rate": 0.04, "futures": True}
    found = mp.chain(given, **market)
    assert_all_right(found)
    up, down = (truth.american(-1, 100, 100, YEARS, r, r, 0.3) for r in (0.041, 0.039))
    assert found["rho"][9] == pytest.approx((up - down) / 0.002, rel=0.01)
    assert mp.calibrate(given, "bs", **market).parameters["vol"] == pytest.approx(0.3, abs=1e-3)
    with pytest.raises(mp.InputError, match="does not go with dividend_yield"):
        mp.chain(given, **market, dividend_yield=0.01)


def test_puts_on_the_left_are_known_by_their_prices(tmp_path):
    lines = ["Last,Strike,Last", *(f"{value('put', k)},{k},{value('call', k)}" for k in STRIKES)]
    with pytest.warns(UserWarning, match="puts are taken to be on the left"):
        assert_all_right(chain_of(tmp_path, lines, **MARKET, maturity=YEARS))


def sections(second_header=None):
    header = ",Option Code,LAST,Last,BID,ASK,Exp,Strike,BID,ASK,Option Code,LAST,Last,"
    yield from ("UNDERLYING", "LAST,BID,ASK,Volume", '100,99.9,100.1,"4,063"', "")
    for days, titles in ((73, header), (146, second_header or header)):
        end = TODAY + timedelta(days)
        yield from (f"{end:%d %b %y}  ({days})  100".upper(), titles)
        for k in STRIKES[2:6]:
            call, put = (value(right, k, days / 365) for right in ("call", "put"))
            left = f"XYZ{end:%y%m%d}C{k},1,1,{call - 0.05},{call + 0.05}"
            yield f",{left},{end:%d %b %y},{k},{put - 0.05},{put + 0.05},XYZ{end:%y%m%d}P{k},1,1,"
        yield ""


def test_a_section_for_each_expiry(tmp_path):
    with pytest.warns(UserWarning, match="titles are skipped"):
        assert_all_right(chain_of(tmp_path, sections(), **DATED))
    other = ",Option Code,LAST,Last,ASK,BID,Exp,Strike,ASK,BID,Option Code,LAST,Last,"
    with pytest.raises(mp.InputError, match="line 13 begins a section with other columns"):
        chain_of(tmp_path, sections(other), **DATED)


def test_any_date_in_the_row_shows_the_order_of_day_and_month(tmp_path):
    lines = [
        "date,settled,expiry,type,strike,price",
        f"3/4/2025,3/20/2025,5/4/2025,P,100,{value('put', 100, 61 / 365)}",
    ]
    assert_all_right(chain_of(tmp_path, lines, **MARKET), 1)


def test_dates_win_over_days_that_count_one_more(tmp_path):
    records = [
        {"tradeDate": str(TODAY), "expirDate": str(EXPIRY), "dte": 74, "strike": k}
        | {f"{r}{side}Price": value(r, k) for r in ("call", "put") for side in ("Bid", "Ask")}
        | {"quoteDate": f"{TODAY}T19:59:35Z"}
        for k in STRIKES
    ]
    assert_all_right(chain_of(tmp_path, [json.dumps({"data": records}, indent=1)], **MARKET))


def test_an_ex_dividend_date_is_no_expiry():
    given = plain(maturity=None, dte=73, ex_date="2025-03-20")
    with pytest.warns(UserWarning, match="'ex_date' and 'dte' disagree"):
        assert_all_right(mp.chain(given, **DATED))


ONE_DAY = {"type": "P", "strike": 100, "price": value("put", 100, 1 / 365)}


@pytest.mark.parametrize(
    ("cells", "market"),
    [
        ({"[QUOTE_DATE]": "2025-03-03", "[QUOTE_READTIME]": "2025-03-03 16:00"}, {}),
        ({"date": "2025-03-03", "quote_time_hours": 16.0}, {}),
        ({"date": "2025-03-03", "at": "4:00 PM"}, {"columns": {"valuation_time": "at"}}),
        ({"date": "2025-03-03", "quote_time": 2 / 3}, {}),
        ({"date": "2025-03-03", "quote_time": "2025-03-03T21:00Z"}, {"expiry_time": "16:00-05:00"}),
        ({"date": "2025-03-03"}, {"valuation_date": "2025-03-03T16:00"}),
        ({"date": "Mon Mar 03 2025 16:00:00 GMT-0500", "expiry": "2025-03-04T21:00Z"}, {}),
        ({"date": "2025-03-03T21:00Z"}, {"expiry_time": "16:00-05:00"}),
    ],
)
@pytest.mark.filterwarnings("ignore:the column 'date' is used")
def test_the_time_of_a_quote(cells, market):
    given = ONE_DAY | {"expiry": "2025-03-04"} | cells
    found = mp.chain(given, **MARKET | {"expiry_time": "16:00"} | market)
    assert found["maturity"] * 365 == pytest.approx([1])
    assert_all_right(found, 1)


def test_monthly_index_options_settle_at_the_open():
    symbols = [occ("put", 100, root, date(2025, 3, 4)) for root in ("SPX", "SPXW")]
    market = MARKET | {"valuation_date": "2025-03-03T16:00", "exercise": "european"}
    with pytest.warns(UserWarning, match="settle at the open end at 09:30"):
        found = mp.chain({"symbol": symbols, "price": 0.5}, **market, expiry_time="16:00")
    assert found["maturity"] * 365 * 24 == pytest.approx([17.5, 24])


@pytest.mark.parametrize(
    ("symbol", "error"),
    [
        (occ("put", 100, "BRK/B "), ""),
        (occ("put", 100, "2SPX"), ""),
        (".XYZ250515P100", ""),
        ("XYZ|20250515|100.00P", ""),
        (occ("put", 100, "XYZ1  "), "adjusted"),
    ],
)
def test_symbols(symbol, error):
    found = mp.chain({"symbol": symbol, "LTP": value("put", 100)}, **DATED)
    assert error in found["error"][0]
    assert found["implied_vol"] == pytest.approx(
        [math.nan if error else 0.3], abs=1e-4, nan_ok=True
    )


def test_a_symbol_that_contradicts_its_columns_fails_its_row():
    given = plain(symbol=lambda r, k, p: occ(r, 96 if k == 95 else k))
    with pytest.warns(UserWarning, match="different strikes"):
        found = mp.chain(given, **MARKET)
    assert list(found["strike"][np.isnan(found["implied_vol"])]) == [95, 95]
    assert_all_right(mp.chain(given, **MARKET, columns={"strike": "strike"}))


@pytest.mark.parametrize("vol", [0.3, 30, "30%"])
@pytest.mark.filterwarnings("ignore:the volatilities in the column")
def test_quotes_as_volatilities(vol):
    found = mp.chain(plain(price=None, implied_vol=vol), **MARKET)
    assert found["price"] == pytest.approx([p for *_, p in quotes()], abs=1e-4)


def test_a_refusal_prints_the_flags_that_mend_it(tmp_path):
    lines = [
        "Art,Strike in EUR,Laufzeit,Price paid",
        *(f"{r},{k},{YEARS},{p}" for r, k, p in quotes()),
    ]
    (tmp_path / "q.csv").write_text("\n".join(lines))
    refusal = run(f"chain q.csv {FLAGS}", status=2, cwd=tmp_path).stderr
    flags = shlex.split(refusal.partition("titles, give ")[2])
    assert flags[1::2] == [
        "payoff=TITLE",
        "strike=Strike in EUR",
        "expiry=TITLE",
        "price=Price paid",
    ]
    flags[1], flags[5] = "payoff=Art", "maturity=Laufzeit"
    done = run(["chain", "q.csv", *FLAGS.split(), *flags], ranks=2, cwd=tmp_path)
    assert [float(row["implied_vol"]) for row in from_csv(done.stdout)] == pytest.approx(
        [0.3] * 16, abs=2e-4
    )
    assert not done.stderr


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"strike": "nowhere"}, "none of them is 'nowhere'"),
        ({"colour": "price"}, "cannot be for 'colour'"),
        ({"bid": "price", "ask": "price"}, "two meanings"),
        (["price"], "must map names to titles"),
    ],
)
def test_a_wrong_choice_of_columns(columns, words):
    with pytest.raises(mp.InputError, match=words):
        mp.chain(plain(), **MARKET, columns=columns)


def test_a_book_takes_the_names_and_the_flags_of_a_chain(tmp_path):
    (tmp_path / "b.csv").write_text(
        f"name,Type,Strike,Expiration,Volatility (%)\nx,PUT,100,{EXPIRY},30\n"
    )
    done = run(
        f"batch b.csv {FLAGS} --valuation-date {TODAY}T16:00 --expiry-time 16:00", cwd=tmp_path
    )
    (row,) = from_csv(done.stdout)
    assert float(row["price"]) == pytest.approx(value("put", 100), abs=1e-3)
    assert list(row.values())[-5:] == ["x", "PUT", "100", str(EXPIRY), "30"]
    assert (
        "reading 'Type' as payoff, 'Expiration' as expiry, 'Volatility (%)' as vol" in done.stderr
    )
    by_symbol = mp.price_book({"symbol": occ("put", 100), "sigma": 0.3}, **DATED)
    assert by_symbol["price"] == pytest.approx([value("put", 100)], abs=1e-3)


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ({"ex_date": "2025-03-20", "dte": 73, "sigma": 0.3}, "may be a dividend's"),
        (
            {"Time to Maturity": 73, "Expiration": EXPIRY, "sigma": 0.3},
            "unless the first is in days",
        ),
        ({"Expiration": EXPIRY, "dte": 20, "sigma": 0.3}, "disagree. The first is used"),
        ({"dte": 73, "IV": 30}, "taken to be in percent"),
        ({"dte": 73, "sigma": 0.3, "Stock Price": 90}, "spot is used, and not the column"),
    ],
)
def test_a_vendors_book_is_checked_against_itself(cells, words):
    with pytest.warns(UserWarning, match=words):
        found = mp.price_book({"type": "put", "strike": 100} | cells, **DATED)
    assert found["price"] == pytest.approx([value("put", 100)], abs=1e-3)


def test_a_book_on_futures():
    book = {"payoff": "put", "strike": 100, "maturity": YEARS, "vol": 0.3}
    found = mp.price_book(book, spot=100, rate=0.04, futures=True)
    assert found["price"] == pytest.approx([value("put", 100, futures=True)], abs=1e-3)


def test_in_a_book_with_its_own_names_the_others_still_pass_through():
    book = {"payoff": "put", "strike": 100, "maturity": YEARS, "vol": 0.3}
    book |= {
        "type": "call",
        "style": "european",
        "volatility": 0.9,
        "dte": 1,
        "symbol": occ("c", 5),
    }
    with pytest.warns(UserWarning, match="did you mean exercise"):
        assert mp.price_book(book, **MARKET)["price"] == pytest.approx(
            [value("put", 100)], abs=1e-3
        )
    chosen = mp.price_book(book, **MARKET, columns={"payoff": "type", "exercise": ""})
    assert chosen["price"] == pytest.approx([value("call", 100)], abs=1e-3)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"vol": 0.9}, "the column 'vol' is used"),
        ({"cash_dividends": [(TODAY, 1)]}, "dividend on the valuation date"),
    ],
)
def test_a_book_warns_of(keywords, words):
    with pytest.warns(UserWarning, match=words):
        mp.price_book({"payoff": "P", "strike": 100, "maturity": 1, "vol": 0.3}, **DATED | keywords)
