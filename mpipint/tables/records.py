"""JSON and JSON Lines as tables."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mpipint import files
from mpipint.errors import InputError
from mpipint.tables import limits
from mpipint.tables.source import Cells, Header, Source

BEGINNING = re.compile(r'\s*(\[\s*[\[\]{]|\{\s*["}])')
_RIGHTS = "calls", "puts"
_DEEPEST = 4
"""How far down a document its table may lie, and how far nested objects are spread into columns."""

Record = dict[str, Any]


class Records(Source):
    """Each object is a row. The objects nested in it give columns such as `greeks.delta`."""

    unit = "record"

    def __init__(self, path: Path, name: str, encoding: str) -> None:
        self.name, self._path, self._encoding = name, path, encoding
        self._document = None if self._is_in_lines() else self._read_document()
        titles: dict[str, None] = {}
        for number, record, _ in self._records():
            titles |= dict.fromkeys(record)
            limits.check_shape(name, number, len(titles))
        self._titles = list(titles)

    def headers(self) -> Iterator[Header]:
        yield Header(0, self._titles)

    def rows(self, header: Header) -> Iterator[Cells]:
        for number, record, fault in self._records():
            cells = ["" if cell is None else cell for cell in map(record.get, self._titles)]
            yield limits.without_long_fields(Cells(number, cells, fault))

    def _records(self) -> Iterator[tuple[int, Record, str]]:
        """Each with its number and its fault. A bad line of JSON Lines spoils no other."""
        values = self._document if self._document is not None else self._lines()
        for number, value in enumerate(values, 1):
            try:
                value = _parsed(value) if self._document is None else value
                if not isinstance(value, dict):
                    raise ValueError("it is not an object")
                yield number, _flat(value), ""
            except ValueError as error:
                yield number, {}, f"the record cannot be read: {error}"

    def _lines(self) -> Iterator[str]:
        with (
            files.refusing(Path(self.name), "read"),
            self._path.open(encoding=self._encoding) as file,
        ):
            while line := file.readline(limits.LONGEST_LINE + 1):
                if len(line) > limits.LONGEST_LINE:
                    raise InputError(
                        f"{self.name} has a line over {limits.LONGEST_LINE} characters"
                    )
                if not line.isspace():
                    yield line

    def _is_in_lines(self) -> bool:
        """Whether the first line is a whole object, and more follows."""
        with self._path.open(encoding=self._encoding) as file:
            first, _, rest = file.read(2 * limits.LONGEST_LINE).lstrip().partition("\n")
        try:
            return isinstance(_parsed(first), dict) and bool(rest.strip())
        except ValueError:
            return False

    def _read_document(self) -> list[Any]:
        if self._path.stat().st_size > limits.LARGEST_DOCUMENT:
            raise InputError(
                f"{self.name} has more than the {limits.LARGEST_DOCUMENT >> 20} MiB that a JSON "
                "document may have; save it as JSON Lines, with an object on each line"
            )
        text = self._path.read_text(self._encoding)
        limits.check_shape(self.name, text.count("{") + text.count("["), 1)
        try:
            document = _parsed(text)
            found = list(_tables_in(document, "", 0))
        except ValueError as error:
            raise InputError(f"{self.name} cannot be read as JSON: {error}") from None
        if len(found) > 1:
            places = ", ".join(place for place, _ in found[:5])
            raise InputError(f"{self.name} has several tables, at {places}; save the one you mean")
        return found[0][1] if found else [document]


def _parsed(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_object, parse_constant=_constant)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


def _object(pairs: list[tuple[str, Any]]) -> Record:
    if len(record := dict(pairs)) < len(pairs):
        raise ValueError("an object has two keys of one name")
    return record


def _constant(word: str) -> float | None:
    return None if word == "NaN" else float(word)


def _tables_in(value: Any, place: str, depth: int) -> Iterator[tuple[str, list[Any]]]:
    """Each table as a list of records, in any of the arrangements that pandas and vendors use."""
    if isinstance(value, list) and not depth and all(isinstance(row, list) for row in value):
        yield place, _with_titles(value[0], value[1:]) if value else []
    elif isinstance(value, list) and (not depth or _are_all(dict, value[:1])):
        yield place, value
    elif not isinstance(value, dict) or depth > _DEEPEST:
        return
    elif _are_all(list, [value.get("columns"), value.get("data")]):
        yield place, _with_titles(value["columns"], value["data"])
    elif _are_all(list, [value.get(right) for right in _RIGHTS]):
        sides = ((right, row) for right in _RIGHTS for row in value[right])
        rows = [{"payoff": r} | row if isinstance(row, dict) else row for r, row in sides]
        yield place, _within(value, rows)
    elif (records := _rows_of_columns(value)) is not None:
        yield place, records
    else:
        for key in value:
            if key != "schema":
                for inner, rows in _tables_in(value[key], f"{place}/{key}", depth + 1):
                    yield inner, _within(value, rows)


def _within(outer: Record, rows: list[Any]) -> list[Any]:
    """The single values beside a table, such as the spot, hold for all its rows."""
    shared = {key: value for key, value in outer.items() if not isinstance(value, list | dict)}
    limits.check_shape("the document", len(rows), len(shared))
    return [row | (shared | row) if isinstance(row, dict) and shared else row for row in rows]


def _rows_of_columns(table: Record) -> list[Record] | None:
    """From lists of one length, or from objects with the same numbered keys."""
    columns = list(table.values())
    if len(columns) > 1 and _are_all(dict, columns) and all(map(str.isdigit, columns[0])):
        if any(column.keys() != columns[0].keys() for column in columns):
            return None
        columns = [[column[key] for key in columns[0]] for column in columns]
    if len(columns) < 2 or not _are_all(list, columns) or len(set(map(len, columns))) > 1:
        return None
    return _with_titles(list(table), list(map(list, zip(*columns, strict=True))))


def _with_titles(titles: list[Any], rows: list[Any]) -> list[Record]:
    if any(not isinstance(row, list) or len(row) != len(titles) for row in rows):
        raise ValueError("its rows are not all as long as its list of columns")
    return [_object(list(zip(map(str, titles), row, strict=True))) for row in rows]


def _are_all(kind: type, values: list[Any]) -> bool:
    return bool(values) and all(isinstance(value, kind) for value in values)


def _flat(record: Record, depth: int = 0) -> Record:
    """An object whose keys begin with digits is a curve or a schedule, and stays one cell."""
    flat: Record = {}
    for key, value in record.items():
        if (
            isinstance(value, dict)
            and depth < _DEEPEST
            and not next(iter(value), "0")[:1].isdigit()
        ):
            flat |= {f"{key}.{inner}": cell for inner, cell in _flat(value, depth + 1).items()}
        else:
            flat[key] = value
    return flat
