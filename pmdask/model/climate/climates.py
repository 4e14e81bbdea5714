"""The climates that a job asks for."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pmdask.common.arrays import Floats
from pmdask.common.boxes import Box, whole_box
from pmdask.errors import InputError
from pmdask.extremes.timeline import Timeline
from pmdask.model.climate.covariate import Covariate, spell_years
from pmdask.model.climate.own_slopes import ROUNDING
from pmdask.options import Options
from pmdask.sources.cf.calendars import to_dates


@dataclass(frozen=True)
class Climates:
    """The climates that a result has levels for, in ascending order."""

    #: The covariate's value in each. Where it differs between sites, this is their mean.
    values: Floats
    #: The year that each was chosen by, or NaN if it was chosen by its value.
    years: Floats

    @classmethod
    def choose(cls, covariate: Covariate, timeline: Timeline, options: Options) -> Self:
        years, whole = list(options.climate_years), covariate.whole_years
        if not years and not options.climate_values:
            # The record may end in a year that has only begun.
            begun = timeline.years[timeline.years <= _last_calendar_year(timeline)]
            years = np.intersect1d(begun, whole)[-1:].tolist() or [timeline.years[-1]]
        asked = {"`--climate-years`": years, "`--design-life`": options.design_years}
        for flag, wanted in asked.items():
            if (lacking := np.setdiff1d(wanted, whole)).size:
                held = f"it has {spell_years(whole)}" if whole.size else "it has no year"
                raise InputError(
                    f"{flag} needs {spell_years(lacking)}, which the covariate lacks: {held}"
                    f"{' for every member' * (covariate.values.shape[1] > 1)}. Extend it with a "
                    "scenario, or state a climate with `--climate-values`."
                )
        # Of two climates with one value, the later year names it.
        values = np.r_[covariate.means(years[::-1]), options.climate_values]
        chosen_by = np.r_[years[::-1], np.full(len(options.climate_values), np.nan)]
        distinct, first = np.unique(values + 0.0, return_index=True)
        if covariate.varies_by_site and len(distinct) < len(values):
            raise InputError(
                "Two of the climates have the same mean covariate, though they differ at the "
                "sites. Leave one out of `--climate-years` or `--climate-values`."
            )
        return cls(distinct, chosen_by[first])

    def at(self, covariate: Covariate, box: Box) -> Floats:
        """Give the covariate's value in each climate, as (site or 1, climate)."""
        if not covariate.varies_by_site:
            return self.values[None]
        by_year = covariate.climates_at(np.nan_to_num(self.years), box)
        return np.where(np.isnan(self.years), self.values, by_year)

    def cautions(self, covariate: Covariate, timeline: Timeline, options: Options) -> list[str]:
        cautions = []
        if merged := sorted(set(options.climate_years) - set(self.years)):
            cautions.append(
                f"The covariate has the same value in {spell_years(np.array(merged))} as in a "
                "later one of `--climate-years`. They are one climate, named for the later year."
            )
        # A site learns from its own covariate, so each has its own range.
        box = whole_box(covariate.values.shape[2:])
        low, high = (ends.reshape(-1, 1) for ends in covariate.recorded_range(timeline))
        asked = {"A climate": self.at(covariate, box)}
        if options.design_life:
            asked["`--design-life`"] = covariate.climates_at(options.design_years, box)
        for subject, wanted in asked.items():
            wanted = np.broadcast_to(wanted, (len(low), wanted.shape[1]))
            excess = np.maximum(low - wanted, wanted - high) - (high - low) * (1 + ROUNDING)
            if (excess > 0).any():
                site, climate = np.unravel_index(np.nanargmax(excess), excess.shape)
                cautions.append(
                    f"{subject} reaches {covariate.name} = {wanted[site, climate]:.6g}, which lies "
                    f"far outside the record's range{' at some sites' * covariate.varies_by_site}, "
                    f"{low[site, 0]:.6g} to {high[site, 0]:.6g}. The levels allow for the doubt "
                    "about the slope, but not for a response that stops being linear."
                )
        return cautions


def _last_calendar_year(timeline: Timeline) -> int:
    if not timeline.spacing:
        return int(timeline.years[-1])
    return int(to_dates(timeline.ticks[-1:], timeline.calendar)[0].year)
