"""The sampling density of normalised GPD data, and a predictor's exact exceedance probability.

The normalised data are t_j = (X_{j+1} − X₁) / (X_N − X₁) for j = 1 … N − 2, and τ = 1 − t.
Below, n = N − 1, α = 1/ξ and β = −1/ξ.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from pmdask.common.arrays import Floats
from pmdask.errors import InputError, warn
from pmdask.theory.lauricella import log_euler_integral

# Nearer to 0 than this, the GPD and the exponential agree to rounding error.
_EXPONENTIAL = 1e-18
# Beyond this, a part of the probability that matters has gaps that float64 cannot hold.
_LARGEST_XI = 10
_STEPS = (1 / 4, 1 / 8, 1 / 16, 1 / 32, 1 / 64)


def density(t: ArrayLike, xi: float) -> Floats:
    """The density p(t | ξ) of the normalised data, whose N − 2 values lie on the last axis.

        ξ > 0:  n! αⁿ Γ(n) Γ(nα) / Γ(n + nα) · F_D(n, 1 + α; n + nα; τ)
        ξ = 0:  n! Γ(n) / (1 + Σ t_j)ⁿ
        ξ < 0:  n! βⁿ Γ(n) Γ(β) / Γ(n + β) · F_D(n, 1 − β; n + β; t)

    It integrates to 1 over 0 ≤ t₁ ≤ … ≤ t_{N−2} ≤ 1.

    Reference: McRobie (2013), appendix 1. Section 2 misprints Γ(β) as Γ(nβ).

    >>> round(float(density([0.2, 0.7], -1.0)), 9)  # uniform data fill the triangle evenly
    2.0
    """
    return np.exp(log_density(t, xi))


def log_density(t: ArrayLike, xi: float) -> Floats:
    """The log of `density`: the log-likelihood of ξ, which stays finite at any N.

    >>> round(float(log_density([0.5], 0.0)), 6)  # log(2 / 1.5²)
    -0.117783
    """
    return _log_joint(*_from_normalised(t, 0.0, xi), xi)


def exceedance_integrand(t: ArrayLike, s: ArrayLike, xi: float) -> Floats:
    """G(s | t, ξ) p(t | ξ): the density of t, times the chance that the next draw exceeds s.

    The level is normalised as the data are, so that s = 1 is X_N. For s ≥ 1, with t extended by
    t_{N−1} = 1 and C = N! / (N + 1):

        ξ > 0:  C αⁿ Γ(n) Γ(Nα) / Γ(n + Nα) · F_D(n, 1 + α, α; n + Nα; τ, 1 − s)
        ξ = 0:  C Γ(n) / (s + Σ t_j)ⁿ
        ξ < 0:  C βⁿ Γ(n) Γ(1 + β) / Γ(N + β) · s⁻ⁿ F_D(n, 1 − β; N + β; t / s)

    Levels inside the sample, 0 ≤ s < 1, are answered too.

    Reference: McRobie (2013), appendix 2.

    >>> round(float(exceedance_integrand([0.3], 2.0, -1.0)), 9)  # 1 / (4 s²)
    0.0625
    """
    return np.exp(_log_exceedance(*_from_normalised(t, s, xi), xi))


def exceedance_probability(
    predictor: Callable[[Floats, float], Floats],
    size: int,
    ratio: float,
    xi: float,
    *,
    tolerance: float = 1e-5,
) -> float:
    """The chance that the next GPD draw exceeds a predictor's level, for N = `size` = 3 or 4.

        P = ∫ G(s(t) | t, ξ) p(t | ξ) dt

    `predictor(samples, ratio)` gives a level for each row of ascending samples, and must follow
    their location and scale. It matches probability if P = 1 / (ratio · (N + 1)). The tanh-sinh
    rule is refined until two estimates agree to `tolerance`, with a warning if they never do.

    Reference: McRobie (2013), section 3.

    >>> round(exceedance_probability(lambda samples, ratio: samples[:, -1], 3, 1, 0.5), 6)
    0.25
    """
    if size not in (3, 4):
        raise InputError(f"Quadrature serves N = 3 and 4, not {size}: use `pmdask validate`.")
    if not abs(xi) <= _LARGEST_XI:
        raise InputError(f"Quadrature serves ξ from −{_LARGEST_XI} to {_LARGEST_XI}, not {xi}.")
    estimate = math.inf
    for step in _STEPS:
        previous = estimate
        distances, log_weights = _simplex_rule(size - 2, step, max(1.0, abs(xi)))
        # The data crowd at X₁ under a heavy tail and at X_N under a bounded one. With that end
        # at 0, their gaps keep their precision.
        samples = np.pad(distances, ((0, 0), (1, 1)), constant_values=(0, 1))
        if xi < 0:
            samples = -samples[:, ::-1]
        levels = predictor(np.ascontiguousarray(samples), ratio)
        if not np.all(levels >= samples[:, 0]):
            raise InputError("The predictor must give every sample a level of at least X₁.")
        estimate = float(np.exp(log_weights + _log_exceedance(samples, levels, xi)).sum())
        if abs(estimate - previous) <= tolerance * estimate:
            return estimate
    warn(f"The quadrature has not converged: its last estimates are {previous} and {estimate}.")
    return estimate


def _from_normalised(t: ArrayLike, s: ArrayLike, xi: float) -> tuple[Floats, Floats]:
    """Samples that run from 0 to 1, and a level for each."""
    points, levels = np.array(t, float, ndmin=1), np.asarray(s, float)
    if np.any((points < 0) | (points > 1)):
        raise InputError("Normalised data lie from 0 to 1: give t = (X − X₁) / (X_N − X₁).")
    if np.any(levels < 0):
        raise InputError("A level below the sample's minimum has no integrand: give s ≥ 0.")
    if not math.isfinite(xi):
        raise InputError(f"ξ must be a finite number, not {xi}.")
    shape = np.broadcast_shapes(points.shape[:-1], levels.shape)
    samples = np.ones((*shape, points.shape[-1] + 2))
    samples[..., 0], samples[..., 1:-1] = 0, points
    return samples, np.broadcast_to(levels, shape)


def _log_exceedance(samples: Floats, levels: Floats, xi: float) -> Floats:
    size = samples.shape[-1]
    beyond_reach = levels == np.inf
    joint = _log_joint(samples, np.where(beyond_reach, samples[..., -1], levels), xi)
    # The next draw exceeds X₁ with probability N / (N + 1), whatever the gaps above X₁.
    return np.where(beyond_reach, -np.inf, joint + math.log(size / (size + 1)))


def _log_joint(samples: Floats, levels: Floats, xi: float) -> Floats:
    """The log of p(t | ξ) times the chance that a draw above X₁ exceeds the level.

    The samples have a range of 1, and may lie anywhere.
    """
    n = samples.shape[-1] - 1
    lowest = samples[..., :1]
    points = np.concatenate([samples[..., 1:], levels[..., np.newaxis]], axis=-1)
    if abs(xi) < _EXPONENTIAL:
        return math.lgamma(n + 1) + math.lgamma(n) - n * np.log((points - lowest).sum(axis=-1))
    # X₂ … X_N each bring a density, and the level a survival probability.
    powers = np.append(np.full(n, 1 + 1 / xi), 1 / xi)
    constant = math.lgamma(n + 1) - n * math.log(abs(xi))
    with np.errstate(divide="ignore"):
        if xi > 0:
            return constant + log_euler_integral(n, powers, powers.sum(), np.log(points - lowest))
        # Distances run down from X_N or the level, whichever is nearer the bound.
        highest = points.max(axis=-1, keepdims=True)
        log_span = np.log(highest - lowest)
        integral = log_euler_integral(n, powers, n + 1, np.log(highest - points) - log_span)
        return constant + integral - n * log_span[..., 0]


def _simplex_rule(dimensions: int, step: float, depth: float) -> tuple[Floats, Floats]:
    """Nodes 0 < d₁ < … < 1 and their log weights, for integrands like d^(1/depth − 1) near 0."""
    # The ends leave out about exp(-30) of the probability, and keep every node distinct.
    ends = np.arcsinh(np.array([-30 * depth, 30]) / np.pi) / step
    grid = step * np.arange(math.ceil(ends[0]), math.floor(ends[1]) + 1)
    logit = np.pi * np.sinh(grid)
    index = np.indices((len(grid),) * dimensions).reshape(dimensions, -1).T
    # Each coordinate is a fraction of the next.
    log_nodes = np.cumsum(-np.logaddexp(0, -logit)[index], axis=1)[:, ::-1]
    log_slopes = np.log(step * np.pi * np.cosh(grid)) - np.logaddexp(0, logit)
    return np.exp(log_nodes), log_nodes.sum(axis=1) + log_slopes[index].sum(axis=1)
