"""The commands and their flags."""

import argparse
from collections.abc import Collection
from pathlib import Path
from typing import Any, NoReturn

from mpipint import __version__
from mpipint.errors import InputError
from mpipint.finance.models import MODELS
from mpipint.market.inputs.parameters import LISTS, OF_QUOTES, PARAMETERS, SWITCHES, flag, taken_by
from mpipint.solver.settings import METHODS, PRECONDITIONERS, STEP_B_SOLVERS

COMMANDS = (
    "example",
    "price",
    "implied-vol",
    "batch",
    "risk",
    "chain",
    "calibrate",
    "reproduce",
    "scaling",
    "info",
)
PRINT_TABLES = "batch", "risk", "chain"
EXAMPLES = "bs", "spread", "heston", "basket"
_PUT = "--payoff put --spot 100 --strike 100 --maturity 1 --rate 0.03"
_QUOTES = "quotes.csv --spot 100 --rate 0.04 --valuation-date 2026-01-02"


class _Parser(argparse.ArgumentParser):
    def __init__(self, *, example: str, **settings: Any) -> None:
        lines = "\n".join(f"  python -m mpipint {line}" for line in example.splitlines())
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(
            epilog=f"example:\n{lines}", formatter_class=formatter, allow_abbrev=False, **settings
        )

    def error(self, message: str) -> NoReturn:
        raise InputError(message.replace("' -", "'-"))


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="python -m mpipint",
        description="Prices American options in parallel in time.\n"
        "With no command, it prices the paper's Heston example.\n"
        "Options with a single dash, such as -log_view, go to PETSc.",
        example=f"price {_PUT} --vol 0.15",
    )
    top.add_argument("--version", action="version", version=f"mpipint {__version__}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, purpose: str, example: str) -> argparse.ArgumentParser:
        parser: argparse.ArgumentParser = commands.add_parser(
            name, help=purpose, description=purpose, example=example
        )
        parser.set_defaults(parser=parser)
        return parser

    price = command("price", "Price any contract, to a tolerance.", f"price {_PUT} --vol 0.15")
    _add_model_file(_add_contract(price, PARAMETERS))
    _add_grid(price, "a fixed grid, in place of --tol")
    _add_run(price, _add_solver(price, "auto"))

    implied = command(
        "implied-vol",
        "Find the Black-Scholes volatility that gives a price.",
        f"implied-vol {_PUT} --price 4.82",
    )
    implied.add_argument("--price", type=float, required=True, help="the quoted price")
    of_models = frozenset().union(*map(taken_by, MODELS))
    unused = (of_models - taken_by("bs")) | {"vol", "weights", "sensitivities"}
    _add_contract(implied, [name for name in PARAMETERS if name not in unused])
    _add_grid(implied, "a fixed grid, in place of --tol")
    _add_solver(implied, "auto")
    _add_output(implied)

    batch = command(
        "batch",
        "Price a book: a table whose columns are named like the flags of price.",
        "batch book.csv --output prices.csv",
    )
    _add_book(batch, PARAMETERS)

    risk = command(
        "risk",
        "Value a book of positions, with its Greeks, as spots and volatilities move and days pass.",
        "risk positions.csv --spot-shifts -10% 0 10% --vol-shifts -0.05 0 0.05 --days 0 7 --plot",
    )
    _add_scenarios(risk.add_argument_group("scenarios, one for each combination"))
    _add_book(risk, [name for name in PARAMETERS if name not in SWITCHES])
    _add_plot(risk)

    chain = command(
        "chain",
        "Find the implied volatilities and Greeks of a table of quotes.",
        f"chain {_QUOTES} --output smiles.csv --plot smiles.png",
    )
    _add_quotes(chain, _add_table(chain, "QUOTES", "write here (default: standard output)"))

    calibrate = command(
        "calibrate",
        "Fit a model to a table of quotes.",
        f"calibrate {_QUOTES} --model local-vol --save fit.json\n"
        f"calibrate {_QUOTES} --model heston --fix kappa=2 --robust",
    )
    _add_fit(calibrate)
    _add_quotes(calibrate, _add_table(calibrate, "QUOTES", "write each quote's miss here"))

    example = command(
        "example",
        "Solve one of the paper's examples on the paper's grid, or a basket of three assets.",
        "example heston --ns 160 --nv 80 --nt 64",
    )
    example.add_argument("name", choices=EXAMPLES)
    example.add_argument(
        "--paper",
        action="store_true",
        help="the paper's start, preconditioner, alpha and tolerances",
    )
    _add_grid(example, "grid")
    _add_run(example, _add_solver(example, "pint"))

    reproduce = command(
        "reproduce",
        "Make the paper's tables and figures, ours beside its own.",
        "reproduce --directory results/paper",
    )
    reproduce.add_argument(
        "--directory",
        type=Path,
        default=Path("results/paper"),
        help="where to write (default %(default)s)",
    )
    reproduce.add_argument(
        "--full", action="store_true", help="all the paper's sizes, which takes much longer"
    )
    reproduce.add_argument("--quick", action="store_true", help="only the smallest sizes")

    _add_scaling(
        command(
            "scaling",
            "Strong and weak scaling studies of an example or of your own contract, and the cost "
            "model.",
            "scaling strong --ranks 1 2 4 --directory results/strong\nscaling model --ranks "
            f"64 1024 --ns 512 --nv 256 --nt 512\nscaling strong --ranks 1 2 {_PUT} --vol 0.15",
        )
    )
    info = command(
        "info",
        "Show versions, the MPI library, the PETSc build, ranks, hosts and threads.",
        "info --json",
    )
    info.add_argument("--json", action="store_true", help="print one JSON object")
    return top


def _add_contract(
    parser: argparse.ArgumentParser, names: Collection[str], title: str = "contract and model"
) -> Any:
    group = parser.add_argument_group(title)
    for name in names:
        kind, metavar, text, *_ = PARAMETERS[name]
        flags = [flag(name), *(["--theta"] if name == "eta" else [])]
        if kind == "switch":
            group.add_argument(*flags, dest=name, action="store_const", const="yes", help=text)
        elif kind in LISTS:
            action = "extend" if kind.endswith(("pairs", "times", "zero_curve")) else "store"
            group.add_argument(
                *flags, dest=name, action=action, nargs="+", metavar=metavar, help=text
            )
        else:
            group.add_argument(*flags, dest=name, metavar=metavar, help=text)
    return group


def _add_book(parser: argparse.ArgumentParser, names: Collection[str]) -> None:
    _add_table(parser, "BOOK", "write here, and resume if interrupted (default: standard output)")
    defaults = _add_contract(parser, names, "for rows that do not say")
    _add_market(defaults)
    _add_model_file(defaults)
    _add_solver(parser, "auto")


def _add_scenarios(group: Any) -> None:
    for name, metavar, text in (
        ("spot_shifts", "PART", "of each spot, such as -0.1 or -10%%"),
        ("vol_shifts", "VOL", "added to each volatility, such as 0.02 or 2%%"),
        ("days", "N", "that have passed"),
    ):
        lists: dict[str, Any] = {"action": "extend", "nargs": "+", "metavar": metavar}
        group.add_argument(flag(name), help=f"{text} (default 0)", **lists)


def _add_model_file(group: Any) -> None:
    group.add_argument(
        "--model-file",
        type=Path,
        metavar="FILE",
        help="a fit that calibrate has saved; it gives what the other flags do not",
    )


def _add_fit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--model",
        dest="fitted",
        default="heston",
        metavar="NAME",
        help="local-vol, heston (default), bates, merton, kou, cev or bs",
    )
    for name, metavar, text in (
        ("fixed", "NAME=VALUE", "do not fit this parameter"),
        ("bounds", "NAME=LOW:HIGH", "keep this parameter within these; an end may be left out"),
    ):
        lists: dict[str, Any] = {"action": "append", "default": [], "metavar": metavar}
        parser.add_argument(flag(name), dest=name, help=f"{text}; repeatable", **lists)
    parser.add_argument("--start", type=Path, metavar="FILE", help="begin from a saved fit")
    parser.add_argument(
        "--robust",
        action="store_true",
        help="let go of quotes that are missed by far more than most",
    )
    parser.add_argument(
        "--tol", metavar="ERROR", help="in each price (by default about a tenth of its spread)"
    )
    parser.add_argument("--save", type=Path, metavar="FILE", help="write the fit as JSON")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def _add_table(parser: argparse.ArgumentParser, metavar: str, output: str) -> Any:
    kinds = "CSV, .xlsx, JSON, JSON Lines or Parquet"
    parser.add_argument(
        "table", type=Path, metavar=metavar, help=f"{kinds}, also in gzip; or - for standard input"
    )
    parser.add_argument(
        "--output", type=Path, metavar="FILE", help=f"{output}; its name says which of {kinds}"
    )
    group = parser.add_argument_group("where the table does not show it")
    group.add_argument(
        "--column",
        dest="columns",
        action="append",
        default=[],
        metavar="NAME=TITLE",
        help="read NAME from that column, or from none if TITLE is empty; repeatable",
    )
    group.add_argument("--encoding", metavar="NAME", help="of its text, such as cp1252")
    group.add_argument("--decimal-mark", metavar="MARK", help="point or comma")
    group.add_argument("--date-order", metavar="ORDER", help="dmy or mdy")
    group.add_argument("--strike-scale", metavar="X", help="what its strikes must be multiplied by")
    return group


def _add_market(group: Any) -> None:
    group.add_argument(
        "--expiry-time", metavar="HH:MM", help="the time of day of an expiry (default 00:00)"
    )
    group.add_argument(
        "--futures", action="store_const", const="yes", help="the spot is a futures price"
    )


def _add_quotes(parser: argparse.ArgumentParser, table_group: Any) -> None:
    table_group.add_argument(
        "--price-scale", metavar="X", help="likewise its prices; spot, for prices in coins"
    )
    _add_plot(parser)
    group = _add_contract(parser, OF_QUOTES, "for quotes that do not say")
    _add_market(group)
    group.add_argument(
        "--imply-yield",
        action="store_true",
        help="fit each expiry's yield, so that puts and calls near the money agree",
    )
    group.add_argument(
        "--imply-spot", action="store_true", help="find the spot likewise, from the first expiry"
    )


def _add_plot(group: Any) -> None:
    group.add_argument(
        "--plot",
        type=Path,
        nargs="?",
        const=Path("mpipint.png"),
        metavar="FILE",
        help="draw it (default %(const)s)",
    )


def _add_grid(parser: argparse.ArgumentParser, title: str) -> None:
    group = parser.add_argument_group(title)
    group.add_argument("--ns", type=int, metavar="N", help="intervals on the first axis")
    group.add_argument("--nv", type=int, metavar="N", help="intervals on each other axis")
    group.add_argument("--nt", type=int, metavar="N", help="time steps")
    parser.add_argument(
        "--windows", type=int, metavar="N", help="how many all-at-once windows the steps form"
    )


def _add_solver(parser: argparse.ArgumentParser, method: str | None) -> Any:
    group = parser.add_argument_group("solver")
    usual = method or "auto for a contract, and pint for an example"
    group.add_argument("--method", choices=METHODS, default=method, help=f"default {usual}")
    group.add_argument("--preconditioner", choices=PRECONDITIONERS, help="default dipole")
    group.add_argument("--alpha", type=float, help="corner entry of the circulant (default -0.003)")
    group.add_argument(
        "--step-b", choices=STEP_B_SOLVERS, help="mg and lu are PETSc's own solvers (default auto)"
    )
    group.add_argument(
        "--space-ranks", type=int, metavar="N", help="ranks that share each time slice"
    )
    return group


def _add_output(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print one JSON object")
    group.add_argument(
        "--output", type=Path, metavar="FILE", help="save the result as a NumPy archive"
    )
    _add_plot(group)
    return group


def _add_run(parser: argparse.ArgumentParser, solver_group: Any) -> None:
    solver_group.add_argument(
        "--checkpoint", type=Path, metavar="FILE", help="save the state here, and resume from it"
    )
    solver_group.add_argument(
        "--checkpoint-interval", type=float, metavar="SECONDS", help="default 600"
    )
    output = _add_output(parser)
    output.add_argument(
        "--record", type=Path, metavar="FILE", help="write phases, traffic and memory as JSON"
    )
    output.add_argument(
        "--dry-run",
        type=int,
        nargs="?",
        const=0,
        metavar="RANKS",
        help="print unknowns, layout and memory without solving",
    )


def _add_scaling(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", choices=("strong", "weak", "report", "model"))
    parser.add_argument(
        "--directory", type=Path, help="the study's records and report (default results/ACTION)"
    )
    parser.add_argument(
        "--ranks",
        type=int,
        nargs="+",
        metavar="N",
        help="rank counts (default 1 2; for model, up to 1024)",
    )
    parser.add_argument(
        "--example", choices=EXAMPLES, help="default heston, if no contract is given"
    )
    _add_grid(parser, "grid; in a weak study, that of one rank")
    parser.add_argument(
        "--grow",
        choices=("time", "space"),
        default="time",
        help="what a weak study enlarges (default %(default)s)",
    )
    parser.add_argument(
        "--repeat",
        type=int,
        default=1,
        metavar="N",
        help="runs of each size; the report takes the fastest",
    )
    parser.add_argument(
        "--launcher",
        metavar="COMMAND",
        help="starts a run, given -n RANKS (default mpiexec, or srun --mpi=pmix with --sbatch)",
    )
    parser.add_argument(
        "--sbatch",
        nargs="?",
        const="",
        metavar="OPTIONS",
        help="submit each run as a SLURM job on whole nodes, as in --sbatch='-p short -t 30'",
    )
    parser.add_argument(
        "--latency",
        type=float,
        default=2e-6,
        metavar="SECONDS",
        help="model: per message (default %(default)s)",
    )
    parser.add_argument(
        "--bandwidth",
        type=float,
        default=4e9,
        metavar="BYTES/S",
        help="model: per rank (default %(default).0e)",
    )
    _add_contract(parser, PARAMETERS, "a contract to study, as for price")
    _add_solver(parser, None)
