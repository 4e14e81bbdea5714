"""The expected pinball loss of a level, in closed form, for a GEV or a GPD."""

import numpy as np
from scipy import special

from pmdask.common.arrays import Floats

#: The formula of the GEV divides by ξ. Rounding costs about as much here as the change of ξ does.
_FLATTEST_SHAPE = 1e-7


def expected_loss(dist: str, shapes: Floats, levels: Floats, periods: Floats) -> Floats:
    """The mean of (x − q)⁺ + (q − x) / T at location 0 and scale 1. It has none for ξ ≥ 1."""
    shapes = np.where(np.abs(shapes) < _FLATTEST_SHAPE, _FLATTEST_SHAPE, shapes)
    shapes = np.where(shapes < 1, shapes, np.nan)
    with np.errstate(divide="ignore", over="ignore"):
        rate = np.exp(-np.log1p(np.maximum(shapes * levels, -1)) / shapes)
    if dist == "gev":
        whole = special.gamma(1 - shapes)
        mean, chance = (whole - 1) / shapes, -np.expm1(-rate)
        excess = (whole * special.gammainc(1 - shapes, rate) - chance) / shapes - levels * chance
    else:
        mean = 1 / (1 - shapes)
        excess = np.where(levels < 0, mean - levels, mean * np.minimum(rate, 1) ** (1 - shapes))
    return np.asarray(excess + (levels - mean) / periods)
