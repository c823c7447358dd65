"""The names of the Greeks. Those of the second, third and fourth variable end in its number."""

from typing import Any


def numbered(name: str, count: int) -> list[str]:
    return [name, *(f"{name}{k}" for k in range(2, count + 1))]


def named(deltas: Any, gammas: Any) -> dict[str, Any]:
    """From the first derivatives by the variables, and the matrix of the second ones."""
    greeks: dict[str, Any] = {}
    for j in range(len(deltas)):
        number = j + 1 if j else ""
        greeks |= {f"delta{number}": deltas[j], f"gamma{number}": gammas[j][j]}
        for i in range(j):
            greeks["cross_gamma" if j == 1 else f"cross_gamma{i + 1}{j + 1}"] = gammas[i][j]
    return greeks


def names(count: int) -> list[str]:
    """The names of all Greeks of an option on so many assets."""
    zeros = [0.0] * count
    return [*named(zeros, [zeros] * count), "theta", *numbered("vega", count), "rho"]
