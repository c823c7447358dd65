"""Barriers on the price of one asset."""

import math
from typing import NamedTuple


class Barrier(NamedTuple):
    """It is touched when the price falls to `below` or rises to `above`.

    The option then begins if it `knocks_in`, and otherwise ends.
    """

    knocks_in: bool
    below: float = -math.inf
    above: float = math.inf

    def is_touched_at(self, price: float) -> bool:
        return not self.below < price < self.above
