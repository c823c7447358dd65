"""Choosing a mesh. Any model gets one from a survey of its paths, and some have a tuned design."""

from mpipint.finance.models import MultiAsset, TwoAsset
from mpipint.pde.life import Life
from mpipint.pde.mesh import Mesh
from mpipint.pde.meshes import baskets, ridges, two_assets
from mpipint.pde.meshes.asset_axis import AssetDesign
from mpipint.pde.meshes.heston import HestonSpread
from mpipint.pde.meshes.local_vol import LocalSpread
from mpipint.pde.meshes.margins import Aim
from mpipint.pde.meshes.spread import LognormalSpread, Spread
from mpipint.pde.meshes.survey import Survey

_SPREADS: dict[str, type[Spread]] = {
    **dict.fromkeys(("bs", "black", "merton", "kou"), LognormalSpread),
    **dict.fromkeys(("heston", "bates"), HestonSpread),
    **dict.fromkeys(("cev", "local-vol"), LocalSpread),
}


def design(life: Life, aim: Aim) -> Mesh:
    """A mesh without its spans."""
    model = life.model
    if isinstance(model, TwoAsset) and life.contract.is_vanilla:
        return two_assets.mesh(life, aim)
    if isinstance(model, MultiAsset) and life.contract.is_vanilla:
        return ridges.mesh(life, aim) or baskets.mesh(life, aim)
    if (spread := _SPREADS.get(model.name)) and spread.describes(model):
        return AssetDesign(spread(life, aim)).mesh()
    return Survey(life, aim).mesh()
