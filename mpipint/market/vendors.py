"""The ways in which vendors lay out option chains and name their columns."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, timedelta
from typing import NamedTuple

from mpipint.errors import InputError
from mpipint.tables import dates

EUROPEAN_ROOTS = {"SPX", "SPXW", "XSP", "NDX", "NDXP", "RUT", "RUTW", "DJX", "XEO", "VIX", "VIXW"}
"""Index options of the US exchanges that cannot be exercised early."""

_NAMES = {
    "id": "id",
    "payoff": "payoff optiontype callput putcall cpflag cp right type side",
    "strike": "strike strikeprice exerciseprice",
    "maturity": "maturity timetomaturity timetoexpiry",
    "expiry": "expiry expiration expirationdate expirydate expiredate expdate exdate maturitydate",
    "days": "dte daystoexpiration daystoexpiry",
    "valuation_date": "valuationdate quotedatetime quotedate datadate datepulled asofdate "
    "asof tradedate date",
    "spot": "spot spotprice underlyinglast underlyingprice stockprice underlyingclose",
    "price": "price optionprice premium",
    "bid": "bid bidprice bestbid",
    "ask": "ask askprice bestask offer bestoffer",
    "last": "mid mark midpoint last lastprice lastsale settle settlement close",
    "symbol": "contractsymbol optionsymbol occsymbol optionroot contractname contract "
    "option symbol ticker",
    "underlying": "underlying underlyingsymbol root stock",
    "rate": "rate riskfreerate interestrate",
    "zero_rates": "zerorates",
    "dividend_yield": "dividendyield divyield",
    "cash_dividends": "cashdividends cashdividend",
    "proportional_dividends": "proportionaldividends proportionaldividend",
    "exercise": "exercise exercisestyle style",
    "exercise_times": "exercisetimes",
}
"""For each meaning, the names that have it, without their spaces and signs. The first one wins."""
_MEANINGS = {
    name: (meaning, rank)
    for meaning, names in _NAMES.items()
    for rank, name in enumerate(names.split())
}
_OF_ONE_OPTION = {"id", "price", "bid", "ask", "last", "symbol"}
_RIGHTS = "call", "put"
_REPEATED = re.compile(r"(\.|_?duplicated_?)\d+$")
"""What pandas and Polars add to a title that comes twice."""
_SIDE = re.compile(r"(?P<front>calls?_?|puts?_?|[cp]_)?(?P<rest>.+?)(_(?P<back>calls?|puts?))?")
_OCC = re.compile(r"(?:O:|\.)?([A-Z][A-Z.\d]{0,5}?) *(\d\d)(\d\d)(\d\d)([CP])(\d{8})")


class OptionColumns(NamedTuple):
    """The places of the columns that describe one option of each row, by their meanings.

    `payoff` is "call" or "put" if those stand side by side. `own` are all the columns of that side.
    """

    payoff: str
    places: dict[str, int]
    own: dict[str, int]


def known(names: list[str]) -> int:
    return len({_meaning(name)[0] for _, name in map(_side_and_name, names)} - {""})


def column_sets(names: list[str], source: str, above: Iterable[str]) -> list[OptionColumns]:
    """One for a table with an option in each row, and two if calls and puts stand side by side.

    `above` are the cells above the header.
    """
    sides, bare = zip(*map(_side_and_name, names), strict=True) if names else ((), ())
    quoted = [
        k for k, name in enumerate(bare) if _meaning(name)[0] in ("bid", "ask", "price", "last")
    ]
    repeated = len({bare[k] for k in quoted}) < len(quoted)
    if not repeated or any(_meaning(name)[0] == "payoff" for name in bare):
        unsided = [
            name if not side or _meaning(name)[0] == "symbol" else ""
            for side, name in zip(sides, bare, strict=True)
        ]
        return [OptionColumns("", _places(enumerate(unsided), source), {})]

    # Repeated titles take their side from their order, and the titles "Calls" and "Puts" give that.
    banners = (word for cell in above if (word := cell.lower().removesuffix("s")) in _RIGHTS)
    first_named = next(filter(None, [*sides, *banners]), "")
    order = ("put", "call") if first_named == "put" else ("call", "put")
    sided = list(sides)
    for k, name in enumerate(bare):
        if not sided[k] and name and bare.count(name) == 2:
            sided[k] = order[bare[:k].count(name)]
    result = []
    for right in order:
        own = {bare[k]: k for k, side in enumerate(sided) if side == right}
        shared = [
            (k, name)
            for k, name in enumerate(bare)
            if not sided[k] and _meaning(name)[0] not in _OF_ONE_OPTION
        ]
        places = _places([*shared, *((k, name) for name, k in own.items())], source)
        result.append(OptionColumns(right, places, own))
    return result


def from_symbol(symbol: str) -> dict[str, str]:
    """What an OCC symbol such as AAPL251121C00100000 says. Nothing, if it is none."""
    if not (found := _OCC.fullmatch(symbol.upper())):
        return {}
    root, year, month, day, right, thousandths = found.groups()
    return {
        "underlying": root,
        "expiry": f"20{year}-{month}-{day}",
        "payoff": right,
        "strike": repr(int(thousandths) / 1000),
    }


def contradicted(in_symbol: dict[str, str], texts: dict[str, str]) -> str:
    """The first of the expiry and the strike on which a symbol and the columns disagree.

    Symbols once had the Saturday after the last day of trading.
    """
    with suppress(KeyError, ValueError):
        first, second = (date.fromisoformat(each["expiry"][:10]) for each in (in_symbol, texts))
        if abs(first - second) > timedelta(days=3):
            return "expiry"
    with suppress(KeyError, ValueError):
        if abs(float(in_symbol["strike"]) - float(texts["strike"])) > 1e-3:
            return "strike"
    return ""


def from_preamble(cells: Iterable[str], with_time: bool) -> dict[str, str]:
    """The spot and the day, from cells such as Cboe's "Last: 589.25" and "Date: May 16, 2025"."""
    found = {}
    for cell in cells:
        if spot := re.fullmatch(r"Last: *(\d+(\.\d+)?)", cell):
            found["spot"] = spot[1]
        elif day := re.fullmatch(r"Date: *([A-Za-z]+ \d+, \d{4})( at [\d:]+( [AP]M)?)?.*", cell):
            moment = day[1] + day[2] if with_time and day[2] else day[1]
            found["valuation_date"] = dates.normalised("valuation_date", moment, None)
    return found


def _side_and_name(name: str) -> tuple[str, str]:
    """The right that a title names, if any, and the rest of it."""
    name = _REPEATED.sub("", name).strip("[]")
    if name in ("calls", "puts"):
        return name[:-1], "symbol"
    parts = _SIDE.fullmatch(name)
    if _meaning(name)[0] or not parts or not (side := parts["front"] or parts["back"]):
        return "", name
    return "put" if side.startswith("p") else "call", parts["rest"]


def _meaning(name: str) -> tuple[str, int]:
    return _MEANINGS.get(re.sub("[^a-z0-9]", "", name), ("", 0))


def _places(columns: Iterable[tuple[int, str]], source: str) -> dict[str, int]:
    best: dict[str, tuple[int, int]] = {}
    for place, name in columns:
        meaning, rank = _meaning(name)
        if meaning in best and best[meaning][0] == rank:
            raise InputError(f"{source} has two columns for {name}")
        if meaning:
            best[meaning] = min(best.get(meaning, (rank, place)), (rank, place))
    return {meaning: place for meaning, (_, place) in best.items()}
