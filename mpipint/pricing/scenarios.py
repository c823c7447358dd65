"""Prices and Greeks at many spots from the same grids. `moves` are the factors on today's spot."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from mpipint.arrays import Array
from mpipint.errors import ConvergenceError, InputError
from mpipint.kernels.bulk_prices import FOR_SCENARIOS
from mpipint.kernels.estimates import RATE_BUMP, VOL_BUMP
from mpipint.parallel.resources import Resources
from mpipint.pricing.accuracy.ladder import Ladder
from mpipint.pricing.accuracy.refinement import Refinement, Target, refine
from mpipint.pricing.bulk.options import Options
from mpipint.pricing.readout.off_grid import Bump
from mpipint.pricing.readout.reading import Reading
from mpipint.pricing.request import Request
from mpipint.pricing.time_zero import TimeZero
from mpipint.solver.running.loading import load
from mpipint.solver.running.run import Monitor, running

FIGURES = "price", "error_estimate", "delta", "gamma", "theta", "vega", "rho", "vanna", "volga"
PRICE, ESTIMATE, DELTA, GAMMA = range(4)
_VEGA = FIGURES.index("vega")
"""The figures before it are read off the grids, and the others come from bumps."""
_LEAST_VOL = 0.01
"""It sets the bump of a model whose volatility is 0."""


def in_bulk(requests: Sequence[Request], moves: Array) -> Array:
    """(requests, moves, FIGURES), with NaN for what is left to the general path.

    Where one grid cannot serve all the moves, each gets its own.
    """
    options = Options.of(requests)
    found = _answers(options, moves)
    if len(moves) > 1 and (left := np.isnan(found[:, 0, PRICE])).any():
        for k in range(len(moves)):
            found[left, k : k + 1] = _answers(options[left], moves[k : k + 1])
    return found


def _answers(options: Options, moves: Array) -> Array:
    answers = options.at_moves(moves).answers(FOR_SCENARIOS)[0].reshape(len(options), len(moves))
    figures = np.stack([answers[name] for name in FIGURES], axis=-1)
    is_wiped_out = options.terms["kept"] == 0  # by today's dividend, but a move may save it
    is_priced = (answers["is_priced"] > 0) & ~is_wiped_out[:, None]
    return np.where(is_priced[..., None], figures, np.nan)


def one_by_one(request: Request, moves: Array, resources: Resources, monitor: Monitor) -> Array:
    """(moves, FIGURES) by the general path, on one rank."""
    model, found = request.model, np.zeros((len(moves), len(FIGURES)))
    todays = [
        TimeZero(replace(request, model=model.with_spot(model.spot * move), tol=request.tolerance))
        for move in moves.tolist()
    ]
    by_contract = defaultdict(list)  # a move may knock the option in
    for k, today in enumerate(todays):
        if today.settled:
            found[k, :_VEGA] = _of_the_grid(today.reading(None), 0.0)
        else:
            by_contract[today.request.contract].append(k)
    for members in by_contract.values():
        try:
            found[members] = _solved(request, [todays[k] for k in members], resources, monitor)
        except (ConvergenceError, InputError):
            if len(members) == 1:
                raise
            found[members] = [_solved(request, [todays[k]], resources, monitor)[0] for k in members]
    return found


def _solved(
    request: Request, todays: Sequence[TimeZero], resources: Resources, monitor: Monitor
) -> Array:
    spots = [today.request.model.spot for today in todays]
    middle = todays[np.argsort(spots)[len(spots) // 2]].request
    ladder = Ladder(middle, resources, spots=spots if len(spots) > 1 else ())
    ladder.check()
    load(MPI.COMM_SELF, ladder.planner, ladder.mesh.chart.is_separable)
    found, is_held, refined = np.zeros((len(spots), len(FIGURES))), [], None
    with running(MPI.COMM_SELF, ladder.planner, monitor=monitor) as run:
        for k, today in enumerate(todays):
            target = Target(spots[k : k + 1], request.tolerance, price_alone=True)
            refined = refine(run, ladder, target, refined, with_surface=False)
            reading = today.reading(refined.reading)
            found[k, :_VEGA] = _of_the_grid(reading, refined.estimate or 0.0)
            is_held.append(not reading.exercised)
        assert refined
        if any(is_held):
            found[is_held, _VEGA:] = _by_bumps(request, todays, spots, refined)[is_held]
    return found


def _of_the_grid(reading: Reading, estimate: float) -> list[float]:
    return [reading.price, estimate, *(reading.greeks[name] for name in FIGURES[DELTA:_VEGA])]


def _by_bumps(
    request: Request, todays: Sequence[TimeZero], spots: Sequence[float], refined: Refinement
) -> Array:
    """Vega, rho, vanna and volga. An adjoint would serve only one spot."""
    model, spot = request.model, refined.ladder.request.model.spot
    step = VOL_BUMP * (model.volatility or _LEAST_VOL)
    centre = max(step - model.volatility, 0.0)
    # The rate moves the way that makes the holder wait, where the price is smooth.
    may_fall = getattr(model, "short_rate", None) != "cir"
    rate_step = RATE_BUMP * (request.contract.sign if may_fall else 1)
    models = [model.with_vol_moved(centre + side * step) for side in (-1, 0, 1)]
    models.append(models[1].moved("rate", None, rate_step))
    bumps = [Bump(f"bump {k}", each.with_spot(spot)) for k, each in enumerate(models)]
    readings = [
        [today.reading(reading) for today, reading in zip(todays, row, strict=True)]
        for row in refined.readings_at(spots, bumps)
    ]
    down, here, up, waiting = np.array([[x.price for x in row] for row in readings])
    deltas = np.array([[x.greeks["delta"] for x in row] for row in readings])
    volga = (up - 2 * here + down) / step**2
    vega = (up - down) / (2 * step) - centre * volga
    vanna = (deltas[2] - deltas[0]) / (2 * step)
    return np.column_stack([vega, (waiting - here) / rate_step, vanna, volga])
