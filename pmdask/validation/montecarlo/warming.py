"""Validate the levels for stated climates, on simulated regions that warm.

The covariate rises evenly from 0 in the first year to 1 in the last. Each site has its own
warming, drawn from a normal distribution. The sites have no places, and so no neighbours. Every
method is fitted twice to the same samples: with the covariate, and without it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from pmdask.common.arrays import Arrays, Floats
from pmdask.methods.base import Prediction
from pmdask.methods.bounds import BOUND_SCORE
from pmdask.model.climate.stage import TrendStage
from pmdask.model.estimator import build_model
from pmdask.model.stages import History, Model, SiteBlock
from pmdask.pipeline.fit import of_case
from pmdask.pipeline.options import OutputOptions
from pmdask.validation.montecarlo.pinball import expected_loss
from pmdask.validation.montecarlo.regions import (
    RegionValidation,
    RegionWork,
    draw_regions,
    level_sums,
    ranked_sites,
    region_estimates,
)
from pmdask.validation.montecarlo.simulation import Axis, Case
from pmdask.validation.options import WarmingOptions

#: The last year's climate, and one as far again beyond it.
CLIMATES = (1.0, 2.0)
#: A trend that multiplies needs positive values. The location then starts this many scale
#: parameters above zero, and the rare value below the floor is raised to it.
_LOCATION, _FLOOR = 5.0, 0.5
_MOVING, _STATIONARY = "moving", "stationary"


class WarmingValidation(RegionValidation):
    """Regions whose extremes shift or scale with a covariate."""

    options: WarmingOptions

    def __init__(self, options: WarmingOptions, output: OutputOptions | None = None) -> None:
        super().__init__(options, output)
        self.attributes |= {
            "title": f"Monte Carlo validation on synthetic {options.dist} regions that warm",
            "warming": options.warming,
            "warming_spread": options.warming_spread,
            "trend": options.trend,
        }

    def work(self, predictor: str) -> RegionWork:
        options, stage = self.options, TrendStage(self.options.trend == "scale")
        moving = build_model(predictor, options.exponents, stage)
        return _WarmingWork(options, moving, build_model(predictor, options.exponents))

    def axes(self) -> dict[str, Axis]:
        *others, ratio = super().axes().items()
        meaning = "covariate, which is 0 in the first year and 1 in the last"
        return dict([*others, ("climate", (np.array(CLIMATES), meaning)), ratio])

    def estimates(self, case: Case, sums: Floats) -> dict[str, Floats]:
        moving, stationary = np.split(sums[:-4], 2)
        loss, stationary_loss, slopes_held, slopes = sums[-4:]
        without = region_estimates(self.options, stationary)
        with np.errstate(invalid="ignore"):
            return region_estimates(self.options, moving) | {
                "stationary_delivered_ratio": without["delivered_ratio"],
                "score_ratio": loss / stationary_loss,
                "slope_coverage": slopes_held / slopes,
            }

    def labelled(self, found: list[dict[str, Floats]]) -> xr.Dataset:
        study = super().labelled(found)
        return study.assign(
            slope_coverage=study["slope_coverage"].isel(climate=0, ratio=0, drop=True)
        )


class _WarmingBatch(NamedTuple):
    sites: SiteBlock
    #: The truth, as (site, 1).
    shapes: Floats
    slopes: Floats


@dataclass(frozen=True)
class _WarmingWork(RegionWork):
    """Here `model` has the covariate."""

    options: WarmingOptions
    stationary: Model

    def simulate(self, shape: float, top: int, batch: int) -> _WarmingBatch:
        options = self.options
        samples, shapes, rng = draw_regions(options, shape, batch)
        # With a stream of its own, a warming of zero leaves the samples of a study without one.
        scores = np.random.default_rng([options.seed, batch, 1]).standard_normal(shapes.shape)
        slopes = options.warming + options.warming_spread * scores
        covariate = np.linspace(0, 1, options.size)[None]
        if options.trend == "scale":
            slopes /= _LOCATION
            samples = np.maximum(samples + _LOCATION, _FLOOR) * np.exp(slopes * covariate)
        else:
            samples = samples + slopes * covariate
        history = History(covariate, np.arange(options.size))
        sites = ranked_sites(options, samples, top, rng)
        return _WarmingBatch(replace(sites, history=history), shapes, slopes)

    def model_of(self, case: str) -> Model:
        return self.model if case == _MOVING else self.stationary

    def training(self, block: _WarmingBatch) -> Iterator[tuple[str, SiteBlock]]:
        yield _MOVING, block.sites
        yield _STATIONARY, block.sites

    def finish(self, block: _WarmingBatch, fitted: Arrays) -> Arrays:
        """Give the sums that `WarmingValidation.estimates` takes, by climate and ratio."""
        options, periods = self.options, np.array(self.options.periods)
        (curve,) = self.model.moving_curves(block.sites, of_case(fitted, _MOVING))
        (fixed,) = self.stationary.predict(block.sites, of_case(fitted, _STATIONARY), periods)
        miss = np.abs(curve.trend.slope - block.slopes[:, 0])
        slopes = [(miss <= BOUND_SCORE * curve.trend.error).sum(), np.isfinite(miss).sum()]
        by_climate = []
        for climate in CLIMATES:
            moved = curve.predict(np.array([[climate]]), periods)
            both = [self._standardised(found, block.slopes * climate) for found in (moved, fixed)]
            answered = ~np.isnan(both[0].levels + both[1].levels)
            losses = [expected_loss(options.dist, block.shapes, f.levels, periods) for f in both]
            sums = [level_sums(options, block.shapes, found) for found in both]
            sums += [np.where(answered, loss, 0).sum(axis=0) for loss in losses]
            by_climate.append(np.vstack([*sums, np.outer(slopes, np.ones(periods.size))]))
        return {"sums": np.stack(by_climate, axis=1)}

    def _standardised(self, found: Prediction, moves: Floats) -> Prediction:
        """Measure one climate's levels from its true location, in its true scale parameters."""

        def measured(levels: Floats) -> Floats:
            levels = levels.reshape(len(moves), -1)
            if self.options.trend == "scale":
                return levels / np.exp(moves) - _LOCATION
            return levels - moves

        lower, upper = (None if b is None else measured(b) for b in (found.lower, found.upper))
        return replace(found, levels=measured(found.levels), lower=lower, upper=upper)
