"""Tables in memory: mappings of arrays, and the data frames that Narwhals knows."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from functools import reduce
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np

from mpipint.arrays import AnyArray
from mpipint.errors import InputError
from mpipint.tables.source import Cell, Header, RawRow, Source
from mpipint.tables.values import cell_of

_AT_A_TIME = 1024
"""The rows of an array that become Python's values together, which is faster than one by one."""


class InMemory(Source):
    """Its rows are numbered from 0."""

    name, unit = "the table", "row"
    titles: list[str]

    def headers(self) -> Iterator[Header]:
        yield Header(-1, list(self.titles))

    def rows(self, header: Header) -> Iterator[RawRow]:
        for line, values in enumerate(self._rows()):
            yield line, list(map(cell_of, values)), ""

    @abstractmethod
    def _rows(self) -> Iterable[Sequence[Any]]: ...

    @abstractmethod
    def extended(
        self, own: dict[str, AnyArray], lines: list[int], kept: dict[str, int], order: list[str]
    ) -> Any:
        """A table of this kind: `own` columns, and some of these `lines` and columns, renamed."""

    def like(self, columns: dict[str, AnyArray]) -> Any:
        """A new table of this kind."""
        return columns


def source_of(table: object) -> InMemory:
    return _Arrays(table) if isinstance(table, Mapping) else _Frame(table)


def array_of(cells: Sequence[Cell]) -> AnyArray:
    """Numbers get their own type, with NaN for an empty cell, and all else stays as it is."""
    kinds = {type(cell) for cell in cells if not (isinstance(cell, str) and not cell)}
    if kinds <= {int, float} and (kinds or not cells):
        values = np.array([math.nan if cell == "" else cell for cell in cells])
        if values.dtype.kind in "iu" or (values.dtype == float and not _is_large(cells)):
            return values
    return np.fromiter(cells, object, len(cells))


class _Arrays(InMemory):
    """A single value stands for a whole column of it. pandas series are paired by their labels."""

    def __init__(self, table: Mapping[Any, Any]) -> None:
        table = _aligned(table)
        self.titles = list(map(str, table))
        lengths = {name: len(values) for name, values in table.items() if _is_column(values)}
        if len(set(lengths.values())) > 1:
            raise InputError(f"the table's columns must be equally long, unlike {lengths}")
        size = next(iter(lengths.values()), 1)
        self._columns = [_as_array(v if _is_column(v) else [v] * size) for v in table.values()]

    def _rows(self) -> Iterable[Sequence[Any]]:
        for first in range(0, len(self._columns[0]) if self._columns else 0, _AT_A_TIME):
            parts = (column[first : first + _AT_A_TIME] for column in self._columns)
            plain = (part.tolist() if part.dtype.kind in "fiU" else part for part in parts)
            yield from zip(*plain, strict=True)

    def extended(
        self, own: dict[str, AnyArray], lines: list[int], kept: dict[str, int], order: list[str]
    ) -> Any:
        columns = own | {title: self._columns[column][lines] for title, column in kept.items()}
        return {title: columns[title] for title in order}


def _is_column(values: object) -> bool:
    single = isinstance(values, str | Mapping) or getattr(values, "ndim", 1) == 0
    return isinstance(values, Sized) and not single


def _as_array(values: Any) -> AnyArray:
    if not hasattr(values, "dtype"):
        return array_of(list(values))
    array = np.asanyarray(values)  # which keeps a mask
    has_been_rounded = array.dtype.kind == "f" and "int" in str(values.dtype).lower()
    return array_of(list(values)) if has_been_rounded else array


def _aligned(table: Mapping[Any, Any]) -> Mapping[Any, Any]:
    series = {name: values for name, values in table.items() if hasattr(values, "reindex")}
    first, *others = [values.index for values in series.values()] or [None]
    if all(index.equals(first) for index in others):
        return table
    if not all(values.index.is_unique for values in series.values()):
        raise InputError("the table's series have different indexes, in which labels repeat")
    labels = reduce(lambda a, b: a.union(b, sort=False), others, first)
    return {**table, **{name: values.reindex(labels) for name, values in series.items()}}


class _Frame(InMemory):
    def __init__(self, table: Any) -> None:
        try:
            self._frame = nw.from_native(table, eager_only=True)
        except (TypeError, ValueError) as error:
            raise InputError(
                "a table must be a path, a mapping of arrays, or a data frame that is not lazy and "
                f"has no two columns of one name. This {type(table).__name__} is none: {error}"
            ) from None
        index = nw.maybe_get_index(self._frame)
        names = [
            name for name in getattr(index, "names", ()) if name not in (None, *self._frame.columns)
        ]
        self._labels = [index.get_level_values(name) for name in names] if index is not None else []
        self.labels = len(names)
        self.titles = list(map(str, [*self._frame.columns, *names]))

    def _rows(self) -> Iterable[Sequence[Any]]:
        rows = zip(self._frame.iter_rows(), *self._labels, strict=True)
        return ((*row, *labels) for row, *labels in rows)

    def extended(
        self, own: dict[str, AnyArray], lines: list[int], kept: dict[str, int], order: list[str]
    ) -> Any:
        """A pandas frame keeps its index."""
        frame = self._frame[lines]
        backend = nw.get_native_namespace(self._frame)
        is_pandas = nw.maybe_get_index(frame) is not None
        new = [
            nw.new_series(
                name, v if is_pandas and _is_large(v) else of_one_type(v), backend=backend
            )
            for name, v in own.items()
        ]
        titles = frame.columns
        old = [frame.get_column(titles[k]).alias(title) for title, k in kept.items()]
        if is_pandas:
            return frame.with_columns(*new, *old).select(*order).to_native()
        columns = {each.name: each.to_native() for each in new + old}
        columns = {title: columns[title] for title in order}
        return nw.from_dict(columns, backend=backend).to_native()  # `select` takes * for a pattern

    def like(self, columns: dict[str, AnyArray]) -> Any:
        typed = {name: of_one_type(values) for name, values in columns.items()}
        return nw.from_dict(typed, backend=nw.get_native_namespace(self._frame)).to_native()


def _is_large(cells: Iterable[Cell]) -> bool:
    """Whether there is a whole number that a float would round."""
    return any(type(cell) is int and abs(cell) > 2**53 for cell in cells)


def of_one_type(values: AnyArray) -> Any:
    if values.dtype != object:
        return values
    if len({type(value) for value in values}) == 1:
        return values.tolist()
    filled = [None if isinstance(value, str) and not value else value for value in values]
    mixed = len({type(value) for value in filled} - {type(None)}) > 1
    return list(map(str, values)) if mixed else filled


def has_column(table: object, name: str) -> bool:
    frame: Any = nw.from_native(table, eager_only=True, pass_through=True)
    if isinstance(frame, nw.DataFrame):
        return name in frame.columns
    return isinstance(frame, Mapping) and name in frame


def columns_of(table: object, names: Sequence[str]) -> dict[str, AnyArray]:
    """Some columns of a table that mpipint has made."""
    frame: Any = nw.from_native(table, eager_only=True, pass_through=True)
    if isinstance(frame, nw.DataFrame):
        frame = {name: frame[name].to_numpy() for name in names if name in frame.columns}
    if not (isinstance(frame, Mapping) and frame.keys() >= set(names)):
        raise InputError(
            "plot draws a Result, a Calibration, or a table of chain or risk. This "
            f"{type(table).__name__} is none of them: such a table has {', '.join(names)}"
        )
    return {name: np.asarray(frame[name]) for name in names}
