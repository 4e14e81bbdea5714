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
from pmdask.methods.regional.estimates import doubt_of_tail, root_of
from pmdask.methods.regional.kinds import fit_kinds, kind_contrast
from pmdask.methods.regional.left_out import LeftOut
from pmdask.methods.regional.records import RecordSample, SiteRecords
from pmdask.methods.regional.shrinkage import Covariances, correct, times
from pmdask.methods.regional.tail import SHAPE
from pmdask.methods.regional.tail_fit import fit_amendments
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
    #: See `SiteTails.stretch`.
    stretch: Floats

    @classmethod
    def none(cls) -> Self:
        zero, means = np.array(0.0), np.full(3, np.nan)
        return cls(zero, means, np.zeros(6), np.zeros(6), np.zeros((3, 3)), zero)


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
        """Give both parts of how a slot sways the site's traits and then its contrasts."""
        parts = sways_of_contrasts(traits, sways, duration, means[:, None], shares, neighbours)
        ours, theirs = ((a / own.unit[:, None, None]).reshape(*a.shape[:2], -1) for a in parts)
        features = contrasts.value[:, None, KIND_FEATURES]
        moved = features - (ours - theirs)[:, :, KIND_FEATURES]
        of_kind = kind_contrast(features, kinds) - kind_contrast(moved, kinds)
        of_traits = sways[duration] / own.unit[:, None]
        return np.dstack([of_traits, ours, of_kind]), np.dstack(
            [0 * of_traits, theirs, 0 * of_kind]
        )

    covariances = Covariances.measure(
        contrasts, *in_units([each.noise for each in traits]), lenders.count
    )
    correction = correct(covariances, lenders.count, contrasts, own, means[duration, SKEW])
    corrected = own.value - own.unit * times(correction.gain, contrasts.value)
    doubt = doubt_of_tail(corrected, correction.doubt, frame, annual=sample.annual)

    sways = np.subtract(*in_units([each.sway for each in traits]))
    of_traits, of_contrasts = np.split(sways, [own.value.shape[1]], axis=2)
    corrected_sway = of_traits - np.einsum("stc,syc->syt", correction.gain, of_contrasts)
    without_slot = corrected[:, None] - own.unit[:, None] * corrected_sway
    left_out = LeftOut.of(records, without_slot, frame, means[duration, SKEW], annual=sample.annual)
    amendments, amendment_doubt = fit_amendments(left_out.terms(root_of(doubt)))
    amendments[SHAPE] += _SHAPE_LEAN * amendment_doubt[SHAPE, SHAPE]

    effective = _effective_sites(own, shares)
    lesson = Lesson(
        weight=np.array(
            _ramp(len(shares), SITES_NEEDED) * _ramp(effective, EFFECTIVE_SITES_NEEDED)
        ),
        means=means[duration],
        kinds=kinds,
        amendments=amendments,
        amendment_doubt=_FURTHER_DOUBT * amendment_doubt,
        stretch=np.array(left_out.stretch(amendments)),
    )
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
