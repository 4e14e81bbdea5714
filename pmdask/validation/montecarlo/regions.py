"""Validate the methods that pool, and the others beside them, on simulated regions.

Each site of a region has its own ξ, drawn from a normal distribution. Its years are independent,
but the sites may share them through a Gaussian copula with one correlation for every pair.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from dask.task_spec import List, TaskRef
from scipy import special

from pmdask.cluster.graph import Graph
from pmdask.common.arrays import Arrays, Floats, add_up
from pmdask.errors import warn
from pmdask.methods.base import Prediction
from pmdask.methods.samples import draws_from_samples
from pmdask.model.estimator import build_model
from pmdask.model.stages import Model, SiteBlock
from pmdask.pipeline.fit import ONLY_CASE, add_fit, of_case
from pmdask.pipeline.options import OutputOptions
from pmdask.validation.montecarlo.predictors import check_predictors
from pmdask.validation.montecarlo.simulation import Case, Simulation
from pmdask.validation.options import RegionOptions

_BATCH_VALUES, _MOST_TASKS_PER_CASE = 2**18, 256
_ENOUGH_REGIONS = 8


class RegionValidation(Simulation[RegionOptions]):
    """Regions of sites, whose shapes scatter about a mean."""

    def __init__(self, options: RegionOptions, output: OutputOptions | None = None) -> None:
        shapes = options.shape or (-0.2, 0.0, 0.2)
        shape_name = "mean of the tail index ξ in a region"
        super().__init__(options, output, shapes=shapes, shape_name=shape_name)
        check_predictors(self.options)
        regions, sites = options.region_count, options.region_sites
        self.subject = f"{regions:,} {options.dist} regions of {sites:,} sites"
        self.attributes = {
            "title": f"Monte Carlo validation on synthetic {options.dist} regions",
            "spread": options.spread,
            "sites": sites,
            "correlation": options.correlation,
        }
        if options.region_count < _ENOUGH_REGIONS:
            warn(
                f"The sites of a region share one fit, and there are only {options.region_count} "
                "regions: the standard error is unreliable. Raise `--trials` or lower `--sites`."
            )

    def parts(self, case: Case) -> list[range]:
        batches = math.ceil(self.options.region_count / _regions_per_batch(self.options))
        count = min(batches, _MOST_TASKS_PER_CASE)
        return [range(i, batches, count) for i in range(count)]

    def work(self, predictor: str) -> "RegionWork":
        return RegionWork(self.options, build_model(predictor, self.options.exponents))

    def add_part(self, graph: Graph, case: Case, batches: range, checkpoint: str) -> TaskRef:
        predictor, shape, top = case
        work = self.work(predictor)
        shared, sums = graph.share(work), []
        for batch in batches:
            # A batch holds whole regions, so it is a fit of its own.
            block = graph.add(type(work).simulate, shared, shape, top, batch)
            sums += add_fit(graph, shared, len(work.model.stages), [block]).finished
        return graph.add(add_up, List(*sums), checkpoint=checkpoint)

    def estimates(self, case: Case, sums: Floats) -> dict[str, Floats]:
        return region_estimates(self.options, sums)


def _regions_per_batch(options: RegionOptions) -> int:
    return max(1, min(_BATCH_VALUES // (options.region_sites * options.size), 1000))


def _quantile(dist: str, shapes: Floats, chance: Floats) -> Floats:
    """The value that is exceeded with some chance, at location 0 and scale 1."""
    return np.asarray(-special.boxcox(-np.log1p(-chance) if dist == "gev" else chance, -shapes))


def _survival(dist: str, shapes: Floats, values: Floats) -> Floats:
    rate = np.where(shapes * values <= -1, np.where(shapes > 0, np.inf, 0.0), np.nan)
    rate = np.where(np.isnan(rate), special.inv_boxcox(-values, -shapes), rate)
    return np.asarray(-np.expm1(-rate) if dist == "gev" else np.minimum(rate, 1))


def draw_regions(
    options: RegionOptions, shape: float, batch: int
) -> tuple[Floats, Floats, np.random.Generator]:
    """Give one batch's samples as (site, year), each site's ξ, and the generator to go on with."""
    size, most = options.size, _regions_per_batch(options)
    regions = min(most, options.region_count - batch * most)
    region = np.arange(regions).repeat(options.region_sites)
    # Every case has the same random numbers, which makes their differences sharper.
    rng = np.random.default_rng([options.seed, batch])
    shapes = shape + options.spread * rng.standard_normal((region.size, 1))
    scores = math.sqrt(1 - options.correlation) * rng.standard_normal((region.size, size))
    scores += math.sqrt(options.correlation) * rng.standard_normal((regions, size))[region]
    return _quantile(options.dist, shapes, special.ndtr(scores)), shapes, rng


def ranked_sites(
    options: RegionOptions, samples: Floats, top: int, rng: np.random.Generator
) -> SiteBlock:
    """Round the samples of whole regions, if that is asked for, and rank them."""
    if step := options.rounding:
        phase = rng.random((len(samples), 1))
        samples = (np.rint(samples / step + phase) - phase) * step
    regions = len(samples) // options.region_sites
    region = np.arange(regions, dtype=np.int32).repeat(options.region_sites)
    draws = draws_from_samples(samples, top=top, dither=rng.random(samples.shape) - 0.5)
    return SiteBlock((replace(draws, region=region, region_count=regions),))


@dataclass(frozen=True)
class RegionWork:
    """A block is one batch of whole regions: their draws, and the true ξ of each site."""

    options: RegionOptions
    model: Model

    def simulate(self, shape: float, top: int, batch: int) -> tuple[Any, ...]:
        samples, shapes, rng = draw_regions(self.options, shape, batch)
        return ranked_sites(self.options, samples, top, rng), shapes

    def model_of(self, case: str) -> Model:
        return self.model

    def training(self, block: Any) -> Iterator[tuple[str, SiteBlock]]:
        yield ONLY_CASE, block[0]

    def finish(self, block: Any, fitted: Arrays) -> Arrays:
        sites, shapes = block
        (found,) = self.model.predict(sites, of_case(fitted), np.array(self.options.periods))
        return {"sums": level_sums(self.options, shapes, found)}


def level_sums(options: RegionOptions, shapes: Floats, found: Prediction) -> Floats:
    """Give the sums that `region_estimates` takes, for levels at location 0 and scale 1."""
    answered = ~np.isnan(found.levels)
    truth = _quantile(options.dist, shapes, 1 / np.array(options.periods))
    chances = np.where(answered, _survival(options.dist, shapes, found.levels), 0)
    by_region = chances.reshape(-1, options.region_sites, len(options.ratio)).sum(axis=1)
    ratios = [row[~np.isnan(row)] for row in (found.levels / truth).T]
    medians = [row.size * np.median(row) if row.size else 0.0 for row in ratios]
    covered = np.full(len(options.ratio), np.nan)
    if found.lower is not None and found.upper is not None:
        covered = ((found.lower <= truth) & (truth <= found.upper)).sum(axis=0)
    sums = [by_region.sum(0), (by_region**2).sum(0), answered.sum(0), medians, covered]
    return np.stack(sums)


def region_estimates(options: RegionOptions, sums: Floats) -> dict[str, Floats]:
    """The results by ratio. Regions, not sites, are the independent units of the standard error."""
    chances, squares, answered, medians, covered = sums
    regions = options.region_count
    with np.errstate(all="ignore"):
        delivered = answered / (chances * np.array(options.periods))
        variance = np.maximum(regions * squares / chances**2 - 1, 0) / np.float64(regions - 1)
        return {
            "delivered_ratio": delivered,
            "standard_error": delivered * np.sqrt(variance if regions > 1 else np.nan),
            "level_ratio": medians / answered,
            "unanswered": 1 - answered / (regions * options.region_sites),
            "coverage": covered / answered,
        }
