"""A job's covariate on its members and sites."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from pmdask.common import limits
from pmdask.common.arrays import Array, Floats, Integers
from pmdask.common.boxes import Box, at_sites, box_shape, broadcast_box
from pmdask.errors import InputError
from pmdask.extremes.timeline import Timeline
from pmdask.extremes.years import is_usable
from pmdask.model.climate.own_slopes import ROUNDING
from pmdask.options import Options
from pmdask.sources.cf.selection import runs_over_new_year

_MOST_RUNS_NAMED = 4


@dataclass(frozen=True)
class Covariate:
    name: str
    #: Those of `units` and `long_name` that it has.
    attrs: dict[str, str]
    first_year: int
    #: (year, member, *sites), with one entry along an axis where it does not vary. NaN is lacking.
    values: Array

    @classmethod
    def of_years(cls, timeline: Timeline, options: Options, site_dims: int) -> Self:
        """The year itself, over all the years that the job mentions."""
        mentioned = [*timeline.years[[0, -1]], *options.climate_years, *options.design_years]
        first, last = int(min(mentioned)), int(max(mentioned))
        limits.COVARIATE_VALUES.check(last - first + 1, "The years make", "Check the time axis.")
        years = np.arange(first, last + 1, dtype=np.float64)
        return cls("year", {"units": "year"}, first, years.reshape(-1, 1, *[1] * site_dims))

    @property
    def years(self) -> Integers:
        return self.first_year + np.arange(len(self.values))

    @property
    def varies_by_site(self) -> bool:
        return math.prod(self.values.shape[2:]) > 1

    def at(self, years: ArrayLike, box: Box) -> Floats:
        """Give the values of some years in a box of sites, as (site or 1, member or 1, year)."""
        rows = np.asarray(years, np.int64) - self.first_year
        is_held = (rows >= 0) & (rows < len(self.values))
        values = self._in_box(box)[np.where(is_held, rows, 0)].astype(np.float64)
        values[~is_held] = np.nan
        return self._by_site(values, box)

    def climates_at(self, years: ArrayLike, box: Box) -> Floats:
        """Give the mean of the members in some years, as (site or 1, year).

        It is NaN where a member lacks the year, since the others' mean would be another climate.
        """
        values = self.at(years, box)
        takes_part = self._by_site(_has_any(self._in_box(box), (0,))[None], box)
        # Unlike `sum`, this adds in one order whatever the array's layout.
        total = np.where(takes_part, values, 0).cumsum(axis=1)[:, -1]
        with np.errstate(invalid="ignore"):
            return np.asarray(total / takes_part.sum(axis=1))

    def means(self, years: ArrayLike) -> Floats:
        """Give each year's mean over the members and the sites that have it, or else NaN."""
        rows = np.asarray(years, np.int64) - self.first_year
        means = np.full(len(rows), np.nan)
        for i, row in enumerate(rows):
            if 0 <= row < len(self.values) and (held := _present(self.values[row])).size:
                means[i] = held.mean(dtype=np.float64)
        return means

    @property
    def whole_years(self) -> Integers:
        """The years that every member has, apart from members that have none."""
        has_year = _has_any(self.values, tuple(range(2, self.values.ndim)))
        return self.years[has_year[:, has_year.any(axis=0)].all(axis=1)]

    def recorded_range(self, timeline: Timeline) -> tuple[Floats, Floats]:
        """Give each site's lowest and highest value in the record's years, over all members."""
        first, last = np.maximum(timeline.years[[0, -1]] - self.first_year + [0, 1], 0)
        held = self.values[first:last]
        lowest, highest = (end.reduce(held, (0, 1), initial=np.nan) for end in (np.fmin, np.fmax))
        return np.asarray(lowest), np.asarray(highest)

    def _in_box(self, box: Box) -> Array:
        return self.values[at_sites(broadcast_box(box, self.values.shape[2:]))]

    def _by_site(self, values: Array, box: Box) -> Array:
        """Turn (year, member, *sites) into (site or 1, member, year)."""
        if self.varies_by_site:
            values = np.broadcast_to(values, (*values.shape[:2], *box_shape(box)))
        sites = math.prod(values.shape[2:])
        return np.ascontiguousarray(values.reshape(*values.shape[:2], sites).T)

    def check_record(self, timeline: Timeline, options: Options) -> None:
        """Refuse what is sure to fail, before the archive is read."""
        is_lacking = np.isnan(self.means(timeline.years))
        # A row of an annual table may well be empty, and only the values show that.
        is_needed = _is_covered(timeline, options) & (bool(timeline.spacing) or is_lacking.all())
        if (lacking := timeline.years[is_lacking & is_needed]).size:
            raise InputError(
                f"The covariate has no value for {spell_years(lacking)}: it runs from "
                f"{self.years[0]} to {self.years[-1]}. Extend it, or run without those years, by "
                "`--start` or `--end`."
            )
        lowest, highest = self.recorded_range(timeline)
        if len(timeline.years) > 1 and not (highest - lowest > ROUNDING * np.abs(highest)).any():
            raise InputError(
                f"The covariate is constant from {timeline.years[0]} to {timeline.years[-1]}, so "
                "there is no slope to find. Give `--covariate` one that changes in those years."
            )


def spell_years(years: Array) -> str:
    """Name years by their runs, as in "1827–1879, 2024"."""
    years = np.unique(years).astype(np.int64)
    runs = np.split(years, np.flatnonzero(np.diff(years) > 1) + 1)
    named = [f"{run[0]}" if len(run) == 1 else f"{run[0]}–{run[-1]}" for run in runs]
    if len(named) > _MOST_RUNS_NAMED:
        named = [*named[:2], "…", *named[-2:]]
    return ", ".join(named)


def by_ending_years(timeline: Timeline, options: Options) -> Timeline:
    """Name each season or water year for the calendar year in which it ends, as tables do."""
    if not timeline.spacing:
        return timeline
    return replace(timeline, years=timeline.years + runs_over_new_year(options))


def _has_any(values: Array, axes: tuple[int, ...]) -> Array:
    return np.asarray((~np.isnan(values)).any(axis=axes))


def _present(values: Array) -> Array:
    return values[~np.isnan(values)]


def _is_covered(timeline: Timeline, options: Options) -> Array:
    """Whether each year has enough steps for a site to have an extreme in it."""
    steps = np.bincount(timeline.year, minlength=len(timeline.years))
    return np.asarray(is_usable(steps, timeline.expected, options.min_coverage))
