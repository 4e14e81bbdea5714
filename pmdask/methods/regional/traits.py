"""Describe a record by three traits that sites can share, and by how much each year sways them.

The traits are its *level*, *spread* and *skew*, from the mean, L-scale and L-skewness. Amounts such
as rain share the ratio of L-scale to mean, so their level is the log of the mean, and their spread
the log of that ratio. Otherwise the level is the mean, and the spread is the log of the L-scale.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import boxcox

from pmdask.common.arrays import Array, Floats, Integers
from pmdask.common.jit import kernel
from pmdask.methods.regional.records import SiteRecords

LEVEL, SPREAD, SKEW = range(3)

#: Values are amounts if this share of the sites have only one sign, and `_grows_with_mean`.
_ONE_SIGNED_SHARE = 0.9
#: The L-scale of an amount is usually at least this share of its mean.
_LEAST_VARIATION = 0.06
#: Leaving a year out is taken to shrink the L-scale by no more than this factor.
_LEAST_SCALE_LEFT = 0.1


@dataclass(frozen=True)
class Frame:
    """The terms in which a region's sites are compared. Each field is by site, or by region."""

    #: 1 for amounts, −1 for amounts that are negated as minima, and otherwise 0.
    sign: Floats
    #: Events are restated to this `SiteRecords.rate`, as if their tail had this index.
    rate: Floats
    shape: Floats

    @classmethod
    def choose(cls, by_duration: list[SiteRecords]) -> list[Self]:
        """Give one region's frame for each duration."""
        by_duration = [records[records.count > 0] for records in by_duration]
        moments = [l_moments(records)[:, -1] for records in by_duration]
        signs = np.concatenate([records.sign for records in by_duration])
        sign = np.sign(signs.sum())
        if np.mean(signs == sign) < _ONE_SIGNED_SHARE or not _grows_with_mean(moments):
            sign = 0.0
        frames = []
        for records, (_, _, skews, _) in zip(by_duration, map(np.transpose, moments), strict=True):
            rate, skew = (np.median(records.rate), np.median(skews)) if skews.size else (1.0, 0.0)
            shape = np.clip((3 * skew - 1) / (1 + max(skew, 0)), -0.5, 0.5)
            frames.append(cls(np.array([sign]), np.array([rate]), np.array([shape])))
        return frames

    def mean_and_scale(self, traits: Floats) -> tuple[Floats, Floats]:
        """Turn traits on (site, ..., trait) back into the mean and the L-scale."""
        sign, level = self.sign.reshape(-1, *[1] * (traits.ndim - 2)), traits[..., LEVEL]
        size = np.exp(sign * level)
        return np.where(sign == 0, level, sign * size), size * np.exp(traits[..., SPREAD])


@dataclass(frozen=True)
class Traits:
    """One duration at some sites. Everything is zero at a site that is not usable."""

    is_usable: NDArray[np.bool_]
    #: As (site, trait).
    value: Floats
    #: How far each trait falls when a slot is left out, as (site, slot, trait).
    sway: Floats
    #: The sways, scaled so that their sum of squares is the jackknife's variance.
    noise: Floats
    #: The change in each trait that counts as 1. For the level, that is one L-scale of the mean.
    unit: Floats

    @classmethod
    def of(cls, records: SiteRecords, frame: Frame) -> Self:
        mean, scale, skew, count = np.moveaxis(l_moments(records), -1, 0)
        sign, rate, shape = (a[:, None] for a in (frame.sign, frame.rate, frame.shape))
        with np.errstate(all="ignore"):
            scale = np.maximum(scale, _LEAST_SCALE_LEFT * scale[:, -1:])
            # For annual extremes this ratio is 1, and nothing moves.
            time_left = 1 - np.pad(records.exposure, ((0, 0), (0, 1)))
            ratio = records.rate[:, None] * count / (count[:, -1:] * time_left * rate)
            mean, scale = mean + scale * (2 - shape) * boxcox(ratio, shape), scale * ratio**shape
            size = np.where(sign == 0, 1, sign * mean)
            level = np.where(sign == 0, mean, sign * np.log(size))
            traits = np.stack([level, np.log(scale / size), skew], axis=-1)
        # Without its one storm, a dry site has no traits. That year then counts as swaying nothing.
        traits = np.where(np.isfinite(traits).all(axis=2, keepdims=True), traits, traits[:, -1:])
        fits_frame = (frame.sign == 0) | (records.sign == frame.sign)
        is_usable = (records.count > 0) & fits_frame & np.isfinite(traits).all(axis=(1, 2))
        traits[~is_usable] = 0
        value, unit = traits[:, -1].copy(), np.ones((len(traits), 3))
        unit[:, LEVEL] = np.exp(value[:, SPREAD])
        sway = value[:, None] - traits[:, :-1]
        return cls(is_usable, value, sway, sway * np.sqrt(1 - records.exposure)[:, :, None], unit)

    def __getitem__(self, rows: Array) -> Self:
        return type(self)(*(array[rows] for array in vars(self).values()))

    @property
    def variance(self) -> Floats:
        """The jackknife's variance of each trait, in its units."""
        by_trait = np.ascontiguousarray(self.noise.swapaxes(1, 2) / self.unit[:, :, None])
        return np.asarray((by_trait * by_trait).sum(axis=2))


def _grows_with_mean(by_duration: list[Floats]) -> bool:
    """Whether sites agree better on L-scale ÷ mean than on the L-scale, unlike temperatures."""
    scatter, variations = np.zeros(2), []
    for moments in (moments for moments in by_duration if len(moments)):
        with np.errstate(all="ignore"):
            logs = np.log([moments[:, 1] / np.abs(moments[:, 0]), moments[:, 1]])
        logs = np.nan_to_num(logs, posinf=0, neginf=0)
        variations.append(logs[0])
        # One absurd site must not decide.
        scatter += (np.clip(logs - np.median(logs, axis=1, keepdims=True), -3, 3) ** 2).sum(axis=1)
    varies = np.median(np.concatenate(variations)) > np.log(_LEAST_VARIATION)
    return bool(varies and scatter[0] < scatter[1])


def l_moments(records: SiteRecords) -> Floats:
    """Give the mean, L-scale, L-skewness and count with each slot left out, and last with none."""
    # Copies are writable C arrays, so that the kernel has one signature.
    arrays = records.values.copy(), records.slot.copy(), records.count.copy()
    return _left_out_moments(*arrays, records.exposure.shape[1])


@kernel
def _left_out_moments(values: Floats, slot: Array, count: Integers, slots: int) -> Floats:
    moments = np.full((len(values), slots + 1, 4), np.nan)
    in_slot = np.empty(slots + 1, np.int64)
    for site in range(len(values)):
        in_slot[:] = 0
        for i in range(count[site]):
            in_slot[slot[site, i]] += 1
        for left_out in range(slots, -1, -1):
            found, n = moments[site, left_out], count[site] - in_slot[left_out]
            if left_out < slots and not in_slot[left_out]:
                for k in range(4):
                    found[k] = moments[site, slots, k]
            elif n >= 3:
                # The sums are taken about a middle value, which keeps their digits.
                middle, below = values[site, count[site] // 2], n - 1.0
                plain = once = twice = 0.0
                for i in range(count[site]):
                    if slot[site, i] != left_out:
                        value = values[site, i] - middle
                        plain += value
                        once += value * below
                        twice += value * below * (below - 1)
                        below -= 1
                b0, b1, b2 = plain / n, once / (n * (n - 1.0)), twice / (n * (n - 1.0) * (n - 2.0))
                found[0], found[1] = middle + b0, 2 * b1 - b0
                found[2], found[3] = min(max((6 * b2 - 6 * b1 + b0) / found[1], -1.0), 1.0), n
    return moments
