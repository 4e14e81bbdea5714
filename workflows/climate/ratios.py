"""How often the bounds of `rarity` hold the truth, on simulated regions that warm."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import xarray as xr
from scipy import special, stats

import pmdask
from pmdask.methods.registry import METHODS
from workflows.climate.common import Setup, markdown

_YEARS, _SITES, _CORRELATION = np.arange(1961, 2021), 20, 0.5
_WARMING, _SPREAD = 1.5, 0.4
#: The true periods of the events in the last year's climate.
_PERIODS = (5, 30)


def report(setup: Setup) -> Iterator[str]:
    regions, rng = 4 if setup.quick else 300, np.random.default_rng(1)
    covariate = xr.DataArray(np.linspace(0, 1, len(_YEARS)), {"year": _YEARS})
    sites = {"basin": np.arange(regions), "site": np.arange(_SITES)}
    slopes = xr.DataArray(rng.normal(_WARMING, _SPREAD, (regions, _SITES)), sites)
    own, shared = (rng.standard_normal((len(_YEARS), regions, size)) for size in (_SITES, 1))
    chances = special.ndtr(np.sqrt(1 - _CORRELATION) * own + np.sqrt(_CORRELATION) * shared)
    rows = []
    for method, shape in product(METHODS, (0.0,) if setup.quick else (-0.2, 0.0, 0.2)):
        truth = stats.genextreme(-shape)
        maxima = xr.DataArray(truth.ppf(chances), {"year": _YEARS, **sites}) + slopes * covariate
        result = pmdask.return_levels(
            maxima, [10], method=method, regions="basin", covariate=covariate, climate_values=[0, 1]
        )
        cells = []
        for period in _PERIODS:
            event = slopes + truth.isf(1 / period)
            found = pmdask.rarity(result, event).sel(climate=1)
            # An upper bound at the longest period is none, and so holds any larger ratio.
            longest = 0.999 * 4096 * (len(_YEARS) + 1)
            ratio = 1 / np.maximum(period * truth.sf(event), 1 / longest)
            held = [_held(found, "return_period", period), _held(found, "probability_ratio", ratio)]
            cells.append([*held, np.nanmedian(found["probability_ratio"] / ratio)])
        texts = [", ".join(f"{value:.2f}" for value in column) for column in np.transpose(cells)]
        rows.append([f"`{method}`", f"{shape:g}", *texts])
    yield "## The bounds of rarity"
    yield "Each cell is for events of {} and {} years in the last climate.".format(*_PERIODS)
    yield markdown(["method", "ξ", "period covered", "ratio covered", "median ratio ÷ true"], rows)


def _held(found: xr.Dataset, name: str, truth: np.ndarray | float) -> float:
    return float(((found[f"{name}_lower"] <= truth) & (found[f"{name}_upper"] >= truth)).mean())
