"""Correct a site's traits by its contrasts, as far as left-out years show that this helps.

A contrast is partly a true difference and partly noise, and its noise says something of the error
in the site's own traits. Leaving out each year, at all sites at once, measures how the two go
together. The best linear correction follows, and the doubt that is left after it. Noise that the
sites share cancels in a contrast, so shared storms cannot pass for agreement.

Each matrix here is a covariance of the site's three errors and then of its contrasts.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import block_diag, eigh

from pmdask.common.arrays import Floats
from pmdask.methods.regional.contrasts import REFERENCE_COUNT, Contrasts
from pmdask.methods.regional.traits import SKEW, Traits

SIZE = 3 + 3 * REFERENCE_COUNT + 1
#: However alike the sites look, each one's true traits are taken to differ by this much.
LEAST_DIFFERENCE = np.array([0.02, 0.015, 0.008])
#: A contrast beyond this many standard deviations shows a site that is unlike its reference.
UNLIKE = 2.5
#: In learning, a contrast is cut back to this many of its robust standard deviations.
LARGEST = 5.0
#: The slope of the log of the traits' noise variance on the skew, about as in a GEV.
NOISE_ON_SKEW = 3.0
#: The variance that makes an absent contrast count for nothing.
_IGNORED = 1e12
#: The least covariance of the contrasts. A little is each one's own, so that none is redundant.
_LEAST = block_diag(np.kron(1 + 0.1 * np.eye(REFERENCE_COUNT), np.diag(LEAST_DIFFERENCE**2)), 1e-3)


@dataclass(frozen=True)
class Covariances:
    """Each field is for one region, or has a leading axis of sites."""

    #: From true differences and the other sites' noise; from the site's own; and from both at once.
    fixed: Floats
    own: Floats
    shared: Floats
    #: The number of draws at a site for which those hold.
    count: Floats

    @classmethod
    def measure(cls, contrasts: Contrasts, own: Floats, others: Floats, counts: Floats) -> Self:
        """`own` and `others` are the two parts of the noise, on (site, slot, `SIZE`)."""
        is_known, complete = _common_contrasts(contrasts)
        known = np.r_[True, True, True, is_known]
        own, others = (part[complete][:, :, known] for part in (own, others))
        sites = len(own)
        own, others = (part.reshape(-1, part.shape[2]) for part in (own, others))
        # einsum, unlike BLAS, adds in the same order whatever the number of threads.
        of_own, of_others, across = (
            np.einsum("ri,rj->ij", left, right) / sites
            for left, right in ((own, own), (others, others), (own, others))
        )
        shared = across + across.T
        noise = (of_own + of_others - shared)[3:, 3:]
        of_others[3:, 3:] += _true_differences(
            contrasts.value[complete][:, is_known], noise, _LEAST[np.ix_(is_known, is_known)]
        )

        matrices = np.zeros((3, SIZE, SIZE))
        matrices[0] = np.diag(np.where(known, 0, _IGNORED))
        matrices[np.ix_(range(3), known, known)] = of_others, of_own, shared
        fixed, of_own, shared = matrices
        return cls(fixed, of_own, shared, np.array(1 / np.mean(1 / counts[complete])))

    @classmethod
    def none(cls) -> Self:
        zeros = np.zeros((SIZE, SIZE))
        return cls(zeros, zeros, zeros, np.array(1.0))

    def at_counts(self, counts: Floats) -> Floats:
        """Give each site's covariance. A long record shares only some of its years with others."""
        ratio = (self.count / counts)[:, None, None]
        return np.asarray(self.fixed + ratio * self.own - np.minimum(ratio, 1) * self.shared)


@dataclass(frozen=True)
class Correction:
    #: A site's estimated error is this matrix times its contrasts.
    gain: Floats
    #: The covariance of its traits' errors, before and after that is taken off.
    doubt_before: Floats
    doubt: Floats

    @classmethod
    def of(cls, covariance: Floats, contrasts: Contrasts, own_variance: Floats) -> Self:
        """`own_variance` is `Traits.variance`."""
        before, across, spread = covariance[:, :3, :3], covariance[:, 3:, :3], covariance[:, 3:, 3:]
        # One freak storm gives a site large contrasts too, but its own years show that.
        freak = np.maximum(own_variance - before.diagonal(axis1=1, axis2=2), 0)
        usual = spread.diagonal(axis1=1, axis2=2) + np.pad(
            np.tile(freak, REFERENCE_COUNT), ((0, 0), (0, 1))
        )
        unlike = np.maximum(contrasts.value**2 - UNLIKE**2 * usual, 0)
        distrust = np.where(contrasts.is_present, unlike, _IGNORED)
        spread = spread + distrust[:, None] * np.eye(SIZE - 3)
        gain = np.asarray(np.linalg.solve(spread, across), np.float64).swapaxes(1, 2)
        explained = times(gain[:, None], across.swapaxes(1, 2))
        return cls(gain, before, before - (explained + explained.swapaxes(1, 2)) / 2)


def correct(
    covariances: Covariances, counts: Floats, contrasts: Contrasts, own: Traits, usual_skew: Floats
) -> Correction:
    """Give each site's correction. A heavy tail is noisier, so its draws count for fewer."""
    variance = own.variance
    first = Correction.of(covariances.at_counts(counts), contrasts, variance)
    skew = (own.value - times(first.gain, contrasts.value))[:, SKEW]
    counts = counts * np.exp(-NOISE_ON_SKEW * np.clip(skew - usual_skew, -0.3, 0.3))
    return Correction.of(covariances.at_counts(counts), contrasts, variance)


def times(matrices: Floats, vectors: Floats) -> Floats:
    """Multiply stacked vectors by matrices. No answer depends on how many are stacked."""
    return np.asarray(np.multiply(matrices, vectors[..., None, :], order="C").sum(axis=-1))


def _common_contrasts(contrasts: Contrasts) -> tuple[np.ndarray, np.ndarray]:
    """Choose the contrasts that at least half of the sites all have, and give those sites."""
    is_known, complete = np.zeros(SIZE - 3, bool), np.ones(len(contrasts.value), bool)
    for column, is_present in enumerate(contrasts.is_present.T):
        if np.mean(complete & is_present) >= 0.5:
            is_known[column], complete = True, complete & is_present
    return is_known, complete


def _true_differences(contrasts: Floats, noise: Floats, least: Floats) -> Floats:
    """Give the part of the contrasts' covariance that their noise does not account for."""
    sites = len(contrasts)
    deviation = 1.48 * np.median(np.abs(contrasts), axis=0)
    limit = LARGEST * np.maximum(deviation, np.sqrt(np.diag(noise + least)))
    contrasts = np.clip(contrasts, -limit, limit)
    seen = np.einsum("si,sj->ij", contrasts, contrasts) / sites
    # Along these directions the noise is 1, and what is seen beyond that is a true difference.
    variances, directions = eigh(seen, noise + least)
    excess, error = variances - 1, variances * math.sqrt(2 / sites)
    # With few sites a true difference may hide in the noise, so none is taken to be zero.
    excess = (excess + np.hypot(excess, 2 * error)) / 2
    back = np.linalg.inv(directions)
    return np.asarray(least + np.einsum("ki,k,kj->ij", back, excess, back))
