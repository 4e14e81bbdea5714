"""Validate the pooled method, and the others beside it, on simulated regions.

Each site of a region has its own ξ, drawn from a normal distribution. Its years are independent,
but the sites may share them through a Gaussian copula with one correlation for every pair.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Annotated, Any, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator
from scipy import special

from pmdask.engine.options import OutputOptions
from pmdask.errors import warn
from pmdask.methods import load_method
from pmdask.methods.arrays import draws_from_samples
from pmdask.methods.base import Floats, PoolingMethod
from pmdask.methods.mcrobie import Mcrobie, read_exponents
from pmdask.methods.pooled import Pooled
from pmdask.settings import Listed
from pmdask.theory.exponents import MIN_TOP, RATIOS
from pmdask.validation.montecarlo import Validation
from pmdask.validation.options import ValidationOptions
from pmdask.validation.parts import Part

#: The options that only a simulation of regions has.
REGION_OPTIONS = ("spread", "sites", "correlation")

_METHODS = ("pooled", "mcrobie", "gev")
_BATCH_VALUES, _MOST_REGION_VALUES, _MOST_TASKS_A_CASE = 2**18, 10**7, 256
_ENOUGH_REGIONS = 8


class RegionOptions(ValidationOptions):
    """What to simulate. `shape` is a region's mean of ξ, and a trial is a site."""

    predictor: Annotated[tuple[str, ...], Field(min_length=1), Listed] = ("pooled",)
    size: int = Field(63, ge=MIN_TOP, le=10**6)
    spread: float = Field(0.07, ge=0, le=1, description="the standard deviation of ξ in a region")
    sites: int | None = Field(
        None, ge=1, description="sites a region (default: a tenth of --trials, at most 10000)"
    )
    correlation: float = Field(0, ge=0, le=1, description="between the years of any two sites")

    @model_validator(mode="before")
    @classmethod
    def _default_top(cls, given: dict[str, Any]) -> dict[str, Any]:
        size = str(given.get("size", cls.model_fields["size"].default))
        length = np.array([float(size) if size.isdecimal() else 0])
        return {"top": max(int(Pooled().default_top(length, peaks=False)[0]), MIN_TOP), **given}

    @model_validator(mode="after")
    def _refuse_what_regions_lack(self) -> Self:
        if unknown := set(self.predictor) - set(_METHODS):
            raise ValueError(
                f"--predictor {min(unknown)} does not run on regions. Give {', '.join(_METHODS)}."
            )
        if self.dist not in ("gpd", "gev") or self.parameters:
            raise ValueError("Regions are simulated for --dist gpd or gev, with no --parameters.")
        if self.ratio[-1] > RATIOS[-1]:
            raise ValueError("No level is given past --ratio 4096. Give less.")
        if any(abs(shape) > 4 for shape in self.shape):
            raise ValueError("A region's --shape must lie from -4 to 4.")
        if self.region_sites * self.size > _MOST_REGION_VALUES:
            raise ValueError(
                f"A region may hold {_MOST_REGION_VALUES:,} values. Lower --sites or --size."
            )
        return self

    @property
    def region_sites(self) -> int:
        return self.sites or min(max(self.trials // 10, 1), 10_000)

    @property
    def region_count(self) -> int:
        return math.ceil(self.trials / self.region_sites)


class RegionValidation(Validation):
    """A checked set of options for regions, and the cases that it asks for."""

    options: RegionOptions

    def __init__(self, options: RegionOptions, output: OutputOptions | None = None) -> None:
        self.output = output or OutputOptions.parse()
        text = options.exponents and read_exponents(options.exponents, self.output.storage_options)
        if "mcrobie" in options.predictor:
            Mcrobie(text).check_top(options.top[-1])
        resolved = {
            "predictor": tuple(dict.fromkeys(options.predictor)),
            "shape": options.shape or (-0.2, 0.0, 0.2),
            "exponents": text,
        }
        self.options = options = options.model_copy(update=resolved)
        self.shapes, self.shape_name = options.shape, "mean of the tail index ξ in a region"
        if options.region_count < _ENOUGH_REGIONS:
            warn(
                f"The sites of a region share one fit, and there are only {options.region_count} "
                "regions: the standard error is unreliable. Raise --trials or lower --sites."
            )

    def describe(self) -> str:
        options, parts = self.options, self._parts()
        return (
            f"{len(parts)} cases of {options.region_count:,} {options.dist} regions of "
            f"{options.region_sites:,} sites, in {sum(map(len, parts))} tasks."
        )

    def _parts(self) -> list[list[Part]]:
        options = self.options
        batches = math.ceil(options.region_count / _regions_a_batch(options))
        count = min(batches, _MOST_TASKS_A_CASE)
        return [
            [partial(_run_batches, options, *case, range(i, batches, count)) for i in range(count)]
            for case in product(options.predictor, options.shape, options.top)
        ]

    def _compute(self, run: Callable[[Sequence[Part]], list[Floats]]) -> xr.Dataset:
        options, parts = self.options, self._parts()
        sums = np.array(run([part for of_case in parts for part in of_case]))
        by_case = sums.reshape(len(parts), -1, *sums.shape[1:]).sum(axis=1)
        found = [_estimates(options, of_case) for of_case in by_case]
        dataset = self._dataset(found)
        layout = dataset["delivered_ratio"]
        dataset["coverage"] = (
            layout.dims,
            np.reshape([of_case["coverage"] for of_case in found], layout.shape),
            {"long_name": "share of the sites whose 90 % bounds hold the true quantile"},
        )
        return dataset.assign_attrs(
            title=f"Monte Carlo validation on synthetic {options.dist} regions",
            spread=options.spread,
            sites=options.region_sites,
            correlation=options.correlation,
        )


def _regions_a_batch(options: RegionOptions) -> int:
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
    size, most = options.size, _regions_a_batch(options)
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
