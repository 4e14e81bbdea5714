"""The predictor's four exponents: λ and ρ from their constraints, A and B from tables.

Throughout, `top` is the paper's N and `ratio` is its extrapolation ratio r = T / (N + 1).
"""

import json
import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from importlib.resources import files
from numbers import Integral

import numpy as np

from pmdask.common.arrays import Floats
from pmdask.common.jit import kernel
from pmdask.errors import InputError
from pmdask.theory.sizes import MAX_TOP, MIN_TOP

#: The ratios at which A and B are tabulated: 2, 4, ..., 4096.
RATIOS: Floats = np.ldexp(1.0, np.arange(1, 13))

#: For each N, the values of A and then of B at `RATIOS`.
ExponentColumns = Mapping[int, tuple[Sequence[float], Sequence[float]]]

#: The paper's Table 3. It prints 0.25 for B at N = 15, r = 128, in a column that halves each step.
PAPER: ExponentColumns = {
    3: (
        (4, 2, 1.5, 1.25, 1, 0.8, 0.6, 0.55, 0.5, 0.5, 0.5, 0.5),
        tuple(2 - RATIOS),
    ),
    7: (
        (2.2, 2.38, 2.57, 2.78, 3.02, 3.3, 3.6, 3.9, 4.2, 4.5, 4.8, 5.1),
        (0.45, 0.3, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.0025, 0.0012, 0.0006, 0.0003),
    ),
    15: (
        (2.5, 3, 3.5, 4, 4.5, 5, 5.5, 6, 6.5, 7, 7.5, 8),
        (0.7, 0.5, 0.3, 0.2, 0.1, 0.05, 0.025, 0.0125, 0.0063, 0.0031, 0.0016, 0.0008),
    ),
    31: (
        (3, 3.5, 4.2, 5.05, 6, 7, 8, 9, 10, 11, 12, 13),
        (0.75, 0.55, 0.4, 0.3, 0.2, 0.1, 0.05, 0.025, 0.0125, 0.0063, 0.0031, 0.0016),
    ),
}


@kernel
def _solve_product(weights: Floats, log_product: float) -> float:
    """The x at which the product of (1 + weight · x) has that logarithm."""
    # The start lies left of the root of a concave function, so Newton's steps cannot overshoot.
    x = math.expm1(log_product / weights.size) * weights.size / weights.sum()
    for _ in range(50):
        # The product less one, which keeps its digits when it is small.
        excess, slope = 0.0, 0.0
        for weight in weights:
            factor = 1 + weight * x
            slope = slope * factor + weight * (1 + excess)
            excess = excess * factor + weight * x
        step = (log_product - math.log1p(excess)) * (1 + excess) / slope
        x += step
        if not step > 1e-8 * x:
            break
    return x


def check_extrapolation(top: int, ratio: float) -> None:
    """Refuse an N or a ratio for which the paper's constraints have no meaning."""
    if not isinstance(top, Integral) or top < MIN_TOP:
        raise InputError(f"A predictor needs samples of at least {MIN_TOP} values, not {top!r}.")
    if not 1 <= ratio < math.inf:
        raise InputError(f"These predictors extrapolate: give a ratio of at least 1, not {ratio}.")


def heavy_exponent(top: int, ratio: float) -> float:
    """λ, which solves ∏ (1 + j λ / (N − j)) = r over j = 1 ... N − 2 (Table 1)."""
    check_extrapolation(top, ratio)
    return _solve_heavy(int(top), float(ratio))


def bounded_exponent(top: int, ratio: float) -> float:
    """ρ, which solves ∏ (1 + 2 k ρ / (k + 2)) = r / (r − 1) over k = 1 ... N − 2 (Table 2)."""
    check_extrapolation(top, ratio)
    return _solve_bounded(int(top), float(ratio))


@kernel
def _solve_heavy(top: int, ratio: float) -> float:
    weights = np.empty(top - 2)
    for j in range(1, top - 1):
        weights[j - 1] = j / (top - j)
    return _solve_product(weights, math.log(ratio))


@kernel
def _solve_bounded(top: int, ratio: float) -> float:
    if ratio == 1:
        return math.inf
    weights = np.empty(top - 2)
    for k in range(1, top - 1):
        weights[k - 1] = 2 * k / (k + 2)
    return _solve_product(weights, math.log1p(1 / (ratio - 1)))


@kernel
def octave(ratio: float) -> int:
    """The index of the first tabulated ratio that is no less than `ratio`."""
    index = 0
    while index < RATIOS.size - 1 and RATIOS[index] < ratio:
        index += 1
    return index


@kernel
def exponents_at(rows: Floats, top: int, ratio: float) -> tuple[float, float, float, float]:
    """A, B, λ and ρ at any ratio from 1 to 4096, given the `exponent_table` rows of that N."""
    upper = octave(ratio)
    a, b = rows[upper, 0], rows[upper, 1]
    if ratio == RATIOS[upper]:
        return a, b, rows[upper, 2], rows[upper, 3]
    if upper > 0:
        shortfall = math.log2(RATIOS[upper] / ratio)
        a += shortfall * (rows[upper - 1, 0] - a)
        if top == 3:
            # Here B is 2 − r: linear in r itself.
            shortfall = 2 - ratio / RATIOS[upper - 1]
        b += shortfall * (rows[upper - 1, 1] - b)
    return a, b, _solve_heavy(top, ratio), _solve_bounded(top, ratio)


def columns_to_text(columns: ExponentColumns) -> str:
    """Compact JSON, which `exponent_table` reads."""
    plain = {str(top): np.asarray(pair, float).tolist() for top, pair in sorted(columns.items())}
    return json.dumps(plain, separators=(",", ":"), allow_nan=False)


def _columns(plain: Mapping[str, Sequence[Sequence[float]]]) -> ExponentColumns:
    return {int(top): (a, b) for top, (a, b) in plain.items()}


def shipped_columns() -> ExponentColumns:
    """The exponents that `pmdask calibrate` found, from which N = 3 to 63 are served."""
    shipped = json.loads((files("pmdask.theory") / "calibrated.json").read_text())
    return _columns(shipped["columns"])


@lru_cache(maxsize=8)
def exponent_table(text: str | None = None) -> Floats:
    """A, B, λ and ρ, indexed by N, tabulated ratio and exponent; NaN for an N that has none.

    The columns in `text` come first. Then come the paper's, which also serve the N between 7 and
    31, and then the shipped ones. Gaps between columns are filled linearly in log(N + 1).
    """
    table = np.full((MAX_TOP + 1, RATIOS.size, 4), np.nan)
    _fill(table, {**{n: c for n, c in shipped_columns().items() if not 7 <= n <= 31}, **PAPER})
    if text:
        given = _columns(json.loads(text))
        largest = largest_top(table)
        _fill(table, {largest: tuple(table[largest, :, :2].T), **given}, only_above=largest)
        for top, pair in given.items():
            table[top, :, :2] = np.transpose(pair)
    for top in range(MIN_TOP, largest_top(table) + 1):
        table[top, :, 2] = [heavy_exponent(top, ratio) for ratio in RATIOS]
        table[top, :, 3] = [bounded_exponent(top, ratio) for ratio in RATIOS]
    table.flags.writeable = False
    return table


def _fill(table: Floats, columns: ExponentColumns, only_above: int = MIN_TOP - 1) -> None:
    known = sorted(columns)
    tops = np.arange(only_above + 1, known[-1] + 1)
    values = np.array([columns[top] for top in known], float)
    for exponent, row in np.ndindex(values.shape[1:]):
        column = values[:, exponent, row]
        table[tops, row, exponent] = np.interp(np.log1p(tops), np.log1p(known), column)


def largest_top(table: Floats) -> int:
    return int(np.flatnonzero(np.isfinite(table[:, 0, 0]))[-1])


def check_top(table: Floats, top: int) -> None:
    """Refuse an N for which `table` has no exponents."""
    if not MIN_TOP <= top <= MAX_TOP:
        raise InputError(f"`--top` cannot be {top}: give a number from {MIN_TOP} to {MAX_TOP}.")
    if top > (largest := largest_top(table)):
        raise InputError(
            f"There are no exponents for `--top {top}`. Use at most {largest}, or make them with "
            f"`pmdask calibrate OUT --top {top}` and pass `--exponents OUT`."
        )


def moderating_exponents(top: int, ratio: float, text: str | None = None) -> tuple[float, float]:
    """A and B at any ratio from 1 to 4096. Below r = 2 they are those of r = 2."""
    check_extrapolation(top, ratio)
    table = exponent_table(text)
    check_top(table, top)
    if ratio > RATIOS[-1]:
        raise InputError(f"A and B are known for ratios from 1 to 4096, not for {ratio:g}.")
    return exponents_at(table[top], int(top), float(ratio))[:2]
