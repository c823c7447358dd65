"""The two routes from requests to their results: in bulk, or by the general path."""

from collections.abc import Sequence

from mpi4py import MPI

from mpipint.parallel import meter
from mpipint.parallel.resources import Resources
from mpipint.pricing import bulk, early_exercise
from mpipint.pricing.families import families, price_family
from mpipint.pricing.request import Request
from mpipint.pricing.result import Result
from mpipint.solver.running.run import Monitor


def price_requests(
    requests: Sequence[Request],
    comm: MPI.Intracomm,
    monitor: Monitor | None = None,
    *,
    with_surface: bool = False,
    resources: Resources | None = None,
    tries_bulk: bool = True,
) -> list[Result]:
    """All must ask for the same figures. Strikes share their grids if they can. Collective."""
    found: dict[int, Result] = {}
    if tries_bulk and all(map(bulk.takes, requests)):
        from mpipint.pricing.bulk.results import results  # other models should not wait for it

        found = results(requests, comm, with_surface)
    left = [k for k in range(len(requests)) if k not in found]
    for members in families([requests[k] for k in left]):
        numbers = sorted(left[member] for member in members)
        own = [requests[k] for k in numbers]
        priced = price_family(own, comm, monitor, with_surface=with_surface, resources=resources)
        if own[0].sensitivities:
            held = None
            if european := early_exercise.european(own[0]):
                with meter.going_on():
                    (held,) = price_requests([european], comm, monitor, resources=resources)
            priced = [early_exercise.with_exercise(priced[0], held)]
        found |= zip(numbers, priced, strict=True)
    return [found[k] for k in range(len(requests))]
