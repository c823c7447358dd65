"""What a checkpoint belongs to, in a form that outlives the addition of fields to a request."""

from collections.abc import Sequence
from dataclasses import MISSING, fields, is_dataclass
from typing import Any, NamedTuple


class RunIdentity(NamedTuple):
    """The run that a checkpoint belongs to."""

    identity: Any
    """What is solved, as `describe` takes it or gives it."""
    method: str
    meshes: Sequence[dict[str, Any]] = ()
    """For a problem whose grids are chosen for it."""
    edition: int | None = None
    """In their place, in a checkpoint that an earlier release began."""


def describe(value: Any) -> Any:
    """Dataclasses, mappings and sequences as JSON. Fields kept out of the `repr` are left out."""
    if is_dataclass(value):
        shown = {field.name: getattr(value, field.name) for field in fields(value) if field.repr}
        return {"type": type(value).__name__, **describe(shown)}
    if isinstance(value, dict):
        return {name: describe(part) for name, part in value.items()}
    if isinstance(value, tuple | list):
        return [describe(part) for part in value]
    return value.item() if hasattr(value, "item") else value


def difference(stored: Any, value: Any, name: str = "the problem") -> str | None:
    """The name of the first part of `value` that `stored` does not describe, if there is one.

    A field that `stored` does not know must have its default.
    """
    if is_dataclass(value) and isinstance(stored, dict):
        if stored.get("type") != type(value).__name__:
            return name
        known = {"type": stored["type"]}
        for field in fields(value):
            part = getattr(value, field.name)
            default = field.default if field.default_factory is MISSING else field.default_factory()
            if field.name in stored or (field.repr and part != default):
                known[field.name] = part
        return difference(stored, known)
    if isinstance(value, dict) and isinstance(stored, dict):
        if unshared := stored.keys() ^ value.keys():
            return str(min(unshared))
        return next(filter(None, (difference(stored[k], value[k], k) for k in value)), None)
    return None if stored == describe(value) else name
