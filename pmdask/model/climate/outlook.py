"""One job's covariate and climates, and the values that they give a box of sites."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from pmdask.common.arrays import Arrays, Flags, Floats
from pmdask.common.boxes import Box, box_shape
from pmdask.errors import InputError
from pmdask.extremes.checks import has_trend
from pmdask.extremes.sample import Sample
from pmdask.extremes.timeline import Timeline
from pmdask.methods.base import Prediction
from pmdask.model.climate.climates import Climates
from pmdask.model.climate.covariate import Covariate, by_ending_years, spell_years
from pmdask.model.climate.moving import MovingCurve
from pmdask.model.climate.stage import TrendStage
from pmdask.model.stages import History
from pmdask.options import Options
from pmdask.sources.cf.record import Record
from pmdask.sources.covariates.placing import place_covariate
from pmdask.sources.covariates.series import CovariateSeries
from pmdask.status import Status


@dataclass(frozen=True)
class Outlook:
    options: Options
    #: Its years are named as the covariate's are: see `by_ending_years`.
    timeline: Timeline
    covariate: Covariate
    climates: Climates
    #: It is 1 if none are combined.
    members: int

    @classmethod
    def build(
        cls, record: Record, timeline: Timeline, options: Options, series: CovariateSeries | None
    ) -> Self:
        """Without a series, the covariate is the year itself."""
        timeline = by_ending_years(timeline, options)
        if series is None:
            covariate = Covariate.of_years(timeline, options, len(record.sites))
        else:
            array = series.array
            values = place_covariate(array, record, options.combine)
            covariate = Covariate(str(array.name), dict(array.attrs), int(array["year"][0]), values)
        covariate.check_record(timeline, options)
        climates = Climates.choose(covariate, timeline, options)
        return cls(options, timeline, covariate, climates, max(len(record.members), 1))

    @property
    def stage(self) -> TrendStage:
        return TrendStage.of(self.options)

    def cautions(self) -> list[str]:
        return self.climates.cautions(self.covariate, self.timeline, self.options)

    def history(self, box: Box) -> History:
        """The columns are the years of the first member, then those of the second, and so on."""
        years = self.timeline.years
        by_member = self.covariate.at(years, box)
        covariate = np.broadcast_to(by_member, (len(by_member), self.members, len(years)))
        return History(covariate.reshape(len(covariate), -1), np.tile(years, self.members))

    def site_climates(self, box: Box) -> Arrays:
        """Give `site_climate`, if the climates differ between sites."""
        if not self.covariate.varies_by_site:
            return {}
        return {
            "site_climate": self.climates.at(self.covariate, box).T.reshape(-1, *box_shape(box))
        }

    def apply(
        self, sample: Sample, curve: MovingCurve, factor: float, box: Box
    ) -> tuple[Sample, Prediction, Arrays]:
        """Give one duration's sample as it was used, its levels, and its further variables."""
        options, trend, periods = self.options, curve.trend, np.array(self.options.periods)
        climates = self.climates.at(self.covariate, box)
        prediction = curve.predict(_whole(climates, self.climates.years, curve), periods)
        further = {
            "trend_slope": self.stage.slope_sign * trend.slope,
            "trend_slope_error": trend.error,
            "covariate_mean": np.where(np.isnan(trend.slope), np.nan, trend.centre),
            "annual_extreme": options.sign * factor * sample.annual.T + 0.0,
        }
        status = _with_trend_that_is_left(sample, curve)
        if years := options.design_years:
            lifetime = _whole(self.covariate.climates_at(years, box), years, curve)
            levels, flags = curve.design_levels(lifetime, periods)
            further["design_level"], status = options.sign * levels.T + 0.0, status | flags
        draws = replace(sample.draws, top=curve.draws.top)
        return replace(sample, draws=draws, status=status), prediction, further


def _whole(climates: Floats, years: ArrayLike, curve: MovingCurve) -> Floats:
    """Give the climates back, unless a site that has a slope lacks one of them."""
    is_lacking = (np.isnan(climates) & ~np.isnan(curve.trend.slope)[:, None]).any(axis=0)
    if is_lacking.any():
        raise InputError(
            f"The covariate has no value for {spell_years(np.asarray(years)[is_lacking])} at some "
            "sites that have a record. Fill it in, or choose other `--climate-years`, or "
            "`--climate-values`."
        )
    return climates


def _with_trend_that_is_left(sample: Sample, curve: MovingCurve) -> Flags:
    """Give the sample's flags, with `TREND` judged on the restated draws."""
    draws = curve.draws
    assert draws.column is not None
    in_time = np.empty_like(draws.values)
    np.put_along_axis(in_time, draws.column, draws.values, axis=1)
    is_left = (draws.top > 0) & has_trend(in_time.reshape(sample.annual.shape))
    others = sample.status & ~int(Status.TREND)
    return (others | np.where(is_left, Status.TREND, 0)).astype(np.int16)
