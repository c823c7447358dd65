"""From the text of parameters to a request. Flags and cells both come through here."""

import math
import re
import warnings
from collections.abc import Callable, Mapping
from datetime import datetime
from functools import lru_cache
from typing import Any

from mpipint import checks, dates, files
from mpipint.errors import InputError
from mpipint.finance.contract import ALL_PAST, EXERCISES, Contract
from mpipint.finance.curve import Curve
from mpipint.finance.models import MODELS, BlackScholes, OneAsset
from mpipint.finance.models.short_rates import SHORT_RATES
from mpipint.finance.parameters import declared, warn_if_today
from mpipint.market.inputs.parameters import (
    FIELDS,
    IN_PLACE_OF,
    PARAMETERS,
    flag,
    missing,
    taken_by,
)
from mpipint.pricing.request import Request

_NUMBER = re.compile(r"[-+]?(\d++\.?\d*+|\.\d+)(e[-+]?\d+)?|[-+]?(nan|inf|infinity)", re.IGNORECASE)
_SPELT_OUT = re.compile(r"(?:(american|european|bermudan)-)?(p|c|puts?|calls?)(?:-option)?")
_TIME_OF_DAY = re.compile(r"([01]\d|2[0-3])(:[0-5]\d){1,2}(Z|[-+][01]\d:[0-5]\d)?")
_SETTINGS = "tol", "greeks", "sensitivities"


class HeldSurface(str):
    """Stands among texts for a table of volatilities in memory, whose times count from `today`."""

    surface: Any
    today: datetime | None

    @classmethod
    def of(cls, surface: Any, today: datetime | None) -> "HeldSurface":
        held = cls(f"table {surface.digest} + {surface.shift!r} of {today}")
        held.surface, held.today = surface, today
        return held


class SameAsRate(str):
    """The yield of a futures price, which follows the rate even if that is replaced."""


def check_each(texts: Mapping[str, str], label: Callable[[str], str] = flag) -> None:
    """Refuse a parameter that would be wrong in any row, whatever its valuation date."""
    reader = Reader({"valuation_date": "1900-01-01", **texts}, label)
    if not _TIME_OF_DAY.fullmatch(time := texts.get("expiry_time", "00:00")):
        raise InputError(f"must be a time of day written HH:MM, not {time!r}", "expiry_time")
    scale = reader.amount("strike_scale", texts.get("strike_scale", "1"))
    checks.number("strike_scale", scale, 0, above=True)
    price_scale(texts.get("price_scale", "1"))
    _refuse_both(texts, label)
    with warnings.catch_warnings(action="ignore"):
        values = {name: reader.read(name) for name in texts if name in PARAMETERS}
    checks.choice("model", values.get("model", "bs"), MODELS)
    checks.number("tol", values.get("tol", 1), 0, above=True)
    checks.choice("exercise", values.get("exercise", EXERCISES[0]), EXERCISES)
    checks.choice("short_rate", values.get("short_rate", SHORT_RATES[0]), SHORT_RATES)
    market: dict[str, Any] = {"spot": 1.0, "rate": 0.0, "vol": 0.0}
    shared = {*declared(OneAsset), "vol"} - (
        {"spot"} if values.get("model") == "bachelier" else set()
    )
    with warnings.catch_warnings(action="ignore"):
        BlackScholes(**market | {name: x for name, x in values.items() if name in shared})


def price_scale(text: str) -> float | str:
    """A number, or "spot" for prices in units of the asset."""
    if text.strip().lower() == "spot":
        return "spot"
    return checks.number("price_scale", Reader({}).amount("price_scale", text), 0, above=True)


def _refuse_both(texts: Mapping[str, str], label: Callable[[str], str]) -> None:
    for name, usual in IN_PLACE_OF.items():
        if name in texts and usual in texts:
            raise InputError(f"takes the place of {label(usual)}; give one of them", name)


def request(
    texts: Mapping[str, str],
    label: Callable[[str], str] = str,
    arrays: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Request:
    """The request that some parameters' texts describe, with any `arrays` in place of theirs.

    `label` names a parameter in messages.
    """
    reader = Reader(texts, label)
    values = {name: reader.read(name) for name in texts} | dict(arrays or {})
    model = values.pop("model", "bs")
    checks.choice("model", model, MODELS)
    _refuse_both(texts, label)
    if values.get("payoff") == "stock":
        raise InputError("is stock, which only risk takes", "payoff")
    if "zero_rates" in values:
        values["rate"] = values.pop("zero_rates")
    if isinstance(texts.get("dividend_yield"), SameAsRate):
        values["dividend_yield"] = values["rate"]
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
        own = ", ".join(map(label, FIELDS[model]))
        raise InputError(f"is not used by the {model} model, which takes {own}", unused[0])
    if needed := missing(values, model):
        verb = "are" if needed[2:] else "is"
        others = f" (and so {verb} {', '.join(map(label, needed[1:]))})" if needed[1:] else ""
        raise InputError(f"is missing{others}: {PARAMETERS[needed[0]].help}", needed[0])
    terms = {name: values.pop(name) for name in FIELDS["contract"] if name in values}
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
        return checks.truth(name, text)

    def amount(self, name: str, text: str) -> float:
        if not _NUMBER.fullmatch(text):
            raise InputError(f"must be a number, not {text!r}", name)
        return float(text)

    def fraction(self, name: str, text: str) -> float:
        """Moving the decimal point in the text makes 7% the very same number as 0.07."""
        if not text.endswith("%"):
            return self.amount(name, text)
        percent = self.amount(name, text[:-1].rstrip())
        is_decimal = math.isfinite(percent) and "e" not in repr(percent)
        return float(f"{percent}e-2") if is_decimal else percent / 100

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
        ahead = self._ahead(name, text)
        return ahead if ahead or not text else [self.maturity()]

    def later_times(self, name: str, text: str) -> list[float]:
        """Past dates are left out, but some time must be left."""
        if text and not self._ahead(name, text):
            raise InputError(ALL_PAST, name)
        return self._ahead(name, text)

    def _ahead(self, name: str, text: str) -> list[float]:
        times = [(word, self.time(name, word)) for word in text.split()]
        return [time for word, time in times if time >= 0 or not dates.is_moment(word)]

    def maturity(self) -> float:
        if "maturity" in self.texts:
            return float(self.read("maturity"))
        if "expiry" not in self.texts:
            raise InputError(f"is missing: {PARAMETERS['maturity'].help}", "maturity")
        return self.years("expiry", self.read("expiry"))

    def pairs(self, name: str, text: str) -> list[tuple[float, float]]:
        return [(self._paid(name, time), self.amount(name, x)) for time, x in _pairs(name, text)]

    def fraction_pairs(self, name: str, text: str) -> list[tuple[float, float]]:
        return [(self._paid(name, time), self.fraction(name, x)) for time, x in _pairs(name, text)]

    def _paid(self, name: str, text: str) -> float:
        warn_if_today(text, time := self.time(name, text))
        return time

    def surface(self, name: str, text: str) -> object:
        if isinstance(self.texts.get(name), HeldSurface):
            text = self.texts[name]
        return _surface(text, files.stamp(text), self.texts.get("valuation_date"), name)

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


@lru_cache(maxsize=8)
def _surface(path: str, _: str, valuation_date: str | None, name: str) -> object:
    """The rows of a book tend to share a few files."""
    from mpipint.finance.surface import surface_of  # it needs NumPy

    if not isinstance(path, HeldSurface):
        return surface_of(path, valuation_date, name)
    if not (path.today and valuation_date):
        return path.surface
    return path.surface.after(
        dates.between(path.today, dates.moment("valuation_date", valuation_date))
    )


def words(text: str) -> list[str]:
    """The entries of a list. A pair is one entry, even with spaces around its colon."""
    return ":".join(part.strip() for part in text.split(":")).split()


def _pairs(name: str, text: str) -> list[tuple[str, str]]:
    """A time of day has colons too, so the last one parts a pair."""
    pairs = [word.rpartition(":")[::2] for word in words(text)]
    if not all(time and (":" not in time or dates.is_moment(time)) for time, _ in pairs):
        raise InputError(f"must be TIME:VALUE pairs separated by spaces, not {text!r}", name)
    return pairs
