"""A pickle names the module of each class, and two classes that users get have moved since."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

_MOVED = {"mpipint.market.calibrated": "Calibration", "mpipint.market.implied": "ImpliedVol"}
_NOW_IN = {"Calibration": "calibration.calibrated", "ImpliedVol": "chains.implied"}


class _OldModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name != _MOVED[self.__name__]:
            raise AttributeError(name)
        return getattr(import_module(f"mpipint.market.{_NOW_IN[name]}"), name)


def keep_old_modules() -> None:
    sys.modules.update({name: _OldModule(name) for name in _MOVED})
