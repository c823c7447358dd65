"""Correlation matrices, kept as their upper triangles row by row."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, permutations
from numbers import Real
from typing import Any

from mpipint import checks
from mpipint.errors import InputError

_NAME = "correlation"
ROUNDING = 1e-9
"""What a singular matrix's minors may lack, since its entries were written with few digits."""


def checked(given: object, assets: int, what: str = "assets") -> tuple[float, ...]:
    """From one number for all pairs, an upper triangle, or a whole matrix."""
    single = isinstance(given, str | Real) or getattr(given, "ndim", 1) == 0
    entries: list[Any] = list(given) if isinstance(given, Iterable) and not single else [given]
    pairs = math.comb(assets, 2)
    if not pairs and single and checks.number(_NAME, given):
        raise InputError(f"needs two {what} or more", _NAME)
    if entries and isinstance(entries[0], Iterable) and not isinstance(entries[0], str):
        entries = _triangle_of([checks.numbers(_NAME, row) for row in entries], assets)
    triangle = checks.numbers(_NAME, entries * pairs if len(entries) == 1 else entries, -1, 1)
    if len(triangle) != pairs:
        raise InputError(
            f"must be one number, or the {pairs} of the upper triangle row by row, not "
            f"{len(triangle)} numbers",
            _NAME,
        )
    for some, minor in minors(triangle, assets):
        if minor < -ROUNDING:
            names = ", ".join(str(asset + 1) for asset in some)
            raise InputError(
                f"is not positive semi-definite: {what} {names} cannot be correlated like that "
                f"(the determinant of their matrix is {minor:.2g})",
                _NAME,
            )
    return triangle


def minors(triangle: Sequence[Any], assets: int) -> Iterator[tuple[tuple[int, ...], Any]]:
    """Each set of two or more assets with its determinant. The entries may be arrays."""
    whole = matrix(triangle, assets)
    for size in range(2, assets + 1):
        for some in combinations(range(assets), size):
            yield some, _minor(whole, some)


def matrix(triangle: Sequence[float], assets: int) -> list[list[float]]:
    whole = [[1.0] * assets for _ in range(assets)]
    for (i, j), value in zip(combinations(range(assets), 2), triangle, strict=True):
        whole[i][j] = whole[j][i] = value
    return whole


def _triangle_of(rows: list[tuple[float, ...]], assets: int) -> list[float]:
    if len(rows) != assets or any(len(row) != assets for row in rows):
        raise InputError(f"must be a matrix of {assets} rows and columns", _NAME)
    triangle = [rows[i][j] for i, j in combinations(range(assets), 2)]
    for row, expected in zip(rows, matrix(triangle, assets), strict=True):
        if math.dist(row, expected) > ROUNDING:
            raise InputError("must be a symmetric matrix with 1 on its diagonal", _NAME)
    return triangle


def _minor(whole: list[list[float]], some: tuple[int, ...]) -> float:
    """By Leibniz's formula, which is short enough here and keeps NumPy out of the checks."""
    total = 0.0
    for order in permutations(some):
        sign = (-1) ** sum(a > b for a, b in combinations(order, 2))
        total = total + sign * math.prod(whole[i][j] for i, j in zip(some, order, strict=True))
    return total
