"""What a calibration gives back."""

import math
from dataclasses import dataclass, field
from typing import Any

from mpipint.finance.models import Model


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Calibration:
    """A model fitted to quotes. The same on every rank.

    model: with the fitted `parameters`, and the quotes' market. A rate or a yield that differs
        between expiries is a curve.
    standard_errors: infinite for a parameter that the quotes do not determine.
    rms_error: of the prices of the quotes that were `used`, without weights.
    quotes: a table with each quote's `model_price` and `miss`, or in `error` why it was left out.
    passes: how often all quotes were priced by the PDE.
    """

    model: Model
    parameters: dict[str, float]
    standard_errors: dict[str, float]
    rms_error: float
    used: int
    quotes: Any
    passes: int
    seconds: float
    _rows: list[dict[str, Any]] = field(default_factory=list)

    def __repr__(self) -> str:
        lines = [
            f" {name} = {value:.5g} +/- {self.standard_errors[name]:.2g}"
            for name, value in self.parameters.items()
        ]
        head = f"<Calibration: {self.model.name} on {self.used} of {len(self._rows)} quotes"
        return "\n".join([head, *lines, f" rms error {self.rms_error:.3g}>"])

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "model": self.model.name,
            "parameters": self.parameters,
            "standard_errors": _finite(self.standard_errors),
            "rms_error": self.rms_error,
            "used": self.used,
            "passes": self.passes,
            "seconds": self.seconds,
            "quotes": list(map(_finite, self._rows)),
        }


def _finite(values: dict[str, Any]) -> dict[str, Any]:
    return {
        name: None if isinstance(value, float) and not math.isfinite(value) else value
        for name, value in values.items()
    }
