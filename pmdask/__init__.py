"""Probability-matching return levels from large archives, on Dask."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pmdask._version import __version__
from pmdask.errors import InputError, PmdaskWarning, RunError, suggestion
from pmdask.status import Status

if TYPE_CHECKING:
    from pmdask.api.backtest import backtest as backtest
    from pmdask.api.demo import demo as demo
    from pmdask.api.export import export as export
    from pmdask.api.info import info as info
    from pmdask.api.ingest import ingest as ingest
    from pmdask.api.interpolate import interpolate as interpolate
    from pmdask.api.jobs import run as run
    from pmdask.api.jobs import update as update
    from pmdask.api.levels import return_levels as return_levels
    from pmdask.api.point import point as point
    from pmdask.api.predict import predict as predict
    from pmdask.api.rarity import rarity as rarity
    from pmdask.api.report import report as report
    from pmdask.api.studies import calibrate as calibrate
    from pmdask.api.studies import validate as validate

# Each is imported on first use, so that `pmdask --help` does not wait for Numba, Dask and xarray.
_OWN_MODULE = (
    *("backtest", "demo", "export", "info", "ingest"),
    *("interpolate", "point", "predict", "rarity", "report"),
)
_HOMES = {name: name for name in _OWN_MODULE} | {"run": "jobs", "update": "jobs"}
_HOMES |= {"return_levels": "levels", "calibrate": "studies", "validate": "studies"}
_MODULES = ("plot", "theory")

__all__ = ["InputError", "PmdaskWarning", "RunError", "Status", "__version__"]
__all__ += sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"pmdask.api.{_HOMES[name]}"), name)
    if name in _MODULES:
        return import_module(f"pmdask.{name}")
    raise AttributeError(f"module 'pmdask' has no attribute {name!r}.{suggestion(name, __dir__())}")


def __dir__() -> list[str]:
    return [*__all__, *_MODULES]
