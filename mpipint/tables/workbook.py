"""Excel workbooks (.xlsx), through openpyxl."""

import math
import pickle
import re
import tempfile
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from datetime import date, datetime
from itertools import islice
from numbers import Integral, Real
from pathlib import Path
from typing import IO, Any, BinaryIO

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.utils import range_boundaries
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

from mpipint.errors import InputError
from mpipint.tables import limits
from mpipint.tables.source import Cell, Cells, Header, Source
from mpipint.tables.values import Percentage

_CELL = re.compile(rb"<(?:\w{1,20}:)?c[ />]")
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})["']""")
_NOT_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_LARGE_PARTS = re.compile(r"sheet|strings|media|cache|chain|link|drawing|comment", re.IGNORECASE)
_LARGEST_SMALL_PART = 16 * 2**20
"""In bytes: the styles and the other parts that openpyxl turns into objects all at once."""
_EXCELS_COLUMNS = 2**14
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_EXACT = 10**15
"""Excel rounds whole numbers from this size on."""

_Merge = tuple[int, int, int, int]
"""Left, top, right and bottom, from 1 and inclusive."""


class Workbook(Source):
    """The visible sheets. Reading one is slow, so its rows are kept in a temporary file."""

    unit = "row"

    def __init__(self, path: Path, name: str, stack: ExitStack) -> None:
        self.name = name
        self._stack = stack
        self._kept: dict[tuple[str, int], IO[bytes]] = {}
        self._merges: dict[str, set[_Merge]] = {}
        self._calculated = True
        with self._refusing_damage():
            with zipfile.ZipFile(path) as archive:
                self._look_through(archive)
            file = stack.enter_context(path.open("rb"))
            book = openpyxl.load_workbook(file, read_only=True, keep_links=False)
            sheets = stack.enter_context(closing(book)).worksheets
            self._sheets = {each.title: each for each in sheets if each.sheet_state == "visible"}

    def headers(self) -> Iterator[Header]:
        for title, sheet in self._sheets.items():
            with self._refusing_damage():
                first_rows = list(islice(self._read(sheet), limits.HEADER_WITHIN))
            for line, cells, _ in map(limits.without_long_fields, first_rows):
                yield Header(line, [str(cell) for cell in cells], title)

    def rows(self, header: Header) -> Iterator[Cells]:
        if (key := (header.part, header.line)) not in self._kept:
            self._kept[key] = self._keep(header)
        file = self._kept[key]
        file.seek(0)
        while (row := pickle.load(file)) is not None:
            yield Cells(*row)

    def _look_through(self, archive: zipfile.ZipFile) -> None:
        """Refuse what openpyxl would take too long for, and find what it would tell too late."""
        limits.check_bytes(self.name, sum(entry.file_size for entry in archive.infolist()))
        for entry in archive.infolist():
            if not entry.filename.endswith((".xml", ".rels")):
                continue
            if entry.file_size > _LARGEST_SMALL_PART and not _LARGE_PARTS.search(entry.filename):
                raise InputError(f"{self.name} has a part that is too large: {entry.filename}")
            merges = self._merges[entry.filename] = set()
            with archive.open(entry) as part:
                end = b""
                while block := part.read(2**20):
                    if b"row" not in block and len(_CELL.findall(block)) > _EXCELS_COLUMNS:
                        limits.check_shape(self.name, 1, _EXCELS_COLUMNS)
                    block, end = end + block, block[-100:]
                    merges.update(range_boundaries(ref.decode()) for ref in _MERGED.findall(block))
                    self._calculated &= not _NOT_CALCULATED.search(block)

    def _keep(self, header: Header) -> IO[bytes]:
        if len(self._sheets) > 1:
            warnings.warn(f"only the sheet {header.part!r} of {self.name} is read", stacklevel=1)
        file = self._stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        if sheet := self._sheets.get(header.part):
            width = len(header.titles)
            merges = [m for m in self._merges.get(sheet._worksheet_path, ()) if m[1] > header.line]
            with self._refusing_damage():
                below = (row for row in self._read(sheet, width) if row.line > header.line)
                rows = limits.bounded(self.name, _unmerged(below, merges, width))
                for count, row in enumerate(rows, 1):
                    limits.check_shape(self.name, count, width)
                    pickle.dump(tuple(row), file)
        pickle.dump(None, file)
        return file

    def _read(self, sheet: Any, width: int = limits.MOST_COLUMNS + 1) -> Iterator[Cells]:
        """The rows that are not empty. Cells beyond the `width` follow on without their gaps."""
        with sheet._get_source() as source:
            for line, found in _Parser(sheet, source, self._calculated).parse():
                if line > limits.MOST_ROWS_OF_A_SHEET:
                    return
                filled = {cell["column"]: cell["value"] for cell in found if _is_filled(cell)}
                if filled:
                    cells = [filled.pop(k + 1, "") for k in range(min(max(filled), width))]
                    yield Cells(line, [*cells, *filled.values()])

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


class _Parser(WorkSheetParser):
    """openpyxl's own, whose public face pads each row and hides either formulas or their values.

    A formula without a saved value stays a formula, so that it is not taken for an empty cell. In a
    workbook that has not been `calculated`, a saved 0 is only a placeholder.
    """

    def __init__(self, sheet: Any, source: IO[bytes], calculated: bool) -> None:
        book = sheet.parent
        formats = book._date_formats, book._timedelta_formats
        super().__init__(source, sheet._shared_strings, True, book.epoch, *formats)
        self._sheet, self._calculated = sheet, calculated

    def parse_cell(self, element: Any) -> dict[str, Any]:
        cell: dict[str, Any] = super().parse_cell(element)
        value = cell["value"]
        if (formula := element.find(FORMULA_TAG)) is not None:
            unsaved = value is None and cell["data_type"] not in ("s", "str")
            if unsaved or (element.findtext("{*}v") == "0" and not self._calculated):
                return cell | {"value": f"={formula.text or ''}"}
        if cell["style_id"] and type(value) in (int, float):
            shown = ReadOnlyCell(self._sheet, **cell).number_format
            if "%" in re.sub(r'"[^"]*"|\\.', "", shown):
                cell["value"] = Percentage(value)
        return cell


def _is_filled(cell: dict[str, Any]) -> bool:
    value = cell["value"]
    return bool(value and not value.isspace()) if isinstance(value, str) else value is not None


def _unmerged(rows: Iterable[Cells], merges: list[_Merge], width: int) -> Iterator[Cells]:
    """With the value of a merged cell in all the cells that it covers. A title stays one cell."""
    waiting = sorted(merges, key=lambda merge: -merge[1])
    covered: dict[int, tuple[int, Cell]] = {}  # by column: the last row, and the value
    for line, cells, _ in rows:
        is_title = sum(cell != "" for cell in cells) == 1
        cells += [""] * (width - len(cells))
        while waiting and waiting[-1][1] <= line:
            left, top, right, bottom = waiting.pop()
            if top == line and left <= width:
                columns = range(left - 1, left if is_title else min(right, width))
                covered |= dict.fromkeys(columns, (bottom, cells[left - 1]))
        covered = {column: entry for column, entry in covered.items() if entry[0] >= line}
        for column, (_, value) in covered.items():
            cells[column] = value
        yield Cells(line, cells)


def write(file: BinaryIO, titles: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    """Text stays text, even if it looks like a formula."""
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("mpipint")
    sheet.append([_written(sheet, title) for title in titles])
    for row in rows:
        sheet.append([_written(sheet, value) for value in row])
    book.save(file)


def _written(sheet: Any, value: Cell) -> Any:
    if isinstance(value, Real) and not (isinstance(value, Integral) and abs(int(value)) >= _EXACT):
        return value if math.isfinite(value) else None
    if isinstance(value, date) and not (isinstance(value, datetime) and value.tzinfo):
        return value
    if not (text := str(value)):
        return None
    cell = WriteOnlyCell(sheet, _NOT_XML.sub("\ufffd", text))
    cell.data_type = "s"
    return cell
