"""A book's columns and rows. They are streamed, so its size hardly matters to memory."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from mpipint import checks
from mpipint.errors import InputError
from mpipint.finance.models import MODELS, MOST_VARIABLES
from mpipint.market.books import optional_columns, patterns
from mpipint.market.books.optional_columns import ADDED_LATER, ALSO_GREEKS
from mpipint.market.books.patterns import Pattern
from mpipint.market.inputs import columns, parameters, symbols, vendors
from mpipint.market.inputs.columns import TIMES
from mpipint.market.inputs.job import Job, Workplace
from mpipint.market.inputs.near_misses import near_miss
from mpipint.market.inputs.parameters import PARAMETERS, SURFACES
from mpipint.market.inputs.symbols import Symbol
from mpipint.market.inputs.terms import PAYOUTS, Terms, learn
from mpipint.tables import numbers
from mpipint.tables.conventions import Conventions, name_of, tidy
from mpipint.tables.source import Cell, Cells, RawRow
from mpipint.tables.table import ENOUGH, Table

Further = Mapping[str, Sequence[str]]

_READ_TOO = "days", "symbol", "valuation_time", "settles_at_open"
"""What a vendor's column, or one that the user has chosen, may give besides parameters."""
_QUICK = "bs", "black", "cev", "local-vol"
_SAMPLE = 32
"""The first rows of a vendor's book, in which its columns are checked against each other."""


class Row(NamedTuple):
    """`texts` are the parameters that are given, and `others` the cells that pass through."""

    line: int
    id: Cell
    texts: dict[str, str]
    others: Sequence[Cell]
    fault: str
    pattern: int
    """Rows that were read together and have the same one differ only in `parameters.AMOUNTS`."""


@dataclass
class _Survey:
    """What some rows show of the book."""

    conventions: Conventions
    size: int = 0
    variables: int = 0
    used: set[int] = field(default_factory=set)
    """The columns that some row uses."""
    declined: set[int] = field(default_factory=set)
    """The columns that some row fills but cannot use."""
    alarming: dict[int, int] = field(default_factory=dict)
    """Those of them that deserve a warning, each with the first such line."""
    files: set[str] = field(default_factory=set)
    underlyings: set[str] = field(default_factory=set)
    slow: set[int] = field(default_factory=set)
    sample: list[Cells] = field(default_factory=list)

    def merge(self, later: "_Survey") -> None:
        self.conventions.merge(later.conventions)
        self.size += later.size
        self.variables = max(self.variables, later.variables)
        self.used |= later.used
        self.declined |= later.declined
        self.alarming = later.alarming | self.alarming
        self.files |= later.files
        self.underlyings |= later.underlyings
        self.slow |= later.slow
        self.sample += later.sample[: _SAMPLE - len(self.sample)]


class Book:
    """A copy on another rank can make `rows` of the table's raw ones.

    The `further` columns of positions are read into a row's texts too. They come with their other
    names. Among them, a `model_file` gives the row its model.
    """

    def __init__(self, job: Job, place: Workplace, further: Further | None = None) -> None:
        self._further = further = further or {}
        self.table = table = Table(job.table, job.hints, _known, place.stack)
        self.terms = terms = Terms(job, table)
        terms.check_choices(job.hints.columns, ["id", *PARAMETERS, *_READ_TOO, *further])
        self._defaults = terms.defaults
        self._model = self._defaults.get("model", "bs")
        self._names = self._own_names()
        self._is_foreign = all(
            map(self._missing, MODELS if "model" in self._names else [self._model])
        )
        """Whether no row could be priced by mpipint's own names. Only then do vendors' names count:
        in any other book, `type` or `style` may mean anything."""
        if self._is_foreign:
            self._take_vendors_names()
        self._take_brokers_names()
        self._find_columns()
        symbols_at = (
            k for k, name in enumerate(table.names) if columns.meaning_of(name) == "symbol"
        )
        self._unread_symbols = [] if "symbol" in {*self._places, *terms.off} else list(symbols_at)
        may_be_stock = "quantity" in further and self.has("quantity") and self.has("payoff")
        if not (table.recognised or may_be_stock) and (missing := self._missing(self._model)):
            raise terms.lacking({name: name for name in missing}, dict(self._columns))
        survey = _Survey(table.conventions)
        for part in place.survey(table, self._survey):
            survey.merge(part)
        if self._is_foreign:
            self._check_cells(survey.sample)
        self.size, self.variables = survey.size, survey.variables
        """The rows, and the most variables in a row that has more than two."""
        self.files = survey.files | set(filter(None, map(self._defaults.get, SURFACES)))
        """The surfaces and fits that the rows name."""
        self.underlyings = survey.underlyings
        self.slow = survey.slow
        """The lines whose model cannot be priced in bulk."""
        used, declined = survey.used, survey.declined
        asked = self._places.get("sensitivities") in used
        self.wants_sensitivities = asked or checks.truth(
            "sensitivities", self._defaults.get("sensitivities", False)
        )
        ours = {k for k, name in self._columns if k in used or name not in ADDED_LATER}
        read = ours - declined | used
        for name, count in Counter(self._names).items():
            if name and count > 1 and (name == "id" or name in (self._names[k] for k in read)):
                raise InputError(f"{table.source.name} has two columns for {name}")
        shown = [k for k in range(table.width) if table.names[k] and self._names[k] != "id"]
        others = [k for k in shown if k not in ours or k in declined]
        self.passing = [(table.titles[k], k) for k in dict.fromkeys(others + shown)]
        """The titles and places of the columns that pass through, and then of the parameters."""
        terms.review({self._names[k]: k for k in sorted(used) if self._names[k]}, others)
        self._suspect([table.titles[k] for k in others])
        if survey.alarming:
            names = ", ".join(self._names[k] for k in sorted(survey.alarming))
            first = f"{table.unit} {min(survey.alarming.values())}"
            terms.remark(
                f"some rows are priced without their {names}, since they lack the model or the "
                f"other columns that go with it, or it has no usable value. The first is {first}"
            )
        terms.warn(terms.take_remarks())

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"slow": set()}  # which may be large

    def has(self, column: str) -> bool:
        return column in self._places

    def rows(self, raw: Iterable[RawRow], before: int = 0) -> list[Row]:
        """So many rows of the book come `before` these."""
        rows, conventions = list(map(self.table.cells_of, raw)), self.table.conventions
        passed = [map(conventions.passer(k), patterns.column(rows, k)) for _, k in self.passing]
        others = list(zip(*passed, strict=True)) or [()] * len(rows)
        found = {}
        for members, places in self._patterns(rows, conventions.has_points):
            shared, bad_cell = self._texts(rows[members[0]].cells)
            own = [(self._names[k], k) for k in places]
            for n in members:
                line, cells, fault = rows[n]
                texts = shared | {name: str(cells[k]) for name, k in own}
                label = cells[self._places["id"]] if "id" in self._places else before + n + 1
                label = label.strip() if isinstance(label, str) else label
                found[n] = Row(line, label, texts, others[n], fault or bad_cell, members[0])
        return [found[n] for n in range(len(rows))]

    @property
    def _amounts(self) -> dict[str, int]:
        """The places of the columns whose plain numbers mean just what they say."""
        titles = self.table.titles
        places = {n: k for k, n in self._columns if n in parameters.AMOUNTS and titles[k] == n}
        if "symbol" in self._places or self.terms.strike_scale != 1:
            places.pop("strike", None)
        return places

    def _patterns(self, rows: list[Cells], has_points: Callable[[str], bool]) -> list[Pattern]:
        amounts = {k: has_points(name) for name, k in self._amounts.items()}
        others = {*dict(self._columns), *self._unread_symbols} - amounts.keys()
        return patterns.find(rows, amounts, others)

    def _texts(self, cells: list[Cell]) -> tuple[dict[str, str], str]:
        """A row's parameters, and what is wrong with it."""
        texts, bad_cell = self._read(cells)
        symbol, contradiction = self.terms.with_symbol(texts, self._places)
        symbol = symbol or self._unread_symbol(cells)
        if self._is_foreign and "maturity" in texts:
            texts.pop("expiry", None)
        further = {name: texts[name] for name in self._further if name in texts}
        if self._further:
            self._complete(further, symbol, texts.get("symbol", ""))
        try:
            texts = self.terms.parameters(texts, self._places, symbol.root if symbol else "")
        except InputError as error:
            bad_cell = bad_cell or str(error)
        return texts | further, bad_cell or contradiction

    def _complete(self, position: dict[str, str], symbol: Symbol | None, text: str) -> None:
        """A symbol names the underlying, if no column does."""
        if name := symbol.root if symbol else text:
            position.setdefault("underlying", name)
        if symbol and symbol.is_occ and "multiplier" not in position:
            self.terms.remark(
                "listed options without a multiplier count as options on one share; add a column "
                "multiplier, which is usually 100"
            )

    def _read(self, cells: list[Cell]) -> tuple[dict[str, str], str]:
        return self.terms.read(((name, k) for k, name in self._filled(cells) if name), cells)

    def _unread_symbol(self, cells: list[Cell]) -> Symbol | None:
        """A symbol that gives no parameter still tells what kind of option it is."""
        for place in self._unread_symbols:
            if symbol := symbols.parse(tidy(cells[place])):
                if adjustment := self.terms.adjustment(symbol):
                    self.terms.remark(f"{adjustment}, but is priced as a plain one")
                return symbol
        return None

    def _own_names(self) -> list[str]:
        """The name that each column is read by, or "" for one that is ruled out."""
        table, terms = self.table, self.terms
        names = [parameters.ALIASES.get(name, name) for name in table.names]
        has_been_priced = {"error_estimate", "cross_gamma"} <= {*names}
        if has_been_priced:
            own = {f"input_{name}": name for name in ALSO_GREEKS} | dict.fromkeys(ALSO_GREEKS, "")
            names = [own.get(name, name) for name in names]
        for k in range(table.width, len(names)):  # an index gives way to flags
            names[k] = "" if names[k] in columns.with_rivals(terms.flags) else names[k]
        for k in table.chosen:
            name = table.names[k]
            names[k] = name if name in (*PARAMETERS, *self._further) else columns.meaning_of(name)
        chosen = {names[k] for k in table.chosen}
        ruled_out = {*terms.off, *chosen, *_READ_TOO, *(TIMES if chosen & TIMES else ())}
        return ["" if n in ruled_out and k not in table.chosen else n for k, n in enumerate(names)]

    def _take_vendors_names(self) -> None:
        table = self.table
        chosen = [self._names[k] for k in table.chosen]
        given = columns.with_rivals([*self._defaults, *chosen]) | {*self._names, *self.terms.off}
        given |= {*columns.PRICES, "underlying", *(PAYOUTS if self.terms.futures else ())}
        given |= {"rate", "zero_rates"} if given & {"rate", "zero_rates"} else set()
        given |= {"implied_vol"} if "vol" in given | columns.meanings(self._names) else set()
        free = [
            (k, name)
            for k, name in enumerate(table.names)
            if k not in table.chosen
            and name not in (*PARAMETERS, *self._further)
            and columns.squeezed(name) not in vendors.NOT_IN_BOOKS
        ]
        for meaning, place in columns.places_of(table, free, (), given).items():
            self._names[place] = "vol" if meaning == "implied_vol" else meaning

    def _take_brokers_names(self) -> None:
        for name, others in self._further.items():
            found = [k for k, own in enumerate(self._names) if columns.squeezed(own) in others]
            if found and name not in (*self._names, *self.terms.off):
                self._names[found[0]] = name

    def _find_columns(self) -> None:
        read = {
            *PARAMETERS,
            *_READ_TOO,
            *self._further,
            *([] if "eta" in self._names else ["theta"]),
        }
        self._columns = [(place, name) for place, name in enumerate(self._names) if name in read]
        self._places = {name: place for place, name in enumerate(self._names)}

    def _check_cells(self, sample: list[Cells]) -> None:
        before = {name: self._places[name] for name in (*TIMES, "symbol") if name in self._places}
        after = dict(before)
        with self.terms.on_trial():
            texts = [self._read(row.cells)[0] for row in sample]
        self.terms.check_times(after, texts)
        if "vol" in self._places and self.table.names[self._places["vol"]] != "vol":
            self.terms.check_percent("vol", self._places["vol"], texts)
        names = dict.fromkeys(before.values(), "") | {place: name for name, place in after.items()}
        self._names = [names.get(place, name) for place, name in enumerate(self._names)]
        self._find_columns()

    def _survey(self, raw: list[RawRow]) -> _Survey:
        found = _Survey(self.table.conventions.blank(), len(raw))
        rows = list(map(self.table.cells_of, raw))
        found.sample = rows[:_SAMPLE] if self._is_foreign else []
        self.table.learn_passing(found.conventions, rows)
        written = set()
        for name, place in self._amounts.items():
            texts = (cell for cell in patterns.column(rows, place) if isinstance(cell, str))
            written |= {(name, text) for text in numbers.telling(texts)}
        for members, _ in self._patterns(rows, lambda _: True):
            line, cells, _ = rows[members[0]]
            defaults = self._defaults_of(cells)
            model, has_short_rate = defaults.get("model", "bs"), "short_rate" in defaults
            for place, name in self._filled(cells):
                if not name:
                    found.declined.add(place)
                    cell = partial(self._cell, cells)
                    if optional_columns.is_alarming(self._names[place], cell, defaults):
                        found.alarming.setdefault(place, line)
                    continue
                found.used.add(place)
                if isinstance(cells[place], str):
                    written.add((name, cells[place]))
                if name == "model":
                    model = tidy(cells[place])
                if name in (*SURFACES, "model_file"):
                    found.files.add(tidy(cells[place]))
                if name == "underlying":
                    found.underlyings.add(tidy(cells[place]))
                has_short_rate |= name == "short_rate"
                if name == "spots":
                    variables = max(found.variables, 2, len(tidy(cells[place]).split()))
                    found.variables = min(variables, MOST_VARIABLES)
            if has_short_rate and model.lower() == "heston":
                found.variables = max(found.variables, 3)
            if has_short_rate or model.lower() not in _QUICK:
                found.slow.update(rows[n].line for n in members)
        for name, text in written:
            learn(found.conventions, name, text)
        return found

    def _filled(self, cells: list[Cell]) -> Iterator[tuple[int, str]]:
        """The places of a row's parameters, each with its name, or "" if it does not apply."""
        cell = partial(self._cell, cells)
        for place, name in self._columns:
            if tidy(cells[place]):
                if name in ALSO_GREEKS or name in ADDED_LATER:
                    yield place, optional_columns.meaning(name, cell, self._defaults_of(cells))
                else:
                    yield place, name

    def _defaults_of(self, cells: list[Cell]) -> Mapping[str, str]:
        with suppress(InputError):  # the row will fail with it
            if "model_file" in self._further:
                return self.terms.defaults_under(self._cell(cells, "model_file"))
        return self._defaults

    def _cell(self, cells: list[Cell], name: str) -> str:
        return tidy(cells[self._places[name]]) if name in self._places else ""

    def _missing(self, model: str) -> list[str]:
        given = {*self._names, *self._defaults}
        given |= {"payoff", "strike", "maturity"} if "symbol" in given else set()
        given |= {"maturity"} if "days" in given else set()
        given |= {"eta"} if "theta" in given else set()
        given |= {*parameters.OF_MODELS} if "model_file" in given & {*self._further} else set()
        model = name_of(model).replace("_", "-")
        return parameters.missing(given, model if model in MODELS else "bs")

    def _suspect(self, titles: list[str]) -> None:
        unused = PARAMETERS.keys() - self._names - ADDED_LATER - self.terms.off - self.terms.flags
        for title in dict.fromkeys(titles):
            if name_of(title) not in (*ALSO_GREEKS, "delta", "vega") and (
                meant := near_miss(title, unused)
            ):
                self.terms.remark(
                    f"column {title!r} is not a parameter and only passes through; did you mean "
                    f"{meant}? Then give {self.terms.choice(meant.split()[0], title)}"
                )


def _known(names: list[str]) -> float:
    own = len(PARAMETERS.keys() & {parameters.ALIASES.get(name, name) for name in names})
    return own if own >= ENOUGH else columns.short_of_enough(max(own, len(columns.meanings(names))))
