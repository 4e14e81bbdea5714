"""From a region's evidence to the distribution of ξ at one of its sites."""

import math

import numpy as np
from scipy.interpolate import CubicSpline

from pmdask.methods.pooled.evidence import MEANS, SPREADS, RegionEvidence

#: Before any data, a region's mean of ξ is normal with this centre and deviation,
USUAL_MEAN = 0.05
MEAN_DEVIATION = 0.25
#: its spread is exponential with this mean,
USUAL_SPREAD = 0.06
#: and these are the chances of each of `WILD_SHARES`.
WILD_SHARE_CHANCES = np.array([0.9, 0.08, 0.02])

#: No prior is narrower than this: the GPD is itself only an approximation to a tail.
LEAST_SPREAD = 0.03

_FINE_MEANS = np.linspace(MEANS[0], MEANS[-1], 701)
_FINE_SPREADS = np.arange(0.005, SPREADS[-1], 0.01)
_LOG_HYPERPRIOR = (
    np.log(WILD_SHARE_CHANCES)[:, None, None]
    - _FINE_SPREADS[:, None] / USUAL_SPREAD
    - 0.5 * ((_FINE_MEANS - USUAL_MEAN) / MEAN_DEVIATION) ** 2
)
# Splines are linear in their data, so each is a matrix. The marginal is smooth in the variance.
_ALONG_MEANS = CubicSpline(MEANS, np.eye(MEANS.size))(_FINE_MEANS)
_ALONG_SPREADS = CubicSpline(np.log(SPREADS**2 + 0.04), np.eye(SPREADS.size))(
    np.log(_FINE_SPREADS**2 + 0.04)
)


def fit_region(evidence: RegionEvidence) -> tuple[float, float]:
    """The mean and standard deviation of ξ at a site, with the fit's own uncertainty included."""
    # The sites count as `effective_sites`, less one because each site's own likelihood is used
    # again in its prediction. A lone site is therefore left with the hyperprior.
    power = (evidence.effective_sites - 1) / evidence.sites if evidence.sites else 0.0
    # einsum, unlike BLAS, adds in the same order whatever the number of threads.
    surface = np.einsum("wsm,fs->wfm", power * evidence.log_marginal, _ALONG_SPREADS)
    surface = np.einsum("wsm,fm->wsf", surface, _ALONG_MEANS) + _LOG_HYPERPRIOR
    posterior = np.exp(np.maximum(surface - surface.max(), -100)).sum(axis=0)
    of_mean, of_spread = posterior.sum(axis=0), posterior.sum(axis=1)
    mean = np.average(_FINE_MEANS, weights=of_mean)
    doubt = np.average((_FINE_MEANS - mean) ** 2, weights=of_mean)
    variance = np.average(_FINE_SPREADS**2, weights=of_spread)
    return float(mean), math.sqrt(max(variance, LEAST_SPREAD**2) + doubt)
