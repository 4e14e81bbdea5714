"""The paper's predictors for one kind of tail, and the one that interpolates between them.

Each takes samples of N ≥ 3 values along the last axis and the ratio r = T / (N + 1), and gives
one level a sample: X_N + u (X_N − X₁), or X₁ + s (X_N − X₁). These are the bare formulas: ties
are not dithered, and a level too large for float64 is infinite.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from pmdask.common.arrays import Floats
from pmdask.errors import InputError
from pmdask.theory.elemental import elemental_estimate
from pmdask.theory.exponents import (
    bounded_exponent,
    check_extrapolation,
    heavy_exponent,
    moderating_exponents,
)

Scheme = Literal["equal-exponents", "equal-terms", "least-log"]

_formula = np.errstate(over="ignore", divide="ignore", invalid="ignore")


def power_law_exponents(top: int, ratio: float, scheme: Scheme = "equal-exponents") -> Floats:
    """λ₁ … λ_{N−2}, whose partial sums γ_j satisfy ∏ (1 + γ_j / (N − j)) = r.

        equal-exponents:  every λ_j is the same
        equal-terms:      γ_j = (N − j) (r^(1/(N−2)) − 1), so that every factor is the same
        least-log:        γ_j = (N − j − 1) K − (N − j), with K = ((N − 1) r)^(1/(N−2))

    The last makes the mean of log s least. Where K < 2 its level can fall below X_N, which the
    constraint does not allow for, and it then matches probability only roughly.

    Reference: McRobie (2013), section 4.

    >>> power_law_exponents(4, 9, "equal-terms")
    array([ 6., -2.])
    """
    check_extrapolation(top, ratio)
    remaining = np.arange(top - 1, 1, -1)
    if scheme == "equal-exponents":
        return np.full(top - 2, heavy_exponent(top, ratio))
    if scheme == "equal-terms":
        sums = remaining * math.expm1(math.log(ratio) / (top - 2))
    elif scheme == "least-log":
        sums = (remaining - 1) * ((top - 1) * ratio) ** (1 / (top - 2)) - remaining
    else:
        raise InputError(f"There is no scheme {scheme!r}: use {', '.join(get_args(Scheme))}.")
    return np.diff(sums, prepend=0)


@_formula
def heavy_level(samples: ArrayLike, ratio: float, scheme: Scheme = "equal-exponents") -> Floats:
    """The predictor that matches probability as ξ → ∞, and is too high elsewhere.

        s = 1 + u_α = ∏ t_j^(−λ_j), with λ_j from `power_law_exponents`

    Reference: McRobie (2013), section 4.

    >>> round(float(heavy_level([1, 2, 4], 2)), 6)  # t = 1/3 and λ = 2, so s = 9
    28.0
    """
    x = _ascending(samples, ratio)
    log_t, _ = _log_positions(x)
    log_s = -(log_t * power_law_exponents(x.shape[-1], ratio, scheme)).sum(axis=-1)
    return _above_maximum(x, np.expm1(log_s))


@_formula
def bounded_level(samples: ArrayLike, ratio: float) -> Floats:
    """The predictor that matches probability as ξ → −∞, and is too low elsewhere.

        u_β = τ_{N−2} P / (1 − P), with P = ∏ τ_j^ρ and ρ from `bounded_exponent`

    Reference: McRobie (2013), section 5 and appendix 3.

    >>> round(float(bounded_level([0, 3, 4], 4)), 6)  # τ = 1/4 and ρ = 1/2, so u = 1/4
    5.0
    """
    x = _ascending(samples, ratio)
    _, log_tau = _log_positions(x)
    return _above_maximum(x, np.exp(_log_bounded_excess(log_tau, ratio)))


@_formula
def moderated_heavy_level(samples: ArrayLike, ratio: float) -> Floats:
    """The heavy-tail predictor, lowered so that it nearly matches probability for all ξ > 0.

        u*_α = τ̃^A u_α, with τ̃ the geometric mean of τ and A from `moderating_exponents`

    Reference: McRobie (2013), section 7.1.

    >>> round(float(moderated_heavy_level([0, 1, 2], 2)), 6)  # u_α = 3 and A = 4
    2.375
    """
    x = _ascending(samples, ratio)
    log_heavy, _ = _log_moderated_excesses(x, ratio)
    return _above_maximum(x, np.exp(log_heavy))


@_formula
def moderated_bounded_level(samples: ArrayLike, ratio: float) -> Floats:
    """The bounded-tail predictor, adjusted so that it nearly matches probability for all ξ < 0.

        u*_β = t̃^B u_β, with t̃ the geometric mean of t and B from `moderating_exponents`

    Reference: McRobie (2013), section 7.1.

    >>> round(float(moderated_bounded_level([0, 3, 4], 4)), 6)  # u_β = 1/4 and B = −2
    5.777778
    """
    x = _ascending(samples, ratio)
    _, log_bounded = _log_moderated_excesses(x, ratio)
    return _above_maximum(x, np.exp(log_bounded))


@_formula
def interpolated_level(samples: ArrayLike, ratio: float) -> Floats:
    """The predictor that nearly matches probability for every ξ.

        u = f u*_α + (1 − f) u*_β, with f = 1 / (1 + exp(−ξ̂)) and ξ̂ from `elemental_estimate`

    For real data use `pmdask.predict`, which also dithers ties and never falls with the period.

    Reference: McRobie (2013), section 7.1.

    >>> round(float(interpolated_level([1, 2, 4], 2)), 6)
    7.732917
    """
    x = _ascending(samples, ratio)
    log_heavy, log_bounded = _log_moderated_excesses(x, ratio)
    xi = elemental_estimate(x)
    heavy = np.exp(log_heavy - np.logaddexp(0, -xi))
    return _above_maximum(x, heavy + np.exp(log_bounded - np.logaddexp(0, xi)))


@_formula
def exponential_level(samples: ArrayLike, ratio: float) -> Floats:
    """The Bayes predictor of the 1/σ prior for exponential data: exact at ξ = 0 alone.

        s = (1 + Σ t_j) ((N r)^(1/(N−1)) − 1), which can lie below X_N

    Reference: McRobie (2013), section 6.

    >>> round(float(exponential_level([1, 2, 4], 3)), 6)
    9.0
    """
    x = _ascending(samples, ratio)
    top = x.shape[-1]
    factor = math.expm1(math.log(top * ratio) / (top - 1))
    return x[..., 0] + factor * (x - x[..., :1]).sum(axis=-1)


@_formula
def uniform_level(samples: ArrayLike, ratio: float) -> Floats:
    """The Bayes predictor of the 1/σ prior for uniform data: exact at ξ = −1 alone.

        s = r^(1/(N−1))

    Reference: McRobie (2013), section 6.

    >>> round(float(uniform_level([1, 2, 4], 4)), 6)
    7.0
    """
    x = _ascending(samples, ratio)
    return _above_maximum(x, math.expm1(math.log(ratio) / (x.shape[-1] - 1)))


#: Each predictor by its name in `pmdask validate --predictor`.
LIMIT_PREDICTORS: Mapping[str, Callable[[Floats, float], Floats]] = {
    "heavy": heavy_level,
    "heavy-equal-terms": partial(heavy_level, scheme="equal-terms"),
    "heavy-least-log": partial(heavy_level, scheme="least-log"),
    "heavy-moderated": moderated_heavy_level,
    "bounded": bounded_level,
    "bounded-moderated": moderated_bounded_level,
    "exponential": exponential_level,
    "uniform": uniform_level,
}


def _ascending(samples: ArrayLike, ratio: float) -> Floats:
    x = np.array(samples, np.float64, ndmin=1, order="C")
    check_extrapolation(x.shape[-1], ratio)
    x.sort()
    return x


def _log_positions(x: Floats) -> tuple[Floats, Floats]:
    """log t and log τ, both from the smaller of the two, which alone holds all its digits."""
    spread = x[..., -1:] - x[..., :1]
    t, tau = (x[..., 1:-1] - x[..., :1]) / spread, (x[..., -1:] - x[..., 1:-1]) / spread
    low, smaller = t < tau, np.minimum(t, tau)
    near, far = np.log(smaller), np.log1p(-smaller)
    return np.where(low, near, far), np.where(low, far, near)


def _log_bounded_excess(log_tau: Floats, ratio: float) -> Floats:
    log_power = bounded_exponent(log_tau.shape[-1] + 2, ratio) * log_tau.sum(axis=-1)
    return log_tau[..., -1] + log_power - np.log(-np.expm1(log_power))


def _log_moderated_excesses(x: Floats, ratio: float) -> tuple[Floats, Floats]:
    """log u*_α and log u*_β."""
    log_t, log_tau = _log_positions(x)
    a, b = moderating_exponents(x.shape[-1], ratio)
    log_s = -heavy_exponent(x.shape[-1], ratio) * log_t.sum(axis=-1)
    return (
        a * log_tau.mean(axis=-1) + log_s + np.log(-np.expm1(-log_s)),
        b * log_t.mean(axis=-1) + _log_bounded_excess(log_tau, ratio),
    )


def _above_maximum(x: Floats, excess: Floats | float) -> Floats:
    return x[..., -1] + excess * (x[..., -1] - x[..., 0])
