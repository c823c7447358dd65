"""The compiled loops. None of them communicates, or needs MPI."""

import pkgutil
from importlib import import_module


def load_all() -> None:
    """Compile every kernel now, so that no run has to."""
    for module in pkgutil.iter_modules(__path__):
        import_module(f"{__name__}.{module.name}")
    import_module(f"{__name__}.jit").load()
