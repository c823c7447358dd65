"""Excel workbooks (.xlsx), through openpyxl."""

import math
import pickle
import tempfile
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from datetime import date, datetime
from itertools import islice
from numbers import Real
from pathlib import Path
from typing import IO, Any

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

from mpipint import files
from mpipint.errors import InputError
from mpipint.tables.opening import check_size
from mpipint.tables.source import HEADER_WITHIN, Cell, Cells, Header, Source

_MOST_ROWS = 2**20
"""Of a sheet."""


class Workbook(Source):
    """The visible sheets. Reading one is slow, so its rows are kept in a temporary file."""

    unit = "row"

    def __init__(self, path: Path, name: str, stack: ExitStack) -> None:
        self.name = name
        self._stack = stack
        self._kept: dict[tuple[str, int], IO[bytes]] = {}
        with self._refusing_damage():
            with zipfile.ZipFile(path) as archive:
                check_size(name, sum(entry.file_size for entry in archive.infolist()))
            self._values, self._formulas = (self._open(path, saved) for saved in (True, False))
            sheets = self._values.worksheets
            self._sheets = [sheet.title for sheet in sheets if sheet.sheet_state == "visible"]

    def headers(self) -> Iterator[Header]:
        for sheet in self._sheets:
            with self._refusing_damage():
                first_rows = list(islice(self._read(sheet), HEADER_WITHIN))
            for line, cells, _ in first_rows:
                yield Header(line, [str(cell) for cell in cells], sheet)

    def rows(self, header: Header) -> Iterator[Cells]:
        if (key := (header.part, header.line)) not in self._kept:
            self._kept[key] = self._keep(header)
        file = self._kept[key]
        file.seek(0)
        while (row := pickle.load(file)) is not None:
            yield Cells(*row)

    def _open(self, path: Path, saved_values: bool) -> Any:
        file = self._stack.enter_context(path.open("rb"))
        book = openpyxl.load_workbook(file, read_only=True, data_only=saved_values)
        return self._stack.enter_context(closing(book))

    def _keep(self, header: Header) -> IO[bytes]:
        if len(self._sheets) > 1:
            warnings.warn(f"only the sheet {header.part!r} of {self.name} is read", stacklevel=1)
        file = self._stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        with self._refusing_damage():
            for row in self._read(header.part):
                if row.line > header.line:
                    pickle.dump(tuple(row), file)
        pickle.dump(None, file)
        return file

    def _read(self, sheet: str) -> Iterator[Cells]:
        """The rows that are not empty. A formula that has no saved value stays a formula, so that
        it is not taken for an empty cell."""
        both = self._values[sheet], self._formulas[sheet]
        for each in both:
            each.reset_dimensions()  # some programs write wrong ones
        rows = zip(both[0].iter_rows(), both[1].iter_rows(values_only=True), strict=True)
        for line, (saved, formulas) in enumerate(islice(rows, _MOST_ROWS), 1):
            cells = list(map(_value, saved, formulas))
            while cells and not str(cells[-1]).strip():
                cells.pop()
            if cells:
                yield Cells(line, cells)

    @contextmanager
    def _refusing_damage(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):  # about styles and extensions
                yield
        except InputError:
            raise
        except Exception as error:  # openpyxl lets the errors of all its parts through
            raise InputError(
                f"{self.name} is damaged, or is not an .xlsx workbook ({error}); save it as CSV"
            ) from error


def _value(saved: Any, formula: Any) -> Cell:
    if saved.value is not None:
        return saved.value
    gives_empty_text = saved.data_type in ("s", "str")
    return "" if formula is None or gives_empty_text else str(getattr(formula, "text", formula))


class WorkbookWriter:
    """The file appears when it is closed. Text stays text, even if it looks like a formula."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._book = openpyxl.Workbook(write_only=True)
        self._sheet = self._book.create_sheet("mpipint")
        self._rows = 0

    def add(self, cells: Sequence[Cell]) -> None:
        self._rows += 1
        if self._rows > _MOST_ROWS:
            raise InputError(f"cannot write {self._path}: a sheet has {_MOST_ROWS} rows; use CSV")
        self._sheet.append(list(map(self._cell, cells)))

    def flush(self) -> None:
        pass

    def close(self) -> None:
        with files.replacing(self._path) as file:
            self._book.save(file)

    def _cell(self, value: Cell) -> Any:
        if isinstance(value, Real):
            return value if math.isfinite(value) else None
        if isinstance(value, date) and not (isinstance(value, datetime) and value.tzinfo):
            return value
        if not (text := str(value)):
            return None
        cell = WriteOnlyCell(self._sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", text))
        cell.data_type = "s"
        return cell
