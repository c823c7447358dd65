"""From a request for a price to its result."""

from mpi4py import MPI

from mpipint.finance.contract import Contract
from mpipint.finance.models import Model
from mpipint.parallel.entry import communicator, entering
from mpipint.parallel.failure import together
from mpipint.parallel.resources import Resources
from mpipint.pricing.elementwise import price_elements
from mpipint.pricing.request import Grid, Request
from mpipint.pricing.result import Result
from mpipint.pricing.routes import price_requests
from mpipint.pricing.slips import warn_of_slips
from mpipint.solver.running.run import Monitor
from mpipint.solver.settings import Solver

_DEFAULT_SOLVER = Solver()


def price(
    contract: Contract,
    model: Model,
    *,
    tol: float | None = None,
    grid: Grid | None = None,
    windows: int | None = None,
    greeks: bool = False,
    sensitivities: bool = False,
    solver: Solver | None = None,
    comm: MPI.Intracomm | None = None,
) -> Result:
    """Price a contract under a model. Collective: all ranks pass and get the same.

    The strike, the maturity and the model's numbers may be arrays that broadcast together. The
    result's price, error estimate and Greeks are then arrays too, and the ranks share the elements.

    tol: the absolute error wanted in the price; by default 1e-5 × spot.
    grid: a fixed grid to solve on instead, without an error estimate.
    windows: how many all-at-once windows are graded towards expiry. A window also ends at each
        dividend, Bermudan date and change of a curve.
    greeks: whether to add vega and rho, which cost an adjoint solve.
    sensitivities: whether to add those, the derivative by every parameter of the model, the chance
        of exercise, the expected life, the premium for early exercise and the exercise level.
    comm: by default all ranks, which is one rank in a plain Python session.

    Raises InputError for bad input, and ConvergenceError rather than miss the tolerance.
    """
    comm = communicator(comm)
    with together(comm):
        settings = tol, grid, windows, greeks, solver or _DEFAULT_SOLVER, sensitivities
        request = Request(contract, model, *settings)
        warn_of_slips(request)
    with entering(comm, *request.shared if comm.size > 1 else ()):
        return price_elements(request, comm) if request.shape else price_request(request, comm)


def price_request(
    request: Request,
    comm: MPI.Intracomm,
    monitor: Monitor | None = None,
    *,
    with_surface: bool = True,
    resources: Resources | None = None,
) -> Result:
    """`price`, for a request without arrays that has been checked.

    `monitor` follows the solves. `with_surface` says whether the result gets today's surface and
    the exercise boundary. `resources` are what this call may use, if that is not all there is.
    """
    found = price_requests([request], comm, monitor, with_surface=with_surface, resources=resources)
    return found[0]
