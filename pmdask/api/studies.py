"""The Monte Carlo studies: `validate` and `calibrate`."""

from collections.abc import Mapping
from typing import Any, Literal

import xarray as xr

from pmdask.api.keywords import Counts, Numbers, PathLike, Texts, public
from pmdask.cluster.options import ClusterOptions
from pmdask.methods.registry import METHODS
from pmdask.pipeline.options import OutputOptions
from pmdask.storage.location import Location
from pmdask.validation.options import (
    REGION_OPTIONS,
    WARMING_OPTIONS,
    CalibrationOptions,
    RegionOptions,
    ValidationOptions,
    WarmingOptions,
)


@public(ValidationOptions, RegionOptions, WarmingOptions, OutputOptions, ClusterOptions)
def validate(
    out: PathLike,
    *,
    predictor: Texts | None = None,
    dist: str = "gpd",
    shape: Numbers = (),
    parameters: Numbers = (),
    top: Counts | None = None,
    size: int | None = None,
    ratio: Numbers = (2.0, 16.0),
    trials: int = 100_000,
    rounding: float | None = None,
    exponents: PathLike | None = None,
    seed: int = 0,
    spread: float | None = None,
    sites: int | None = None,
    correlation: float | None = None,
    warming: float | None = None,
    warming_spread: float | None = None,
    trend: Literal["shift", "scale"] | None = None,
    overwrite: bool = False,
    dry_run: bool = False,
    quiet: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    workers: int | None = None,
    memory_limit: str | None = None,
    scheduler: str | None = None,
    scheduler_file: PathLike | None = None,
    cluster: PathLike | None = None,
    worker_timeout: float | None = None,
    interface: str | None = None,
    may_spawn: bool = False,
) -> xr.Dataset:
    """Check by Monte Carlo how often a predictor's levels are exceeded, on synthetic samples.

    Whole regions are simulated if a method pools, or `spread`, `sites` or `correlation` is given.
    With `warming` they are regions that warm, and each method is given the covariate.

    Parameters
    ----------
    out
        The Zarr store to write.
    predictor
        Methods, or the paper's limiting predictors, such as "heavy". By default it is the default
        method, or for regions the one that pools.
    top
        The top values N that the predictor uses. By default 7 and 15, or for regions as in a run.

    Returns
    -------
    Delivered ÷ target period and level ÷ true quantile, by predictor, shape, N and ratio, and
    with `warming` by climate too. With `dry_run`, the plan is printed and the dataset is empty.
    """
    given = dict(locals())
    # Imported here, since SciPy's distributions take a second to load.
    from pmdask.validation.montecarlo.regions import RegionValidation
    from pmdask.validation.montecarlo.samples import Validation
    from pmdask.validation.montecarlo.warming import WarmingValidation

    cluster_options, output = ClusterOptions.take(given), OutputOptions.take(given)
    names = ValidationOptions.parse(predictor=predictor).predictor
    pools = any(name in METHODS and METHODS[name].pools for name in names)
    validation: Validation | RegionValidation
    if any(given[name] is not None for name in WARMING_OPTIONS):
        validation = WarmingValidation(WarmingOptions.take(given), output)
    elif pools or any(given[name] is not None for name in REGION_OPTIONS):
        validation = RegionValidation(RegionOptions.take(given), output)
    else:
        validation = Validation(ValidationOptions.take(given), output)
    if output.dry_run:
        print(validation.describe())
        return xr.Dataset()
    return validation.run(Location.of(out, output.storage_options), cluster_options)


@public(CalibrationOptions, OutputOptions, ClusterOptions)
def calibrate(
    out: PathLike,
    *,
    top: Counts | None = None,
    trials: int = 65_536,
    seed: int = 0,
    overwrite: bool = False,
    dry_run: bool = False,
    quiet: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    workers: int | None = None,
    memory_limit: str | None = None,
    scheduler: str | None = None,
    scheduler_file: PathLike | None = None,
    cluster: PathLike | None = None,
    worker_timeout: float | None = None,
    interface: str | None = None,
    may_spawn: bool = False,
) -> xr.Dataset:
    """Find the paper's exponents A and B for any N, and check them on fresh samples.

    Parameters
    ----------
    out
        The Zarr store to write. Give it as `exponents` to use them.
    top
        The values of N, such as [5, 63] or "32:127". It is required.

    Returns
    -------
    `A`, `B` and their worst error, by N and ratio. With `dry_run`, the plan is printed and the
    dataset is empty.
    """
    given = dict(locals())
    from pmdask.validation.calibration.minimax import rounded_trials
    from pmdask.validation.calibration.study import run_calibration

    options, output = CalibrationOptions.take(given), OutputOptions.take(given)
    cluster_options = ClusterOptions.take(given)
    if output.dry_run:
        print(
            f"{len(options.top)} tasks, one for each N. Each fits on "
            f"{rounded_trials(options.trials):,} trials a shape, and checks on as many fresh ones."
        )
        return xr.Dataset()
    location = Location.of(out, output.storage_options)
    return run_calibration(location, options, cluster_options, output)
