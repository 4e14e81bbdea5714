"""`Pooled`: survey the sites, fit a prior to each region, and predict from the posterior."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np

from pmdask.common.arrays import Flags, Floats, Integers
from pmdask.methods.base import Draws, PoolingMethod, Prediction, Prior
from pmdask.methods.bounds import bounding_ranks, rate_moments, values_at
from pmdask.methods.pooled.evidence import MEANS, YEAR_SLOTS, RegionEvidence, gather, years_of
from pmdask.methods.pooled.posterior import predict_excesses, predictive_hazards
from pmdask.methods.pooled.prior import fit_region
from pmdask.methods.ranks import ROUNDING, at_each_site, rank_levels, rank_periods
from pmdask.methods.ties import constant_top, held_periods, hold_levels, untied, window_floors
from pmdask.status import Status
from pmdask.theory.exponents import RATIOS
from pmdask.theory.sizes import MIN_TOP

#: With fewer effective sites than this, doubt about a region's mean of ξ visibly raises levels.
FEW_SITES = 30

LONGEST_RATIO = RATIOS[-1] * (1 + ROUNDING)
_NAMED_REGIONS = 5
# Past this N a site costs more time and gains little: its region already fixes ξ.
_MOST_TOP = 40


class Pooled(PoolingMethod):
    """The posterior predictive level, under a distribution of ξ fitted to the site's region."""

    prior_variables: Mapping[str, str] = MappingProxyType(
        {
            "prior_mean": "mean of the tail index in the region",
            "prior_spread": "standard deviation of a site's tail index, with the fit's uncertainty",
            "prior_sites": "usable sites in the region",
            "prior_effective_sites": "independent sites that would tell as much",
        }
    )

    def default_top(self, record_length: Floats, *, peaks: bool) -> Integers:
        length = np.nan_to_num(np.asarray(record_length, np.float64))
        if peaks:
            return np.clip(np.rint(length), 7, _MOST_TOP).astype(np.int64)
        # More values sharpen the level, but lower annual maxima are less like a GPD. The balance
        # in simulated GEV regions is near 2.3 √M, and within the upper half.
        balance = np.minimum(np.rint(2.3 * np.sqrt(length)), length // 2)
        top = np.minimum(np.clip(balance, 5, _MOST_TOP), length)
        return np.where(top >= MIN_TOP, top, 0).astype(np.int64)

    def survey(self, draws: Draws) -> Integers:
        sites = _Sites.of(draws)
        slots = np.ascontiguousarray(years_of(draws)[sites.index] % YEAR_SLOTS)
        return gather(sites.values, sites.top, slots, sites.region, draws.region_count)

    def fit(self, evidence: Integers) -> Prior:
        regions = [RegionEvidence.read(row) for row in evidence]
        rows = [
            (*fit_region(region), region.sites, min(region.effective_sites, region.sites))
            for region in regions
        ]
        columns = np.array(rows, np.float64).reshape(-1, len(self.prior_variables)).T
        return dict(zip(self.prior_variables, columns, strict=True))

    def cautions(self, prior: Prior, region_names: list[str]) -> list[str]:
        sites, effective = prior["prior_sites"], prior["prior_effective_sites"]
        mean, spread = prior["prior_mean"], prior["prior_spread"]
        few = (sites > 1) & (effective < FEW_SITES)
        dependent = few & (effective < sites / 2)
        kinds = {
            "Only one site is usable, so there is nothing to pool and a wide prior is used. "
            "Add similar sites for sharper levels": sites == 1,
            "There are few sites to pool, which widens the prior. "
            "Larger regions give sharper levels": few & ~dependent,
            "The sites are strongly dependent: their extremes fall in the same years, which "
            "widens the prior. A larger area gives sharper levels": dependent,
            "The tail index is at the end of the range that pooling can fit. Check the data, or "
            "use `--method mcrobie`": (mean < MEANS[1]) | (mean > MEANS[-2]),
        }

        def describe(region: int) -> str:
            name = f"region {region_names[region]}: " if len(sites) > 1 else ""
            count = f"{sites[region]:.0f} sites count as {effective[region]:.0f}, "
            shape = f"tail index {mean[region]:.2f} ± {spread[region]:.2f}"
            return name + (count if sites[region] > 1 else "") + shape

        messages = []
        for text, applies in kinds.items():
            if (regions := np.flatnonzero(applies)).size:
                details = [describe(region) for region in regions[:_NAMED_REGIONS]]
                if regions.size > _NAMED_REGIONS:
                    details.append(f"and {regions.size - _NAMED_REGIONS} more regions")
                messages.append(f"{text} ({'; '.join(details)}).")
        return messages

    def predict(self, draws: Draws, periods: Floats, prior: Prior | None = None) -> Prediction:
        """The periods may differ between sites, as (site, period)."""
        sites, all_periods = _Sites.of(draws), at_each_site(periods, len(draws.top))
        periods = all_periods[sites.index]
        values, span, top = sites.values, sites.span, sites.top
        ratio = periods / span[:, None]
        too_long = ratio > LONGEST_RATIO
        hazards = np.where(too_long, np.nan, np.log(ratio * top[:, None]))
        moments = rate_moments(span, top, peaks=draws.peaks)
        excesses, tail_index = predict_excesses(values, top, sites.priors(prior), hazards, moments)

        # The tail model answers above the N-th largest value, and ranks answer below it.
        with np.errstate(over="ignore", invalid="ignore"):
            answers = sites.threshold[:, None] + sites.unit[:, None] * np.maximum(excesses, 0)
        levels = np.where(hazards < 0, rank_levels(values, span, periods), answers[0])
        ranks = bounding_ranks(span, periods, peaks=draws.peaks)
        lower, upper = np.where(ranks >= top[:, None], values_at(values, ranks), answers[1:])
        floors = window_floors(draws)[sites.index, None]
        least = np.minimum(values_at(draws.values[sites.index], ranks), floors)
        answers = np.stack([levels, *np.maximum([lower, upper], least)])

        missing = ~np.isfinite(answers).all(axis=0)
        reason = np.select(
            [too_long, hazards < 0],
            [Status.PERIOD_TOO_LONG, Status.PERIOD_TOO_SHORT],
            Status.OVERFLOW,
        )
        status = sites.status_with(np.bitwise_or.reduce(np.where(missing, reason, 0), axis=1))
        levels, lower, upper = map(sites.among_all, np.where(missing, np.nan, answers))
        hold_levels(levels, draws, all_periods)
        # A level allows for rare heavy tails, which can carry it past the quantile's own bound.
        lower, upper = np.minimum(lower, levels), np.maximum(upper, levels)
        return Prediction(levels, sites.among_all(tail_index), status, lower, upper)

    def invert(
        self, draws: Draws, levels: Floats, prior: Prior | None = None
    ) -> tuple[Floats, Flags]:
        sites = _Sites.of(draws)
        levels = np.array(np.broadcast_to(levels, draws.top.shape), np.float64)
        targets = levels[sites.index]
        with np.errstate(over="ignore"):
            excess = (targets - sites.threshold) / sites.unit
            hazards = predictive_hazards(sites.values, sites.top, sites.priors(prior), excess)
            in_tail = sites.span / sites.top * np.exp(hazards)
        periods = np.where(excess > 0, in_tail, rank_periods(sites.values, sites.span, targets))
        periods = held_periods(sites.among_all(periods), draws, levels)[sites.index]
        reason = np.select(
            # The level of the longest period must come back, though it was solved to 1e-9 or so.
            [np.isnan(targets), np.isnan(periods), periods > sites.span * RATIOS[-1] * (1 + 1e-6)],
            [Status.NO_DATA, Status.PERIOD_TOO_SHORT, Status.PERIOD_TOO_LONG],
        )
        return sites.among_all(np.where(reason, np.nan, periods)), sites.status_with(reason)


@dataclass(frozen=True)
class _Sites:
    """The usable sites of some `Draws`, with their ties broken."""

    index: Integers
    values: Floats
    span: Floats
    top: Integers
    region: Integers
    #: The N-th largest value, and the largest excess over it.
    threshold: Floats
    unit: Floats
    #: The flags of every site, usable or not.
    status: Flags

    @classmethod
    def of(cls, draws: Draws) -> "_Sites":
        top = draws.top.astype(np.int64)
        region = np.zeros_like(top) if draws.region is None else draws.region.astype(np.int64)
        index = np.flatnonzero(top)
        # The kernels do not check their indices.
        if not np.isin(top[index], range(MIN_TOP, draws.values.shape[1] + 1)).all():
            raise ValueError("Draws.top must be 0, or from 3 to the values that a row holds.")
        if ((region[index] < 0) | (region[index] >= draws.region_count)).any():
            raise ValueError("Draws.region must be from 0 to region_count - 1.")
        values = untied(draws)
        threshold = values[index, top[index] - 1]
        with np.errstate(over="ignore", invalid="ignore"):
            unit = values[index, np.zeros_like(index)] - threshold
        status = np.zeros(top.size, np.int16)
        status[index] = np.select(
            [constant_top(draws)[index] | (unit == 0), ~np.isfinite(unit)],
            [Status.CONSTANT_TOP, Status.OVERFLOW],
        )
        usable = status[index] == 0
        index = index[usable]
        span = draws.span[index].astype(np.float64)
        return cls(
            index, values[index], span, top[index], region[index],
            threshold[usable], unit[usable], status,
        )  # fmt: skip

    def priors(self, prior: Prior | None) -> Floats:
        """Each site's prior mean and spread."""
        if prior is None:
            raise ValueError("The pooled method needs a prior: call `survey`, then `fit`.")
        pairs = np.column_stack([prior["prior_mean"], prior["prior_spread"]])
        return pairs[self.region].astype(np.float64)

    def among_all(self, answers: Floats) -> Floats:
        """The usable sites' answers in their places, with NaN for the other sites."""
        result = np.full((self.status.size, *answers.shape[1:]), np.nan)
        result[self.index] = answers
        return result

    def status_with(self, flags: Integers) -> Flags:
        status = self.status.copy()
        status[self.index] = flags
        return status
