"""Pricing a list of requests on one rank, where a failure costs no other request."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from mpi4py import MPI

from mpipint.errors import ConvergenceError, InputError
from mpipint.parallel.farm import Poll
from mpipint.parallel.resources import Resources
from mpipint.pricing.bulk import takes
from mpipint.pricing.bulk.options import Options, names_of, wanted_by
from mpipint.pricing.elementwise import numbers_of
from mpipint.pricing.families import price_family
from mpipint.pricing.request import Request


@dataclass
class Outcome:
    """What became of a row. `status` is the exit status that it would have had alone."""

    numbers: dict[str, float] = field(default_factory=dict)
    error: str = ""
    status: int = 0
    warnings: list[str] = field(default_factory=list)

    @contextmanager
    def recording(self) -> Iterator[None]:
        """A context whose warnings and error end up here."""
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                yield
            except (InputError, ConvergenceError) as error:
                self.error, self.status = str(error), error.exit_status
            except Exception as error:
                self.error = f"internal error: {error!r}"
                self.status = 1
        self.warnings += [str(warning.message) for warning in caught or ()]


def price_all(work: Sequence[tuple[Request, Outcome]], resources: Resources, poll: Poll) -> None:
    """Fill in each outcome's numbers: in bulk where that can be done, and else one by one."""
    for greeks in (False, True):
        if alike := [pair for pair in work if bool(pair[0].greeks) == greeks and takes(pair[0])]:
            price_in_bulk(*zip(*alike, strict=True))
    for request, outcome in work:
        if not outcome.numbers:
            with outcome.recording():
                (result,) = price_family([request], MPI.COMM_SELF, poll, resources=resources)
                outcome.numbers = numbers_of(result)


def price_in_bulk(requests: Sequence[Request], outcomes: Sequence[Outcome]) -> None:
    """Fill in what can be. A request with arrays has an outcome for each element."""
    answers, _ = Options.of(requests).answers(wanted_by(requests[0]))
    names = names_of(requests[0])
    for outcome, (*row, is_priced) in zip(outcomes, answers.tolist(), strict=True):
        if is_priced:
            outcome.numbers = dict(zip(names, row, strict=False))
