"""Learn from one region's sample how far its sites should borrow, at one duration."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pmdask.common.arrays import Floats
from pmdask.methods.regional.contrasts import (
    KIND_FEATURES,
    Contrasts,
    Lenders,
    sways_of_contrasts,
)
from pmdask.methods.regional.estimates import doubt_of_tail, root_of, tail_of_traits
from pmdask.methods.regional.kinds import fit_kinds, kind_contrast
from pmdask.methods.regional.records import RecordSample, SiteRecords
from pmdask.methods.regional.shrinkage import SIZE, Covariances, correct, times
from pmdask.methods.regional.tail import SHAPE, threshold_rate
from pmdask.methods.regional.tail_fit import LeftOut, fit_amendments
from pmdask.methods.regional.traits import LEVEL, SKEW, SPREAD, Frame, Traits

#: The weight of borrowing rises from 0 to 1 between these numbers of sites,
SITES_NEEDED = (6, 60)
#: and between these numbers of independent sites that would tell as much.
EFFECTIVE_SITES_NEEDED = (1, 9)
#: No smooth tail fits a record that is often at its lowest value, as in dry years. A site's weight
#: falls from 1 to 0 as the share of such draws rises through this range.
DRY_SHARES = (0.2, 0.4)
#: A site lends nothing if its spread or skew lies this many robust deviations from the usual.
_WILD = 6.0
#: The doubt about the traits already holds the error of the region's means, which is much of that
#: about the amendments. Only this share of the latter is added.
_FURTHER_DOUBT = 0.5
#: The doubt about a shape leans to the heavy side. Its mean is taken to lie above the likeliest
#: value by this many times its variance.
_SHAPE_LEAN = 6.0


@dataclass(frozen=True)
class Lesson:
    """What one region has learnt. When several are stacked, each field has a leading axis."""

    #: See `SiteTails.weight`.
    weight: Floats
    #: The mean of each trait.
    means: Floats
    #: See `fit_kinds`.
    kinds: Floats
    amendments: Floats
    amendment_doubt: Floats

    @classmethod
    def none(cls) -> Self:
        return cls(np.array(0.0), np.full(3, np.nan), np.zeros(6), np.zeros(6), np.zeros((3, 3)))


def may_lend(traits: Traits, records: SiteRecords) -> NDArray[np.bool_]:
    """Leave out the sites that are absurd beside the others, as one with a missing-value code."""
    is_fit = traits.is_usable & (records.dry_share < DRY_SHARES[1])
    if not is_fit.any():
        return is_fit
    shared = traits.value[:, [SPREAD, SKEW]]
    distance = np.abs(shared - np.median(shared[is_fit], axis=0))
    noise = np.sqrt(np.median(traits.variance[is_fit][:, [SPREAD, SKEW]], axis=0))
    deviation = np.maximum(1.48 * np.median(distance[is_fit], axis=0), noise)
    return np.asarray(is_fit & (distance <= _WILD * deviation).all(axis=1))


def learn_region(
    sample: RecordSample,
    traits: Sequence[Traits],
    duration: int,
    frame: Frame,
    means: Floats,
    lenders: Lenders,
) -> tuple[Lesson, Covariances]:
    """The sample and its traits hold only the region's lenders. `means` is by duration."""
    own, records = traits[duration], sample.by_duration[duration]
    neighbours = lenders.weights(sample.whereabouts, sample.region)
    contrasts = Contrasts.of(traits, duration, means[:, None], neighbours, lenders.traits)
    shares, kinds = lenders.count / lenders.count.sum(), _kinds(contrasts)
    contrasts = contrasts.with_kind(kinds)

    def in_units(sways: list[Floats]) -> tuple[Floats, Floats]:
        """Give both parts of how a slot sways the site's traits and contrasts."""
        ours, theirs = sways_of_contrasts(
            traits, sways, duration, means[:, None], shares, neighbours
        )
        ours = np.concatenate([sways[duration][:, :, None], ours], axis=2)
        theirs = np.pad(theirs, ((0, 0), (0, 0), (1, 0), (0, 0)))
        shape, unit = (len(ours), -1, SIZE - 1), own.unit[:, None, None]
        ours, theirs = (ours / unit).reshape(shape), (theirs / unit).reshape(shape)
        features = contrasts.value[:, None, KIND_FEATURES]
        moved = features - (ours - theirs)[:, :, 3:][:, :, KIND_FEATURES]
        of_kind = kind_contrast(features, kinds) - kind_contrast(moved, kinds)
        return np.dstack([ours, of_kind]), np.dstack([theirs, 0 * of_kind])

    covariances = Covariances.measure(
        contrasts, *in_units([each.noise for each in traits]), lenders.count
    )
    correction = correct(covariances, lenders.count, contrasts, own, means[duration, SKEW])
    corrected = own.value - own.unit * times(correction.gain, contrasts.value)
    doubt = doubt_of_tail(corrected, correction.doubt, frame, annual=sample.annual)

    sway = np.subtract(*in_units([each.sway for each in traits]))
    corrected_sway = sway[:, :, :3] - np.einsum("stc,syc->syt", correction.gain, sway[:, :, 3:])
    left_out = corrected[:, None] - own.unit[:, None] * corrected_sway
    terms = _terms(records, left_out, doubt, frame, means[duration, SKEW], annual=sample.annual)

    effective = _effective_sites(own, shares)
    amendments, doubt = fit_amendments(terms)
    amendments[SHAPE] += _SHAPE_LEAN * doubt[SHAPE, SHAPE]
    weight = _ramp(len(shares), SITES_NEEDED) * _ramp(effective, EFFECTIVE_SITES_NEEDED)
    lesson = Lesson(np.array(weight), means[duration], kinds, amendments, _FURTHER_DOUBT * doubt)
    return lesson, covariances


def _kinds(contrasts: Contrasts) -> Floats:
    """Fit the kinds on the features that most sites have. The others get no slope."""
    features, is_present = contrasts.value[:, KIND_FEATURES], contrasts.is_present[:, KIND_FEATURES]
    is_used = is_present.mean(axis=0) >= 0.5
    kinds = np.zeros(len(KIND_FEATURES) + 2)
    kinds[np.r_[is_used, True, True]] = fit_kinds(
        features[is_present[:, is_used].all(1)][:, is_used]
    )
    return kinds


def _effective_sites(traits: Traits, shares: Floats) -> float:
    """Count the independent sites that would fix the region's mean level as well.

    The spread and the skew would be poor guides. Their noise looks least shared when a record
    happens to lack a year that was extreme everywhere, which is when its tail is too light.
    """
    noise = traits.noise[:, :, LEVEL] / traits.unit[:, LEVEL, None]
    at_a_site = np.einsum("s,sy,sy->", shares, noise, noise)
    return float(at_a_site / (np.einsum("s,sy->y", shares, noise) ** 2).sum())


def _ramp(value: float, ends: tuple[float, float]) -> float:
    return float(np.interp(np.log(value), np.log(ends), [0, 1]))


def _terms(
    records: SiteRecords,
    left_out: Floats,
    doubt: Floats,
    frame: Frame,
    skew: float,
    *,
    annual: bool,
) -> LeftOut:
    """`left_out` holds the corrected traits without each slot, on (site, slot, trait)."""
    shape, scale, threshold = tail_of_traits(left_out, frame, annual=annual)
    site, rank = np.nonzero(records.is_used)
    slot = records.slot[site, rank].astype(np.int64)
    # A record of events says nothing of levels below its lowest.
    lowest = records.lowest[:, None]
    floor = np.zeros_like(shape) if annual else np.maximum((lowest - threshold) / scale, 0)
    level = (records.values[site, rank] - threshold[site, slot]) / scale[site, slot]
    is_above = level > floor[site, slot]
    site, slot, level = site[is_above], slot[is_above], level[is_above]

    # A year's extreme ends the wait for a higher one, but an event does not.
    exposure = records.exposure * (records.count * frame.rate / records.rate)[:, None]
    if annual:
        np.subtract.at(exposure, (site, slot), 1)
    waiting = np.nonzero(exposure > 1e-9)
    is_value = np.r_[np.ones(len(site)), np.zeros(len(waiting[0]))]
    exposure = np.r_[np.full(len(site), float(annual)), exposure[waiting]]
    site, slot = np.r_[site, waiting[0]], np.r_[slot, waiting[1]]
    return LeftOut(
        site=site,
        slot=slot,
        level=np.r_[level, floor[waiting]],
        shape=shape[site, slot],
        skew=left_out[site, slot, SKEW] - skew,
        is_value=is_value,
        exposure=exposure * threshold_rate(annual=annual),
        roots=root_of(doubt),
    )
