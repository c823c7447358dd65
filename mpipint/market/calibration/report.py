"""What a fit says of each quote."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mpipint.arrays import Array, Indices
from mpipint.finance.models import Model
from mpipint.market.calibration import european
from mpipint.market.calibration.fitting import Fit
from mpipint.market.calibration.surrogate import Surrogate
from mpipint.market.chains import arbitrage
from mpipint.market.chains.quotes import ECHOED, Entry
from mpipint.market.chains.strips import implied_vols
from mpipint.parallel.farm import Farm
from mpipint.tables.writing import Answer

_NEAR = 3e-3
"""Within this of its quote's, the model's volatility needs no solve of its own."""


def columns(
    surrogate: Surrogate, fit: Fit, used: Indices, size: int, farm: Farm
) -> dict[str, Array]:
    """For a table of this `size`, in which the targets have the places `used`.

    A time value below its price's tolerance tells no volatility.
    """
    targets = surrogate.targets
    misses, spreads = fit.prices - targets.prices, targets.asks - targets.bids
    is_telling = fit.prices - targets.floors > surrogate.tolerances
    vols = np.where(is_telling, targets.vols_near(fit.prices), np.nan)
    is_far = is_telling & ~(abs(vols - targets.vols) < _NEAR)
    solved, _ = implied_vols(targets.strips, np.where(is_far, fit.prices, np.nan), farm)
    own = {
        "model_price": fit.prices,
        "miss": misses,
        "miss_in_spreads": misses / np.where(spreads > 0, spreads, np.nan),
        "implied_vol": targets.vols,
        "model_vol": np.where(is_far, solved, vols),
    }
    table = np.full((len(own), size), np.nan)
    table[:, used] = list(own.values())
    return dict(zip(own, table, strict=True))


def titles(numbers: Mapping[str, Array]) -> list[str]:
    return [*ECHOED, *numbers, "error"]


def rows(
    answer: Answer,
    entries: Sequence[Entry],
    numbers: Mapping[str, Array],
    errors: Sequence[str],
    vols: Mapping[str, Array],
    model: Model,
) -> list[dict[str, Any]]:
    """Add them to the answer, and return them for JSON. There they also have the bid and the ask,
    which the answer passes through under their own titles, and the `vols` of those."""
    marks = arbitrage.marks_of(arbitrage.offer_of(entry.line, entry.quote) for entry in entries)
    maturities = sorted(
        {e.quote.maturity for e, error in zip(entries, errors, strict=True) if not error}
    )
    forwards = dict(zip(maturities, european.forwards(model, maturities).tolist(), strict=True))
    values = np.column_stack(list(numbers.values())).tolist()
    lines, for_json, names = [], [], titles(numbers)
    for k, (entry, error) in enumerate(zip(entries, errors, strict=True)):
        quote, cells = entry.quote, [*entry.echo, *values[k], error]
        mark = marks.get(entry.line, {}).get(quote.payoff, "")
        lines.append((entry.line, [*cells, *entry.others, mark]))
        gain = forwards.get(quote.maturity, math.nan) - quote.strike
        further = {
            "arbitrage": mark,
            "bid": quote.bid,
            "ask": quote.ask,
            **{name: float(column[k]) for name, column in vols.items()},
            "out_of_the_money": gain <= 0 if quote.payoff == "call" else gain >= 0,
        }
        for_json.append(dict(zip(names, [str(entry.id), *cells[1:]], strict=True)) | further)
    answer.add(answer.packer(lines))
    return for_json
