"""Tell two kinds of site apart, such as coasts with hurricanes and coasts without.

A correction that is linear in the contrasts would draw both kinds towards the middle. So the chance
that a site is of the second kind becomes one more contrast. Left-out years then show whether it
helps, as they do for the others, and where the sites are all of one kind it adds nothing.
"""

import numpy as np
from scipy.special import expit

from pmdask.common.arrays import Floats

_ROUNDS = 30
#: Each kind is taken to have this many sites more than it has, so that neither dies out.
_SPARE_SITES = 1.0


def fit_kinds(features: Floats) -> Floats:
    """Fit two normals with one covariance to (site, feature), by expectation and maximisation.

    Gives the slopes of the log odds on the features, its intercept, and the mean chance.
    """
    centre, ridge = features.mean(axis=0), 1e-3 * np.diag(features.var(axis=0) + 1e-12)
    centred = features - centre
    total = np.einsum("si,sj->ij", centred, centred) / len(centred) + ridge
    # The first feature makes the first guess.
    chance = (centred[:, 0] > np.median(centred[:, 0])) * 1.0
    for _ in range(_ROUNDS):
        share = (chance.sum() + _SPARE_SITES) / (len(chance) + 2 * _SPARE_SITES)
        gap = np.einsum("s,si->i", chance, centred) / (len(chance) + 2 * _SPARE_SITES)
        gap /= share * (1 - share)
        slopes = np.linalg.solve(total - share * (1 - share) * np.outer(gap, gap), gap)
        intercept = np.log(share / (1 - share)) - (0.5 - share) * (slopes * gap).sum()
        chance = expit(np.einsum("si,i->s", centred, slopes) + intercept)
    return np.r_[slopes, intercept - (slopes * centre).sum(), chance.mean()]


def kind_contrast(features: Floats, kinds: Floats) -> Floats:
    """Give the chance of the second kind, less its mean. `kinds` is what `fit_kinds` gave."""
    log_odds = np.multiply(features, kinds[..., :-2], order="C").sum(axis=-1) + kinds[..., -2]
    return np.asarray(expit(log_odds) - kinds[..., -1])
