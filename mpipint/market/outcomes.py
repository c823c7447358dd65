"""Pricing a list of requests on one rank, where a failure costs no other request."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from mpi4py import MPI

from mpipint.errors import ConvergenceError, InputError
from mpipint.parallel.farm import Poll
from mpipint.parallel.resources import Resources
from mpipint.pricing.bulk import takes
from mpipint.pricing.bulk.options import names_of, wanted_by
from mpipint.pricing.bulk.slopes import answered
from mpipint.pricing.elementwise import numbers_of
from mpipint.pricing.request import Request
from mpipint.pricing.routes import price_requests


@dataclass
class Outcome:
    """What became of a row. `status` is the exit status that it would have had alone."""

    numbers: dict[str, Any] = field(default_factory=dict)
    error: str = ""
    status: int = 0
    warnings: list[str] = field(default_factory=list)

    def fail(self, error: InputError | ConvergenceError) -> None:
        self.error, self.status = str(error), error.exit_status

    @contextmanager
    def recording(self) -> Iterator[None]:
        """A context whose warnings and error end up here."""
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                yield
            except (InputError, ConvergenceError) as error:
                self.fail(error)
            except Exception as error:
                self.error = f"internal error: {error!r}"
                self.status = 1
        self.warnings += [str(warning.message) for warning in caught or ()]


def price_all(work: Sequence[tuple[Request, Outcome]], resources: Resources, poll: Poll) -> None:
    """Fill in each outcome's numbers: in bulk where that can be done, and else one by one."""
    alike = defaultdict(list)
    for request, outcome in work:
        if takes(request):
            alike[wanted_by(request)].append((request, outcome))
    for pairs in alike.values():
        price_in_bulk(*zip(*pairs, strict=True))
    for request, outcome in work:
        if not outcome.numbers:
            with outcome.recording():
                (result,) = price_requests(
                    [request], MPI.COMM_SELF, poll, resources=resources, tries_bulk=False
                )
                outcome.numbers = numbers_of(result)


def price_in_bulk(requests: Sequence[Request], outcomes: Sequence[Outcome]) -> None:
    """Fill in what can be. A request with arrays has an outcome for each element."""
    _, answers, _, risks = answered(requests)
    names = names_of(requests[0])
    for outcome, (*row, is_priced), more in zip(outcomes, answers.tolist(), risks, strict=True):
        if is_priced:
            outcome.numbers = dict(zip(names, row, strict=False)) | more
