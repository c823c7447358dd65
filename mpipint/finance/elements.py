"""Arrays in place of the numbers of a contract or a model. Each element is one more option."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

from mpipint import checks
from mpipint.errors import InputError

MOST_ELEMENTS = 10**7


class Elementwise:
    """A frozen dataclass, some of whose fields may be arrays."""

    array_names: tuple[str, ...] = ()
    """Those that are."""

    @property
    def arrays(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.array_names}

    def store_arrays(self, arrays: dict[str, Any]) -> None:
        if arrays:
            checks.store(self, **arrays, array_names=tuple(arrays))

    def element(self, **numbers: Any) -> Self:
        """With numbers in place of some arrays."""
        with warnings.catch_warnings(action="ignore"):  # the arrays' own have been given
            return replace(self, **numbers) if numbers else self  # type: ignore[type-var]


def is_array(value: object) -> bool:
    """A list of tuples is not: it was probably meant as a curve."""
    if isinstance(value, float | int | None):
        return False
    if isinstance(value, list | tuple | range):
        return not any(isinstance(entry, tuple) for entry in value[:1])
    return bool(getattr(value, "shape", ()))


def checked(
    name: str,
    given: Any,
    low: float = -math.inf,
    high: float = math.inf,
    read: Callable[[Any], Any] = lambda x: x,
) -> Any:
    """A copy that cannot be changed, with finite numbers from `low` to `high`.

    Entries that are not plain numbers are `read` first.
    """
    import numpy as np  # a model's flags must be known without it

    try:
        entries = np.asarray(given)
    except ValueError:
        raise InputError("must have rows of one length", name) from None
    if not 0 < entries.size <= MOST_ELEMENTS:
        raise InputError(f"must have 1 to {MOST_ELEMENTS:,} elements, not {entries.size:,}", name)
    if np.ma.is_masked(given):
        raise InputError("has masked elements; leave them out", name)
    is_plain = entries.dtype.kind in "fiu"
    if entries.dtype.kind == "U":  # NumPy has turned any numbers among the text into text
        entries = np.array(given, object)
    values = entries.astype(float) if is_plain else np.full(entries.shape, np.nan)
    for k in np.flatnonzero(~(np.isfinite(values) & (low <= values) & (values <= high))):
        try:
            values.flat[k] = checks.number(name, read(checks.native(entries.flat[k])), low, high)
        except InputError as error:
            raise error.with_place(place(k, entries.shape)) from None
    values.flags.writeable = False
    return values


def common_shape(arrays: dict[str, Any]) -> tuple[int, ...]:
    import numpy as np

    shapes = {name: np.shape(values) for name, values in arrays.items()}
    try:
        shape = np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise InputError(f"the arrays' shapes do not broadcast together: {listed}") from None
    if math.prod(shape) > MOST_ELEMENTS:
        raise InputError(f"the arrays broadcast to {shape}, more than {MOST_ELEMENTS:,} elements")
    return shape


def place(number: int, shape: tuple[int, ...]) -> str:
    """Where an element is, for a message."""
    import numpy as np

    return f"(at index {', '.join(map(str, np.unravel_index(number, shape)))})"
