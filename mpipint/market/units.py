"""Whether some quotes make sense in the units that they are read in.

Units go wrong by factors of ten and more, so Black's formula without any rates is exact enough.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from mpipint.arrays import Array, Mask
from mpipint.market.quote_rows import Reading
from mpipint.pricing import black

_FEWEST = 3
"""Fewer quotes prove nothing."""
_FAR = 10
"""The factor beyond which a strike is nowhere near the spot."""
_ABSURD_VOL, _ABSURD_DEVIATION = 3.0, 1.0
"""Volatilities are absurd if they pass both. Before a squeeze, weekly options pass the first."""
_SLIVER, _NOTHING = 0.02, 2e-5
"""Absurd prices: as a part of the intrinsic value, and near the money as a part of the spot."""
_IN_THE_WINGS = 2.0
"""The value of |ln(K / S)| / √T from which vendors' volatilities are no guide."""
_AGREEMENT = 1.25
"""The factor within which a vendor's volatility agrees with the rough one here."""


@dataclass(frozen=True)
class Sample:
    """An entry for each quote. What a table does not give is NaN."""

    signs: Array
    spots: Array
    strikes: Array
    maturities: Array
    prices: Array
    vendors_vols: Array
    symbols_strikes: Array

    @classmethod
    def of(cls, readings: Sequence[Reading]) -> "Sample":
        rows = [
            (
                1 if quote.payoff == "call" else -1,
                number(quote.texts, "spot"),
                quote.strike,
                quote.maturity,
                quote.price or math.nan,
                number(texts, "implied_vol"),
                symbol.strike if symbol and symbol.is_occ else math.nan,
            )
            for quote, texts, symbol in readings
            if quote.payoff in ("call", "put")
        ]
        table = np.array(rows, float).reshape(-1, len(fields(cls)))
        sane = ((table[:, 1:4] > 1e-30) & (table[:, 1:4] < 1e30)).all(axis=1)
        return cls(*table[sane].clip(-1e30, 1e30).T)

    def scaled(self, name: str, scale: float | str) -> "Sample":
        factors = self.spots if isinstance(scale, str) else scale
        if name == "strike_scale":
            return replace(self, strikes=self.strikes * factors)
        return replace(self, prices=self.prices * factors)

    def absurdity(self) -> str:
        """What shows that the quotes as a whole cannot be right, if anything does."""
        priced, moneyness = self.prices > 0, self.strikes / self.spots
        by_symbols = self.strikes / np.where(self.symbols_strikes > 0, self.symbols_strikes, np.nan)
        if _most(by_symbols > _FAR, by_symbols > 0, 1):
            return f"the strikes are {np.nanmedian(by_symbols):g} times those in the symbols"
        if not len(moneyness) or self.agrees_with_vendor():
            return ""
        low, high, spot = self.strikes.min(), self.strikes.max(), np.median(self.spots)
        far = _FAR if len(moneyness) >= _FEWEST else _FAR**2
        if moneyness.min() > far or (len(moneyness) >= _FEWEST and moneyness.max() < 1 / far):
            return f"the strikes go from {low:g} to {high:g}, and the spot is {spot:g}"
        if _most(self.prices < _SLIVER * self._intrinsic, priced & self._is_deep):
            return "the options in the money cost next to nothing"
        near = priced & (abs(np.log(moneyness)) < 0.05)
        if near.any() and priced.sum() >= _FEWEST and all(self.prices[priced] < _NOTHING * spot):
            return f"no price is above {self.prices[priced].max():g}, and the spot is {spot:g}"
        high_vols = self._vols > np.maximum(_ABSURD_VOL, _ABSURD_DEVIATION / self.maturities**0.5)
        if _most(high_vols, priced) and not self.is_tight():
            return f"most prices need a volatility above {_ABSURD_VOL:.0%}, or have none"
        in_days = (self.maturities >= 5) & (self.maturities % 1 == 0) & (self._vols < 0.05)
        if _most(in_days, priced & (self._intrinsic == 0)) and self.maturities.min() >= 5:
            return "the maturities, which are years, look like days"
        return ""

    def is_tight(self) -> bool:
        """Whether the prices rest on the intrinsic value, as they do only in the right units."""
        deep = self._is_deep & (self.prices > 0)
        ratios = self.prices[deep] / self._intrinsic[deep]
        return bool(sum(ratios < 1.2) > 1 and np.mean(ratios > 0.8) > 0.8)

    def agrees_with_symbols(self) -> bool:
        return _most(np.isclose(self.strikes, self.symbols_strikes), self.symbols_strikes > 0, 1)

    def differs_from_vendor(self) -> bool:
        return self._comparable.sum() >= _FEWEST and not self.agrees_with_vendor()

    def agrees_with_vendor(self) -> bool:
        """Its volatilities may be fractions or percentages."""
        ours, theirs = self._vols, self.vendors_vols
        return any(
            _most((ours < _AGREEMENT * vols) & (vols < _AGREEMENT * ours), self._comparable, 1)
            for vols in (theirs, theirs / 100)
        )

    @cached_property
    def _comparable(self) -> Mask:
        """The nearer half of the quotes out of the money. Vendors differ most on the others."""
        distances = abs(np.log(self.strikes / self.spots)) / np.sqrt(self.maturities)
        given = (self.vendors_vols > 1e-3) & (self.prices > 0) & (self._intrinsic == 0)
        given &= distances < _IN_THE_WINGS
        return given & (distances <= np.median(distances[given])) if given.any() else given

    @cached_property
    def _intrinsic(self) -> Array:
        return np.maximum(self.signs * (self.spots - self.strikes), 0)

    @cached_property
    def _is_deep(self) -> Mask:
        return self._intrinsic > 0.02 * self.spots

    @cached_property
    def _vols(self) -> Array:
        """Huge for a price that no volatility reaches."""
        values = np.nan_to_num(self.prices) - self._intrinsic
        vols = black.implied_deviation(self.spots, self.strikes, values) / np.sqrt(self.maturities)
        return np.where(values >= np.minimum(self.spots, self.strikes), 1e9, vols)


def number(texts: Mapping[str, str], name: str) -> float:
    """NaN if there is none."""
    text = texts.get(name, "")
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        return math.nan


def _most(holds: Mask, among: Mask, fewest: int = _FEWEST) -> bool:
    return bool(among.sum() >= fewest and holds[among].mean() > 0.5)
