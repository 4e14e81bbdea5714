"""A job's covariate on its members and sites, and the climates that the job asks for."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from pmdask.common import limits
from pmdask.common.arrays import Array, Floats, Integers
from pmdask.common.boxes import Box, box_shape
from pmdask.errors import InputError
from pmdask.extremes.timeline import Timeline
from pmdask.model.climate.own_slopes import ROUNDING
from pmdask.options import Options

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
        sizes = self.values.shape[2:]
        sides = (side if size > 1 else slice(None) for side, size in zip(box, sizes, strict=True))
        rows = np.asarray(years, np.int64) - self.first_year
        is_held = (rows >= 0) & (rows < len(self.values))
        values = self.values[(slice(None), slice(None), *sides)][np.where(is_held, rows, 0)]
        values = values.astype(np.float64)
        values[~is_held] = np.nan
        if self.varies_by_site:
            values = np.broadcast_to(values, (*values.shape[:2], *box_shape(box)))
        return np.ascontiguousarray(
            values.reshape(*values.shape[:2], math.prod(values.shape[2:])).T
        )

    def climates_at(self, years: ArrayLike, box: Box) -> Floats:
        """Give the mean of the members in some years, as (site or 1, year)."""
        values = self.at(years, box)
        # Unlike `sum`, this adds in one order whatever the array's layout.
        total = np.nan_to_num(values).cumsum(axis=1)[:, -1]
        with np.errstate(invalid="ignore"):
            return np.asarray(total / np.isfinite(values).sum(axis=1))

    def means(self, years: ArrayLike) -> Floats:
        """Give each year's mean over the members and the sites, or NaN if it is lacking."""
        rows = np.asarray(years, np.int64) - self.first_year
        means = np.full(len(rows), np.nan)
        for i, row in enumerate(rows):
            if 0 <= row < len(self.values) and (held := _present(self.values[row])).size:
                means[i] = held.mean(dtype=np.float64)
        return means

    def check_record(self, timeline: Timeline, options: Options) -> None:
        """Refuse what is sure to fail, before the archive is read."""
        is_lacking = np.isnan(self.means(timeline.years))
        # A row of an annual table may well be empty, and only the values show that.
        is_needed = _is_covered(timeline, options) & (bool(timeline.spacing) or is_lacking.all())
        if (lacking := timeline.years[is_lacking & is_needed]).size:
            raise InputError(
                f"The covariate has no value for {spell_years(lacking)}: it runs from "
                f"{self.years[0]} to {self.years[-1]}. Extend it, or leave those years out with "
                "`--start` or `--end`."
            )
        held = self.values[np.isin(self.years, timeline.years)]
        if not held.size:
            return
        highest, lowest = np.fmax.reduce(held, axis=(0, 1)), np.fmin.reduce(held, axis=(0, 1))
        if len(timeline.years) > 1 and not (highest - lowest > ROUNDING * np.abs(highest)).any():
            raise InputError(
                f"The covariate is constant from {timeline.years[0]} to {timeline.years[-1]}, so "
                "there is no slope to find. Give `--covariate` one that changes in those years."
            )


@dataclass(frozen=True)
class Climates:
    """The climates that a result has levels for, in ascending order."""

    #: The covariate's value in each. Where it differs between sites, this is their mean.
    values: Floats
    #: The year that each was chosen by, or NaN if it was chosen by its value.
    years: Floats

    @classmethod
    def choose(cls, covariate: Covariate, timeline: Timeline, options: Options) -> Self:
        years = list(options.climate_years)
        if not years and not options.climate_values:
            # The record may end in a year that has only begun.
            years = timeline.years[~np.isnan(covariate.means(timeline.years))][-1:].tolist()
        for flag, wanted in (
            ("`--climate-years`", years),
            ("`--design-life`", options.design_years),
        ):
            if (lacking := np.array(wanted)[np.isnan(covariate.means(wanted))]).size:
                raise InputError(
                    f"{flag} needs {spell_years(lacking)}, which the covariate lacks: it runs from "
                    f"{covariate.years[0]} to {covariate.years[-1]}. Extend it with a scenario, or "
                    "state a climate with `--climate-values`."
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
        """Warn of climates that lie further from the record's range than that range is wide."""
        recorded = _present(covariate.means(timeline.years))
        wanted = np.r_[self.values, covariate.means(options.design_years)]
        low, high = recorded.min(), recorded.max()
        beyond = np.maximum(low - wanted, wanted - high)
        if beyond.max() <= (high - low) * (1 + ROUNDING):
            return []
        return [
            f"The climate {covariate.name} = {wanted[beyond.argmax()]:.6g} lies far outside the "
            f"record's range, {low:.6g} to {high:.6g}. Its levels allow for the doubt about the "
            "slope, but not for a response that stops being linear, so they may be wrong."
        ]


def spell_years(years: Array) -> str:
    """Name years by their runs, as in "1827–1879, 2024"."""
    years = np.unique(years).astype(np.int64)
    runs = np.split(years, np.flatnonzero(np.diff(years) > 1) + 1)
    named = [f"{run[0]}" if len(run) == 1 else f"{run[0]}–{run[-1]}" for run in runs]
    return ", ".join(named[:_MOST_RUNS_NAMED]) + (" and more" * (len(named) > _MOST_RUNS_NAMED))


def _present(values: Array) -> Array:
    return values[~np.isnan(values)]


def _is_covered(timeline: Timeline, options: Options) -> Array:
    """Whether each year has enough steps for a site to have an extreme in it."""
    steps = np.bincount(timeline.year, minlength=len(timeline.years))
    return np.asarray(steps >= options.min_coverage * timeline.expected - 1e-9)
