"""The parameters of contracts and models. Each is both a flag and a column of a table."""

from collections.abc import Collection, Mapping
from dataclasses import MISSING, fields
from functools import cache
from typing import Any

from mpipint.finance.contract import Contract
from mpipint.finance.models import MODELS
from mpipint.finance.parameters import Parameter, declared
from mpipint.tables.source import Kind


def _of_models() -> dict[str, Parameter]:
    """Where models share a name, the first one says how it is read."""
    every: dict[str, Parameter] = {}
    for model in MODELS.values():
        every |= {name: each for name, each in declared(model).items() if name not in every}
    return every


OF_MODELS = _of_models()
PARAMETERS = {
    "model": Parameter("word", "NAME", "bs (default), " + ", ".join(list(MODELS)[1:])),
    "payoff": Parameter(
        "payoff",
        "NAME",
        "put or call, perhaps after digital-; on several assets after spread-, basket-, "
        "geometric-, min- or max-",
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
    "barrier_times": Parameter("later_times", "TIME", "the barriers are watched only then"),
    "cash": Parameter("amount", "C", "what a digital pays (default 1)"),
    "strike": Parameter("amount", "K", "the strike price"),
    "maturity": Parameter("time", "YEARS", "time to expiry"),
    "expiry": Parameter(
        "day", "DATE", "YYYY-MM-DD or YYYY-MM-DDTHH:MM, in place of --maturity (ACT/365)"
    ),
    "valuation_date": Parameter("day", "DATE", "today, from which dates are counted"),
    "weights": Parameter("fractions", "W", "the weights of a basket (by default equal)"),
    **OF_MODELS,
    "zero_rates": Parameter("zero_curve", "TIME:RATE", "continuous zero rates, in place of --rate"),
    "tol": Parameter("amount", "ERROR", "absolute error wanted in the price (default 1e-5 x spot)"),
    "greeks": Parameter("switch", "", "also vega and rho, which cost an adjoint solve"),
    "sensitivities": Parameter(
        "switch",
        "",
        "also the derivative by every parameter of the model, and when exercise is likely",
    ),
}
ALIASES = {"cash_dividend": "cash_dividends", "proportional_dividend": "proportional_dividends"}
AMOUNTS = "spot", "strike", "maturity", "rate", "dividend_yield", "vol"
"""The plain numbers in which most rows of a book differ."""
SURFACES = [name for name, each in PARAMETERS.items() if each.kind == "surface"]
SWITCHES = [name for name, each in PARAMETERS.items() if each.kind == "switch"]
LISTS = {
    "times",
    "later_times",
    "amounts",
    "fractions",
    "term",
    "terms",
    "pairs",
    "fraction_pairs",
    "zero_curve",
}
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
FIELDS["contract"] |= {"strike": True, "maturity": True}
"""For each model and for the contract, whether each of its fields is needed."""


def flag(name: str) -> str:
    name = {"fixed": "fix"}.get(name, name)
    repeatable = name in (*ALIASES.values(), "columns", "bounds")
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
