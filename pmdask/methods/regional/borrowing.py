"""Keep what all the regions have learnt, and give any site its tail from that."""

from dataclasses import dataclass, fields
from typing import Any, Self, TypeVar

import numpy as np

from pmdask.common.arrays import Array, Arrays, Floats, Integers
from pmdask.methods.regional.contrasts import Contrasts, Lenders
from pmdask.methods.regional.estimates import (
    COLUMNS,
    SiteTails,
    doubt_of_tail,
    root_of,
    tail_of_traits,
)
from pmdask.methods.regional.learning import (
    DRY_SHARES,
    SITES_NEEDED,
    Lesson,
    learn_region,
    may_lend,
)
from pmdask.methods.regional.records import RecordSample, SiteRecords
from pmdask.methods.regional.shrinkage import Covariances, correct, times
from pmdask.methods.regional.tail import SCALE, SHAPE, THRESHOLD, level_slopes, threshold_rate
from pmdask.methods.regional.tail_fit import amendments_at
from pmdask.methods.regional.traits import SKEW, Frame, Traits

_Part = TypeVar("_Part", Frame, Lesson, Covariances, Lenders)

#: The share that a site has borrowed is that of the level of this period, for annual extremes.
_SHARE_PERIOD = 100
#: The pooled method makes better use of a record on its own. So a site's weight falls with the
#: share of its doubt that borrowing removes, once that is below this.
_FULL_SHARE = 0.8
#: L-moments and normal doubts suit neither a tail that ends abruptly nor one with no variance. The
#: weight is full between the inner two of these shapes, and zero beyond the outer two.
_SHAPES = (-0.8, -0.55, 0.35, 0.6)


@dataclass(frozen=True)
class Learnt:
    """One duration. The first three have a row for each region that has enough sites to learn."""

    frames: Frame
    lessons: Lesson
    covariances: Covariances
    lenders: Lenders

    def arrays(self, duration: int) -> Arrays:
        """Name the arrays, so that they can be kept in a checkpoint."""
        return {
            f"{type(part).__name__}.{duration}.{name}": array
            for part in vars(self).values()
            for name, array in vars(part).items()
        }

    @classmethod
    def read(cls, arrays: Arrays, duration: int) -> Self:
        def part(kind: type[_Part]) -> _Part:
            return kind(*(arrays[f"{kind.__name__}.{duration}.{f.name}"] for f in fields(kind)))

        return cls(part(Frame), part(Lesson), part(Covariances), part(Lenders))


def learn(sample: RecordSample) -> Arrays:
    """Learn from each region that has enough sites. `lesson_of_region` is its row, or −1."""
    starts = np.searchsorted(sample.region, np.arange(sample.region_count + 1))
    regions = np.flatnonzero(np.diff(starts) > SITES_NEEDED[0])
    rows = np.full(sample.region_count, -1)
    rows[regions] = np.arange(len(regions))
    arrays: Arrays = {"lesson_of_region": rows}
    found = [_learn_durations(sample.at(slice(starts[r], starts[r + 1]))) for r in regions]
    for duration, of_regions in enumerate(zip(*found, strict=True)):
        parts = zip(*(vars(learnt).values() for learnt in of_regions), strict=True)
        arrays |= Learnt(*map(_joined, parts)).arrays(duration)
    return arrays


def borrow(sites: RecordSample, arrays: Arrays) -> list[Floats]:
    """Give each duration's rows of `SiteTails`. A site that borrows nothing has zeros."""
    found = [np.zeros((len(sites.region), len(COLUMNS))) for _ in sites.by_duration]
    lesson = arrays["lesson_of_region"][sites.region]
    has_record = np.any([records.count for records in sites.by_duration], axis=0)
    rows = np.flatnonzero((lesson >= 0) & has_record)
    if not rows.size:
        return found
    sites, lesson = sites.at(rows), lesson[rows]
    learnt = [Learnt.read(arrays, duration) for duration in range(len(found))]
    pairs = zip(sites.by_duration, learnt, strict=True)
    traits = [Traits.of(records, _at(each.frames, lesson)) for records, each in pairs]
    means = np.stack([each.lessons.means[lesson] for each in learnt])
    for duration, each in enumerate(learnt):
        own = traits[duration]
        neighbours = each.lenders.weights(sites.whereabouts, sites.region)
        contrasts = Contrasts.of(traits, duration, means, neighbours, each.lenders.traits)
        borrows = np.flatnonzero(own.is_usable & (each.lessons.weight[lesson] > 0))
        contrasts = Contrasts(contrasts.value[borrows], contrasts.is_present[borrows])
        records = sites.by_duration[duration][borrows]
        tails = _tails(records, own[borrows], contrasts, each, lesson[borrows], sites.annual)
        found[duration][rows[borrows]] = tails.rows()
    return found


def _learn_durations(sample: RecordSample) -> list[Learnt]:
    frames = Frame.choose(list(sample.by_duration))
    traits = list(map(Traits.of, sample.by_duration, frames))
    lending = list(map(may_lend, traits, sample.by_duration))
    means = np.full((len(frames), 3), np.nan)
    for duration, lends in enumerate(lending):
        if lends.sum() > SITES_NEEDED[0]:
            draws = sample.by_duration[duration].count[lends]
            means[duration] = np.average(traits[duration].value[lends], axis=0, weights=draws)
    found = []
    for duration, (frame, lends) in enumerate(zip(frames, lending, strict=True)):
        sites, of_lenders = sample.at(lends), [each[lends] for each in traits]
        where, lent = sites.whereabouts, of_lenders[duration].value
        counts = sites.by_duration[duration].count.astype(np.float64)
        lenders = Lenders(where.number, where.position, sites.region, lent, counts)
        lesson, covariances = Lesson.none(), Covariances.none()
        if np.isfinite(means[duration]).all():
            lesson, covariances = learn_region(sites, of_lenders, duration, frame, means, lenders)
        found.append(Learnt(frame, _at(lesson, None), _at(covariances, None), lenders))
    return found


def _tails(
    records: SiteRecords,
    own: Traits,
    contrasts: Contrasts,
    learnt: Learnt,
    rows: Integers,
    annual: bool,
) -> SiteTails:
    frame, lesson = _at(learnt.frames, rows), _at(learnt.lessons, rows)
    contrasts = contrasts.with_kind(lesson.kinds)
    correction = correct(
        _at(learnt.covariances, rows),
        records.count.astype(np.float64),
        contrasts,
        own,
        lesson.means[:, SKEW],
    )
    traits = own.value - own.unit * times(correction.gain, contrasts.value)
    shape, scale, threshold = tail_of_traits(traits, frame, annual=annual)
    change = amendments_at(lesson.amendments, traits[:, SKEW] - lesson.means[:, SKEW])
    before, after = (
        doubt_of_tail(traits, doubt, frame, annual=annual)
        for doubt in (correction.doubt_before, correction.doubt)
    )
    rate = threshold_rate(annual=annual)
    slopes = level_slopes(shape, np.full((len(shape), 1), np.log(rate * _SHARE_PERIOD)))
    left, at_first = (times(slopes, times(doubt, slopes[:, 0]))[:, 0] for doubt in (after, before))
    share = np.clip(1 - left / at_first, 0, 1)
    weight = lesson.weight * np.interp(records.dry_share, DRY_SHARES, [1, 0])
    weight *= np.minimum(share / _FULL_SHARE, 1)
    weight *= np.interp(shape + change[:, SHAPE], _SHAPES, [0, 1, 1, 0])
    return SiteTails(
        weight=weight,
        share=weight * share,
        rate=rate * frame.rate,
        shape=shape + change[:, SHAPE],
        scale=scale * np.exp(change[:, SCALE]),
        threshold=threshold + scale * change[:, THRESHOLD],
        stretch=lesson.stretch,
        roots=root_of(after + lesson.amendment_doubt),
    )


def _at(part: _Part, rows: Array | None) -> _Part:
    """Take some rows of each array. With None, add an axis of one row."""
    return type(part)(*(array[rows] for array in vars(part).values()))


def _joined(parts: tuple[Any, ...]) -> Any:
    arrays = zip(*(vars(part).values() for part in parts), strict=True)
    return type(parts[0])(*map(np.concatenate, arrays))
