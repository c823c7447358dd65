"""The parameters of contracts and models. Each is both a flag and a column of a table."""

from collections.abc import Collection, Mapping
from dataclasses import MISSING, fields
from functools import cache
from typing import Any, NamedTuple

from mpipint.finance.contract import Contract
from mpipint.finance.models import MODELS
from mpipint.tables.source import Kind


class Parameter(NamedTuple):
    kind: str
    """The method of `Reader` that reads it."""
    metavar: str
    help: str


PARAMETERS = {
    "model": Parameter("word", "NAME", "bs (default), " + ", ".join(list(MODELS)[1:])),
    "payoff": Parameter(
        "payoff",
        "NAME",
        "put or call; on several assets after spread-, basket-, geometric-, min- or max-",
    ),
    "exercise": Parameter("word", "STYLE", "american (default), european or bermudan"),
    "exercise_times": Parameter(
        "times", "TIME", "Bermudan exercise times besides maturity, in years or as dates"
    ),
    "exercise_from": Parameter("time", "TIME", "American exercise is allowed only from then on"),
    "knock_out_below": Parameter("amount", "L", "the option ends if the asset falls to this price"),
    "knock_out_above": Parameter("amount", "U", "the option ends if the asset rises to this price"),
    "knock_in_below": Parameter("amount", "L", "it begins if the asset falls to this price"),
    "knock_in_above": Parameter("amount", "U", "it begins if the asset rises to this price"),
    "rebate": Parameter("amount", "R", "paid at a knock-out, or at maturity if never knocked in"),
    "strike": Parameter("amount", "K", "the strike price"),
    "maturity": Parameter("time", "YEARS", "time to expiry"),
    "expiry": Parameter(
        "day", "DATE", "YYYY-MM-DD or YYYY-MM-DDTHH:MM, in place of --maturity (ACT/365)"
    ),
    "valuation_date": Parameter("day", "DATE", "today, from which dates are counted"),
    "weights": Parameter("fractions", "W", "the weights of a basket (by default equal)"),
    "spot": Parameter("amount", "S", "today's price of the asset, or of the futures"),
    "rate": Parameter(
        "term", "R", "continuous rate as a fraction, or a curve of UNTIL:VALUE pairs"
    ),
    "zero_rates": Parameter("zero_curve", "TIME:RATE", "continuous zero rates, in place of --rate"),
    "dividend_yield": Parameter("term", "Q", "continuous yield or a curve (default 0)"),
    "vol": Parameter(
        "term", "SIGMA", "volatility as a fraction; under bs, black, merton, kou also a curve"
    ),
    "cash_dividends": Parameter("pairs", "TIME:AMOUNT", "a cash dividend; repeatable"),
    "proportional_dividends": Parameter(
        "fraction_pairs", "TIME:FRACTION", "a dividend that is a part of the spot; repeatable"
    ),
    "foreign_rate": Parameter("term", "R", "quanto: the rate in the asset's own currency"),
    "fx_vol": Parameter("fraction", "SIGMA", "quanto: volatility of the exchange rate"),
    "fx_rho": Parameter(
        "fraction", "RHO", "quanto: correlation of the asset and the rate in domestic per foreign"
    ),
    "spot2": Parameter("amount", "S", "price of the second asset"),
    "dividend_yield2": Parameter("term", "Q", "its yield or a curve (default 0)"),
    "vol2": Parameter("fraction", "SIGMA", "its volatility"),
    "rho": Parameter(
        "fraction", "RHO", "correlation of the assets, or of the asset and its variance"
    ),
    "v0": Parameter("fraction", "V", "Heston: initial variance"),
    "kappa": Parameter("amount", "KAPPA", "Heston: speed of mean reversion"),
    "eta": Parameter("fraction", "V", "Heston: long-run variance"),
    "xi": Parameter("fraction", "XI", "Heston: volatility of variance"),
    "jump_rate": Parameter("amount", "LAMBDA", "merton, kou, bates: jumps a year"),
    "jump_mean": Parameter("fraction", "M", "merton, bates: mean of a jump in ln S"),
    "jump_vol": Parameter("fraction", "DELTA", "merton, bates: its standard deviation"),
    "jump_up_probability": Parameter("fraction", "P", "kou: the part of the jumps that go up"),
    "jump_up_decay": Parameter("amount", "ETA", "kou: 1 / the mean jump up in ln S; above 1"),
    "jump_down_decay": Parameter("amount", "ETA", "kou: 1 / the mean jump down in ln S"),
    "beta": Parameter("amount", "BETA", "cev: the volatility is vol x (S / spot)^(beta - 1)"),
    "vol_surface": Parameter("surface", "FILE", "local-vol: a table of time, spot and vol"),
    "spots": Parameter("amounts", "S", "multi-asset: the prices of two to four assets"),
    "vols": Parameter("fractions", "SIGMA", "multi-asset: their volatilities"),
    "dividend_yields": Parameter(
        "terms", "Q", "multi-asset: their yields (default 0), or curves as UNTIL:VALUE+UNTIL:VALUE"
    ),
    "correlation": Parameter(
        "fractions", "RHO", "multi-asset: one for all pairs, or the upper triangle row by row"
    ),
    "tol": Parameter("amount", "ERROR", "absolute error wanted in the price (default 1e-5 x spot)"),
    "greeks": Parameter("switch", "", "also vega and rho, which cost further solves"),
}
ALIASES = {"cash_dividend": "cash_dividends", "proportional_dividend": "proportional_dividends"}
LISTS = {"times", "amounts", "fractions", "term", "terms", "pairs", "fraction_pairs", "zero_curve"}
OF_QUOTES = (
    *("spot", "rate", "zero_rates", "dividend_yield", "cash_dividends", "valuation_date"),
    *("proportional_dividends", "exercise", "payoff", "maturity", "expiry"),
)
"""What may be given for a whole table of quotes."""
IN_PLACE_OF = {"expiry": "maturity", "zero_rates": "rate"}
FIELDS = {
    name: {field.name: field.default is MISSING for field in fields(part)}
    for name, part in dict[str, Any](MODELS, contract=Contract).items()
}
"""For each model and for the contract, whether each of its fields is needed."""


def flag(name: str) -> str:
    repeatable = name in (*ALIASES.values(), "columns")
    return "--" + (name[:-1] if repeatable else name).replace("_", "-")


def kind_of_cell(name: str, cell: object) -> Kind:
    """How a table's reader is to take a parameter's cell."""
    kind = PARAMETERS[name].kind
    if kind in ("amount", "fraction", "time") or (kind == "term" and ":" not in str(cell)):
        return "number"
    return "numbers" if kind in LISTS else "date" if kind == "day" else "text"


@cache
def taken_by(model: str) -> frozenset[str]:
    """The parameters of a model and of its contracts."""
    return frozenset(FIELDS["contract"] | FIELDS[model])


def missing(names: Collection[str], model: str) -> list[str]:
    """What a model and its contracts need besides these parameters."""
    given = {*names, *(usual for name, usual in IN_PLACE_OF.items() if name in names)}
    needs = FIELDS["contract"] | FIELDS[model]
    return [name for name, needed in needs.items() if needed and name not in given]


def with_defaults(defaults: Mapping[str, str], texts: Mapping[str, str]) -> dict[str, str]:
    """A default gives way also to a parameter that takes its place."""
    merged = {**defaults, **texts}
    for pair in IN_PLACE_OF.items():
        if not texts.keys().isdisjoint(pair):
            for name in set(pair) - texts.keys():
                merged.pop(name, None)
    return merged
