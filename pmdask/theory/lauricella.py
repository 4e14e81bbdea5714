"""The Lauricella function F_D, by its Euler integral."""

import math

import numpy as np
from numpy.typing import ArrayLike

from pmdask.common.arrays import Floats
from pmdask.common.jit import kernel
from pmdask.errors import InputError

# exp(-37) is below the rounding error of float64.
_NEGLIGIBLE = 37.0
# Halving the step squares the error, so the last sum is far better than this.
_AGREEMENT = 1e-9
_MOST_HALVINGS = 12


def lauricella_fd(a: float, b: ArrayLike, c: float, x: ArrayLike) -> Floats:
    """Lauricella's hypergeometric function F_D(a, b; c; x), for c > a > 0 and every x ≤ 1.

        F_D = Γ(c) / (Γ(a) Γ(c − a)) ∫₀¹ u^(a−1) (1 − u)^(c−a−1) ∏ (1 − x_j u)^(−b_j) du

    The last axis of `x` holds the variables, and `b` broadcasts against it. With one variable
    this is Gauss's ₂F₁, and with two Appell's F₁. It is infinite where an x of 1 makes the
    integral diverge.

    Reference: McRobie (2013), appendix 1.

    >>> round(float(lauricella_fd(1, [1], 2, [0.5])), 6)  # 2 log 2
    1.386294
    """
    if not 0 < a < c < math.inf:
        raise InputError(f"The Euler integral of F_D needs c > a > 0, not a = {a} and c = {c}.")
    powers, points = np.broadcast_arrays(np.asarray(b, float), np.array(x, float, ndmin=1))
    if np.any(points > 1):
        raise InputError("F_D is not real beyond x = 1: give every x at most 1.")
    with np.errstate(divide="ignore", over="ignore"):
        log_beta = math.lgamma(a) + math.lgamma(c - a) - math.lgamma(c)
        return np.exp(log_euler_integral(a, powers, c, np.log1p(-points)) - log_beta)


def log_euler_integral(a: float, b: ArrayLike, c: float, log_complement: Floats) -> Floats:
    """The log of F_D's integral without its gamma functions, given log(1 − x).

    The densities need x within 1e-100 of 1, where only the complement can be represented.
    """
    *shape, count = log_complement.shape
    # With u = 1 / (1 + exp(-z)) every factor has one form, and u's own powers make one more.
    shifts = np.zeros((math.prod(shape), count + 1))
    shifts[:, 1:] = log_complement.reshape(len(shifts), count)
    powers = np.empty_like(shifts)
    powers[:, 1:] = np.broadcast_to(b, log_complement.shape).reshape(len(shifts), count)
    powers[:, 0] = c - powers[:, 1:].sum(axis=1)
    return _log_integrals(float(a), powers, shifts).reshape(shape)


@kernel
def _log_integrals(a: float, powers: Floats, shifts: Floats) -> Floats:
    """For each row, log ∫ exp(a z) ∏ (1 + exp(z + shift))^(−power) dz over the real line.

    The integrand is analytic, so the trapezoid rule converges geometrically. Away from the
    shifts it is a pure exponential, whose nodes are summed in closed form: that takes care of
    the singular ends of the Euler integral, however slowly they decay.
    """
    logs = np.full(len(shifts), np.nan)
    for row in range(len(shifts)):
        power, shift = powers[row], shifts[row]
        if not (shift.sum() < np.inf and math.isfinite(power.sum())):
            continue
        decay, size, lowest, highest = -a, 1.0, 0.0, 0.0
        for j in range(len(shift)):
            if shift[j] != -np.inf:
                decay += power[j]
                size += abs(power[j])
                lowest, highest = min(lowest, shift[j]), max(highest, shift[j])
        if decay <= 0:
            logs[row] = np.inf
            continue
        margin = _NEGLIGIBLE + math.log(size)
        start, intervals = -highest - margin, int(highest - lowest + 2 * margin) + 1
        first = _log_integrand(start, a, power, shift)
        last = _log_integrand(start + intervals, a, power, shift)
        inside, previous = -np.inf, np.inf
        for halvings in range(_MOST_HALVINGS):
            step = 0.5**halvings
            for node in range(1, intervals << halvings, 2 if halvings else 1):
                inside = np.logaddexp(inside, _log_integrand(start + node * step, a, power, shift))
            tails = np.logaddexp(
                first - math.log(-math.expm1(-a * step)),
                last - math.log(-math.expm1(-decay * step)),
            )
            estimate = np.logaddexp(inside, tails) + math.log(step)
            if abs(estimate - previous) < _AGREEMENT:
                logs[row] = estimate
                break
            previous = estimate
    return logs


@kernel
def _log_integrand(z: float, a: float, power: Floats, shift: Floats) -> float:
    total = a * z
    for j in range(len(shift)):
        total -= power[j] * np.logaddexp(0.0, z + shift[j])
    return total
