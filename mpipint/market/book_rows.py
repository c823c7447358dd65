"""A book's columns and rows. They are streamed, so its size hardly matters to memory."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from mpipint.errors import InputError
from mpipint.finance.contract import BARRIERS
from mpipint.finance.models import MODELS, MOST_ASSETS, QUANTO
from mpipint.market import parameters
from mpipint.market.job import Job, Workplace
from mpipint.market.near_misses import near_miss
from mpipint.market.parameters import PARAMETERS, kind_of_cell
from mpipint.tables.conventions import Conventions, tidy
from mpipint.tables.source import Cell, RawRow
from mpipint.tables.table import Table, name_of

_GREEKS = {"theta": "eta", "rho": "rho"}
"""Columns that are these parameters in some models, and may be Greeks in the others."""
_ADDED_LATER = {
    *("spots", "vols", "dividend_yields", "correlation", "zero_rates", "rebate", "beta", *QUANTO),
    *("jump_rate", "jump_mean", "jump_vol", "vol_surface"),
    *("jump_up_probability", "jump_up_decay", "jump_down_decay"),
}
"""Columns that became parameters after the first release, which passed them through. They still
pass through in the rows that cannot use them."""
_ALARMING = {*QUANTO, "jump_rate", "vol_surface", "dividend_yields"}
"""Those of them that a user is unlikely to have for any other purpose."""


class Row(NamedTuple):
    """`texts` are the parameters that are given, and `others` the cells that pass through."""

    line: int
    id: Cell
    texts: dict[str, str]
    others: list[Cell]
    fault: str


@dataclass
class _Survey:
    """What some rows show of the book."""

    conventions: Conventions
    size: int = 0
    assets: int = 0
    used: set[int] = field(default_factory=set)
    """The columns that some row uses."""
    declined: dict[int, int] = field(default_factory=dict)
    """The columns that some row fills but cannot use, each with the first such line."""
    surfaces: set[str] = field(default_factory=set)
    slow: set[int] = field(default_factory=set)

    def merge(self, later: "_Survey") -> None:
        self.conventions.merge(later.conventions)
        self.size += later.size
        self.assets = max(self.assets, later.assets)
        self.used |= later.used
        self.declined = later.declined | self.declined
        self.surfaces |= later.surfaces
        self.slow |= later.slow


class Book:
    """A copy on another rank can make `rows` of the table's raw ones."""

    def __init__(self, job: Job, place: Workplace) -> None:
        self.table = Table(job.table, job.hints, _known, place.stack)
        self._defaults = defaults = job.defaults
        self._names = [parameters.ALIASES.get(name, name) for name in self.table.names]
        self._model = defaults.get("model", "bs")
        if not self.table.recognised and (missing := self._missing()):
            raise InputError(self.table.lacking(missing))
        self._columns = [
            (place, name)
            for place, name in enumerate(self._names)
            if name in PARAMETERS or (name == "theta" and "eta" not in self._names)
        ]
        survey = _Survey(self.table.conventions)
        for part in place.survey(self.table, self._survey):
            survey.merge(part)
        self.size, self.assets = survey.size, survey.assets
        """The rows, and the most assets in a row of the multi-asset model."""
        self.surfaces = survey.surfaces | set(filter(None, [defaults.get("vol_surface")]))
        """The files of volatilities that the rows name."""
        self.slow = survey.slow
        """The lines whose model is not Black-Scholes."""
        used, declined = survey.used, survey.declined
        ours = {k for k, name in self._columns if k in used or name not in _ADDED_LATER}
        for name in {"id", *PARAMETERS}:
            places = {k for k, each in enumerate(self._names) if each == name}
            if len(places) > 1 and (name == "id" or places & (ours - declined.keys() | used)):
                raise InputError(f"{self.table.source.name} has two columns for {name}")
        self.passing = [
            (title, k)
            for k, (title, name) in enumerate(zip(self.table.titles, self._names, strict=True))
            if name not in ("", "id") and (k not in ours or k in declined)
        ]
        """The titles and places of the columns that pass through."""
        for title, _ in self.passing:
            self._suspect(title)
        if alarming := [k for k in sorted(declined) if self._names[k] in _ALARMING]:
            names = ", ".join(self._names[k] for k in alarming)
            first = f"{self.table.source.unit} {min(declined[k] for k in alarming)}"
            warnings.warn(
                f"some rows are priced without their {names}, since they lack the model or the "
                f"other columns that go with it. The first is {first}",
                stacklevel=1,
            )

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"slow": set()}  # which may be large

    def rows(self, raw: Iterable[RawRow], before: int = 0) -> Iterator[Row]:
        """So many rows of the book come `before` these."""
        normalised = self.table.conventions.normalised
        for count, (line, cells, fault) in enumerate(map(self.table.cells_of, raw), before + 1):
            texts = {}
            try:
                for place, name in self._filled(cells):
                    if name:
                        texts[name] = normalised(
                            name, kind_of_cell(name, cells[place]), cells[place]
                        )
            except InputError as error:
                fault = fault or str(error)
            label = cells[self._names.index("id")] if "id" in self._names else count
            label = label.strip() if isinstance(label, str) else label
            others = [cells[place] for _, place in self.passing]
            yield Row(line, label, parameters.with_defaults(self._defaults, texts), others, fault)

    def _survey(self, raw: list[RawRow]) -> _Survey:
        found = _Survey(self.table.conventions.blank(), len(raw))
        for line, cells, _ in map(self.table.cells_of, raw):
            model = self._model
            for place, name in self._filled(cells):
                if not name:
                    found.declined.setdefault(place, line)
                    continue
                found.used.add(place)
                found.conventions.learn(name, kind_of_cell(name, cells[place]), cells[place])
                if name == "model":
                    model = tidy(cells[place])
                if name == "vol_surface":
                    found.surfaces.add(tidy(cells[place]))
                if name == "spots":
                    assets = max(found.assets, 2, len(tidy(cells[place]).split()))
                    found.assets = min(assets, MOST_ASSETS)
            if model.lower() != "bs":
                found.slow.add(line)
        return found

    def _filled(self, cells: list[Cell]) -> Iterator[tuple[int, str]]:
        """The places of a row's parameters, each with its name, or "" if it does not apply."""
        for place, name in self._columns:
            if tidy(cells[place]):
                conditional = name in _GREEKS or name in _ADDED_LATER
                yield place, self._meaning(name, cells) if conditional else name

    def _meaning(self, name: str, cells: list[Cell]) -> str:
        row = dict(zip(self._names, cells, strict=True))

        def has(other: str) -> bool:
            return bool(tidy(row.get(other, "")) or self._defaults.get(other))

        if name == "zero_rates":
            return "" if tidy(row.get("rate", "")) else name
        if name == "rebate":
            return name if any(map(has, BARRIERS)) else ""
        if name in QUANTO:
            return name if all(map(has, QUANTO)) else ""
        model = name_of(tidy(row.get("model", "")) or self._model).replace("_", "-")
        name = _GREEKS.get(name, name)
        return name if model in MODELS and name in parameters.taken_by(model) else ""

    def _missing(self) -> list[str]:
        model = self._model if self._model in MODELS else "bs"
        return parameters.missing([*self._names, *self._defaults], model)

    def _suspect(self, title: str) -> None:
        unused = PARAMETERS.keys() - self._names - _ADDED_LATER
        if name_of(title) not in _GREEKS and (meant := near_miss(title, unused)):
            warnings.warn(
                f"column {title!r} is not a parameter and only passes through; did you mean "
                f"{meant}?",
                stacklevel=1,
            )


def _known(names: list[str]) -> int:
    return len(PARAMETERS.keys() & {parameters.ALIASES.get(name, name) for name in names})
