"""The names of the Greeks. Those of the second, third and fourth variable end in its number."""

from collections.abc import Sequence
from typing import Any


def numbered(name: str, count: int) -> list[str]:
    return [name, *(f"{name}{k}" for k in range(2, count + 1))]


def named(deltas: Sequence[float] | Any, gammas: Any) -> dict[str, float]:
    """From the first derivatives by the variables, and the matrix of the second ones."""
    greeks, count = dict[str, float](), len(deltas)
    for j, (delta, gamma) in enumerate(
        zip(numbered("delta", count), numbered("gamma", count), strict=True)
    ):
        greeks |= {delta: deltas[j], gamma: gammas[j][j]}
        for i in range(j):
            greeks["cross_gamma" if j == 1 else f"cross_gamma{i + 1}{j + 1}"] = gammas[i][j]
    return greeks


def names(count: int) -> list[str]:
    """All that so many assets have."""
    zeros = [0.0] * count
    return [*named(zeros, [zeros] * count), "theta", *numbered("vega", count), "rho"]
