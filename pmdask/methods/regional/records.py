"""The draws that the regional method uses of each site, and the sample of them that it learns from.

It uses all of a site's annual extremes, and the top N of any other sample.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pmdask.common.arrays import Array, Floats, Integers
from pmdask.methods.base import Draws
from pmdask.methods.pooled.evidence import YEAR_SLOTS, years_of
from pmdask.methods.site_sample import first_turns
from pmdask.methods.ties import constant_top, dithered, untied
from pmdask.methods.whereabouts import Whereabouts

#: L-moments of fewer draws than this say too little.
FEWEST_DRAWS = 6
#: The sample is thinned if a site has more draws than this, over all its durations.
_DRAWS_PER_SITE = 512
#: However thin, a region's sample has enough sites for borrowing to have its full weight.
_FEWEST_SITES = 64


@dataclass(frozen=True)
class SiteRecords:
    """One duration at some sites. A *slot* is a year, or several that lie `YEAR_SLOTS` apart."""

    #: Dithered, largest first. Only the first `count` of a row are used, which may be none.
    values: Floats
    slot: NDArray[np.int8]
    count: Integers
    #: The share of the record's length that lies in each slot.
    exposure: Floats
    #: The draws that are used, for each unit of the period. It is 1 for annual extremes.
    rate: Floats
    #: As they were recorded: 1 if none is negative, −1 if none is positive, and otherwise 0.
    sign: Floats
    #: The share of them that repeat the lowest.
    dry_share: Floats

    @classmethod
    def of(cls, draws: Draws) -> Self:
        held = np.count_nonzero(~np.isnan(draws.values), axis=1)
        count = held if draws.annual else draws.top
        count = np.where((draws.top > 0) & (count >= FEWEST_DRAWS) & ~constant_top(draws), count, 0)
        width = draws.values.shape[1] if draws.annual else int(count.max(initial=0))
        is_used = np.arange(width) < count[:, None]
        recorded = draws.values[:, :width]
        lowest = recorded.min(axis=1, where=is_used, initial=np.inf)
        repeats = ((recorded == lowest[:, None]) & is_used).sum(axis=1) - 1

        # Rounded values would lie on the same few marks at every site, and bend the tail's fit.
        values = (dithered(draws) if draws.annual else untied(draws))[:, :width]
        order = np.argsort(np.where(is_used, -values, np.inf), axis=1, kind="stable")
        values = np.where(is_used, np.take_along_axis(values, order, axis=1), 0)
        years = np.take_along_axis(years_of(draws), order, axis=1)
        slot = years % YEAR_SLOTS
        if draws.annual:
            rate, in_slot = np.ones(len(count)), _draws_in_slots(slot, is_used)
        else:
            rate, in_slot = count / np.maximum(draws.span, 1), _years_in_slots(years, is_used)
        exposure = in_slot / np.maximum(in_slot.sum(axis=1, keepdims=True), 1)
        return cls(
            values=values,
            slot=slot.astype(np.int8),
            count=count.astype(np.int64),
            exposure=exposure,
            rate=rate,
            sign=(lowest >= 0) * 1.0 - (draws.values[:, 0] <= 0),
            dry_share=repeats / np.maximum(count, 1),
        )

    @property
    def is_used(self) -> NDArray[np.bool_]:
        return np.arange(self.values.shape[1]) < self.count[:, None]

    def __getitem__(self, rows: Array | slice) -> Self:
        return type(self)(*(array[rows] for array in vars(self).values()))

    def joined(self, other: Self) -> Self:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*(_stacked(ours, theirs) for ours, theirs in pairs))


@dataclass(frozen=True)
class RecordSample:
    """Some sites of each region, in order of region."""

    by_duration: tuple[SiteRecords, ...]
    whereabouts: Whereabouts
    region: Integers
    region_count: int
    annual: bool

    @classmethod
    def of_all(cls, draws: Sequence[Draws], whereabouts: Whereabouts) -> Self:
        """Hold every site, as it comes."""
        first = draws[0]
        region = np.zeros_like(first.top) if first.region is None else first.region
        records = tuple(map(SiteRecords.of, draws))
        return cls(records, whereabouts, region.astype(np.int64), first.region_count, first.annual)

    def at(self, rows: Array | slice) -> Self:
        records = tuple(records[rows] for records in self.by_duration)
        where, region = self.whereabouts.at(rows), self.region[rows]
        return type(self)(records, where, region, self.region_count, self.annual)

    def thinned(self) -> Self:
        usable = np.flatnonzero(np.any([records.count for records in self.by_duration], axis=0))
        # The width of other samples varies from block to block, but is never great.
        width = self.by_duration[0].values.shape[1] if self.annual else 0
        thinning = math.ceil(len(self.by_duration) * max(width, YEAR_SLOTS) / _DRAWS_PER_SITE)
        number, region = self.whereabouts.number[usable], self.region[usable]
        return self.at(
            usable[first_turns(number, region, self.region_count, thinning, _FEWEST_SITES)]
        )

    def __add__(self, other: Self) -> Self:
        pairs = zip(self.by_duration, other.by_duration, strict=True)
        records = tuple(ours.joined(theirs) for ours, theirs in pairs)
        ours, theirs = self.whereabouts, other.whereabouts
        where = Whereabouts(
            np.r_[ours.number, theirs.number], np.r_[ours.position, theirs.position]
        )
        region = np.r_[self.region, other.region]
        return type(self)(records, where, region, self.region_count, self.annual).thinned()


def _draws_in_slots(slot: Integers, is_used: NDArray[np.bool_]) -> Integers:
    cells = slot + YEAR_SLOTS * np.arange(len(slot))[:, None]
    return np.bincount(cells[is_used], minlength=len(slot) * YEAR_SLOTS).reshape(-1, YEAR_SLOTS)


def _years_in_slots(years: Integers, is_used: NDArray[np.bool_]) -> Integers:
    """Take a record of events to run from the year of the first to that of the last."""
    last = years.max(axis=1, where=is_used, initial=-1)[:, None]
    first = years.min(axis=1, where=is_used, initial=np.iinfo(np.int32).max)[:, None]
    slots = np.arange(YEAR_SLOTS)
    return np.maximum((last - slots) // YEAR_SLOTS - (first - 1 - slots) // YEAR_SLOTS, 0)


def _stacked(ours: Array, theirs: Array) -> Array:
    if ours.ndim == 2:
        width = max(ours.shape[1], theirs.shape[1])
        ours, theirs = (np.pad(a, ((0, 0), (0, width - a.shape[1]))) for a in (ours, theirs))
    return np.concatenate([ours, theirs])
