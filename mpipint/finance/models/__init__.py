"""Market models. Rates, yields and volatilities are continuous, per year, and fractions."""

from mpipint.finance.models.bachelier import Bachelier
from mpipint.finance.models.base import MOST_VARIABLES, Model
from mpipint.finance.models.black_scholes import Black, BlackScholes
from mpipint.finance.models.cev import CEV
from mpipint.finance.models.diffusion import Diffusion
from mpipint.finance.models.heston import Heston
from mpipint.finance.models.jump_diffusions import Bates, Kou, Merton
from mpipint.finance.models.local_vol import LocalVol
from mpipint.finance.models.one_asset import QUANTO, OneAsset
from mpipint.finance.models.sabr import SABR
from mpipint.finance.models.several_assets import MultiAsset, TwoAsset

__all__ = [
    "CEV",
    "MODELS",
    "MOST_VARIABLES",
    "QUANTO",
    "SABR",
    "Bachelier",
    "Bates",
    "Black",
    "BlackScholes",
    "Diffusion",
    "Heston",
    "Kou",
    "LocalVol",
    "Merton",
    "Model",
    "MultiAsset",
    "OneAsset",
    "TwoAsset",
]

MODELS: dict[str, type[Model]] = {
    model.name: model
    for model in (
        *(BlackScholes, Black, Heston, Merton, Kou, Bates, CEV, LocalVol, TwoAsset, MultiAsset),
        *(SABR, Bachelier),
    )
}
"""Those that flags and books can name."""
