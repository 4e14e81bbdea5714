"""fitdistcp's GEV with a predictor, beside pmdask on German heat.

Install it with `pip install fitdistcp==0.1.1`. Without it, this comparison is skipped.
"""

import importlib
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr

from workflows.climate.common import Setup, markdown
from workflows.climate.splits import GERMAN_HEAT, PERIODS, Sample, cell

Peer = Callable[..., dict[str, Any]]

_KINDS = {"fitdistcp, calibrated": "cp_quantiles", "fitdistcp, maximum likelihood": "ml_quantiles"}
_FRANKFURT, _WARM = "01420", 0.9
#: A call answers one climate. Its levels are quadratic in the climate, so three calls give all.
_CALLS = 3


def load_peer() -> Peer | None:
    if sys.version_info < (3, 12):
        # fitdistcp imports this sampler, whose syntax needs Python 3.12. No call here uses it.
        sampler = sys.modules.setdefault("rusampling", ModuleType("rusampling"))
        vars(sampler).setdefault("Ru", None)
    try:
        return importlib.import_module("fitdistcp.genextreme_p1").ppf
    except ImportError:
        return None


def fit(peer: Peer, series: xr.DataArray, covariate: xr.DataArray, climate: float) -> dict:
    series = series.dropna("year")
    predictor = covariate.sel(year=series["year"]).values
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return peer(series.values, predictor, t0=climate, p=1 - 1 / np.array(PERIODS))


def peer_levels(peer: Peer, sample: Sample) -> dict[str, xr.DataArray]:
    climates = sample.covariate.sel(year=sample.tests["year"]).values
    nodes = np.linspace(climates.min(), climates.max(), _CALLS)
    weights = np.vander(climates, _CALLS) @ np.linalg.inv(np.vander(nodes))
    fits = [
        [fit(peer, series, sample.covariate, node) for node in nodes]
        for series in sample.training.transpose("station", "year")
    ]
    coords = {dim: sample.tests[dim].values for dim in ("station", "year")}
    coords["return_period"] = np.array(PERIODS, float)
    return {
        name: xr.DataArray(weights @ np.array([[f[key] for f in site] for site in fits]), coords)
        for name, key in _KINDS.items()
    }


def report(setup: Setup) -> Iterator[str]:
    yield "## fitdistcp"
    if (peer := load_peer()) is None:
        yield "This is skipped, since fitdistcp is missing: `pip install fitdistcp==0.1.1`."
        return
    sample = GERMAN_HEAT.load(setup)
    sites = sample.training.sizes["station"]
    levels, seconds = {"gev": sample.stationary_levels("gev")}, {}
    for method in ("pooled", "mcrobie"):
        # The first call loads the compiled kernels.
        sample.moving_levels(method)
        name, start = f"pmdask, `{method}`", time.process_time()
        levels[name] = sample.moving_levels(method)
        seconds[name] = time.process_time() - start
    start = time.process_time()
    levels |= peer_levels(peer, sample)
    seconds |= dict.fromkeys(_KINDS, (time.process_time() - start) / _CALLS)

    scores = sample.scores(levels)
    yield (
        f"German heat at {scores['site_count'].values[-1]} of {sites} stations, where all have "
        "levels, trained on 1951–2000 and tested to 2023. The time is the processor's. pmdask's "
        "covers the climates of all the test years. fitdistcp's is for one call, which gives both "
        "of its levels in one climate."
    )
    rows = [[name, cell(scores, name), f"{1000 * seconds[name] / sites:.2f}"] for name in seconds]
    heading = "observed ÷ expected at T = 20, 100; score at 100 ÷ stationary GEV's"
    yield markdown(["with the covariate", heading, "ms a site"], rows)

    frankfurt = setup.stations(GERMAN_HEAT.file).sel(station=_FRANKFURT)
    found = fit(peer, frankfurt, setup.global_temperature("climate/wwa_gmst_smoothed"), _WARM)
    yield (
        "On Frankfurt's whole record, with World Weather Attribution's covariate, fitdistcp's "
        f"slope is {found['ml_params'][1]:.2f}. At +{_WARM} °C its 100-year level is "
        f"{found['ml_quantiles'][-1]:.2f} °C by maximum likelihood, and "
        f"{found['cp_quantiles'][-1]:.2f} °C when calibrated."
    )
