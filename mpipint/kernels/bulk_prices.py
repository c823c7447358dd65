"""Prices of many options, each on grids that double until it meets its tolerance."""

import math

import numpy as np

from mpipint.arrays import AnyArray, Array, Indices
from mpipint.kernels.bulk_adjoint import add_slopes, width
from mpipint.kernels.bulk_axes import AXIS, lay_out, missed_bumps
from mpipint.kernels.bulk_bumps import add_at_all_moves, add_rough_vegas
from mpipint.kernels.bulk_reading import EXERCISED, READING, is_clear
from mpipint.kernels.bulk_steps import solve
from mpipint.kernels.bulk_terms import Batch, Record, at_once, fields
from mpipint.kernels.estimates import TRUNCATION_SHARE, richardson, tail_exponent
from mpipint.kernels.jit import helper, kernel

ANSWER = fields("price error_estimate delta gamma theta vega rho vanna volga", "is_taken is_priced")
"""`is_taken` says whether exercise today is worth more than what the grids give."""
ALONE, FOR_A_SEARCH, FOR_SCENARIOS, WITH_GREEKS, WITH_ALL_GREEKS, WITH_SLOPES = range(6)
"""What is wanted besides the price: nothing; a vega that is good enough for Newton's method; all
of an answer at each move; delta, gamma and theta; vega and rho too; or all of `bulk_adjoint`."""

_GOOD, _FINER_IN_SPACE, _FINER_IN_BOTH = range(3)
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
_FINEST_FOR_GREEKS = np.array([0, 0, 2, 16, 16, 16])
"""By what is wanted: how far space is refined while the free boundary spoils the Greeks."""
_MOST_KEPT = 2**22
"""The unknowns of a grid whose slices an adjoint needs, with 64 bytes each."""


@helper
def _verdict(
    option: Record, wanted: int, missed: float, grids: AnyArray, size: Indices, answer: Record
) -> int:
    """Fill in the answer at one move, and say whether it needs finer grids."""
    base, coarse, fine = grids[_BASE], grids[_COARSE], grids[_FINE]
    in_time = grids[_MORE_STEPS].price - base.price
    change = richardson(coarse.price, fine.price) - richardson(base.price, coarse.price)
    parts = abs(in_time) + abs(coarse.price - base.price - in_time)
    share = _SHARE_WITH_TABLE if option.times else _SHARE
    smooth = 0.0 if fine.place == EXERCISED else math.hypot(_CHANGE * change, share * parts)
    if size[1] == 1 and option.end - option.first == 1 and not option.times:
        smooth *= _IF_SMOOTH
    erratic = math.hypot(_STAIRCASE * fine.staircase, _BUMPS * missed)
    answer.error_estimate = math.hypot(smooth, erratic) + TRUNCATION_SHARE * option.tolerance
    _extrapolate(coarse, fine, answer)
    is_inexact = not answer.error_estimate <= option.tolerance
    blurred = fine.staircase > 0 if fine.place == EXERCISED else not is_clear(coarse, fine)
    blurred = blurred and size[0] < _FINEST_FOR_GREEKS[wanted]
    if (is_inexact and smooth > erratic) or (blurred and size[0] >= 4 * size[1]):
        return _FINER_IN_BOTH
    return _FINER_IN_SPACE if is_inexact or blurred else _GOOD  # only nodes help if it is erratic


@helper
def _refine(verdict: int, grids: AnyArray, size: Indices) -> None:
    """Double the `size` of the base grid. Grids without steps are still to be solved."""
    size[0] *= 2
    if verdict == _FINER_IN_BOTH:
        size[1] *= 2
        for m in range(grids.shape[1]):
            in_time = grids[_MORE_STEPS, m].price - grids[_BASE, m].price
            grids[_MORE_STEPS, m].price = grids[_COARSE, m].price + in_time / 4
            grids[_BASE, m] = grids[_COARSE, m]
            grids[_COARSE, m] = grids[_FINE, m]
    for slot in range(len(grids)):
        if slot == _FINE or verdict == _FINER_IN_SPACE:
            grids[slot, 0].steps = 0


@helper
def _extrapolate(coarse: Record, fine: Record, answer: Record) -> None:
    answer.price = fine.price if fine.place == EXERCISED else richardson(coarse.price, fine.price)
    before = coarse if is_clear(coarse, fine) else fine
    answer.delta = richardson(before.delta, fine.delta)
    answer.gamma = richardson(before.gamma, fine.gamma)
    answer.theta = richardson(before.theta, fine.theta)


@helper
def _at_time_zero(option: Record, axis: Record, move: float, answer: Record) -> None:
    """Before any dividend of today, and with the right to exercise."""
    answer.delta *= option.kept
    answer.vanna *= option.kept
    answer.gamma *= option.kept**2
    if -option.tolerance < answer.gamma * (option.spot * axis.width) ** 2 < 0:  # noise
        answer.gamma = 0.0
    answer.is_taken = at_once(option, move) > max(answer.price, 0)
    if answer.is_taken:
        answer.price, answer.delta = at_once(option, move), 1.0 if option.sign > 0 else -option.kept
        answer.gamma = answer.theta = answer.vega = answer.rho = answer.vanna = answer.volga = 0.0
    answer.price = max(answer.price, 0.0)


@kernel
def price(batch: Batch, wanted: int) -> tuple[AnyArray, AnyArray, Array]:
    """An answer for each move of each option in turn, the readings of each option's last three
    grids at its first move, and any slopes.

    One that does not suit these grids, or does not meet its tolerance on them, is not priced.
    """
    count, moves = len(batch.options), len(batch.moves)
    answers, axes = np.zeros((count, moves), ANSWER), np.zeros(count, AXIS)
    grids, sizes = np.zeros((count, len(_SIZES), moves), READING), np.ones((count, 2), np.int64)
    waiting, widest = np.zeros(count, np.bool_), 0
    for n, option in enumerate(batch.options):
        tail = tail_exponent(max(option.spot, option.strike), option.tolerance)
        waiting[n] = lay_out(batch, option, tail, axes[n])
        widest = max(widest, width(option) if wanted == WITH_SLOPES else 0)
    slopes = np.zeros((count, widest))

    while waiting.any():
        some = _smallest(waiting, sizes)
        size = sizes[some[0]].copy()
        for slot, (finer_space, finer_time) in enumerate(_SIZES):
            unsolved = some[np.array([grids[n, slot, 0].steps == 0 for n in some])]
            found = solve(batch, axes, unsolved, finer_space * size[0], finer_time * size[1])
            for k, n in enumerate(unsolved):
                for m in range(moves):
                    grids[n, slot, m] = found[k, m]
        for n in some:
            own = ALONE if batch.options[n].price_only else wanted
            waiting[n] = _go_on(batch, n, axes[n], own, grids[n], sizes[n], answers[n])

        is_done = [answers[n, 0].is_priced > 0 and not batch.options[n].price_only for n in some]
        done = some[np.array(is_done)]
        if wanted == FOR_A_SEARCH:
            add_rough_vegas(batch, axes, done, 4 * size, grids[:, _FINE], answers)
        elif wanted == FOR_SCENARIOS:
            add_at_all_moves(batch, axes, done, size, grids, answers)
        elif wanted >= WITH_ALL_GREEKS:
            add_slopes(batch, axes, done, 4 * size, answers, slopes)

    for n, option in enumerate(batch.options):
        for m in range(moves):
            _at_time_zero(option, axes[n], batch.moves[m], answers[n, m])
    return answers.ravel(), grids[:, : _FINE + 1, 0], slopes


@helper
def _go_on(
    batch: Batch, n: int, axis: Record, wanted: int, grids: AnyArray, size: Indices, own: AnyArray
) -> bool:
    """Fill in an option's `own` answers, or refine its grids. Returns whether to solve them."""
    option, fine, verdict = batch.options[n], grids[_FINE, 0], _GOOD
    missed = missed_bumps(batch, option, axis, fine.intervals)
    for m in range(len(own)):
        verdict = max(verdict, _verdict(option, wanted, missed, grids[:, m], size, own[m]))
    if verdict == _GOOD:
        for answer in own:
            answer.is_priced = wanted < WITH_ALL_GREEKS or fine.intervals * fine.steps < _MOST_KEPT
        return False
    _refine(verdict, grids, size)
    return size[0] <= _FINEST_SPACE and size[1] <= _FINEST_TIME


@helper
def _smallest(waiting: AnyArray, sizes: AnyArray) -> Indices:
    """The waiting options that share the smallest size of grid."""
    numbers = np.flatnonzero(waiting)
    keys = np.array([sizes[n, 0] * (_FINEST_TIME + 1) + sizes[n, 1] for n in numbers])
    return numbers[keys == keys.min()]
