"""The inputs of a model that a price has derivatives by, and the form in which those are given."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mpipint.arrays import Array
from mpipint.finance.curve import Curve
from mpipint.finance.models import Diffusion, Model
from mpipint.finance.parameters import declared
from mpipint.finance.surface import VolSurface

AnyModel = TypeVar("AnyModel", bound=Model)

DIVIDENDS = "cash_dividends", "proportional_dividends"
_MOVE, _LEAST_SIZE = 1e-6, 0.01
"""An input is moved by this part of its size. It is the PDE that is differenced, and not a price,
so nothing is solved again and only round-off limits the move."""
_TINY = 1e-14
"""It gives a date to what changes nothing, and is well below `NEGLIGIBLE`."""


class Input(NamedTuple):
    """A parameter, or the entry `index` of a list.

    A curve, a table or the dividends move as a whole. Since each part acts only at its own times
    and prices, its derivative is the part of the whole that arises there.
    """

    name: str
    index: int | None  # type: ignore[assignment]
    value: Any

    @property
    def key(self) -> tuple[str, int | None]:
        return self.name, self.index

    @property
    def is_table(self) -> bool:
        return isinstance(self.value, VolSurface) and not self.value.function

    @property
    def move(self) -> float:
        """Away from 1, which is the limit of correlations and chances."""
        if not isinstance(self.value, float):
            return _MOVE * _LEAST_SIZE * 10
        return _MOVE * max(abs(self.value), _LEAST_SIZE) * (-1 if self.value == 1 else 1)

    def reported(self, slopes: Array, dates: Array) -> Any:
        """From the derivatives in each period between the `dates`, on each date if these are
        dividends, or by each entry of a table."""
        value = self.value
        if self.is_table:
            return value.by_rows(slopes).tolist()
        if self.name in DIVIDENDS:
            times, amounts = np.transpose(value)
            found = slopes[abs(dates - times[:, None]).argmin(axis=1)]
            found = found * (times <= dates[-1] * (1 + 1e-11))
            return (found / (1 if self.name == DIVIDENDS[0] else 1 - amounts) + 0.0).tolist()
        if isinstance(value, Curve):
            pieces = np.searchsorted(value.times[:-1], (dates[:-1] + dates[1:]) / 2)
            return np.bincount(pieces, slopes, len(value.times)).astype(float).tolist()
        return float(slopes.sum()) + 0.0


def inputs_of(model: Model) -> list[Input]:
    return [
        Input(name, index, entry)
        for name, value in _parameters(model).items()
        for index, entry in _entries(name, value)
    ]


def by_name(model: Model, figures: Mapping[tuple[str, int | None], Any]) -> dict[str, Any]:
    """With a list for each parameter that is one."""
    found: dict[str, Any] = {name: [] for name in _parameters(model)}
    for (name, index), figure in figures.items():
        found[name] = figure if index is None else [*found[name], figure]
    return found


def with_own_dates(model: AnyModel) -> AnyModel:
    """The same to round-off, with a date of its own for every piece of a curve and every dividend.

    Otherwise there is none where nothing changes.
    """
    changes = {}
    for name, value in _parameters(model).items():
        if name in DIVIDENDS:
            apart: Any = tuple((time, amount or _TINY) for time, amount in value)
        else:
            apart = tuple(map(_apart, value)) if isinstance(value, tuple) else _apart(value)
        if apart != value:
            changes[name] = apart
    return model.element(**changes)


def _apart(term: Any) -> Any:
    if not isinstance(term, Curve) or len(set(term.values)) == len(term.values):
        return term
    return Curve(term.times, [x + _TINY * (k % 2) for k, x in enumerate(term.values)])


def _parameters(model: Model) -> dict[str, Any]:
    if isinstance(model, Diffusion):
        own = {"start": tuple(model.start.values()), "vol": model.parameter("vol")}
        names = "rate", *["correlation"] * isinstance(model.correlation, tuple), *DIVIDENDS
        return own | {name: getattr(model, name) for name in names}
    values = {name: getattr(model, name) for name in declared(type(model))}
    return {name: x for name, x in values.items() if not isinstance(x, str | None)}


def _entries(name: str, value: Any) -> Iterator[tuple[int | None, Any]]:
    if isinstance(value, Sequence) and name not in DIVIDENDS:
        yield from enumerate(value)
    elif value != ():
        yield None, value
