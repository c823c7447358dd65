"""Calling the user's functions on arrays, with errors that say what went wrong and where."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import combinations
from typing import Any

import numpy as np

from mpipint.arrays import Array
from mpipint.errors import InputError
from mpipint.finance import correlation
from mpipint.finance.functions import UserFunction

_POSITIONAL = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD
_TIMES = "t", "time"
_ELSEWHERE = 1, 0.9, 1.1, 0.5, 2
"""Multiples of today's state."""


class Caller:
    """For a model whose variables have this `start`.

    The time is a number, or has one more axis than the variables, which comes first.
    """

    def __init__(self, start: Mapping[str, float]) -> None:
        self.names, self._start = tuple(start), list(start.values())

    def coefficient(self, function: UserFunction) -> Callable[..., list[Array]]:
        """It gives an array for each of the function's `_parts`."""
        self._check_use(function, (0.0,), len(self.names))

        def called(time: Any, *state: Any) -> list[Array]:
            values = self._at_times(function, time, state)
            self._check_finite(function.name, values, {"time": time} | self._named(state))
            return values

        return called

    def correlation(self, function: UserFunction) -> Callable[..., list[Array]]:
        unchecked = self.coefficient(function)

        def called(time: Any, *state: Any) -> list[Array]:
            values = unchecked(time, *state)
            for _, minor in correlation.minors(values, len(self.names)):
                if np.any(wrong := minor < -correlation.ROUNDING):
                    where, _ = _first(wrong, {"time": time} | self._named(state))
                    raise InputError(
                        f"must lie between -1 and 1 and make a positive semi-definite matrix, but "
                        f"does not at {where}",
                        function.name,
                    )
            return values

        return called

    def payoff(self, function: UserFunction) -> Callable[..., Array]:
        """Unless it is called as `strict`, it may give NaN."""
        used = _arguments_taken(function, len(self.names))
        self._check_use(function, (), used)

        def called(state: Sequence[Any], *, strict: bool = True) -> Array:
            values = self._values(function, (), state[:used])
            if strict:
                self._check_finite(function.name, values, self._named(state[:used]))
            return values[0]

        return called

    def takes_time(self, called: Callable[..., Any]) -> bool:
        """Whether a `coefficient` may depend on the time, as the shape of its result shows."""
        values = called(np.zeros((2, 1)), *(np.array([x]) for x in self._start))
        return any(each.ndim > 1 for each in values)

    def _check_use(self, function: UserFunction, time: tuple[float, ...], used: int) -> None:
        """Refuse two slips that would otherwise give a price."""
        own = [each.name for each in _parameters(function) if each.default is each.empty]
        arguments = (*["the time"] * len(time), *self.names)
        for name, given in zip(own, arguments, strict=False):
            is_time = name in _TIMES and bool(time) and name not in self.names
            if (is_time or name in self.names) and given != ("the time" if is_time else name):
                order = ", ".join(arguments)
                raise InputError(
                    f"would get {given} as its argument {name}: they go in the order {order}",
                    function.name,
                )
        states = np.outer([x or 1.0 for x in self._start[:used]], _ELSEWHERE)
        try:
            together = np.broadcast_arrays(*self._values(function, time, list(states)), states[0])
            alone = [self._values(function, time, list(x[:, None])) for x in states.T]
        except InputError:
            return  # a later call says why, if the grid needs such a state
        each = [[value.item() for value in values] for values in alone]
        if not np.allclose(np.transpose(each), together[:-1], rtol=1e-5, equal_nan=True):
            raise InputError(
                "must treat each element of its arrays by itself, as np.maximum does and np.max "
                "does not",
                function.name,
            )

    def _named(self, state: Sequence[Any]) -> dict[str, Any]:
        return dict(zip(self.names, state, strict=False))

    def _parts(self, name: str) -> Sequence[str]:
        """What each value of a function is for. Nothing, if it has only one."""
        if name == "correlation":
            return [f"({a}, {b})" for a, b in combinations(self.names, 2)]
        return self.names if name in ("drift", "vols") else ()

    def _at_times(self, function: UserFunction, time: Any, state: Sequence[Any]) -> list[Array]:
        """A function that takes no array of times is called for each."""
        if not np.ndim(time):
            return self._values(function, (float(time),), state)
        with suppress(InputError):
            return self._values(function, (time,), state)
        each = [self._values(function, (t,), state) for t in time.ravel().tolist()]
        least = np.ones((1,) * (time.ndim - 1))
        return [np.stack(np.broadcast_arrays(least, *own)[1:]) for own in zip(*each, strict=True)]

    def _values(
        self, function: UserFunction, time: tuple[Any, ...], state: Sequence[Any]
    ) -> list[Array]:
        """A function that needs its arrays to have one shape gets them so."""
        arrays = [np.array(x, float) for x in state]
        with np.errstate(all="ignore"):
            try:
                result = function(*time, *(x.copy() for x in arrays))
            except Exception:  # the user's function may raise anything
                try:
                    result = function(*time, *(x.copy() for x in np.broadcast_arrays(*arrays)))
                except InputError:
                    raise
                except Exception as error:
                    names = ", ".join(["t"] * len(time) + [*self.names[: len(state)]])
                    raise InputError(
                        f"raised {error!r} when called with NumPy arrays for ({names})",
                        function.name,
                    ) from error
        shape = np.broadcast(*time, *arrays).shape
        return [_shaped(function.name, x, shape) for x in self._listed(function, result)]

    def _listed(self, function: UserFunction, result: Any) -> Sequence[Any]:
        names = self._parts(function.name)
        count = len(names) or 1
        is_stacked = isinstance(result, np.ndarray) and result.shape[:1] == (len(names),)
        parts = result if is_stacked or isinstance(result, list | tuple) else [result]
        if len(parts) != count:
            each = "each pair of" if function.name == "correlation" else "each of"
            wanted = f"a list with a value for {each} {', '.join(self.names)}"
            raise InputError(
                f"must return {wanted if names else 'one value'}, but returns {len(parts)}",
                function.name,
            )
        return parts

    def _check_finite(self, name: str, values: list[Array], arguments: dict[str, Any]) -> None:
        for k, value in enumerate(values):
            if np.isfinite(value).all():
                continue
            where, lowest = _first(~np.isfinite(value), arguments)
            whose = f" for {self._parts(name)[k]}" if len(values) > 1 else ""
            advice = ". A variable that cannot be negative must be listed in `positive`"
            raise InputError(
                f"must be finite, but gives {value[~np.isfinite(value)][0]}{whose} at {where}"
                + (advice if lowest < 0 and name != "payoff" else ""),
                name,
            )


def _first(wrong: Any, arguments: dict[str, Any]) -> tuple[str, float]:
    """The first point at which something is wrong, in words, and its lowest coordinate."""
    wrong, *places = np.broadcast_arrays(wrong, *arguments.values())
    point = {name: x[wrong][0] for name, x in zip(arguments, places, strict=True)}
    return ", ".join(f"{name} {x:.6g}" for name, x in point.items()), min(point.values())


def _shaped(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    array = np.asarray(None if isinstance(value, list | tuple) else value)
    if array.dtype.kind not in "fiub":
        raise InputError(f"must return real numbers or arrays of them, not {value!r:.80}", name)
    sizes = zip(array.shape[::-1], shape[::-1], strict=False)
    if array.ndim > len(shape) or any(own not in (1, n) for own, n in sizes):
        found = f"the shape {array.shape} for arguments that broadcast to {shape}"
        raise InputError(f"returned {found}", name)
    return array.astype(float, copy=False)


def _parameters(function: UserFunction) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(function.function or function).parameters.values())
    except (TypeError, ValueError):
        return []


def _arguments_taken(function: UserFunction, variables: int) -> int:
    """An argument with a default is the user's own, and gets no variable."""
    if not (parameters := _parameters(function)):
        return variables
    positional = [each for each in parameters if each.kind in _POSITIONAL]
    needed = sum(each.default is each.empty for each in positional)
    takes_more = any(each.kind is each.VAR_POSITIONAL for each in parameters)
    return variables if takes_more and needed == len(positional) else min(max(needed, 1), variables)
