"""Where the first release's grids for Black-Scholes and Heston differ from today's."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from mpipint.arrays import Array
from mpipint.finance.models import Heston
from mpipint.pde.assemble import Assembler
from mpipint.pde.conditions.dividend import Dividend
from mpipint.pde.discretisation import Discretisation
from mpipint.pde.life import Life
from mpipint.pde.mesh import Mesh
from mpipint.pde.meshes.asset_axis import AssetDesign, PriceRange
from mpipint.pde.meshes.heston import HestonSpread
from mpipint.pde.meshes.margins import Aim
from mpipint.pde.meshes.spread import LognormalSpread
from mpipint.space.differences import central
from mpipint.space.stencil import Entry


def mesh(life: Life, aim: Aim) -> Mesh:
    spread = _HestonSpread if isinstance(life.model, Heston) else LognormalSpread
    return _AssetDesign(spread(life, aim)).mesh()


class _HestonSpread(HestonSpread):
    crowding = 0.5


class _AssetDesign(AssetDesign):
    def may_follow_dividends(self) -> bool:
        return True

    def scattered(self, scatter: float, price: float, length: float) -> float:
        return 0.0

    def is_remote(self, kink: float, prices: PriceRange) -> bool:
        return False


class _FourCorners(Assembler):
    def mixed(
        self, ys: Sequence[Array], key: tuple[int, int, int], covariance: Any
    ) -> Iterator[Entry]:
        first, second = (central(y)[0] for y in ys)
        for i, j in product(range(3), repeat=2):
            yield (i - 1, j - 1), covariance * np.outer(first[i], second[j])


class _UnroundedDividend(Dividend):
    def landing(self, prices: Array) -> Array:
        return np.maximum(self.date.after(prices), 0)


class FirstDiscretisation(Discretisation):
    assembler, dividend = _FourCorners, _UnroundedDividend
