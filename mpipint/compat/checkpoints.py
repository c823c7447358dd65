"""Checkpoints of earlier releases. Format 1 has the problem as a sentence, and no solve's name."""

import ast
import json
from collections.abc import Iterable, Iterator
from typing import Any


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
