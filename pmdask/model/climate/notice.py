"""Tell the user of a job without a covariate when a region as a whole has a trend in time.

One site's trend is mostly noise, and sites share their years, so a count of flagged sites says
little. This tests the mean of the sites' slopes, each in units of its own site's variability.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from pmdask.common.arrays import Floats, Integers
from pmdask.common.jit import kernel
from pmdask.extremes.recipe import Recipe
from pmdask.extremes.sample import Sample

#: A job whose regions have no trend is told of one with about this chance.
_FALSE_ALARM = 0.01
_SLOTS, _FEWEST_YEARS, _MOST_NAMED = 64, 10, 3
#: Positive extremes that vary by more than this share of their mean are taken to scale.
_SCALING_VARIATION = 0.15

# The columns of a region's row of evidence. The year slots follow them.
_REGION, _SITES, _WEIGHT, _SCORE, _SLOPE, _MEAN, _DEVIATION, _POSITIVE, _FIRST_SLOT = range(9)


def survey_trend(sample: Sample, recipe: Recipe) -> Floats:
    """Give a row of sums for each region that has a usable site in the sample."""
    draws, years = sample.draws, recipe.timeline.years.astype(np.float64)
    sites = np.flatnonzero(draws.top > 0)
    region = np.zeros(len(sites), np.int64) if draws.region is None else draws.region[sites]
    present, row = np.unique(region, return_inverse=True)
    evidence = np.zeros((len(present), _FIRST_SLOT + _SLOTS))
    evidence[:, _REGION] = present
    annual = np.ascontiguousarray(sample.annual[sites])
    _add_sites(annual, years, recipe.options.sign, row.astype(np.int64), evidence)
    return evidence


def trend_notice(
    evidence: Sequence[Floats],
    recipe: Recipe,
    factor: float,
    units: str | None,
    region_names: list[str],
) -> str | None:
    """Say how large the trend is and what to do, if there is one. `factor` gives the units."""
    sums = np.zeros((len(region_names), _FIRST_SLOT + _SLOTS))
    for rows in evidence:
        sums[rows[:, _REGION].astype(np.int64)] += rows
    tested = np.flatnonzero(sums[:, _WEIGHT] > 0).tolist()
    found = [region for region in tested if _has_trend(sums[region], _FALSE_ALARM / len(tested))]
    if not found:
        return None

    def size(region: int) -> str:
        row = sums[region]
        per_decade = 10 * row[_SLOPE] / row[_WEIGHT]
        text = f"{factor * per_decade:+.3g}{f' {units}' if units else ''} per decade"
        if _scales(row):
            text += f" ({100 * per_decade * row[_SITES] / row[_MEAN]:+.1f} %)"
        return text + (f" in region {region_names[region]}" if len(region_names) > 1 else "")

    sizes = ", ".join(map(size, found[:_MOST_NAMED]))
    if len(found) > _MOST_NAMED:
        sizes += f" and in {len(found) - _MOST_NAMED} more regions"
    options = recipe.options
    which = f"{options.durations[0]} " if options.durations else ""
    flags = ["`--covariate year`", *["`--trend scale`"] * _scales(sums[found].sum(axis=0))]
    flags += ["`--sample annual`"] * (options.sample != "annual")
    return (
        f"Taken together, the sites' annual {which}{'minima' if options.minima else 'maxima'} have "
        f"a trend: {sizes}. These levels describe the record's mean climate, not today's. For "
        f"today's, use {' and '.join(flags)}, or give global temperature as the covariate."
    )


def _has_trend(row: Floats, chance: float) -> bool:
    squares = row[_FIRST_SLOT:] ** 2
    if not squares.any():
        return bool(row[_SCORE])
    # Where a few years hold most of the variance, it is itself unsure.
    freedom = min(3 * squares.sum() ** 2 / (squares**2).sum(), np.count_nonzero(squares)) / 2
    return bool(abs(row[_SCORE]) > stdtrit(freedom, 1 - chance / 2) * np.sqrt(squares.sum()))


def _scales(row: Floats) -> bool:
    return bool(row[_POSITIVE] == row[_SITES] and row[_DEVIATION] > _SCALING_VARIATION * row[_MEAN])


@kernel
def _add_sites(annual: Floats, years: Floats, sign: float, row: Integers, sums: Floats) -> None:
    """Add the least-squares trend of each (site, member, year) to its region's row."""
    values, year_of = np.empty(annual[:1].size), np.empty(annual[:1].size, np.int64)
    for site in range(len(annual)):
        count = _gather(annual[site], sign, values, year_of)
        if count < _FEWEST_YEARS:
            continue
        centre, mean = 0.0, values[:count].mean()
        for i in range(count):
            centre += years[year_of[i]] / count
        squares = products = variance = 0.0
        for i in range(count):
            squares += (years[year_of[i]] - centre) ** 2
            products += (years[year_of[i]] - centre) * (values[i] - mean)
            variance += (values[i] - mean) ** 2 / count
        deviation = np.sqrt(variance)
        if not (squares > 0 and 1e-12 * abs(mean) < deviation < np.inf):
            continue
        region, slope = sums[row[site]], products / squares
        for i in range(count):
            departure = years[year_of[i]] - centre
            residual = values[i] - mean - slope * departure
            region[_FIRST_SLOT + year_of[i] % _SLOTS] += departure * residual / deviation
        region[_SITES] += 1
        region[_WEIGHT] += squares
        region[_SCORE] += products / deviation
        region[_SLOPE] += products
        region[_MEAN] += mean
        region[_DEVIATION] += deviation
        region[_POSITIVE] += values[:count].min() > 0


@kernel
def _gather(annual: Floats, sign: float, values: Floats, year_of: Integers) -> int:
    """Put one site's extremes in `values` and their years in `year_of`, and count them."""
    count = 0
    for member in range(annual.shape[0]):
        for year in range(annual.shape[1]):
            if not np.isnan(annual[member, year]):
                values[count], year_of[count] = sign * annual[member, year], year
                count += 1
    return count
