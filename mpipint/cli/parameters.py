"""The contract parameters as text. Flags and a book's columns both come through here."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import MISSING, fields
from datetime import date
from typing import Any, NamedTuple

from mpipint import checks
from mpipint.errors import InputError
from mpipint.finance.contract import Contract
from mpipint.finance.curve import Curve
from mpipint.finance.models import MODELS
from mpipint.pricing.request import Request

_DATE = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)(?:[T ]00:00(?::00)?)?")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?(nan|inf|infinity)", re.IGNORECASE)
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


class Parameter(NamedTuple):
    kind: str
    """The method of `_Reader` that reads it."""
    metavar: str
    help: str


PARAMETERS = {
    "model": Parameter("word", "NAME", "bs (default), heston, two-asset or multi-asset"),
    "payoff": Parameter(
        "word",
        "NAME",
        "put or call; on several assets after spread-, basket-, geometric-, min- or max-",
    ),
    "exercise": Parameter("word", "STYLE", "american (default), european or bermudan"),
    "exercise_times": Parameter(
        "times", "TIME", "Bermudan exercise times besides maturity, in years or as dates"
    ),
    "strike": Parameter("amount", "K", "strike"),
    "maturity": Parameter("amount", "YEARS", "time to expiry"),
    "expiry": Parameter("day", "DATE", "expiry as YYYY-MM-DD, in place of --maturity (ACT/365)"),
    "valuation_date": Parameter("day", "DATE", "today, from which dates are counted"),
    "weights": Parameter("fractions", "W", "the weights of a basket (by default equal)"),
    "spot": Parameter("amount", "S", "price of the asset"),
    "rate": Parameter(
        "term", "R", "continuous rate as a fraction, or a curve of UNTIL:VALUE pairs"
    ),
    "dividend_yield": Parameter("term", "Q", "continuous yield or a curve (default 0)"),
    "vol": Parameter("term", "SIGMA", "volatility as a fraction; under bs also a curve"),
    "cash_dividends": Parameter("pairs", "TIME:AMOUNT", "a cash dividend; repeatable"),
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
ALIASES = {"theta": "eta", "cash_dividend": "cash_dividends"}
SINGLE_NUMBERS = {"amount", "fraction"}
LISTS = {"times", "amounts", "fractions", "term", "terms", "pairs"}
MULTI_ASSET = {"spots", "vols", "dividend_yields", "correlation"}


def flag(name: str) -> str:
    return "--" + {"cash_dividends": "cash_dividend"}.get(name, name).replace("_", "-")


def check_each(texts: Mapping[str, str]) -> None:
    """Refuse a parameter that would be wrong in any request."""
    values = {name: _Reader(texts, flag).read(name) for name in texts}
    checks.number("tol", values.get("tol", 1), 0, above=True)


def request(
    texts: Mapping[str, str], label: Callable[[str], str] = str, **settings: Any
) -> Request:
    """The request that some parameters' texts describe. `label` names a parameter in messages."""
    reader = _Reader(texts, label)
    values = {name: reader.read(name) for name in texts}
    model_name = values.pop("model", "bs")
    checks.choice("model", model_name, MODELS)
    values.pop("valuation_date", None)
    if "expiry" in values:
        if "maturity" in values:
            raise InputError(f"takes the place of {label('maturity')}; give one of them", "expiry")
        values["maturity"] = reader.years("expiry", values.pop("expiry"))
    settings |= {name: values.pop(name) for name in ("tol", "greeks") if name in values}

    parts: tuple[Any, Any] = Contract, MODELS[model_name]
    taken = {field.name for part in parts for field in fields(part)}
    if unused := [name for name in values if name not in taken]:
        own = ", ".join(label(field.name) for field in fields(parts[1]))
        raise InputError(f"is not used by the {model_name} model, which takes {own}", unused[0])
    needed = [
        f.name
        for part in parts
        for f in fields(part)
        if f.default is MISSING and f.name not in values
    ]
    if needed:
        others = f" (and so are {', '.join(map(label, needed[1:]))})" if needed[1:] else ""
        raise InputError(f"is missing{others}: {PARAMETERS[needed[0]].help}", needed[0])
    contract, model = (
        part(**{f.name: values[f.name] for f in fields(part) if f.name in values}) for part in parts
    )
    return Request(contract, model, **settings)


class _Reader:
    """One method for each kind of parameter."""

    def __init__(self, texts: Mapping[str, str], label: Callable[[str], str]) -> None:
        self.texts, self.label = texts, label

    def read(self, name: str) -> Any:
        return getattr(self, PARAMETERS[name].kind)(name, self.texts[name].strip())

    def word(self, name: str, text: str) -> str:
        return re.sub(r"[\s_-]+", "-", text.lower())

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

    def day(self, name: str, text: str) -> date:
        try:
            year, _, month, day = _DATE.fullmatch(text).groups()  # type: ignore[union-attr]
            return date(int(year), int(month), int(day))
        except (AttributeError, ValueError):
            raise InputError(f"must be a date written YYYY-MM-DD, not {text!r}", name) from None

    def years(self, name: str, day: date) -> float:
        if "valuation_date" not in self.texts:
            raise InputError(f"has a date, and so needs {self.label('valuation_date')}", name)
        today = self.read("valuation_date")
        if day < today:
            raise InputError(f"must not be before the valuation date {today}, but is {day}", name)
        return float((day - today).days / 365)

    def time(self, name: str, text: str) -> float:
        return (
            self.years(name, self.day(name, text))
            if _DATE.fullmatch(text)
            else self.amount(name, text)
        )

    def times(self, name: str, text: str) -> list[float]:
        return [self.time(name, word) for word in text.split()]

    def pairs(self, name: str, text: str) -> list[tuple[float, float]]:
        words = [word.split(":") for word in re.sub(r"\s*:\s*", ":", text).split()]
        if any(len(word) != 2 for word in words):
            raise InputError(f"must be TIME:VALUE pairs separated by spaces, not {text!r}", name)
        value = self.amount if PARAMETERS[name].kind == "pairs" else self.fraction
        return [(self.time(name, time), value(name, x)) for time, x in words]

    def term(self, name: str, text: str) -> float | Curve:
        if ":" not in text:
            return self.fraction(name, text)
        pairs = self.pairs(name, text)
        try:
            return Curve(*zip(*pairs, strict=True))
        except InputError as error:
            raise InputError(f"is a curve whose {error}", name) from None

    def terms(self, name: str, text: str) -> list[float | Curve]:
        """Spaces part the assets, so a plus sign joins the pairs of a curve."""
        return [self.term(name, re.sub(r"(?<=[\d%])\+", " ", word)) for word in text.split()]
