"""What a calibration gives back."""

import math
from dataclasses import dataclass, field
from importlib import import_module
from statistics import fmean, median
from typing import Any

from mpipint.finance.models import Model

_WORST = 5


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Calibration:
    """A model fitted to quotes. The same on every rank.

    Attributes:
        model: With the fitted parameters, and the quotes' market. A rate or a yield that differs
            between expiries is a curve.
        parameters: Those that were fitted, by name. A local volatility has none but its table.
        standard_errors: By name; infinite for a parameter that the quotes do not determine.
        rms_error: Of the prices of the quotes that were used, without weights.
        used: The number of quotes that were fitted.
        quotes: A table with each one's `model_price` and `miss`, or in `error` why it was left out.
        passes: How often all quotes were priced.
        seconds: The wall time.
        futures: Whether the spot is a futures price. The model then has the rate as its yield.

    Example:
        >>> quotes = {"payoff": "put", "strike": [90, 100], "maturity": 1, "price": [1.9, 5.4]}
        >>> fit = mp.calibrate(quotes, "bs", spot=100, rate=0.03)
        >>> round(mp.price(mp.Contract("put", 95, 1), fit.model).price, 1)
        3.3
    """

    model: Model
    parameters: dict[str, float]
    standard_errors: dict[str, float]
    rms_error: float
    used: int
    quotes: Any
    passes: int
    seconds: float
    futures: bool = False
    _rows: list[dict[str, Any]] = field(default_factory=list)

    @property
    def inside(self) -> float | None:
        """The share of the used quotes out of the money whose `model_price` lies between bid and
        ask. None if none has a spread."""
        judged = [row for row in self._judged if row.get("ask", math.nan) > row.get("bid", 0)]
        inside = [row["bid"] <= row["model_price"] <= row["ask"] for row in judged]
        return fmean(inside) if inside else None

    def forward(self, maturity: Any) -> Any:
        """The forward price for a maturity or an array of them, in years or as dates."""
        return european().forwards(self.model, maturity)[()]

    def implied_vol(self, strike: Any, maturity: Any) -> Any:
        """The Black-Scholes volatility of the model's European option. Arrays broadcast.

        It is NaN where the option is worth under 5e-6 × spot. Each rank works alone.
        """
        return european().implied_vols(self.model, strike, maturity)[()]

    def __repr__(self) -> str:
        lines = [
            f" {name} = {value:.5g} +/- {self.standard_errors[name]:.2g}"
            for name, value in self.parameters.items()
        ]
        head = f"<Calibration: {self.model.name} on {self.used} of {len(self._rows)} quotes"
        inside = "" if self.inside is None else f"{self.inside:.1%} inside, "
        return "\n".join([head, *lines, f" {inside}rms error {self.rms_error:.3g}>"])

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        used = [row for row in self._rows if not row["error"]]
        in_spreads = all(math.isfinite(row["miss_in_spreads"]) for row in used)
        worst = sorted(used, key=lambda row: -abs(row["miss_in_spreads" if in_spreads else "miss"]))
        return {
            "model": self.model.name,
            "parameters": self.parameters,
            "standard_errors": _finite(self.standard_errors),
            "rms_error": self.rms_error,
            "used": self.used,
            "passes": self.passes,
            "seconds": self.seconds,
            "quotes": list(map(_finite, self._rows)),
            "spot": self.model.spot,
            "futures": self.futures,
            "inside": self.inside,
            "miss_in_spreads": _sizes([row["miss_in_spreads"] for row in self._judged]),
            "miss_in_vol": _sizes([row["model_vol"] - row["implied_vol"] for row in self._judged]),
            "worst": list(map(_finite, worst[:_WORST])),
        }

    @property
    def _judged(self) -> list[dict[str, Any]]:
        """The used quotes that are out of the money, or all used ones if there is none."""
        used = [row for row in self._rows if not row["error"]]
        return [row for row in used if row.get("out_of_the_money")] or used


def european() -> Any:
    """That module. A fit that was loaded may be the first to need MPI for it."""
    from mpipint.parallel import libraries

    libraries.start()
    return import_module("mpipint.market.calibration.european")


def _sizes(misses: list[float]) -> dict[str, float] | None:
    if not (sizes := [abs(miss) for miss in misses if math.isfinite(miss)]):
        return None
    rms = math.sqrt(fmean(size**2 for size in sizes))
    return {"median": median(sizes), "rms": rms, "largest": max(sizes)}


def _finite(values: dict[str, Any]) -> dict[str, Any]:
    return {
        name: None if isinstance(value, float) and not math.isfinite(value) else value
        for name, value in values.items()
    }
