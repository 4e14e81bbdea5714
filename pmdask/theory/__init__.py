"""The mathematics of the paper, on plain arrays.

McRobie, A. (2013). Probability-Matching Predictors for Extreme Extremes.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pmdask.theory.densities import (
        density,
        exceedance_integrand,
        exceedance_probability,
        log_density,
    )
    from pmdask.theory.elemental import elemental_estimate
    from pmdask.theory.exponents import bounded_exponent, heavy_exponent, moderating_exponents
    from pmdask.theory.lauricella import lauricella_fd
    from pmdask.theory.limits import (
        bounded_level,
        exponential_level,
        heavy_level,
        interpolated_level,
        moderated_bounded_level,
        moderated_heavy_level,
        power_law_exponents,
        uniform_level,
    )

__all__ = [
    "bounded_exponent",
    "bounded_level",
    "density",
    "elemental_estimate",
    "exceedance_integrand",
    "exceedance_probability",
    "exponential_level",
    "heavy_exponent",
    "heavy_level",
    "interpolated_level",
    "lauricella_fd",
    "log_density",
    "moderated_bounded_level",
    "moderated_heavy_level",
    "moderating_exponents",
    "power_law_exponents",
    "uniform_level",
]

# Imported on first use, so that a job which needs only the exponents loads nothing else.
_MODULES = ("exponents", "elemental", "limits", "lauricella", "densities")


def __getattr__(name: str) -> Any:
    if name in __all__:
        for module in _MODULES:
            if found := getattr(import_module(f"{__name__}.{module}"), name, None):
                return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
