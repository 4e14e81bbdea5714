"""The stage that learns the slope on the covariate, and restates the draws for the method."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from types import MappingProxyType
from typing import Any, Self, TypeVar

import numpy as np

from pmdask.common.arrays import Arrays, Flags, Floats, Integers
from pmdask.errors import InputError
from pmdask.methods.base import Draws
from pmdask.methods.ties import constant_top
from pmdask.model.climate.covariate import spell_years
from pmdask.model.climate.moving import SiteTrend
from pmdask.model.climate.own_slopes import OwnSlopes, covariate_means, regress, year_slots
from pmdask.model.climate.pooling import UNLIKE_NOISE, RegionSlopes, median_noise, stands_alone
from pmdask.model.climate.restating import restated
from pmdask.model.climate.slope_sample import SlopeSample
from pmdask.model.stages import History, SiteBlock
from pmdask.options import Options
from pmdask.status import Status

_Part = TypeVar("_Part", OwnSlopes, RegionSlopes)

#: The stored variables that have the units of a slope.
SLOPE_VARIABLES = ("region_slope", "region_slope_error", "slope_spread")
_VARIABLES = {
    "region_slope": "mean slope on the covariate in the region",
    "region_slope_error": "standard error of region_slope, with shared years allowed for",
    "slope_spread": "standard deviation of a site's true slope about what its neighbours suggest",
    "slope_neighbour_share": "weight of a site's neighbours against the region's mean slope",
}
#: Sites differ in size if their noise grows by this factor from the 10th to the 90th percentile.
_RANGE_OF_SIZES = 10.0


@dataclass(frozen=True)
class TrendStage:
    is_scale: bool
    #: See `Options.sign`.
    sign: float = 1.0

    @classmethod
    def of(cls, options: Options) -> Self:
        return cls(options.trend == "scale", options.sign)

    @property
    def variables(self) -> Mapping[str, str]:
        return MappingProxyType(_VARIABLES)

    @property
    def slope_sign(self) -> float:
        """The factor between the slope of the draws and that of the user's values."""
        return 1.0 if self.is_scale else self.sign

    def survey(self, block: SiteBlock) -> SlopeSample:
        found = []
        for draws in block.draws:
            covariate = self._covariate_of(draws, block)
            found.append(self._own_slopes(draws, covariate, block)[~np.isnan(covariate[:, 0])])
        return SlopeSample.of(found, block.draws[0].region_count)

    def fit(self, evidence: SlopeSample) -> Arrays:
        fitted: Arrays = {}
        regions, count, alone_count = [], evidence.region_count, 0
        for duration, usable in enumerate(evidence.by_duration):
            sample = usable[usable.weight > 0]
            if len(usable.number) and not len(sample.number):
                raise InputError(
                    "The covariate is constant over the years of every site, so there is no slope "
                    "to find. Give `--covariate` one that changes in those years."
                )
            usual_noise = median_noise(sample, count)
            is_alone = stands_alone(sample, usual_noise)
            sample, alone_count = sample[~is_alone], alone_count + int(is_alone.sum())
            regions.append(RegionSlopes.fit(sample, usual_noise))
            fitted |= _named(sample, duration) | _named(regions[-1], duration)
        has_slope = np.where([np.isnan(found.slope) for found in regions], np.nan, 1.0)
        return fitted | {
            "sites_alone": np.array(alone_count),
            "region_slope": self.slope_sign * np.stack([found.slope for found in regions]),
            "region_slope_error": np.stack([found.error for found in regions]),
            "slope_spread": has_slope * np.sqrt([found.spread_squared for found in regions]),
            "slope_neighbour_share": has_slope * [found.neighbour_share for found in regions],
        }

    def adjust(self, block: SiteBlock, fitted: Arrays) -> SiteBlock:
        moved, trends = [], []
        for duration, draws in enumerate(block.draws):
            covariate = self._covariate_of(draws, block)
            own, is_usable = self._own_slopes(draws, covariate, block), ~np.isnan(covariate[:, 0])
            regions = _found(RegionSlopes, fitted, duration)
            sample = _found(OwnSlopes, fitted, duration)
            slope, error = np.full((2, len(is_usable)), np.nan)
            slope[is_usable], error[is_usable] = regions.at_sites(own[is_usable], sample)
            status = np.select(
                [constant_top(draws), is_usable & np.isnan(slope)],
                [Status.CONSTANT_TOP, Status.SHORT_RECORD],
            ).astype(np.int16)
            error[np.isnan(slope)] = np.nan
            centre = covariate_means(covariate)
            trends.append(SiteTrend(slope, error, centre, self.is_scale, status))
            moved.append(restated(draws, covariate, slope, is_scale=self.is_scale))
        return replace(block, draws=tuple(moved), trends=tuple(trends))

    def restated_by(self, block: SiteBlock, slopes: Floats) -> SiteBlock:
        """Give the draws that `adjust` gave, from the slopes that a result holds."""
        moved = tuple(
            restated(draws, self._covariate_of(draws, block), slope, is_scale=self.is_scale)
            for draws, slope in zip(block.draws, self.slope_sign * slopes, strict=True)
        )
        return replace(block, draws=moved)

    def stored_trend(
        self, slope: Floats, error: Floats, centre: Floats, status: Flags
    ) -> SiteTrend:
        """Give the trend that `adjust` gave, from the variables that a result holds."""
        return SiteTrend(self.slope_sign * slope, error, centre, self.is_scale, status)

    def cautions(self, fitted: Arrays, region_names: list[str]) -> list[str]:
        sample, cautions = _found(OwnSlopes, fitted, 0), []
        usual = _found(RegionSlopes, fitted, 0).usual_noise[sample.region]
        sizes = sample.noise[usual > 0] / usual[usual > 0]
        if not self.is_scale and sizes.size:
            low, high = np.quantile(sizes, [0.1, 0.9])
            if high > _RANGE_OF_SIZES * low:
                cautions.append(
                    "The sites differ greatly in size, so they can hardly share one shift. For "
                    "flows or rain, use `--trend scale`. Otherwise keep unlike sites apart with "
                    "`--regions`."
                )
        if fitted["sites_alone"]:
            cautions.append(
                f"Some sites vary over {UNLIKE_NOISE:g} times as much as is usual in their region, "
                "so each keeps its own slope. A large `trend_slope_error` shows them. Check them "
                "for codes that stand for missing values."
            )
        return cautions

    def check(self, values: Floats, covariate: Floats, years: Integers, number: Integers) -> None:
        """Refuse draws that cannot be restated. `number` is that of `Whereabouts`."""
        years = np.broadcast_to(years, values.shape)
        if (is_lacking := ~np.isnan(values) & np.isnan(covariate)).any():
            raise InputError(
                f"The covariate has no value for {spell_years(years[is_lacking])}, where a site "
                "has an extreme. Extend the covariate, or run without those years, by `--start` or "
                "`--end`."
            )
        if self.is_scale and (is_wrong := self.sign * values <= 0).any():
            raise InputError(
                "`--trend scale` needs positive values, and the extreme of "
                f"{years[is_wrong][0]} is {self.sign * values[is_wrong][0] + 0.0:g} at site number "
                f"{number[is_wrong.any(axis=1)][0] + 1:,}, in the source's order. Use "
                "`--trend shift`, or leave such sites out."
            )

    def _covariate_of(self, draws: Draws, block: SiteBlock) -> Floats:
        """Give the covariate of each draw, or NaN at a site that has no levels."""
        history = _history(block)
        assert draws.column is not None
        # Restating would make a record that never varies look as if it did.
        is_used = ~np.isnan(draws.values) & ((draws.top > 0) & ~constant_top(draws))[:, None]
        covariate = np.take_along_axis(history.covariate, draws.column, axis=1)
        used = np.where(is_used, draws.values, np.nan)
        self.check(used, covariate, history.years[draws.column], block.located.number)
        return np.where(is_used, covariate, np.nan)

    def _own_slopes(self, draws: Draws, covariate: Floats, block: SiteBlock) -> OwnSlopes:
        history = _history(block)
        slots = year_slots(history.years)
        values = np.require(draws.values, np.float64, ["C", "W"])
        found = regress(values, covariate, slots[draws.column], int(slots.max()) + 1, self.is_scale)
        region = np.zeros_like(draws.top) if draws.region is None else draws.region
        sites = block.located
        return OwnSlopes(sites.number, region.astype(np.int64), sites.position, *found)


def _history(block: SiteBlock) -> History:
    if block.history is None:
        raise ValueError("A model with a covariate needs the block's history.")
    return block.history


def _named(part: Any, duration: int) -> Arrays:
    """Name the arrays of what was fitted, so that they can be kept in a checkpoint."""
    return {f"{type(part).__name__}.{duration}.{name}": a for name, a in vars(part).items()}


def _found(kind: type[_Part], fitted: Arrays, duration: int) -> _Part:
    return kind(*(fitted[f"{kind.__name__}.{duration}.{field.name}"] for field in fields(kind)))
