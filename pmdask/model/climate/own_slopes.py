"""Each site's own slope on the covariate, by least squares, and each year's part in its error.

The parts are what allows for shared years. The error of any weighted sum of slopes has the
variance that comes from adding the sites' parts within each year, and then the squares of those
sums.
"""

import math
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from pmdask.common.arrays import Array, Floats, Integers
from pmdask.common.jit import kernel

#: Years this far apart share a slot. They are independent, so that costs precision but no bias.
_MOST_SLOTS = 256
#: Fewer years than this cannot measure the error of a slope, so each member's years count apart.
_FEWEST_YEARS = 15
#: A covariate that varies by less than this share of its size does so only by rounding.
ROUNDING = 1e-9
#: The parts never add up to less than this share of the textbook variance of a slope. They would
#: where a few years decide the slope, since the line then passes close to those years.
_LEAST_SHARE = 0.5
#: A value is wild if it lies this many interquartile ranges past a quartile, as one draw in 40,000
#: from a Gumbel distribution does.
_WILD = 6.0


@dataclass(frozen=True)
class OwnSlopes:
    """One row for each site."""

    #: The site's place among all the sites of the job, and its region and position.
    number: Integers
    region: Integers
    position: Floats
    slope: Floats
    #: The covariate's sum of squares about its mean. It is zero where there is no slope.
    weight: Floats
    parts: Floats  # (site, slot)

    @property
    def noise(self) -> Floats:
        """The standard deviation of a year's extreme about the line, as the parts show it."""
        # Unlike `sum`, this adds in one order whatever the array's layout.
        return np.asarray(np.sqrt((self.parts**2).cumsum(axis=1)[:, -1] * self.weight))

    def __getitem__(self, rows: Array | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def joined(self, other: Self) -> Self:
        pairs = ((getattr(self, field.name), getattr(other, field.name)) for field in fields(self))
        return type(self)(*map(np.concatenate, pairs))


def year_slots(years: Integers) -> Integers:
    """Give the slot of each draw of a whole record, from its year."""
    distinct, index = np.unique(years, return_inverse=True)
    if len(distinct) < _FEWEST_YEARS:
        index = np.arange(len(years))
    return (index % _MOST_SLOTS).astype(np.int64)


@kernel
def covariate_means(covariate: Floats) -> Floats:
    """The mean of each row, which ends at its first NaN."""
    means = np.full(len(covariate), np.nan)
    for site in range(len(covariate)):
        count = _count(covariate[site])
        if count:
            means[site] = covariate[site, :count].sum() / count
    return means


@kernel
def regress(
    values: Floats, covariate: Floats, slots: Integers, slot_count: int, in_logs: bool
) -> tuple[Floats, Floats, Floats]:
    """Give the slope, weight and parts of each ranked row. It ends where its covariate is NaN."""
    slopes, weights = np.zeros(len(values)), np.zeros(len(values))
    parts = np.zeros((len(values), slot_count))
    response, leverage = np.empty(values.shape[1]), np.empty(slot_count)
    for site in range(len(values)):
        count = _count(covariate[site])
        if count < 3:
            continue
        for i in range(count):
            response[i] = math.log(abs(values[site, i])) if in_logs else values[site, i]
        centre = covariate[site, :count].sum() / count
        departures = covariate[site, :count] - centre
        squares = (departures * departures).sum()
        if not squares > count * (ROUNDING * centre) ** 2:
            continue
        _pull_in_wild_values(response[:count], departures)
        mean, slope = response[:count].sum() / count, _slope(response[:count], departures)
        residual_squares, leverage[:] = 0.0, 0.0
        for i, departure in enumerate(departures):
            residual = response[i] - mean - slope * departure
            residual_squares += residual * residual
            parts[site, slots[site, i]] += departure * residual / squares
            leverage[slots[site, i]] += 1 / count + departure * departure / squares
        variance = _undo_leverage(parts[site], leverage)
        # Values near the largest float overflow, and would spoil their whole region.
        if not math.isfinite(variance + residual_squares):
            parts[site] = 0.0
            continue
        least = _LEAST_SHARE * residual_squares / ((count - 2) * squares)
        if 0 < variance < least:
            parts[site] *= math.sqrt(least / variance)
        slopes[site], weights[site] = slope, squares
    return slopes, weights, parts


@kernel
def _slope(response: Floats, departures: Floats) -> float:
    mean, products, squares = response.sum() / response.size, 0.0, 0.0
    for i, departure in enumerate(departures):
        products += departure * (response[i] - mean)
        squares += departure * departure
    return products / squares


@kernel
def _pull_in_wild_values(response: Floats, departures: Floats) -> None:
    """Bring each value, in place, to within `_WILD` of the line. The values must be in order.

    A few codes for "missing" would otherwise decide the slope of a whole region. A value that lies
    beyond a fence by more than the width between the fences is taken for one, and put on the line.
    """
    low, high = _fences(response)
    if low <= min(response[0], response[-1]) and max(response[0], response[-1]) <= high:
        return
    # Least squares would be drawn to the wild values, and then no longer see them as wild.
    line = _resistant_slope(response, departures) * departures
    residuals = np.sort(response - line)
    low, high = _fences(residuals)
    for i in range(response.size):
        beyond = max(line[i] + low - response[i], response[i] - line[i] - high)
        if beyond > high - low:
            response[i] = line[i] + residuals[residuals.size // 2]
        else:
            response[i] = min(max(response[i], line[i] + low), line[i] + high)


@kernel
def _resistant_slope(response: Floats, departures: Floats) -> float:
    """The median slope of pairs of values that lie half the record apart in the covariate."""
    order, half = np.argsort(departures), (response.size + 1) // 2
    slopes, count = np.empty(half), 0
    for i in range(response.size - half):
        first, second = order[i], order[i + half]
        if departures[second] > departures[first]:
            rise = response[second] - response[first]
            slopes[count] = rise / (departures[second] - departures[first])
            count += 1
    ordered = np.sort(slopes[:count])
    return float(ordered[(count - 1) // 2] + ordered[count // 2]) / 2


@kernel
def _fences(ordered: Floats) -> tuple[float, float]:
    """The values past which one is wild. There are none if half of the values are equal."""
    first, third = ordered[ordered.size // 4], ordered[-1 - ordered.size // 4]
    reach = _WILD * abs(first - third) if first != third else np.inf
    return min(first, third) - reach, max(first, third) + reach


@kernel
def _undo_leverage(parts: Floats, leverage: Floats) -> float:
    """Enlarge each part by as much as the fit has shrunk it, and give their sum of squares."""
    variance = 0.0
    for slot in range(parts.size):
        parts[slot] /= math.sqrt(max(1 - leverage[slot], 0.1))
        variance += parts[slot] ** 2
    return variance


@kernel
def _count(row: Floats) -> int:
    count = 0
    while count < row.size and not math.isnan(row[count]):
        count += 1
    return count
