"""How far a long job has come, on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from tqdm import tqdm

_QUIET_SECONDS = 10.0


@contextmanager
def counting(total: int, unit: str, shown: bool) -> Iterator[Callable[[int], object]]:
    """A function to call with each amount that is done.

    A terminal gets a bar. A log gets a plain line now and then.
    """
    if shown and sys.stderr.isatty():
        with tqdm(total=total, unit=unit, mininterval=0.5, leave=False) as bar:
            yield bar.update
        return
    done, spoke = 0, monotonic()

    def count(more: int) -> None:
        nonlocal done, spoke
        done += more
        if shown and monotonic() - spoke >= _QUIET_SECONDS:
            spoke = monotonic()
            say(f"{done} of {total} {unit}s done")

    yield count


def say(message: str) -> None:
    """A line that does not garble a bar."""
    tqdm.write(f"mpipint: {message}", sys.stderr)
    sys.stderr.flush()
