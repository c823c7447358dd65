"""Whether some quotes make sense in the units that they are read in.

Units go wrong by factors of ten and more, so Black's formula with flat rates is exact enough.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from mpipint.analytic import black
from mpipint.arrays import Array, Mask
from mpipint.market.chains.quote_rows import Reading
from mpipint.market.inputs import vendors
from mpipint.market.inputs.terms import number

FEWEST = 3
"""Fewer quotes prove nothing."""
_FAR_ABOVE, _FAR_BELOW, _FAR_FOR_FEW = 5, 0.1, 100
"""The ratios of a strike to the spot beyond which it is nowhere near."""
_ABSURD_VOL, _ABSURD_DEVIATION = 3.0, 1.0
"""Volatilities are absurd if they pass both. Before a squeeze, weekly options pass the first."""
_SLIVER, _NOTHING = 0.02, 2e-5
"""Absurd prices: as a part of the intrinsic value, and at the money as a part of the spot."""
_IN_THE_WINGS = 2.0
"""The value of |ln(K / S)| / √T from which vendors' volatilities are no guide."""
_AGREEMENT = 1.25
"""The factor within which a vendor's volatility agrees with the rough one here."""
_STEEP, _FLATTER = 0.25, 3
"""An `unevenness` above the first is suspect if other units divide it by the second."""


@dataclass(frozen=True)
class Sample:
    """An entry for each quote. What a table does not give is NaN."""

    signs: Array
    spots: Array
    strikes: Array
    maturities: Array
    prices: Array
    rates: Array
    yields: Array
    vendors_vols: Array
    symbols_strikes: Array

    @classmethod
    def of(cls, readings: Sequence[Reading]) -> "Sample":
        rows = [
            (
                1 if quote.payoff == "call" else -1,
                number(quote.texts.get("spot", "")),
                quote.strike,
                quote.maturity,
                quote.price or math.nan,
                number(quote.texts.get("rate", "")),
                number(quote.texts.get("rate" if "model" in quote.texts else "dividend_yield", "")),
                number(texts.get("implied_vol", "")),
                symbol.strike if symbol and symbol.is_occ and symbol.strike else math.nan,
            )
            for quote, texts, symbol in readings
            if quote.payoff in ("call", "put")
        ]
        table = np.array(rows, float).reshape(-1, len(fields(cls)))
        sane = ((table[:, 1:4] > 1e-30) & (table[:, 1:4] < 1e30)).all(axis=1)
        return cls(*table[sane].clip(-1e30, 1e30).T)

    def scales(self) -> list[dict[str, Any]]:
        """The other units that the table may be in."""
        found: list[dict[str, Any]] = [{"price_scale": scale} for scale in vendors.PRICE_SCALES]
        wanted = np.where(self.symbols_strikes > 0, self.symbols_strikes, self.spots)
        if len(wanted) and (power := round(np.median(np.log10(wanted / self.strikes)))):
            scale = float(f"1e{power}")
            found = [{"strike_scale": scale}, {"strike_scale": scale, "price_scale": scale}, *found]
        return found

    def scaled(self, strike_scale: float = 1.0, price_scale: float | str = 1.0) -> "Sample":
        factors = self.spots if isinstance(price_scale, str) else price_scale
        return replace(self, strikes=self.strikes * strike_scale, prices=self.prices * factors)

    def absurdity(self) -> str:
        """What shows that the quotes as a whole cannot be right, if anything does."""
        priced, moneyness = self.prices > 0, self.strikes / self.spots
        by_symbols = self.strikes / self.symbols_strikes
        if _most(abs(np.log10(by_symbols)) > 0.9, by_symbols > 0, 1):
            return f"the strikes are {np.nanmedian(by_symbols):g} times those in the symbols"
        if not len(moneyness) or self._agrees_with_vendor():
            return ""
        low, high, spot = self.strikes.min(), self.strikes.max(), np.median(self.spots)
        is_far = moneyness.min() > _FAR_ABOVE or moneyness.max() < _FAR_BELOW
        if is_far and (len(moneyness) >= FEWEST or moneyness.min() > _FAR_FOR_FEW):
            return f"the strikes go from {low:g} to {high:g}, and the spot is {spot:g}"
        if _most(self.prices < _SLIVER * self._intrinsic, priced & self._is_deep):
            return "the options in the money cost next to nothing"
        at_the_money = priced & (self._distances < 0.05)
        if priced.sum() >= FEWEST and _most(self.prices < _NOTHING * spot, at_the_money, 1):
            return "the options at the money cost next to nothing"
        high_vols = self._vols > np.maximum(_ABSURD_VOL, _ABSURD_DEVIATION / self.maturities**0.5)
        if _most(high_vols, priced) and not self.is_tight():
            return f"most prices need a volatility above {_ABSURD_VOL:.0%}, or have none"
        if high_vols[self._is_out].any() and self._is_out.sum() >= FEWEST:
            smaller = (self.scaled(price_scale=scale) for scale in vendors.CONTRACTS)
            if any(other.is_far_more_even(self) for other in smaller):
                return f"the volatilities rise above {_ABSURD_VOL:.0%} towards the money"
        return ""

    def looks_like_days(self) -> bool:
        """Whether whole numbers of years are odd, and so many days give ordinary volatilities."""
        if not all((self.maturities >= 5) & (self.maturities % 1 == 0)):
            return False
        in_days = replace(self, maturities=self.maturities / 365)
        is_odd = (self._vols < 0.05) | (self.maturities >= 20)
        return _most(is_odd & (in_days._vols < 1), self._is_out)

    def is_tight(self) -> bool:
        """Whether the prices rest on the intrinsic value, as they do only in the right units."""
        deep = self._is_deep & (self.prices > 0)
        ratios = self.prices[deep] / self._intrinsic[deep]
        return bool(sum(ratios < 1.2) > 1 and np.mean(ratios > 0.8) > 0.8)

    def is_proved(self, given: "Sample") -> bool:
        """Whether the table bears these units out, against those that it was `given` in."""
        if not given.absurdity():
            return given.differs_from_vendor() and self._agrees_with_vendor()
        has_same_prices = np.array_equal(self.prices, given.prices, equal_nan=True)
        as_in_symbols = _most(
            np.isclose(self.strikes, self.symbols_strikes), self.symbols_strikes > 0, 1
        )
        return self._agrees_with_vendor() or self.is_tight() or (as_in_symbols and has_same_prices)

    def differs_from_vendor(self) -> bool:
        return self._comparable.sum() >= FEWEST and not self._agrees_with_vendor()

    def is_far_more_even(self, other: "Sample") -> bool:
        return math.inf > other.unevenness > max(_STEEP, _FLATTER * self.unevenness)

    @cached_property
    def unevenness(self) -> float:
        """The standard deviation of the logarithms of the volatilities out of the money."""
        vols = self._vols[self._is_out]
        return float(np.std(np.log(vols))) if len(vols) > FEWEST else math.inf

    def _agrees_with_vendor(self) -> bool:
        """Its volatilities may be fractions or percentages."""
        ours, theirs = self._vols, self.vendors_vols
        return any(
            _most((ours < _AGREEMENT * vols) & (vols < _AGREEMENT * ours), self._comparable, 1)
            for vols in (theirs, theirs / 100)
        )

    @cached_property
    def _comparable(self) -> Mask:
        """The nearer half of the quotes out of the money. Vendors differ most on the others."""
        distances = self._distances
        given = (self.vendors_vols > 1e-3) & self._is_out & (distances < _IN_THE_WINGS)
        return given & (distances <= np.median(distances[given])) if given.any() else given

    @cached_property
    def _distances(self) -> Array:
        return abs(np.log(self.strikes / self.spots)) / np.sqrt(self.maturities)

    @cached_property
    def _intrinsic(self) -> Array:
        return np.maximum(self.signs * (self.spots - self.strikes), 0)

    @cached_property
    def _is_out(self) -> Mask:
        return (self._intrinsic == 0) & (self.prices > 0)

    @cached_property
    def _is_deep(self) -> Mask:
        return self._intrinsic > 0.02 * self.spots

    @cached_property
    def _vols(self) -> Array:
        """Huge for a price that no volatility reaches."""
        growth, payout = (
            np.exp((np.nan_to_num(rates) * self.maturities).clip(-5, 5))
            for rates in (self.rates, self.yields)
        )
        forwards = self.spots * growth / payout
        intrinsic = np.maximum(self.signs * (forwards - self.strikes), 0)
        values = np.nan_to_num(self.prices) * growth - intrinsic
        vols = black.implied_deviation(forwards, self.strikes, values) / np.sqrt(self.maturities)
        return np.where(values >= np.minimum(forwards, self.strikes), 1e9, vols)


def _most(holds: Mask, among: Mask, fewest: int = FEWEST) -> bool:
    return bool(among.sum() >= fewest and holds[among].mean() > 0.5)
