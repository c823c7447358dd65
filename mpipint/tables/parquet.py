"""Parquet files, through Polars, which is optional."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import BinaryIO

from mpipint.errors import InputError
from mpipint.tables import limits
from mpipint.tables.frames import array_of, of_one_type
from mpipint.tables.source import Cell, Cells, Header, Source
from mpipint.tables.values import cell_of

_CELLS_AT_A_TIME = 2**20


def library() -> ModuleType:
    try:
        import polars
    except ImportError:
        raise InputError("Parquet files need Polars: pip install polars") from None
    return polars


class Parquet(Source):
    unit = "row"

    def __init__(self, path: Path, name: str) -> None:
        self.name, polars = name, library()
        with self._refusing_damage():
            self._scan = polars.scan_parquet(path.resolve(), glob=False)
            self._titles = self._scan.collect_schema().names()
            self._size = self._scan.select(polars.len()).collect().item()
        limits.check_shape(name, self._size, len(self._titles))

    def headers(self) -> Iterator[Header]:
        yield Header(0, self._titles)

    def rows(self, header: Header) -> Iterator[Cells]:
        return limits.bounded(self.name, self._rows())

    def _rows(self) -> Iterator[Cells]:
        together = _CELLS_AT_A_TIME // max(len(self._titles), 1)
        with self._refusing_damage():
            for first in range(0, self._size, together):
                rows = self._scan.slice(first, together).collect().iter_rows(buffer_size=16)
                for number, values in enumerate(rows, first + 1):
                    yield Cells(number, list(map(cell_of, values)))

    @contextmanager
    def _refusing_damage(self) -> Iterator[None]:
        try:
            yield
        except (Exception, library().exceptions.PanicException) as error:
            cause = str(error).partition("\n")[0]
            raise InputError(f"{self.name} is a damaged Parquet file: {cause}") from error


def write(file: BinaryIO, titles: Sequence[str], rows: Sequence[Sequence[Cell]]) -> None:
    """NaN becomes null. A column that Parquet has no type for becomes text."""
    polars, columns = library(), {}
    for k, title in enumerate(titles):
        values = array_of([row[k] for row in rows])
        try:
            column = polars.Series(of_one_type(values), nan_to_null=True)
        except (TypeError, ValueError, OverflowError):
            column = None
        if column is None or column.dtype == polars.Object:
            column = polars.Series([str(x).encode(errors="replace").decode() for x in values])
        columns[title.encode(errors="replace").decode()] = column
    try:
        polars.DataFrame(columns).write_parquet(file)
    except polars.exceptions.PolarsError as error:
        raise OSError(str(error)) from error
