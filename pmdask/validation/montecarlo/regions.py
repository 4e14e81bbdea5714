"""Validate the pooled method, and the others beside it, on simulated regions.

Each site of a region has its own ξ, drawn from a normal distribution. Its years are independent,
but the sites may share them through a Gaussian copula with one correlation for every pair.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from pmdask.cluster.options import OutputOptions
from pmdask.common.arrays import Floats
from pmdask.errors import warn
from pmdask.methods import load_method
from pmdask.methods.arrays import draws_from_samples
from pmdask.methods.base import PoolingMethod
from pmdask.methods.mcrobie.method import Mcrobie
from pmdask.validation.montecarlo.simulation import Labels, Simulation
from pmdask.validation.options import RegionOptions
from pmdask.validation.parts import Part

_BATCH_VALUES, _MOST_TASKS_PER_CASE = 2**18, 256
_ENOUGH_REGIONS = 8


class RegionValidation(Simulation[RegionOptions]):
    """Regions of sites, whose shapes scatter about a mean."""

    def __init__(self, options: RegionOptions, output: OutputOptions | None = None) -> None:
        shapes = options.shape or (-0.2, 0.0, 0.2)
        shape_name = "mean of the tail index ξ in a region"
        super().__init__(options, output, shapes=shapes, shape_name=shape_name)
        if "mcrobie" in options.predictor:
            Mcrobie(self.options.exponents).check_top(options.top[-1])
        if options.region_count < _ENOUGH_REGIONS:
            warn(
                f"The sites of a region share one fit, and there are only {options.region_count} "
                "regions: the standard error is unreliable. Raise --trials or lower --sites."
            )

    def parts(self, case: Labels) -> list[Part]:
        options = self.options
        batches = math.ceil(options.region_count / _regions_per_batch(options))
        count = min(batches, _MOST_TASKS_PER_CASE)
        return [
            partial(_run_batches, options, *case, range(i, batches, count)) for i in range(count)
        ]

    def estimates(self, case: Labels, sums: Floats) -> dict[str, Floats]:
        return _estimates(self.options, sums)

    def attributes(self) -> dict[str, Any]:
        options = self.options
        return {
            "title": f"Monte Carlo validation on synthetic {options.dist} regions",
            "spread": options.spread,
            "sites": options.region_sites,
            "correlation": options.correlation,
        }

    def describe_case(self) -> str:
        options = self.options
        return f"{options.region_count:,} {options.dist} regions of {options.region_sites:,} sites"


def _regions_per_batch(options: RegionOptions) -> int:
    return max(1, min(_BATCH_VALUES // (options.region_sites * options.size), 1000))


def _periods(options: RegionOptions) -> Floats:
    return np.array(options.ratio) * (options.size + 1)


def _quantile(dist: str, shapes: Floats, chance: Floats) -> Floats:
    """The value that is exceeded with some chance, at location 0 and scale 1."""
    return np.asarray(-special.boxcox(-np.log1p(-chance) if dist == "gev" else chance, -shapes))


def _survival(dist: str, shapes: Floats, values: Floats) -> Floats:
    rate = np.where(shapes * values <= -1, np.where(shapes > 0, np.inf, 0.0), np.nan)
    rate = np.where(np.isnan(rate), special.inv_boxcox(-values, -shapes), rate)
    return np.asarray(-np.expm1(-rate) if dist == "gev" else np.minimum(rate, 1))


def _run_batches(
    options: RegionOptions, predictor: str, shape: float, top: int, batches: range
) -> Floats:
    return np.asarray(sum(_run_batch(options, predictor, shape, top, batch) for batch in batches))


def _run_batch(
    options: RegionOptions, predictor: str, shape: float, top: int, batch: int
) -> Floats:
    """The sums that `_estimates` takes, over one batch of whole regions."""
    size, most = options.size, _regions_per_batch(options)
    regions = min(most, options.region_count - batch * most)
    region = np.arange(regions, dtype=np.int32).repeat(options.region_sites)
    # Every case has the same random numbers, which makes their differences sharper.
    rng = np.random.default_rng([options.seed, batch])
    shapes = shape + options.spread * rng.standard_normal((region.size, 1))
    scores = math.sqrt(1 - options.correlation) * rng.standard_normal((region.size, size))
    scores += math.sqrt(options.correlation) * rng.standard_normal((regions, size))[region]
    samples = _quantile(options.dist, shapes, special.ndtr(scores))
    if step := options.rounding:
        phase = rng.random((region.size, 1))
        samples = (np.rint(samples / step + phase) - phase) * step

    draws = draws_from_samples(samples, top=top, dither=rng.random(samples.shape) - 0.5)
    draws = replace(draws, region=region, region_count=regions)
    method = load_method(predictor, options.exponents if predictor == "mcrobie" else None)
    prior = method.fit(method.survey(draws)) if isinstance(method, PoolingMethod) else None
    found = method.predict(draws, _periods(options), prior)

    answered = ~np.isnan(found.levels)
    truth = _quantile(options.dist, shapes, 1 / _periods(options))
    chances = np.where(answered, _survival(options.dist, shapes, found.levels), 0)
    by_region = chances.reshape(regions, options.region_sites, -1).sum(axis=1)
    ratios = [row[~np.isnan(row)] for row in (found.levels / truth).T]
    medians = [row.size * np.median(row) if row.size else 0.0 for row in ratios]
    covered = np.full(len(options.ratio), np.nan)
    if found.lower is not None and found.upper is not None:
        covered = ((found.lower <= truth) & (truth <= found.upper)).sum(axis=0)
    return np.stack([by_region.sum(0), (by_region**2).sum(0), answered.sum(0), medians, covered])


def _estimates(options: RegionOptions, sums: Floats) -> dict[str, Floats]:
    """The results by ratio. Regions, not sites, are the independent units of the standard error."""
    chances, squares, answered, medians, covered = sums
    regions = options.region_count
    with np.errstate(all="ignore"):
        delivered = answered / (chances * _periods(options))
        variance = np.maximum(regions * squares / chances**2 - 1, 0) / np.float64(regions - 1)
        return {
            "delivered_ratio": delivered,
            "standard_error": delivered * np.sqrt(variance if regions > 1 else np.nan),
            "level_ratio": medians / answered,
            "unanswered": 1 - answered / (regions * options.region_sites),
            "coverage": covered / answered,
        }
