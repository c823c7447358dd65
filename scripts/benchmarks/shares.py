"""How evenly the ranks share the work on a table. Run as a program, it is one of those ranks."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

_RANKS = 16


def busiest(directory: Path) -> str:
    import books
    from quote_tables import as_csv, heston_chain
    from simulate import SHARING_CORES

    from mpipint.tables.markdown import markdown

    _, market, quotes = heston_chain(10_000, (0.05, 0.1, 0.17, 0.25, 0.4, 0.5, 0.75, 1, 1.5, 2))
    (directory / "heston.csv").write_text(as_csv(quotes))
    book = books.saved(books.puts(50_000), directory / "book.csv")
    chain = books.saved(books.quotes(1000, []) * 10, directory / "chain.csv")
    jobs = {
        "a book of 50,000 puts": ("price_book", book, {}),
        "a chain of 10,000 quotes": ("chain", chain, books.MARKET),
        "Heston's fit to 200 quotes": (
            "calibrate",
            directory / "heston.csv",
            {name: market[name] for name in ("spot", "rate", "dividend_yield")},
        ),
    }
    command = ["mpiexec", "-n", str(_RANKS), sys.executable, __file__]
    command += [json.dumps(job, default=str) for job in jobs.values()]
    lines = subprocess.check_output(command, env=os.environ | SHARING_CORES).splitlines()
    rows = [
        (name, f"{work[0] / sum(work):.1%}", f"{max(work) / sum(work):.1%}")
        for name, work in zip(jobs, map(json.loads, lines), strict=True)
    ]
    return markdown([f"share of the work on {_RANKS} ranks", "rank 0", "the busiest"], rows)


def _measure(jobs: list[str]) -> None:
    """Prints each rank's processor time while it is at work, and not waiting for a message."""
    import mpipint as mp
    from mpipint.parallel import libraries

    world = libraries.start()
    from mpipint.parallel import farm

    work = 0.0

    def timed(function, sign):
        def call(*arguments):
            nonlocal work
            began = time.thread_time()
            try:
                return function(*arguments)
            finally:
                work += sign * (time.thread_time() - began)

        return call

    farm.wait_quietly = timed(farm.wait_quietly, -1)
    farm._serve = timed(farm._serve, 1)
    directed = farm.directed
    farm.directed = lambda comm, job: directed(comm, timed(job, 1))
    for name, path, market in map(json.loads, jobs):
        work = 0.0
        getattr(mp, name)(Path(path), output=Path(path).with_suffix(".out"), **market)
        if every := world.gather(work):
            print(json.dumps(every), flush=True)


if __name__ == "__main__":
    _measure(sys.argv[1:])
