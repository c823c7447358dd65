"""Checkpoints of earlier releases. Format 1 has the problem as a sentence, and no solve's name."""

import ast
import json
from collections.abc import Iterable, Iterator
from typing import Any

_RATE_BUMP, _RELATIVE_VOL_BUMP, _LEAST_VOL_BUMP = 5e-4, 0.01, 1e-5


class InOrder:
    """Says which solves may take over the next of those that have no label.

    They are the solves that the first release made, until one of them has had to be begun afresh.
    """

    def __init__(self, identity: dict[str, Any]) -> None:
        problem = identity.get("problem")
        model = problem.get("model", {}) if isinstance(problem, dict) else {}
        bumps = {"rate": _RATE_BUMP}
        for name in {"vol", "vol2"} & model.keys():
            lowest = min(model[name]["values"]) if isinstance(model[name], dict) else model[name]
            bumps[name] = max(_RELATIVE_VOL_BUMP * lowest, _LEAST_VOL_BUMP)
        self._names = {
            "",
            *(f"{name} {side * by:+.3g}" for name, by in bumps.items() for side in (1, -1)),
        }

    def admits(self, name: str, role: str) -> bool:
        return name in self._names and role != "estimate"

    def note_fresh(self, role: str) -> None:
        if role == "price":
            self._names.clear()


def released_grids(labels: Iterable[str], name: str) -> Iterator[tuple[list[int], int, bool]]:
    """The nodes and the steps of format 2's solves of one name, and whether each was sampled."""
    for label in labels:
        sizes, _, samples, *words = label.split()
        *shape, steps = map(int, sizes.split("x"))
        if words == name.split():
            yield shape, steps, samples != "0"


def identity_of(text: str) -> dict[str, Any]:
    """Format 1 had a sentence: a `repr` with keywords after it, or plain text; then the start."""
    subject, _, start = text.removesuffix(" start").rpartition(", from the ")
    try:
        call = ast.parse(f"identity(problem={subject})", mode="eval").body
        arguments = {name: part for name, part in _parsed(call).items() if name != "type"}
        return arguments | {"start": start}
    except (SyntaxError, ValueError):
        return {"problem": subject, "start": start}


def _parsed(node: ast.expr) -> Any:
    if not isinstance(node, ast.Call):
        return json.loads(json.dumps(ast.literal_eval(node)))
    if isinstance(node.func, ast.Name):
        return {"type": node.func.id} | {each.arg: _parsed(each.value) for each in node.keywords}
    return _parsed(node.args[0])  # a NumPy number, such as np.int64(3)
