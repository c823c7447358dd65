"""Prices of many options, each on grids that double until it meets its tolerance."""

import math

import numpy as np

from mpipint.arrays import AnyArray, Indices
from mpipint.kernels.bulk_axes import AXIS, lay_out, missed_bumps
from mpipint.kernels.bulk_reading import EXERCISED, READING, is_clear
from mpipint.kernels.bulk_steps import solve
from mpipint.kernels.bulk_terms import Batch, Record, fields
from mpipint.kernels.bulk_vegas import add_rough_vegas, add_vegas_and_rhos
from mpipint.kernels.estimates import TRUNCATION_SHARE, richardson, tail_exponent
from mpipint.kernels.jit import helper, kernel

ANSWER = fields("price error_estimate delta gamma theta vega rho", "is_priced")
ALONE, FOR_A_SEARCH, WITH_GREEKS, WITH_ALL_GREEKS = range(4)
"""What is wanted besides the price: nothing; a vega that is good enough for Newton's method; delta,
gamma and theta; or vega and rho too."""

_BASE, _COARSE, _FINE, _MORE_STEPS = range(4)
"""An option's grids: three that double, and the first of them with twice its steps."""
_SIZES = np.array([(1, 1), (2, 2), (4, 4), (1, 2)])
_FINEST_SPACE, _FINEST_TIME = 128, 32
_CHANGE, _SHARE, _STAIRCASE, _BUMPS = 1.0, 1 / 40, 2.0, 2.0
"""The weights in the error estimate. They were chosen on the tuning seeds of the tests."""
_SHARE_WITH_TABLE = 1 / 14
"""The kinks of a table leave an erratic error of second order."""
_IF_SMOOTH = 0.45
"""The part of the first two that counts on the coarsest grids, for a life without dates or a table.
There errors of fourth order outweigh the erratic ones."""
_FINEST_FOR_GREEKS = 16
"""Space is refined up to this factor while the free boundary spoils the Greeks."""


@helper
def _refine(
    option: Record, wanted: int, missed: float, grids: AnyArray, size: Indices, answer: Record
) -> None:
    """Fill in the answer, or else double the `size` of the base grid in space and perhaps time."""
    base, coarse, fine = grids[_BASE], grids[_COARSE], grids[_FINE]
    in_time = grids[_MORE_STEPS].price - base.price
    change = richardson(coarse.price, fine.price) - richardson(base.price, coarse.price)
    parts = abs(in_time) + abs(coarse.price - base.price - in_time)
    share = _SHARE_WITH_TABLE if option.times else _SHARE
    smooth = 0.0 if fine.place == EXERCISED else math.hypot(_CHANGE * change, share * parts)
    if size[1] == 1 and option.end - option.first == 1 and not option.times:
        smooth *= _IF_SMOOTH
    erratic = math.hypot(_STAIRCASE * fine.staircase, _BUMPS * missed)
    estimate = math.hypot(smooth, erratic) + TRUNCATION_SHARE * option.tolerance
    blurred = fine.staircase > 0 if fine.place == EXERCISED else not is_clear(coarse, fine)
    blurred = blurred and wanted >= WITH_GREEKS and size[0] < _FINEST_FOR_GREEKS
    if estimate <= option.tolerance and not blurred:
        _extrapolate(coarse, fine, answer)
        answer.error_estimate, answer.is_priced = estimate, 1
    elif (estimate > option.tolerance and smooth > erratic) or (blurred and size[0] >= 4 * size[1]):
        size *= 2
        grids[_MORE_STEPS].price = coarse.price + in_time / 4
        grids[_BASE] = grids[_COARSE]
        grids[_COARSE] = grids[_FINE]
        grids[_FINE].steps = 0
    else:  # only nodes help against erratic errors
        size[0] *= 2
        for grid in grids:
            grid.steps = 0


@helper
def _extrapolate(coarse: Record, fine: Record, answer: Record) -> None:
    answer.price = fine.price if fine.place == EXERCISED else richardson(coarse.price, fine.price)
    before = coarse if is_clear(coarse, fine) else fine
    answer.delta = richardson(before.delta, fine.delta)
    answer.gamma = richardson(before.gamma, fine.gamma)
    answer.theta = richardson(before.theta, fine.theta)


@helper
def _at_time_zero(option: Record, axis: Record, answer: Record) -> None:
    """Before any dividend of today, and with the right to exercise."""
    answer.delta *= option.kept
    answer.gamma *= option.kept**2
    if -option.tolerance < answer.gamma * (option.spot * axis.width) ** 2 < 0:  # noise
        answer.gamma = 0.0
    if option.at_once > max(answer.price, 0):
        answer.price, answer.delta = option.at_once, option.sign
        answer.gamma = answer.theta = answer.vega = answer.rho = 0.0
    answer.price = max(answer.price, 0.0)


@kernel
def price(batch: Batch, wanted: int) -> tuple[AnyArray, AnyArray]:
    """An answer for each option, and the readings of its last three grids.

    One that does not suit these grids, or does not meet its tolerance on them, is not priced.
    """
    count = len(batch.options)
    answers, axes = np.zeros(count, ANSWER), np.zeros(count, AXIS)
    grids, sizes = np.zeros((count, len(_SIZES)), READING), np.ones((count, 2), np.int64)
    waiting = np.zeros(count, np.bool_)
    for n, option in enumerate(batch.options):
        tail = tail_exponent(max(option.spot, option.strike), option.tolerance)
        waiting[n] = lay_out(batch, option, tail, axes[n])

    while waiting.any():
        some = _smallest(waiting, sizes)
        size = sizes[some[0]].copy()
        for slot, (finer_space, finer_time) in enumerate(_SIZES):
            unsolved = some[np.array([grids[n, slot].steps == 0 for n in some])]
            found = solve(batch, axes, unsolved, finer_space * size[0], finer_time * size[1])
            for k, n in enumerate(unsolved):
                grids[n, slot] = found[k]
        for n in some:
            missed = missed_bumps(batch, batch.options[n], axes[n], grids[n, _FINE].intervals)
            _refine(batch.options[n], wanted, missed, grids[n], sizes[n], answers[n])
            in_reach = sizes[n, 0] <= _FINEST_SPACE and sizes[n, 1] <= _FINEST_TIME
            waiting[n] = in_reach and not answers[n].is_priced

        held = some[
            np.array([answers[n].is_priced * (EXERCISED - grids[n, _FINE].place) > 0 for n in some])
        ]
        if wanted == FOR_A_SEARCH:
            add_rough_vegas(batch, axes, held, 4 * size, grids[:, _FINE], answers)
        elif wanted == WITH_ALL_GREEKS:
            add_vegas_and_rhos(batch, axes, held, 4 * size, grids[:, _FINE], answers)

    for n, option in enumerate(batch.options):
        _at_time_zero(option, axes[n], answers[n])
    return answers, grids[:, : _FINE + 1]


@helper
def _smallest(waiting: AnyArray, sizes: AnyArray) -> Indices:
    """The waiting options that share the smallest size of grid."""
    numbers = np.flatnonzero(waiting)
    keys = np.array([sizes[n, 0] * (_FINEST_TIME + 1) + sizes[n, 1] for n in numbers])
    return numbers[keys == keys.min()]
