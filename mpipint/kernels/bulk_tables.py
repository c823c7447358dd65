"""An option's table of local volatilities: linear in time and spot, and constant past its edges."""

import math
from typing import NamedTuple

import numpy as np

from mpipint.arrays import Array
from mpipint.kernels.bulk_terms import Batch, Record
from mpipint.kernels.jit import helper


class Table(NamedTuple):
    times: Array
    spots: Array
    vols: Array
    shift: float
    """What is added to all the volatilities."""


@helper
def table_of(batch: Batch, option: Record) -> Table:
    """Without the rows that come too late to matter. It is empty if the option has none."""
    data, times, spots = batch.tables[option.table :], option.times, option.spots
    used = min(np.searchsorted(data[:times], option.maturity) + 1, times)
    vols = data[times + spots : times + spots + used * spots].reshape(used, spots)
    return Table(data[:used], data[times : times + spots], vols, option.vol)


class Smiles(NamedTuple):
    """Two rows of a table at some `prices`, kept from one time step to the next."""

    prices: Array
    vols: Array
    rows: Array
    """Which rows they are. An even one comes first."""


@helper
def smiles_at(prices: Array) -> Smiles:
    return Smiles(prices, np.empty((2, len(prices))), np.full(2, -1.0))


@helper
def _smile(table: Table, smiles: Smiles, row: int) -> Array:
    vols = smiles.vols[row % 2]
    if smiles.rows[row % 2] != row:
        smiles.rows[row % 2] = row
        spots, own, cell = table.spots, table.vols[row], 0
        for i, price in enumerate(smiles.prices):
            while cell < len(spots) - 1 and spots[cell + 1] <= price:
                cell += 1
            while cell > 0 and spots[cell] > price:
                cell -= 1
            vols[i] = own[cell] + table.shift
            if spots[0] < price < spots[-1]:
                slope = (own[cell + 1] - own[cell]) / (spots[cell + 1] - spots[cell])
                vols[i] += slope * (price - spots[cell])
    return vols


@helper
def integrate(table: Table, smiles: Smiles, early: float, late: float, variances: Array) -> None:
    """The exact integral of σ² between two times, at the smiles' prices."""
    times = table.times
    variances[:] = 0.0
    row = int(np.searchsorted(times, late))
    while late > early:
        before, after = max(row - 1, 0), min(row, len(times) - 1)
        start = max(early, times[before]) if row else early
        length, gap = late - start, max(times[after] - times[before], 1e-300)
        a = (start - times[before]) / gap if after > before else 0.0
        b = (late - times[before]) / gap if after > before else 0.0
        first, second = _smile(table, smiles, before), _smile(table, smiles, after)
        of_product, of_square = length * (a + b), length * (a * a + a * b + b * b) / 3
        for i in range(len(variances)):
            rise = second[i] - first[i]
            variances[i] += first[i] * (length * first[i] + of_product * rise) + of_square * rise**2
        late, row = start, row - 1


@helper
def extremes(table: Table, low: float, high: float, maturity: float) -> tuple[float, float, float]:
    """Between two prices or next to them: the least volatility at any time, and bounds on the root
    mean square of the volatility along any path."""
    first = max(np.searchsorted(table.spots, low, side="right") - 1, 0)
    end = min(np.searchsorted(table.spots, high) + 1, len(table.spots))
    lowest, least, most, time = np.inf, 0.0, 0.0, 0.0
    before = (
        table.vols[0, first:end].min() + table.shift,
        table.vols[0, first:end].max() + table.shift,
    )
    for row in range(len(table.times) + 1):
        vols = table.vols[min(row, len(table.times) - 1), first:end]
        now = vols.min() + table.shift, vols.max() + table.shift
        until = min(max(table.times[row], 0.0), maturity) if row < len(table.times) else maturity
        least += (until - time) * min(before[0], now[0]) ** 2
        most += (until - time) * max(before[1], now[1]) ** 2
        lowest, before, time = min(lowest, now[0]), now, until
    return lowest, math.sqrt(least / maturity), math.sqrt(most / maturity)
