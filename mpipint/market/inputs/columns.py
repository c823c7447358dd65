"""Which column of a table holds what: by the user's word, or else by vendors' names."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from typing import NamedTuple

from mpipint.errors import InputError
from mpipint.market.inputs import vendors
from mpipint.tables.table import ENOUGH, Table

RIGHTS = "call", "put"
PRICES = "price", "bid", "ask", "last"
TIMES = {"maturity", "expiry", "days"}
_RIVALS = TIMES, {"rate", "zero_rates"}
_OF_ONE_OPTION = {"id", "symbol", "implied_vol", *PRICES}
_ONLY_CHECKED = {"last", "implied_vol", "vol"}
"""Meanings that two columns may have, unless the prices come from them."""
_FURTHER = 100
"""The first rank of `vendors.FURTHER_NAMES`."""
_REPEATED = re.compile(r"(\.|_?duplicated_?)\d{1,5}$")
"""What pandas and Polars add to a title that comes twice."""
_SIDE = re.compile(r"(?P<front>calls?_?|puts?_?|[cp]_)?(?P<rest>.+?)(_(?P<back>calls?|puts?))?")

_RANKS: dict[str, dict[str, int]] = defaultdict(dict)
"""For each name, its meanings and how good a name it is for each. A lower rank is better."""
for _first, _table in ((0, vendors.NAMES), (_FURTHER, vendors.FURTHER_NAMES)):
    for _meaning, _names in _table.items():
        for _rank, _name in enumerate(_names.split(), _first):
            _RANKS[_name][_meaning] = _rank


class OptionColumns(NamedTuple):
    """The places of the columns that describe one option of each row, by their meanings.

    `payoff` is "call" or "put" if those stand side by side. `own` are all the columns of that side.
    """

    payoff: str
    places: dict[str, int]
    own: dict[str, int]


def squeezed(name: str) -> str:
    return re.sub("[^a-z0-9]", "", name)


def meaning_of(name: str) -> str:
    return next(iter(_ranks(name)), "")


def meanings(names: Iterable[str]) -> set[str]:
    """Those that some of these names have, on either side."""
    return {meaning_of(name) for _, name in map(_side_and_name, names)} - {""}


def is_own(name: str, meaning: str) -> bool:
    """Whether a name says what it means, so that reading it so is no guess."""
    return squeezed(_side_and_name(name)[1]).removesuffix("s") == squeezed(meaning).removesuffix(
        "s"
    )


def is_further(name: str) -> bool:
    return min(_ranks(_side_and_name(name)[1]).values(), default=0) >= _FURTHER


def with_rivals(names: Collection[str]) -> set[str]:
    """With the other ways to say the same."""
    return {*names}.union(*(rivals for rivals in _RIVALS if not rivals.isdisjoint(names)))


def likely_title(meaning: str, titles: Iterable[str]) -> str:
    """The first that has one of the longer names of a meaning within it, if any does."""
    names = [name for name, ranks in _RANKS.items() if meaning in ranks and len(name) > 4]
    words = [squeezed(meaning), *names]
    return next((t for t in titles if any(word in squeezed(t.lower()) for word in words)), "")


def short_of_enough(count: int) -> float:
    """The score of a header that counts only if no line has `ENOUGH`."""
    return ENOUGH * count / (count + 1)


def known(names: list[str]) -> float:
    """A line without a strike may be the header of a block about the underlying."""
    found = meanings(names)
    return len(found) if "strike" in found else short_of_enough(len(found))


def places_of(
    table: Table, columns: Iterable[tuple[int, str]], flags: Collection[str], off: Collection[str]
) -> dict[str, int]:
    """The best of these places and names for each meaning that is not turned `off`."""
    ranked: dict[str, list[tuple[int, int]]] = defaultdict(list)
    given = with_rivals(flags)
    for place, name in columns:
        for meaning, rank in _ranks(name).items():
            rank += _FURTHER * (place >= table.width)  # an index counts for as little
            if place in table.chosen:
                ranked[meaning].append((-1, place))
            elif meaning not in off and (rank < _FURTHER or meaning not in given):
                ranked[meaning].append((rank, place))
    best = {meaning: min(entries) for meaning, entries in ranked.items()}
    if chosen := {name for name in TIMES & best.keys() if best[name][0] < 0}:
        best = {name: entry for name, entry in best.items() if name not in TIMES - chosen}
    if {"maturity", "days"} & best.keys() and best.get("valuation_date", (0, 0))[0] >= _FURTHER:
        del best["valuation_date"]
    priced = "price" in best or {"bid", "ask"} <= best.keys()
    for meaning, (rank, place) in best.items():
        doubled = sum(other == rank for other, _ in ranked[meaning]) > 1
        if doubled and not (priced and meaning in _ONLY_CHECKED):
            raise InputError(f"{table.source.name} has two columns for {table.names[place]}")
    return {meaning: place for meaning, (_, place) in best.items()}


def column_sets(table: Table, flags: Collection[str], off: Collection[str]) -> list[OptionColumns]:
    """One for a table with an option in each row, and two if calls and puts stand side by side."""
    sides, bare = zip(*map(_side_and_name, table.names), strict=True) if table.names else ((), ())
    meant = list(map(meaning_of, bare))
    counts = Counter(bare)
    repeated = any(counts[name] > 1 for name, m in zip(bare, meant, strict=True) if m in PRICES)
    payoffs = [name for name, meaning in zip(bare, meant, strict=True) if meaning == "payoff"]
    if not repeated or any(counts[name] == 1 for name in payoffs):
        unsided = [(k, n) for k, n in enumerate(bare) if not sides[k] or meant[k] == "symbol"]
        return [OptionColumns("", places_of(table, unsided, flags, off), {})]

    # Repeated titles take their side from their order, and the titles "Calls" and "Puts" give that.
    banners = (cell.lower().removesuffix("s") for cell in table.above_header())
    first_named = next((word for word in (*sides, *banners) if word in RIGHTS), "call")
    order = RIGHTS if first_named == "call" else RIGHTS[::-1]
    sided, seen = list(sides), Counter[str]()
    for k, name in enumerate(bare):
        if not sided[k] and name and counts[name] % 2 == 0:
            sided[k] = order[2 * seen[name] >= counts[name]]
        seen[name] += 1
    shared = [(k, n) for k, n in enumerate(bare) if not sided[k] and meant[k] not in _OF_ONE_OPTION]
    result = []
    for right in order:
        own = [(k, name) for k, name in enumerate(bare) if sided[k] == right]
        places = places_of(table, shared + own, flags, off)
        result.append(OptionColumns(right, places, {name: k for k, name in own}))
    return result


def _ranks(name: str) -> dict[str, int]:
    if ranks := _RANKS.get(squeezed(name)):
        return ranks
    inner = _RANKS.get(squeezed(name.rpartition(".")[2]), {})
    return {meaning: 2 * _FURTHER + inner[meaning] for meaning in inner.keys() & vendors.NESTED}


def _side_and_name(name: str) -> tuple[str, str]:
    """The right that a title names, if any, and the rest of it."""
    name = _REPEATED.sub("", name).strip("[]")
    if name in ("calls", "puts"):
        return name[:-1], "symbol"
    parts = _SIDE.fullmatch(name)
    if meaning_of(name) or not parts or not (side := parts["front"] or parts["back"]):
        return "", name
    return "put" if side.startswith("p") else "call", parts["rest"]
