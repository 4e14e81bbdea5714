"""CPU time a site: the pooled method against xclim's maximum-likelihood GEV fit.

Both get the same synthetic annual maxima and give nine return levels, on one core. The pooled
time covers sorting, the survey, the region's fit, the levels and their bounds.
"""

import argparse
import time
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import xarray as xr
from scipy import stats
from xclim.indices.stats import fit, parametric_quantile

from pmdask.common.arrays import Floats
from pmdask.methods.pooled.method import Pooled
from pmdask.methods.samples import draws_from_samples
from pmdask.options import DEFAULT_PERIODS

PERIODS = np.array(DEFAULT_PERIODS)


def pooled_levels(maxima: Floats) -> Floats:
    method = Pooled()
    draws = draws_from_samples(maxima, method=method)
    return method.predict(draws, PERIODS, method.fit(method.survey(draws))).levels


def xclim_levels(maxima: Floats) -> Floats:
    years = xr.date_range("1700", periods=maxima.shape[1], freq="YS")
    series = xr.DataArray(maxima, dims=("site", "time"), coords={"time": years})
    parameters = fit(series.assign_attrs(units="mm"), "genextreme", method="ML")
    return parametric_quantile(parameters, list(1 - 1 / PERIODS)).transpose("site", ...).to_numpy()


def milliseconds_per_site(levels: Callable[[Floats], Floats], maxima: Floats) -> float:
    levels(maxima[:2])  # Compiling and importing are not counted.
    start = time.process_time()
    levels(maxima)
    return 1000 * (time.process_time() - start) / len(maxima)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few sites, to see that it runs")
    quick = parser.parse_args(argv).quick
    sites, xclim_sites = (200, 3) if quick else (10_000, 100)
    sample = partial(stats.genextreme(-0.1, 50, 15).rvs, random_state=0)
    print("years   N  pooled ms  xclim ms  xclim/pooled")
    for years in (63,) if quick else (30, 63, 400):
        maxima = sample((sites, years))
        top = Pooled().default_top(np.array([float(years)]), peaks=False)[0]
        pooled = milliseconds_per_site(pooled_levels, maxima)
        xclim = milliseconds_per_site(xclim_levels, maxima[:xclim_sites])
        print(f"{years:5} {top:3} {pooled:10.3f} {xclim:9.1f} {xclim / pooled:13.0f}")


if __name__ == "__main__":
    main()
