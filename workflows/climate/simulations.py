"""Validate the levels for stated climates on simulated regions that warm."""

from collections.abc import Iterator
from itertools import product

import xarray as xr

import pmdask
from workflows.climate.common import Setup, listed, markdown

_YEARS, _PERIODS = 60, (20, 100, 500)
_METHODS = ("pooled", "mcrobie")
#: For each number of sites and correlation, the regions that give standard errors near 0.03.
REGIONS = {(20, 0.0): 1000, (20, 0.5): 4000, (2000, 0.0): 20, (2000, 0.5): 600}
#: The warming over the record and its standard deviation between sites, in scale parameters.
WARMING, SPREADS = 2.0, (0.5, 0.25, 1.0)
#: A setting with more sites than this in all is run at the first spread only.
_MANY_SITES = 100_000


def simulate(
    setup: Setup, sites: int, correlation: float, warming: float, spread: float
) -> xr.Dataset:
    # The cost without a trend compares two fits to the same samples, and so needs fewer regions.
    regions = REGIONS[sites, correlation] * setup.share / (1 if warming else 4)
    return pmdask.validate(
        setup.out / f"simulation-{sites}-{correlation:g}-{warming:g}-{spread:g}.zarr",
        predictor=_METHODS,
        dist="gev",
        shape=0 if setup.quick else (-0.2, 0, 0.2),
        sites=sites,
        trials=sites * (8 if setup.quick else max(round(regions), 8)),
        size=_YEARS,
        ratio=[period / (_YEARS + 1) for period in _PERIODS],
        correlation=correlation,
        warming=warming,
        warming_spread=spread,
        quiet=True,
    )


def cases(study: xr.Dataset) -> Iterator[tuple[list[str], xr.Dataset]]:
    """Give the labels of each method and shape, and its results with observed ÷ expected."""
    ratio = 1 / study["delivered_ratio"]
    study = study.assign(ratio_found=ratio, ratio_error=study["standard_error"] * ratio**2)
    for method, shape in product(_METHODS, study["shape"].values):
        yield [f"`{method}`", f"{shape:g}"], study.sel(predictor=method, shape=shape)


def report(setup: Setup) -> Iterator[str]:
    settings = list(REGIONS)[:1] if setup.quick else list(REGIONS)
    yield "## Simulated regions"
    yield (
        f"Each site has {_YEARS} years from a GEV. Each cell is for T = 20, 100 and 500. Climate 1 "
        "is the last year's, and climate 2 lies as far again beyond it."
    )
    rows = []
    for setting, spread in product(settings, sorted(SPREADS)):
        if spread != SPREADS[0] and (setup.quick or setting[0] * REGIONS[setting] > _MANY_SITES):
            continue
        for labels, case in cases(simulate(setup, *setting, WARMING, spread)):
            cells = [listed(case["ratio_found"].sel(climate=climate)) for climate in (1, 2)]
            cells += [listed(case["ratio_error"].max()), listed(case["slope_coverage"])]
            cells += [listed(1 / case["stationary_delivered_ratio"].sel(climate=1), 1)]
            rows.append([*setting, spread, *labels, *cells])
    yield f"Observed ÷ expected, where the location moves by {WARMING:g} scale parameters:"
    heading = ["sites", "correlation", "spread", "method", "ξ", "climate 1", "climate 2"]
    heading += ["largest standard error", "slope covered", "climate 1, stationary"]
    yield markdown(heading, rows)

    rows = []
    for setting in settings:
        for labels, case in cases(simulate(setup, *setting, 0, 0).sel(climate=1)):
            cells = [listed(case["score_ratio"], 3), listed(case["ratio_found"])]
            rows.append([*setting, *labels, *cells, listed(case["slope_coverage"])])
    yield "The cost of the covariate in climate 1, where there is no trend:"
    heading = ["sites", "correlation", "method", "ξ", "score ÷ stationary", "observed ÷ expected"]
    yield markdown([*heading, "slope covered"], rows)
