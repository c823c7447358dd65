"""Reading the command line."""

import argparse
import difflib
import re
from collections.abc import Sequence

from mpipint.cli import flags
from mpipint.errors import InputError
from mpipint.market.inputs.parameters import PARAMETERS
from mpipint.solver.settings import Solver

_NEGATIVE = re.compile(r"-(\d|\.\d|inf(inity)?$|nan$)", re.IGNORECASE)


def parse(argv: Sequence[str]) -> tuple[argparse.Namespace, list[str]]:
    """Our arguments, and PETSc's options."""
    ours, petsc = _split(argv)
    default = not ours or (ours[0].startswith("--") and ours[0] not in ("--help", "--version"))
    parser = flags.parser()
    args, unknown = parser.parse_known_args(["example", "heston", *ours] if default else ours)
    if unknown:
        known = set(re.findall(r"--[a-z0-9-]+", args.parser.format_help()))
        close = difflib.get_close_matches(unknown[0].partition("=")[0], known, 1, 0.7)
        advice = f"did you mean {close[0]}?" if close else "see --help"
        if default and not close:
            advice = "a command comes first, such as price; see --help"
        raise InputError(
            f"{'mpipint' if default else args.command} has no argument {unknown[0].strip()}; "
            f"{advice}"
        )
    args.default = default
    return args, petsc


def solver(args: argparse.Namespace) -> Solver:
    names = "preconditioner", "alpha", "step_b", "space_ranks", "checkpoint", "checkpoint_interval"
    return Solver(
        args.method or ("auto" if texts(args) else "pint"),  # a study names none by default
        **{name: value for name in names if (value := vars(args).get(name)) is not None},
    )


def texts(args: argparse.Namespace) -> dict[str, str]:
    """The contract parameters that were given."""
    given = {name: value for name in PARAMETERS if (value := vars(args).get(name)) is not None}
    return {
        name: " ".join(value) if isinstance(value, list) else value for name, value in given.items()
    }


def _split(argv: Sequence[str]) -> tuple[list[str], list[str]]:
    """A single dash begins a PETSc option.

    A leading space hides a negative number from argparse.
    """
    ours: list[str] = []
    petsc: list[str] = []
    may_be_value = False
    for word in argv:
        dashed = word.startswith("-") and word != "-" and not _NEGATIVE.match(word)
        positional = word in (*flags.COMMANDS, *flags.EXAMPLES, "-") or re.fullmatch(
            r"(?i)[^:].*\.((csv|tsv|jsonl?|ndjson)(\.gz)?|xlsx|parquet)", word
        )
        if dashed and word[1:2].isalpha() and word != "-h":
            petsc.append(word)
            may_be_value = True
            continue
        if may_be_value and not dashed and not positional:
            petsc.append(word)
        else:
            ours.append(" " + word if _NEGATIVE.match(word) else word)
        may_be_value = False
    return ours, petsc
