"""From a request for a price to its result."""

from mpi4py import MPI

from mpipint.finance.contract import Contract
from mpipint.finance.models import Model
from mpipint.parallel.entry import communicator, entering
from mpipint.parallel.failure import together
from mpipint.parallel.resources import Resources
from mpipint.pricing.elementwise import price_elements
from mpipint.pricing.likely_mistakes import warn_of_mistakes
from mpipint.pricing.request import Grid, Request
from mpipint.pricing.result import Result
from mpipint.pricing.routes import price_requests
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

    Args:
        contract: A `Contract`.
        model: A built-in model such as `Heston`, or a `Diffusion`.
        tol: The absolute error wanted in the price; by default 1e-5 × spot.
        grid: A fixed `Grid` to solve on instead, without an error estimate.
        windows: How many all-at-once windows are graded towards expiry. A window also ends at each
            dividend, Bermudan date and change of a curve.
        greeks: Whether to add vega and rho, which cost an adjoint solve.
        sensitivities: Whether to add those, the derivative by every parameter of the model, the
            chance of exercise, the expected life, the premium for early exercise, and the
            exercise level.
        solver: A `Solver`, to choose the method or to keep a checkpoint.
        comm: The ranks that work together. By default all, which is one in a plain Python session.

    Raises:
        InputError: For bad input.
        ConvergenceError: Rather than miss the tolerance.

    Example:
        >>> put = mp.Contract("put", strike=100, maturity=1)
        >>> model = mp.BlackScholes(spot=100, rate=0.03, vol=0.15)
        >>> round(mp.price(put, model, tol=1e-5).price, 4)
        4.8206
    """
    comm = communicator(comm)
    with together(comm):
        solver = solver or _DEFAULT_SOLVER
        request = Request(contract, model, tol, grid, windows, greeks, solver, sensitivities)
        warn_of_mistakes(request)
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
