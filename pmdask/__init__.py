"""Probability-matching return levels from large archives, on Dask."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pmdask._version import __version__
from pmdask.errors import InputError, PmdaskWarning

if TYPE_CHECKING:
    from pmdask.api.jobs import run, update
    from pmdask.methods.arrays import predict
    from pmdask.pipeline.lazy import return_levels
    from pmdask.pipeline.rarity import rarity

__all__ = [
    "InputError",
    "PmdaskWarning",
    "__version__",
    "predict",
    "rarity",
    "return_levels",
    "run",
    "update",
]

# Imported on first use, so that `pmdask --help` does not wait for Numba, Dask and xarray.
_HOMES = {
    "predict": "pmdask.methods.arrays",
    "rarity": "pmdask.pipeline.rarity",
    "return_levels": "pmdask.pipeline.lazy",
    "run": "pmdask.api.jobs",
    "update": "pmdask.api.jobs",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    if name in ("plot", "theory"):
        return import_module(f"pmdask.{name}")
    raise AttributeError(f"module 'pmdask' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
