"""A book's header and rows. The file is streamed, so its size does not matter to memory."""

import difflib
import re
import unicodedata
import warnings
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from mpipint import files
from mpipint.cli.book import numbers, text
from mpipint.cli.parameters import ALIASES, LISTS, MULTI_ASSET, PARAMETERS, SINGLE_NUMBERS
from mpipint.errors import InputError
from mpipint.finance.models import MOST_ASSETS

LARGEST_FILE = 256 * 2**20
_HEADER_WITHIN = 100
_SCALARS = SINGLE_NUMBERS | {"term"}
_SYNONYMS = {
    "sigma": "vol",
    "volatility": "vol",
    "yield": "dividend_yield",
    "div_yield": "dividend_yield",
    "dividend": "dividend_yield or cash_dividends",
    "dividends": "cash_dividends",
    "q": "dividend_yield",
    "style": "exercise",
    "exercise_style": "exercise",
    "tolerance": "tol",
    "correlation": "rho",
}


class Row(NamedTuple):
    """`texts` are the parameters that are filled in, and `others` the cells that pass through."""

    line: int
    id: str
    texts: dict[str, str]
    others: list[str]
    fault: str


class Book:
    def __init__(self, path: Path, encoding: str | None = None) -> None:
        self.path = path
        with files.refusing(path, "read"):
            if path.exists() and not path.is_file():
                raise InputError(f"cannot read {path}: a book must be a regular file")
            if (size := path.stat().st_size) > LARGEST_FILE:
                raise InputError(
                    f"{path} has {size} bytes, and a book may have {LARGEST_FILE} (256 MiB); "
                    "split it"
                )
            self.encoding = text.encoding_of(path, encoding)
            self._header_line, self._delimiter, self._titles = self._find_header()
        self._names = [_name(title) for title in self._titles]
        # For other models these names are the book's own, and pass through.
        self.assets, passing = self._multi_asset_rows()
        """The most assets in a row of the multi-asset model, or 0."""
        for name in {"id", *PARAMETERS} - (set() if self.assets else MULTI_ASSET):
            if self._names.count(name) > 1:
                raise InputError(f"{path} has two columns for {name}")
        ours = {"id", "", *PARAMETERS} - passing
        self._others = [i for i, name in enumerate(self._names) if name not in ours]
        self.other_titles = [self._titles[i].strip() for i in self._others]
        for title in self.other_titles:
            self._suspect(title)
        self.size, self._mark = self._survey()

    def __iter__(self) -> Iterator[Row]:
        for count, (line, cells, fault) in enumerate(self._cells(), 1):
            if not fault and any(cell.strip() for cell in cells[len(self._names) :]):
                fault = f"the row has {len(cells)} fields and the header has {len(self._names)}"
            cells += [""] * (len(self._names) - len(cells))
            texts = {}
            try:
                texts = {name: self._plain(name, value) for name, value in self._filled(cells)}
            except InputError as error:
                fault = fault or str(error)
            label = cells[self._names.index("id")].strip() if "id" in self._names else str(count)
            yield Row(line, label, texts, [cells[i] for i in self._others], fault)

    def _find_header(self) -> tuple[int, str, list[str]]:
        with self.path.open(encoding=self.encoding) as file:
            for number, line in islice(text.lines(file), _HEADER_WITHIN):
                for delimiter in ",;\t|":
                    titles = text.split(line, delimiter) or []
                    if len(PARAMETERS.keys() & set(map(_name, titles))) >= 3:
                        while not titles[-1].strip():
                            titles.pop()
                        return number, delimiter, titles
        raise InputError(
            f"{self.path} has no header in its first {_HEADER_WITHIN} lines: one that names "
            "columns such as "
            "payoff, spot, strike, maturity, rate and vol, between commas, semicolons or tabs"
        )

    def _suspect(self, title: str) -> None:
        name = re.sub(r"_?\(.*", "", _name(title))
        unused = PARAMETERS.keys() - self._names - (set() if self.assets else MULTI_ASSET)
        close = difflib.get_close_matches(name, unused, 1, 0.75)
        meant = _SYNONYMS.get(name, close[0] if close else None)
        if meant and meant not in self._names:
            warnings.warn(
                f"column {title!r} is not a parameter and only passes through; did you mean "
                f"{meant}?",
                stacklevel=1,
            )

    def _multi_asset_rows(self) -> tuple[int, set[str]]:
        """The most assets that they have, and those of their columns that other rows use too."""
        assets, passing = 0, set[str]()
        for _, cells, _ in (
            self._cells() if "model" in self._names and "spots" in self._names else ()
        ):
            filled = {
                name: cell for name, cell in zip(self._names, cells, strict=False) if _tidy(cell)
            }
            if self._is_multi_asset(cells):
                assets = max(assets, 2, len(filled.get("spots", "").split()))
            else:
                passing |= filled.keys() & MULTI_ASSET
        return min(assets, MOST_ASSETS), passing if assets else MULTI_ASSET

    def _is_multi_asset(self, cells: list[str]) -> bool:
        named = (cell for name, cell in zip(self._names, cells, strict=False) if name == "model")
        return _name(next(named, "")) == "multi_asset"

    def _survey(self) -> tuple[int, str | None]:
        """The number of rows, and the decimal mark if the numbers agree on one."""
        size, marks = 0, set[str]()
        for _, cells, _ in self._cells():
            size += 1
            if len(marks) < 2:
                filled = self._filled(cells)
                marks |= numbers.decimal_marks(
                    x for name, x in filled if PARAMETERS[name].kind in _SCALARS
                )
        marks = marks or ({"."} if self._delimiter == "," else set())
        return size, marks.pop() if len(marks) == 1 else None

    def _cells(self) -> Iterator[text.Cells]:
        with files.refusing(self.path, "read"), self.path.open(encoding=self.encoding) as file:
            yield from text.rows(
                islice(text.lines(file), self._header_line, None), self._delimiter, len(self._names)
            )

    def _filled(self, cells: list[str]) -> Iterator[tuple[str, str]]:
        skipped = () if self.assets and self._is_multi_asset(cells) else MULTI_ASSET
        for name, cell in zip(self._names, cells, strict=False):
            if name in PARAMETERS and name not in skipped and (value := _tidy(cell)):
                yield name, value

    def _plain(self, name: str, value: str) -> str:
        kind = PARAMETERS[name].kind
        if kind in SINGLE_NUMBERS or (kind == "term" and ":" not in value):
            return numbers.plain(name, value, self._mark)
        return numbers.plain_list(name, value, self._mark) if kind in LISTS else value


def _tidy(cell: str) -> str:
    """Without look-alike spaces, digits and minus signs, or invisible characters."""
    if not cell.isascii():
        cell = re.sub("[\u200b-\u200f\ufeff]", "", unicodedata.normalize("NFKC", cell)).replace(
            "\u2212", "-"
        )
    return cell.strip()


def _name(title: str) -> str:
    name = re.sub(r"_(?=\d$)", "", re.sub(r"[\s_-]+", "_", _tidy(title).lower()).strip("_"))
    return ALIASES.get(name, name)
