"""Finding the quotes that are an arbitrage, whatever the model.

Prices must be monotone and convex in the strike, and no steeper than the payoff. American ones must
also grow with the maturity, and be at least what exercise pays. A linear programme finds the prices
that obey all this and stray least from the spreads. Those that stray are the ones to blame.
"""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from mpipint.arrays import Array, Indices, Mask
from mpipint.errors import ConvergenceError, InputError
from mpipint.finance.curve import Curve
from mpipint.market.chains.quote_rows import Quote
from mpipint.market.inputs.parsing import Reader

Marks = dict[int, dict[str, str]]
"""By the line of a quote and its payoff, what it contradicts."""

_SLACK = 5e-5
"""A lone price is taken to be right to this part of its strike."""
_BIASES = 30, 1 / 30
_ROUND_OFF = 1e-7
"""As a part of the typical strike."""


class Series(NamedTuple):
    """Options that can be compared. European ones of different maturities cannot."""

    market: tuple[str, str, float]
    """The asset, the valuation date and the spot."""
    payoff: str
    european_maturity: float | None


class Offer(NamedTuple):
    """Without a bid, that is 0. Without an ask, that is infinite."""

    line: float
    maturity: float
    strike: float
    bid: float
    ask: float
    steepest: float
    """The most that a unit of the strike can be worth today."""


def offer_of(line: int, quote: Quote) -> tuple[Series, Offer] | None:
    """None for a quote that cannot be read."""
    if not (quote.has_market and quote.payoff in ("put", "call") and 0 < quote.strike < math.inf):
        return None
    reader = Reader(quote.texts)
    try:
        spot = reader.amount("spot", quote.texts.get("spot", ""))
        rate = reader.read("zero_rates" if "zero_rates" in quote.texts else "rate")
    except (InputError, KeyError):
        return None
    lowest = min(rate.values) if isinstance(rate, Curve) else rate
    bid, ask = quote.bid, quote.ask
    if math.isnan(bid) and math.isnan(ask):
        bid, ask = quote.price - _SLACK * quote.strike, quote.price + _SLACK * quote.strike
    bid, ask = 0.0 if math.isnan(bid) else bid, math.inf if math.isnan(ask) else ask
    is_european = "european" in (quote.texts.get("exercise", "").lower(), reader.style_in_payoff())
    market = quote.underlying, quote.texts.get("valuation_date", ""), spot
    series = Series(market, quote.payoff, quote.maturity if is_european else None)
    steepest = math.exp(min(max(0, -lowest * quote.maturity), 10))
    return series, Offer(line, quote.maturity, quote.strike, bid, ask, steepest)


def marks_of(offers: Iterable[tuple[Series, Offer] | None]) -> Marks:
    gathered: dict[Series, array[float]] = defaultdict(lambda: array("d"))
    for series, offer in filter(None, offers):
        gathered[series].extend(offer)
    marks: Marks = defaultdict(dict)
    for series, numbers in gathered.items():
        for line, text in _blamed(series, np.reshape(numbers, (-1, len(Offer._fields)))):
            marks[int(line)][series.payoff] = text
    return dict(marks)


def _blamed(series: Series, offers: Array) -> list[tuple[float, str]]:
    sign, is_american = 1 if series.payoff == "call" else -1, series.european_maturity is None
    lines, _, strikes, _, asks, _ = offers.T
    free = is_american & (asks < sign * (series.market[-1] - strikes) - _ROUND_OFF * strikes)
    blamed = [(line, "too cheap for what exercise pays at once") for line in lines[free]]
    if len(others := offers[~free]) < 2:
        return blamed
    lines, maturities, strikes, bids, asks, steepest = others.T
    scale = np.median(strikes)
    options, which = np.unique(
        np.column_stack([maturities, -sign * strikes / scale]), axis=0, return_inverse=True
    )
    which, bids, asks = which.ravel(), bids / scale, asks / scale
    rules = _Rules.of(options[:, 0], options[:, 1], steepest.max())
    prices, binding = _fewest_strays(rules, which, bids, asks, maturities)
    involved = abs(rules.matrix).T
    in_time, in_strike = (involved @ (binding & (rules.in_time == x)) > 0 for x in (True, False))
    for fault, excess in (("dear", bids - prices[which]), ("cheap", prices[which] - asks)):
        for k in np.flatnonzero(excess > _ROUND_OFF):
            kinds = {"other strikes": in_strike[which[k]], "other expiries": in_time[which[k]]}
            rivals = " and ".join(kind for kind, counts in kinds.items() if counts)
            blamed.append((lines[k], f"too {fault} for the {rivals or 'same option elsewhere'}"))
    return blamed


class _Rules(NamedTuple):
    """matrix @ prices ≤ limits. The rows `in_time` compare maturities, and the others strikes."""

    matrix: Any
    limits: Array
    in_time: Mask

    @classmethod
    def of(cls, maturities: Array, y: Array, steepest: float) -> "_Rules":
        """For options sorted by maturity and then by y, a strike with which the payoff grows."""
        pairs = np.flatnonzero(maturities[1:] == maturities[:-1])
        triples = np.flatnonzero(maturities[2:] == maturities[:-2])
        upper = (y[triples + 1] - y[triples]) / (y[triples + 2] - y[triples])
        order = np.lexsort((maturities, y))
        same = y[order[1:]] == y[order[:-1]]

        def rows(*terms: tuple[Indices, Any]) -> Any:
            picks = sparse.identity(len(y), format="csr")
            return sum(sparse.diags(np.ones(len(k)) * weight) @ picks[k] for k, weight in terms)

        blocks = [
            rows((pairs, 1), (pairs + 1, -1)),
            rows((pairs, -1), (pairs + 1, 1)),
            rows((triples, upper - 1), (triples + 1, 1), (triples + 2, -upper)),
            rows((order[:-1][same], 1), (order[1:][same], -1)),
        ]
        kinds = np.repeat(range(len(blocks)), [block.shape[0] for block in blocks])
        limits = np.zeros(len(kinds))
        limits[kinds == 1] = steepest * (y[pairs + 1] - y[pairs])
        return cls(sparse.vstack(blocks, format="csr"), limits, kinds == 3)


def _fewest_strays(
    rules: _Rules, which: Indices, bids: Array, asks: Array, maturities: Array
) -> tuple[Array, Mask]:
    """One cheap quote makes its neighbours look dear, and the other way round. So each expiry
    takes the bias that leaves the fewest quotes to blame. A wide quote is the likelier to be stale.
    """
    spreads = np.where(np.isfinite(asks), asks - bids, 0)
    typical = max(float(np.median(spreads)), _SLACK)
    spreads = np.where(np.isfinite(asks), np.maximum(spreads, typical / 10), 10 * typical)
    expiries, trials, counts = np.unique(maturities, return_inverse=True)[1], [], []
    for bias in _BIASES:
        strays = np.zeros(len(which))
        for _ in range(2):  # a quote that strays anyway may as well go further
            costs = np.outer([bias, 1], typical / (spreads + strays))
            prices, _ = found = _nearest(rules, which, bids, asks, costs)
            strays = np.maximum(bids - prices[which], prices[which] - asks).clip(0)
            if (strays > _ROUND_OFF).sum() <= 1:
                return found
        trials.append((costs, found))
        counts.append(np.bincount(expiries, strays > _ROUND_OFF))
    best = np.argmin(counts, axis=0)[expiries]
    if (best == best[0]).all():
        return trials[best[0]][1]
    return _nearest(rules, which, bids, asks, np.choose(best, [costs for costs, _ in trials]))


def _nearest(
    rules: _Rules, which: Indices, bids: Array, asks: Array, costs: Array
) -> tuple[Array, Mask]:
    """A price for each option, and the rules that keep them from the quotes, `which` are of those.

    A price is its quote's own point in the spread, plus an excess, less a shortfall. The two
    rows of `costs` are for those.
    """
    count, options = len(which), rules.matrix.shape[1]
    prices = np.zeros(options)
    prices[which] = np.where(np.isfinite(asks), (bids + asks) / 2, bids)
    inside = (bids <= prices[which]) & (prices[which] <= asks)
    if inside.all() and (rules.matrix @ prices <= rules.limits + _ROUND_OFF).all():
        return prices, np.zeros(len(rules.limits), bool)
    one = sparse.identity(count, format="csr")
    picks = sparse.identity(options, format="csr")[which]
    unbounded = np.tile([0, np.inf], (options + 2 * count, 1))
    found = linprog(
        np.concatenate([np.zeros(options + count), *costs]),
        sparse.hstack([rules.matrix, sparse.csr_matrix((len(rules.limits), 3 * count))]),
        rules.limits,
        sparse.hstack([picks, -one, -one, one]),
        np.zeros(count),
        np.insert(unbounded, options, np.column_stack([bids, asks]), axis=0),
    )
    if not found.success:
        raise ConvergenceError(f"the search for arbitrage failed: {found.message}")
    return found.x[:options], found.ineqlin.marginals < -_ROUND_OFF
