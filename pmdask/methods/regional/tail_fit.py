"""Fit a region's tail to its left-out years, so that it need not be the one that the skew implies.

Each year is predicted from the other years alone, with their errors. Six *amendments* then make the
years above the threshold as likely as can be: an offset for each parameter of the tail, and a slope
of each on the site's skew. Years are independent and sites are not, so the doubt about the
amendments comes from how much the years disagree.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from pmdask.common.arrays import Floats, Integers
from pmdask.common.jit import kernel
from pmdask.methods.pooled.evidence import YEAR_SLOTS
from pmdask.methods.regional.tail import (
    SCALE,
    SHAPE,
    THRESHOLD,
    mixture_of,
    node_rate,
    normal_nodes,
)

#: Before any data, the offsets and then the slopes are normal about zero, with these deviations.
USUAL_AMENDMENTS = np.array([0.08, 0.15, 0.15, 1.0, 1.5, 1.5])
#: This share of the values above a threshold may be errors, which must not decide the fit.
ERROR_SHARE = 1e-4
_NODES = normal_nodes(3, 3, 2)
#: A skew that implies a shape below this comes mostly from the other tail, and says less.
_BOUNDED_SHAPE = -0.25
#: Below a shape of −1 the likelihood has no maximum.
_LOWEST_SHAPE = -0.95


@dataclass(frozen=True)
class LikelihoodTerms:
    """The terms of the likelihood: one for each value above its threshold, and one for each slot.

    A term's log likelihood is that of the density at its level, if it is a value, less `exposure`
    times the rate there.
    """

    #: The fit is quickest if the terms of a site lie together.
    site: Integers
    slot: Integers
    #: The standard level, and the shape and the skew (less its usual value) of the other years.
    level: Floats
    shape: Floats
    skew: Floats
    is_value: Floats
    exposure: Floats
    #: By site, the root of the covariance of the tail's parameters.
    roots: Floats


def amendments_at(amendments: Floats, skew: Floats) -> Floats:
    """Give the change in each parameter, for a skew less the region's usual one."""
    return np.asarray(amendments[..., :3] + amendments[..., 3:] * skew[:, None])


def fit_amendments(terms: LikelihoodTerms) -> tuple[Floats, Floats]:
    """Give the amendments, and the covariance of the three offsets."""
    usual_shape = float(np.mean(terms.shape))
    deviations = USUAL_AMENDMENTS * (1 + 5 * max(_BOUNDED_SHAPE - usual_shape, 0))
    prior, start = np.diag(deviations**-2.0), _first_guess(terms, usual_shape)
    _, _, information, by_years = _evaluate(terms, start)
    # Sites that share their years count for less against the prior.
    inflation = np.trace(np.linalg.solve(information + prior, by_years + prior)[:3, :3]) / 3
    weight = 1 / max(inflation, 1)
    # The search runs in steps of about one standard error.
    steps = np.linalg.cholesky(np.linalg.inv(weight * information + prior))

    def loss(moves: Floats) -> tuple[float, Floats]:
        amendments = start + steps @ moves
        likelihood, score, _, _ = _evaluate(terms, amendments)
        pull = prior @ amendments
        return amendments @ pull / 2 - weight * likelihood, steps.T @ (pull - weight * score)

    found = minimize(loss, np.zeros(6), jac=True, method="BFGS", options={"gtol": 0.1})
    amendments = start + steps @ found.x
    _, _, information, by_years = _evaluate(terms, amendments)
    inverse = np.linalg.inv(weight * information + prior)
    return amendments, (inverse @ (weight**2 * by_years + prior) @ inverse)[:3, :3]


def _first_guess(terms: LikelihoodTerms, usual_shape: float) -> Floats:
    """Start from a long tail. A value beyond the end of a short one would have no pull on it."""
    amendments = np.zeros(6)
    if usual_shape < _BOUNDED_SHAPE:
        # This keeps the mean excess, which is scale / (1 − ξ).
        amendments[SHAPE] = _BOUNDED_SHAPE - usual_shape
        amendments[SCALE] = np.log((1 - _BOUNDED_SHAPE) / (1 - usual_shape))
    return amendments


def _evaluate(terms: LikelihoodTerms, amendments: Floats) -> tuple[float, Floats, Floats, Floats]:
    """Give the log likelihood, its slopes, and their variance by sites and by whole years."""
    change = amendments_at(amendments, terms.skew)
    scale = np.exp(change[:, SCALE])
    level, shape = (terms.level - change[:, THRESHOLD]) / scale, terms.shape + change[:, SHAPE]
    rate, density, *slopes = _rates(terms.site, level, shape, terms.roots, _NODES)
    # The slopes are on ξ and on the level. Those on the other two parameters follow.
    of_rate = np.column_stack([slopes[0], level * density, density / scale])
    of_density = np.column_stack([slopes[1], -density - level * slopes[2], -slopes[2] / scale])
    with_errors = density / scale + ERROR_SHARE / (1 + terms.level) ** 2
    likelihood = terms.is_value * np.log(with_errors) - terms.exposure * rate
    scores = (terms.is_value / (scale * with_errors))[:, None] * of_density
    scores -= terms.exposure[:, None] * of_rate

    cell, cells = terms.site * YEAR_SLOTS + terms.slot, len(terms.roots) * YEAR_SLOTS
    columns = [*scores.T, *(scores.T * terms.skew)]
    by_cell = np.stack([np.bincount(cell, column, cells) for column in columns])
    by_slot = by_cell.reshape(6, -1, YEAR_SLOTS).sum(axis=1)
    exposure = np.bincount(terms.slot, terms.exposure, YEAR_SLOTS)
    score = by_slot.sum(axis=1)
    by_slot -= score[:, None] * exposure / exposure.sum()
    information, by_years = (np.einsum("ic,jc->ij", a, a) for a in (by_cell, by_slot))
    return float(likelihood.sum()), score, information, by_years


@kernel
def _rates(site: Integers, level: Floats, shape: Floats, roots: Floats, nodes: Floats) -> Floats:
    """Give each term's rate and density, their slopes on ξ, and the density's on the level."""
    found, start = np.zeros((5, len(site))), 0
    for stop in range(1, len(site) + 1):
        if stop == len(site) or site[stop] != site[start]:
            mixture = mixture_of(0.0, roots[site[start]], nodes)
            found[:, start:stop] = _rates_at_site(level[start:stop], shape[start:stop], mixture)
            start = stop
    return found


@kernel
def _rates_at_site(level: Floats, shape: Floats, mixture: Floats) -> Floats:
    rates, densities, rate_on_shape, density_on_shape, density_on_level = np.zeros((5, len(level)))
    for node in range(mixture.shape[1]):
        offset, inverse_scale, threshold, weight = mixture[:, node]
        for i in range(len(level)):
            xi = max(offset + shape[i], _LOWEST_SHAPE)
            xi = xi if abs(xi) > 1e-4 else 1e-4
            excess = (level[i] - threshold) * inverse_scale
            rate, log_rate, base = node_rate(xi, excess)
            inverse_base = 1 / base
            rate *= weight
            density = rate * inverse_scale * inverse_base
            on_shape = -(log_rate + excess * inverse_base) / xi if inverse_base > 0 else 0.0
            rates[i] += rate
            densities[i] += density
            rate_on_shape[i] += rate * on_shape
            density_on_shape[i] += density * (on_shape - excess * inverse_base)
            density_on_level[i] -= density * (1 + xi) * inverse_scale * inverse_base
    return np.stack((rates, densities, rate_on_shape, density_on_shape, density_on_level))
