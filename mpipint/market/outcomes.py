"""Pricing a list of requests on one rank, where a failure costs no other request."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
from mpi4py import MPI

from mpipint.errors import ConvergenceError, InputError
from mpipint.parallel.farm import Poll
from mpipint.parallel.resources import Resources
from mpipint.pricing.bulk.options import Options, takes
from mpipint.pricing.bulk.prices import prices
from mpipint.pricing.pricer import price_request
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
        if alike := [pair for pair in work if pair[0].greeks == greeks and takes(pair[0])]:
            _price_in_bulk(alike, greeks)
    for request, outcome in work:
        if not outcome.numbers:
            with outcome.recording():
                result = price_request(
                    request, MPI.COMM_SELF, poll, with_surface=False, resources=resources
                )
                own = {"price": result.price, "error_estimate": result.error_estimate or 0.0}
                outcome.numbers = own | result.greeks


def _price_in_bulk(work: Sequence[tuple[Request, Outcome]], greeks: bool) -> None:
    options = Options.of(request for request, _ in work)
    columns = prices(options, np.array([request.tolerance for request, _ in work]), greeks=greeks)
    rows = np.column_stack(list(columns.values())) + 0.0
    for (_, outcome), row, good in zip(work, rows.tolist(), np.isfinite(rows).all(1), strict=True):
        if good:
            outcome.numbers = dict(zip(columns, row, strict=True))
