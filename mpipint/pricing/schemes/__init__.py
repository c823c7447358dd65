"""How each model becomes a PDE on a grid."""

from typing import Any

from mpipint.finance.contract import Contract
from mpipint.finance.models import Model
from mpipint.pricing.schemes.base import Scheme
from mpipint.pricing.schemes.black_scholes import BlackScholesScheme
from mpipint.pricing.schemes.heston import HestonScheme
from mpipint.pricing.schemes.jump_models import BatesScheme, KouScheme, MertonScheme
from mpipint.pricing.schemes.local_vol import CEVScheme, LocalVolScheme
from mpipint.pricing.schemes.multi_asset import MultiAssetScheme
from mpipint.pricing.schemes.ridges import RidgeScheme, has_ridges
from mpipint.pricing.schemes.two_asset import TwoAssetScheme

SCHEMES: dict[str, type[Scheme[Any]]] = {
    "bs": BlackScholesScheme,
    "black": BlackScholesScheme,
    "heston": HestonScheme,
    "merton": MertonScheme,
    "kou": KouScheme,
    "bates": BatesScheme,
    "cev": CEVScheme,
    "local-vol": LocalVolScheme,
    "two-asset": TwoAssetScheme,
    "multi-asset": MultiAssetScheme,
}


def scheme_for(contract: Contract, model: Model) -> type[Scheme[Any]]:
    return RidgeScheme if has_ridges(contract, model) else SCHEMES[model.name]
