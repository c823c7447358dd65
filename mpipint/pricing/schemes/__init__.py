"""How each model becomes a PDE on a grid."""

from typing import Any

from mpipint.pricing.schemes.base import Scheme
from mpipint.pricing.schemes.black_scholes import BlackScholesScheme
from mpipint.pricing.schemes.heston import HestonScheme
from mpipint.pricing.schemes.two_asset import TwoAssetScheme

SCHEMES: dict[str, type[Scheme[Any]]] = {
    "bs": BlackScholesScheme,
    "heston": HestonScheme,
    "two-asset": TwoAssetScheme,
}
