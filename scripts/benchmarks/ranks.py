"""What more ranks than this machine has would gain, on the simulated clock of scripts/clock."""

import json
from pathlib import Path

from matplotlib.figure import Figure
from simulate import simulate

from mpipint.tables.markdown import markdown

HESTON = (
    "price --model heston --payoff put --spot 100 --strike 100 --maturity 1 --rate 0.04 "
    "--dividend-yield 0.015 --v0 0.04 --kappa 2.5 --eta 0.05 --xi 0.7 --rho -0.7"
)
HESTON_HULL_WHITE = (
    f"{HESTON} --maturity 5 --short-rate hull-white --rate-reversion 0.1 --rate-vol 0.01 "
    "--rate-rho 0.3"
)
BASKET = (
    "price --model multi-asset --payoff basket-put --spots 100 90 110 --vols 0.3 0.2 0.4 "
    "--correlation 0.3 0.1 0.5 --strike 100 --maturity 1 --rate 0.05"
)
BEST_OF_THREE = (
    "price --model multi-asset --payoff max-call --spots 100 100 100 --vols 0.2 0.25 0.3 "
    "--dividend-yields 0.04 0.04 0.04 --correlation 0.5 --strike 100 --maturity 1 --rate 0.03"
)
PUT = "price --payoff put --spot 100 --strike 100 --maturity 1 --rate 0.03 --vol 0.2"
EXAMPLE = "example heston --ns 512 --nv 256 --nt 512"
DIVIDENDS = "--cash-dividend 0.2:1 0.45:1 0.7:1 0.95:1"
JOBS = {
    "Black-Scholes, `--greeks`": f"{PUT} --greeks",
    "Heston": HESTON,
    "Heston, four dividends, `--tol 3e-5`": f"{HESTON} {DIVIDENDS} --tol 3e-5",
    "basket of three": BASKET,
    "Heston, `--tol 1e-4 --greeks`": f"{HESTON} --tol 1e-4 --greeks",
    "best of three, `--tol 5e-3`": f"{BEST_OF_THREE} --tol 5e-3",
    "basket of three, `--tol 3e-4`": f"{BASKET} --tol 3e-4",
    "Heston, `--tol 3e-5`": f"{HESTON} --tol 3e-5",
    "`example heston`, 512 x 256 x 512": EXAMPLE,
    "Heston with Hull-White, `--tol 4e-3`": f"{HESTON_HULL_WHITE} --tol 4e-3",
    "basket of three, `--tol 1e-4`": f"{BASKET} --tol 1e-4",
}
_COLUMNS = (2, None), (8, None), (64, None), (8, "stepping")
"""The ranks, and the method if it is not the command's default."""
_SIZES = (
    (15, "over 15 s", "C3"),
    (5, "5 to 15 s", "C1"),
    (1, "1 to 5 s", "C0"),
    (0, "under 1 s", "C7"),
)


def runs_of(ranks: int, commands: list[str], directory: Path) -> list[dict]:
    """The records are also added to a file, for `costs`."""
    runs = simulate(ranks, commands)
    with (directory / "simulated.jsonl").open("a") as file:
        file.writelines(json.dumps(run) + "\n" for run in runs)
    return runs


def _draw(alone: list[float], columns: list[list[float]], path: Path) -> None:
    """Every price under the default method, the losses too. Its colour shows its size."""
    figure = Figure(figsize=(5.2, 3.9), layout="constrained")
    axes = figure.add_subplot(xscale="log", yscale="log", xlabel="ranks")
    ranks = [1, *(count for count, method in _COLUMNS if not method)]
    labelled = set()
    for k in sorted(range(len(JOBS)), key=lambda k: -alone[k]):
        if list(JOBS.values())[k].startswith("price"):
            label, colour = next(size[1:] for size in _SIZES if alone[k] >= size[0])
            gains = [1, *(alone[k] / column[k] for column in columns[: len(ranks) - 1])]
            axes.plot(
                ranks, gains, "o-", color=colour, ms=4, label="_" * (label in labelled) + label
            )
            labelled.add(label)
    axes.axhline(1, color="black", linewidth=0.8)
    axes.set_xticks(ranks, map(str, ranks))
    axes.set_yticks(ticks := [0.5, 1, 2, 4, 8, 16], map(str, ticks))
    axes.minorticks_off()
    axes.set(title="Simulated speed-up of ten prices", ylabel="over the fastest method on one core")
    axes.legend(title="time on one core", frameon=False)
    figure.savefig(path, dpi=130)


def speed_ups(directory: Path) -> str:
    def seconds(ranks: int, method: str | None) -> list[float]:
        commands = [f"{job} --method {method}" if method else job for job in JOBS.values()]
        return [run["result"]["seconds"] for run in runs_of(ranks, commands, directory)]

    # One core is timed before and after the others, and the faster time counts.
    before = seconds(1, "stepping")
    columns = [seconds(ranks, method) for ranks, method in _COLUMNS]
    alone = list(map(min, before, seconds(1, "stepping")))
    rows = [
        (name, f"{one:.2g}", *(f"{one / column[k]:.1f}" for column in columns))
        for k, (name, one) in enumerate(zip(JOBS, alone, strict=True))
    ]
    _draw(alone, columns, directory / "speed-up.png")
    titles = (f"{ranks}, `{method}`" if method else f"{ranks} ranks" for ranks, method in _COLUMNS)
    return markdown(["simulated speed-up", "seconds on one core", *titles], rows)
