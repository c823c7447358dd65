"""How many frequencies a window has, and how its transform is split. This needs no SciPy."""

_SINGLE_STAGE, _RADIX_LIMIT, _DEAREST_PRODUCTS = 32, 64, 200
"""A transform of up to 32 steps is one matrix product. A longer one is two, unless their orders add
up to over 200, where SciPy's FFT is faster."""


def skew_radix(steps: int, alpha: float) -> int | None:
    """How to split the transform of a window that can use a negative α; None if it uses |α|.

    The two stages multiply by real matrices of order steps/radix, which is even, and 2·radix.
    """
    if alpha > 0 or steps % 2:
        return None
    if steps <= _SINGLE_STAGE:
        return 1
    costs = {r: steps // r + 2 * r for r in range(2, _RADIX_LIMIT) if steps % (2 * r) == 0}
    affordable = [radix for radix, cost in costs.items() if cost <= _DEAREST_PRODUCTS]
    return min(affordable, key=costs.__getitem__, default=None)


def frequency_count(steps: int, alpha: float) -> int:
    """The number of Step (b) systems in a window."""
    return steps // 2 if skew_radix(steps, alpha) else steps // 2 + 1
