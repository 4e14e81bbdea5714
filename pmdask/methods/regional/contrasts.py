"""Compare each site's traits with those of its references.

A site has five references: its region, its far and its near neighbours, and itself at the
shorter and at the longer durations. A *contrast* is a trait less that of a reference.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from pmdask.common.arrays import Floats, Integers
from pmdask.methods.neighbours import Neighbourhoods
from pmdask.methods.regional.kinds import kind_contrast
from pmdask.methods.regional.traits import SKEW, SPREAD, Traits
from pmdask.methods.whereabouts import Whereabouts

REGION, FAR, NEAR, SHORTER, LONGER = range(5)
REFERENCE_COUNT = 5
#: The contrasts that tell the kinds of site apart.
KIND_FEATURES = [3 * reference + trait for reference in (REGION, NEAR) for trait in (SKEW, SPREAD)]
#: So many neighbours have a weight, which falls in a straight line with their rank.
_FAR_COUNT, _NEAR_COUNT = 40, 8
#: So many durations on each side are averaged. The very next one tells little, since its extremes
#: come from the same storms.
_DURATION_COUNT = 4
#: A larger contrast says no more, and its square could overflow.
_LARGEST = 1e6


@dataclass(frozen=True)
class Lenders:
    """The sampled sites from which others may borrow, at one duration."""

    number: Integers
    position: Floats
    region: Integers
    traits: Floats
    #: The number of draws behind those traits.
    count: Floats

    def weights(self, sites: Whereabouts, region: Integers) -> list[csr_array]:
        """Give the far and the near neighbours' weights, as (site, lender). Rows add to 1 or 0."""
        neighbourhoods = Neighbourhoods(self.position, self.region, self.number)
        rows, distance = neighbourhoods.nearest(sites.position, region, sites.number, _FAR_COUNT)
        counts = np.where(np.isfinite(distance), np.r_[self.count, 0][rows], 0)
        matrices = []
        for size in (_FAR_COUNT, _NEAR_COUNT):
            weights = counts[:, :size] * np.arange(size, 0, -1)
            weights = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1)
            parts = weights.ravel(), rows[:, :size].ravel(), size * np.arange(len(rows) + 1)
            matrices.append(csr_array(parts, shape=(len(rows), max(len(self.number), 1))))
        return matrices


@dataclass(frozen=True)
class Contrasts:
    """Both are on (site, reference × trait). A contrast is in the site's units, or 0 if absent."""

    value: Floats
    is_present: NDArray[np.bool_]

    @classmethod
    def of(
        cls,
        by_duration: Sequence[Traits],
        duration: int,
        region_means: Floats,
        neighbours: Sequence[csr_array],
        lent: Floats,
    ) -> Self:
        """`region_means` is on (duration, site, trait), and `lent` is `Lenders.traits`."""
        own = by_duration[duration]
        references = np.full((len(own.value), REFERENCE_COUNT, 3), np.nan)
        references[:, REGION] = region_means[duration]
        for reference, weights in zip((FAR, NEAR), neighbours, strict=True):
            if len(lent):
                references[:, reference] = np.where(
                    weights.sum(axis=1)[:, None] > 0, weights @ lent, np.nan
                )
        for reference in (SHORTER, LONGER):
            weights = _duration_weights(by_duration, region_means, duration, reference)
            moved = sum(
                weight[:, None] * np.nan_to_num(by_duration[other].value - region_means[other])
                for other, weight in weights.items()
            )
            has_any = np.reshape(sum(weights.values()), (-1, 1)) > 0
            references[:, reference] = np.where(has_any, region_means[duration] + moved, np.nan)
        value = (own.value[:, None] - references) / own.unit[:, None]
        value = value.reshape(-1, 3 * REFERENCE_COUNT)
        is_present = np.isfinite(value) & own.is_usable[:, None]
        return cls(np.where(is_present, np.clip(value, -_LARGEST, _LARGEST), 0), is_present)

    def with_kind(self, kinds: Floats) -> Self:
        """Add the contrast of the site's kind, as the last. It needs all that the kinds rest on."""
        has_needed = self.is_present[:, KIND_FEATURES] | (kinds[..., :-2] == 0)
        is_present = has_needed.all(axis=1)
        value = np.where(is_present, kind_contrast(self.value[:, KIND_FEATURES], kinds), 0)
        return type(self)(np.c_[self.value, value], np.c_[self.is_present, is_present])


def sways_of_contrasts(
    by_duration: Sequence[Traits],
    sways: Sequence[Floats],
    duration: int,
    region_means: Floats,
    shares: Floats,
    neighbours: Sequence[csr_array],
) -> tuple[Floats, Floats]:
    """Split how a slot sways each contrast into the site's own part, less the other sites' part.

    The sites are all of one region's lenders, and `shares` are their weights in its mean. Each of
    `sways` is on (site, slot, trait), and each answer on (site, slot, reference, trait).
    """
    ours = sways[duration]
    own = np.repeat(ours[:, :, None], REFERENCE_COUNT, axis=2)
    others = np.zeros_like(own)
    others[:] = np.einsum("s,syt->yt", shares, ours)[:, None]
    for reference, weights in zip((FAR, NEAR), neighbours, strict=True):
        others[:, :, reference] = (weights @ ours.reshape(len(ours), -1)).reshape(ours.shape)
    for reference in (SHORTER, LONGER):
        durations = _duration_weights(by_duration, region_means, duration, reference)
        for other, weight in durations.items():
            of_region = np.einsum("s,syt->yt", shares, sways[other])
            own[:, :, reference] -= weight[:, None, None] * sways[other]
            others[:, :, reference] -= weight[:, None, None] * of_region
    return own, others


def _duration_weights(
    by_duration: Sequence[Traits], region_means: Floats, duration: int, reference: int
) -> dict[int, Floats]:
    """Give the durations on one side, each with its weight at each site. They add to 1 or 0."""
    side = range(duration)[::-1] if reference == SHORTER else range(duration + 1, len(by_duration))
    usable = {
        other: by_duration[other].is_usable & np.isfinite(region_means[other, :, 0])
        for other in side[:_DURATION_COUNT]
    }
    count = np.maximum(sum(usable.values()), 1)
    return {other: is_usable / count for other, is_usable in usable.items()}
