"""The user's PETSc options: which of them cannot work here, and naming them when PETSc fails."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc

from mpipint.errors import InputError

OUTER = "ksp_", "pc_"
STEP_B = "step_b_"
LEFT_PRECONDITIONED = "richardson", "preonly"
_RIGHT_PRECONDITIONED = (
    *("fgmres", "gmres", "lgmres", "pipefgmres", "gcr"),
    *("bcgs", "fbcgs", "cgs", "tfqmr"),
)
_TRUE_RESIDUAL = "policy iteration sets its targets for the true residual"
_CHOICES = {
    "ksp_type": (
        _RIGHT_PRECONDITIONED + LEFT_PRECONDITIONED,
        "the others need a symmetric matrix, its transpose, or another residual norm",
    ),
    "pc_type": (
        ("python", "none"),
        "the all-at-once matrix is never assembled. For its blocks, use -step_b_pc_type",
    ),
    "ksp_pc_side": (("right",), _TRUE_RESIDUAL),
    "ksp_norm_type": (("unpreconditioned",), _TRUE_RESIDUAL),
}
"""The values that an option may have, and why it may have no other."""
_REFUSED = {
    "ksp_diagonal_scale": "the all-at-once matrix is never assembled",
    "step_b_pc_mg_levels": "mpipint makes the levels itself, from the grid",
    "step_b_pc_mg_galerkin": "mpipint makes the coarse operators itself",
}


def given(prefixes: str | tuple[str, ...]) -> dict[str, str]:
    every = {name.lower(): value or "" for name, value in PETSc.Options().getAll().items()}
    return {name: value for name, value in every.items() if name.startswith(prefixes)}


def choose_a_preconditioner() -> bool:
    """Whether an option for Step (b) is about more than its Krylov method."""
    return any(not name.startswith(f"{STEP_B}ksp_") for name in given(STEP_B))


def listed(prefixes: str | tuple[str, ...]) -> str:
    """As they would be typed."""
    return " ".join(f"-{name} {value}".strip() for name, value in given(prefixes).items())


def check() -> None:
    for name, value in given((*OUTER, STEP_B)).items():
        if name in _REFUSED:
            raise InputError(f"-{name} cannot be used: {_REFUSED[name]}")
        allowed, reason = _CHOICES.get(name, ((value.lower(),), ""))
        if value.lower() not in allowed:
            raise InputError(f"-{name} cannot be {value!r}, only {', '.join(allowed)}: {reason}")


@contextmanager
def blamed(prefixes: str | tuple[str, ...]) -> Iterator[None]:
    """Report PETSc's errors as bad input, if the user has given options that begin like this."""
    try:
        yield
    except PETSc.Error as error:
        if not given(prefixes):
            raise
        after_trace = re.split(r"\(\) (?:at|line) .*", str(error))[-1]
        cause = " ".join(re.sub(r"(?m)^\[\d+\]", "", after_trace).split())
        raise InputError(f"PETSc cannot work with {listed(prefixes)}: {cause}") from error
