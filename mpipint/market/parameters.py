"""The contract parameters as text. Flags and the columns of tables both come through here."""

import math
import re
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import MISSING, fields
from datetime import datetime
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from mpipint import checks
from mpipint.errors import InputError
from mpipint.finance import dates
from mpipint.finance.contract import EXERCISES, Contract
from mpipint.finance.curve import Curve
from mpipint.finance.models import MODELS, BlackScholes
from mpipint.pricing.request import Request
from mpipint.tables.source import Kind

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?(nan|inf|infinity)", re.IGNORECASE)
_SPELT_OUT = re.compile(r"(?:(american|european|bermudan)-)?(p|c|puts?|calls?)(?:-option)?")
_TIME_OF_DAY = re.compile(r"([01]\d|2[0-3])(:[0-5]\d){1,2}")
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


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
    "strike": Parameter("amount", "K", "strike"),
    "maturity": Parameter("time", "YEARS", "time to expiry"),
    "expiry": Parameter(
        "day", "DATE", "YYYY-MM-DD or YYYY-MM-DDTHH:MM, in place of --maturity (ACT/365)"
    ),
    "valuation_date": Parameter("day", "DATE", "today, from which dates are counted"),
    "weights": Parameter("fractions", "W", "the weights of a basket (by default equal)"),
    "spot": Parameter("amount", "S", "price of the asset; under black, of the futures"),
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
_IN_PLACE_OF = {"expiry": "maturity", "zero_rates": "rate"}
_SETTINGS = "tol", "greeks"
_FIELDS = {
    name: {field.name: field.default is MISSING for field in fields(part)}
    for name, part in dict[str, Any](MODELS, contract=Contract).items()
}
"""For each model and for the contract, whether each of its fields is needed."""


def flag(name: str) -> str:
    return "--" + (name[:-1] if name in ALIASES.values() else name).replace("_", "-")


def kind_of_cell(name: str, cell: object) -> Kind:
    """How a table's reader is to take a parameter's cell."""
    kind = PARAMETERS[name].kind
    if kind in ("amount", "fraction", "time") or (kind == "term" and ":" not in str(cell)):
        return "number"
    return "numbers" if kind in LISTS else "date" if kind == "day" else "text"


@cache
def taken_by(model: str) -> frozenset[str]:
    """The parameters of a model and of its contracts."""
    return frozenset(_FIELDS["contract"] | _FIELDS[model])


def missing(names: Collection[str], model: str) -> list[str]:
    """What a model and its contracts need besides these parameters."""
    given = {*names, *(usual for name, usual in _IN_PLACE_OF.items() if name in names)}
    needs = _FIELDS["contract"] | _FIELDS[model]
    return [name for name, needed in needs.items() if needed and name not in given]


def with_defaults(defaults: Mapping[str, str], texts: Mapping[str, str]) -> dict[str, str]:
    """A default gives way also to a parameter that takes its place."""
    merged = {**defaults, **texts}
    for pair in _IN_PLACE_OF.items():
        if not texts.keys().isdisjoint(pair):
            for name in set(pair) - texts.keys():
                merged.pop(name, None)
    return merged


def check_each(texts: Mapping[str, str], label: Callable[[str], str] = flag) -> None:
    """Refuse a parameter that would be wrong in any row, whatever its valuation date."""
    reader = Reader({"valuation_date": "1900-01-01", **texts}, label)
    if not _TIME_OF_DAY.fullmatch(time := texts.get("expiry_time", "00:00")):
        raise InputError(f"must be a time of day written HH:MM, not {time!r}", "expiry_time")
    _refuse_both(texts, label)
    values = {name: reader.read(name) for name in texts if name in PARAMETERS}
    checks.choice("model", values.get("model", "bs"), MODELS)
    checks.number("tol", values.get("tol", 1), 0, above=True)
    checks.choice("exercise", values.get("exercise", EXERCISES[0]), EXERCISES)
    market: dict[str, Any] = {"spot": 1.0, "rate": 0.0, "vol": 0.0}
    with warnings.catch_warnings(action="ignore"):
        BlackScholes(**market | {name: x for name, x in values.items() if name in _FIELDS["bs"]})


def _refuse_both(texts: Mapping[str, str], label: Callable[[str], str]) -> None:
    for name, usual in _IN_PLACE_OF.items():
        if name in texts and usual in texts:
            raise InputError(f"takes the place of {label(usual)}; give one of them", name)


def request(
    texts: Mapping[str, str], label: Callable[[str], str] = str, **settings: Any
) -> Request:
    """The request that some parameters' texts describe. `label` names a parameter in messages."""
    reader = Reader(texts, label)
    values = {name: reader.read(name) for name in texts}
    model = values.pop("model", "bs")
    checks.choice("model", model, MODELS)
    _refuse_both(texts, label)
    if "zero_rates" in values:
        values["rate"] = values.pop("zero_rates")
    if (expiry := values.pop("expiry", None)) is not None:
        values["maturity"] = reader.years("expiry", expiry)
        if values["maturity"] < 0:
            today, given = texts["valuation_date"], texts["expiry"]
            raise InputError(
                f"must not be before the valuation date {today}, but is {given}", "expiry"
            )
    values.pop("valuation_date", None)
    if (style := reader.style_in_payoff()) and values.setdefault("exercise", style) != style:
        raise InputError(f"is {values['exercise']}, but the payoff is called {style}", "exercise")
    settings |= {name: values.pop(name) for name in _SETTINGS if name in values}

    if unused := [name for name in values if name not in taken_by(model)]:
        own = ", ".join(map(label, _FIELDS[model]))
        raise InputError(f"is not used by the {model} model, which takes {own}", unused[0])
    if needed := missing(values, model):
        others = f" (and so are {', '.join(map(label, needed[1:]))})" if needed[1:] else ""
        raise InputError(f"is missing{others}: {PARAMETERS[needed[0]].help}", needed[0])
    terms = {name: values.pop(name) for name in _FIELDS["contract"] if name in values}
    return Request(Contract(**terms), MODELS[model](**values), **settings)


class Reader:
    """One method for each kind of parameter."""

    def __init__(self, texts: Mapping[str, str], label: Callable[[str], str] = str) -> None:
        self.texts, self.label = texts, label

    def read(self, name: str) -> Any:
        return getattr(self, PARAMETERS[name].kind)(name, self.texts[name].strip())

    def style_in_payoff(self) -> str | None:
        """As in "American put"."""
        text = self.texts.get("payoff", "")
        found = _SPELT_OUT.fullmatch(self.word("payoff", text.strip()))
        return found[1] if found else None

    def payoff(self, name: str, text: str) -> str:
        word = self.word(name, text)
        found = _SPELT_OUT.fullmatch(word)
        return {"p": "put", "c": "call"}[found[2][0]] if found else word

    def word(self, name: str, text: str) -> str:
        return text.lower() if text.isalpha() else re.sub(r"[\s_-]+", "-", text.lower())

    def switch(self, name: str, text: str) -> bool:
        checks.choice(name, text.lower(), _TRUTH)
        return _TRUTH[text.lower()]

    def amount(self, name: str, text: str) -> float:
        if not _NUMBER.fullmatch(text):
            raise InputError(f"must be a number, not {text!r}", name)
        return float(text)

    def fraction(self, name: str, text: str) -> float:
        """Moving the decimal point in the text makes 7% the very same number as 0.07."""
        if not text.endswith("%"):
            return self.amount(name, text)
        percent = self.amount(name, text[:-1].rstrip())
        plain = math.isfinite(percent) and "e" not in repr(percent)
        return float(f"{percent}e-2") if plain else percent / 100

    def amounts(self, name: str, text: str) -> list[float]:
        return [self.amount(name, word) for word in text.split()]

    def fractions(self, name: str, text: str) -> list[float]:
        return [self.fraction(name, word) for word in text.split()]

    def day(self, name: str, text: str) -> datetime:
        return dates.moment(name, text)

    def years(self, name: str, moment: datetime) -> float:
        """Negative if it is past."""
        if "valuation_date" not in self.texts:
            raise InputError(f"has a date, and so needs {self.label('valuation_date')}", name)
        return dates.between(self.read("valuation_date"), moment)

    def time(self, name: str, text: str) -> float:
        if dates.ISO.fullmatch(text):
            return self.years(name, self.day(name, text))
        return self.amount(name, text)

    def times(self, name: str, text: str) -> list[float]:
        """Past dates are left out. If that leaves none, the option's own end stands in."""
        times = [(word, self.time(name, word)) for word in text.split()]
        ahead = [time for word, time in times if time >= 0 or not dates.is_moment(word)]
        return ahead if ahead or not times else [self.maturity()]

    def maturity(self) -> float:
        if "maturity" in self.texts:
            return float(self.read("maturity"))
        if "expiry" not in self.texts:
            raise InputError(f"is missing: {PARAMETERS['maturity'].help}", "maturity")
        return self.years("expiry", self.read("expiry"))

    def pairs(self, name: str, text: str) -> list[tuple[float, float]]:
        return [(self.time(name, time), self.amount(name, x)) for time, x in _pairs(name, text)]

    def fraction_pairs(self, name: str, text: str) -> list[tuple[float, float]]:
        return [(self.time(name, time), self.fraction(name, x)) for time, x in _pairs(name, text)]

    def surface(self, name: str, text: str) -> object:
        return _surface(text, stamp(text), self.texts.get("valuation_date"))

    def term(self, name: str, text: str) -> float | Curve:
        return self._curve(name, text, Curve) if ":" in text else self.fraction(name, text)

    def zero_curve(self, name: str, text: str) -> Curve:
        return self._curve(name, text, Curve.from_zero_rates)

    def _curve(self, name: str, text: str, make: Callable[..., Curve]) -> Curve:
        pairs = _pairs(name, text)
        years = [self.time(name, time) for time, _ in pairs]
        times = [t if dates.is_moment(t) else y for (t, _), y in zip(pairs, years, strict=True)]
        values = [self.fraction(name, value) for _, value in pairs]
        try:
            return make(times, values, valuation_date=self.texts.get("valuation_date"))
        except InputError as error:
            raise InputError(f"is a curve whose {error}", name) from None

    def terms(self, name: str, text: str) -> list[float | Curve]:
        """Spaces part the assets, so a plus sign joins the pairs of a curve."""
        return [self.term(name, re.sub(r"(?<=[\d%])\+", " ", word)) for word in text.split()]


def stamp(path: str) -> str:
    """What changes when a file does."""
    try:
        status = Path(path).stat()
    except (OSError, ValueError):
        return ""
    return f"{status.st_size} {status.st_mtime_ns}"


@lru_cache(maxsize=8)
def _surface(path: str, _: str, valuation_date: str | None) -> object:
    """The rows of a book tend to share a few files."""
    from mpipint.finance.surface import surface_of  # it needs NumPy

    return surface_of(path, valuation_date)


def _pairs(name: str, text: str) -> list[tuple[str, str]]:
    """A time of day has colons too, so the last one parts a pair."""
    pairs = [word.rpartition(":")[::2] for word in re.sub(r"\s*:\s*", ":", text).split()]
    if not all(time and (":" not in time or dates.is_moment(time)) for time, _ in pairs):
        raise InputError(f"must be TIME:VALUE pairs separated by spaces, not {text!r}", name)
    return pairs
