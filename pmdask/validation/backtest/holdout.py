"""Hold years out of a block of annual extremes, and score the levels of the rest against them.

A split is one order of the years, the same at all sites. A site trains on its first `train`
usable years in that order, and is tested on its later ones.

Neighbours share storms, so a prior must not have seen, at any site, a year on which this
site is tested. A site with gaps ends its training later than a complete one. It takes the prior
of its *horizon*: a count of years in the order that lies before all its test years. Horizons are
rounded down to a short ladder, so that few priors are needed. The slope on a covariate is learnt
within the same horizons.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from pmdask.common.arrays import Arrays, Floats, Integers, add_up
from pmdask.methods.base import Draws, Method
from pmdask.methods.samples import draws_from_samples
from pmdask.methods.whereabouts import Whereabouts
from pmdask.model.stages import History, Model, SiteBlock
from pmdask.validation.backtest.climates import has_covariate, history_at, levels_by_year

_LADDER_RATIO = 1.25
#: A site needs this many years within a horizon to inform its prior, as it would in a run.
_LEAST_SURVEYED_YEARS = 10
#: Where each year has its own levels, sites are scored in groups that have about this many.
_MOST_LEVELS = 2**22


@dataclass(frozen=True)
class AnnualExtremes:
    """The annual extremes of some sites, as (site, year). Minima arrive negated."""

    values: Floats
    #: Each site's region, from 0 to `region_count` - 1.
    region: NDArray[np.int32]
    region_count: int = 1
    #: What breaks ties: see `Draws`.
    resolution: float | None = None
    packing_step: float | None = None
    noise: float = Draws.noise
    #: Only with a covariate. Its columns are those of `values`.
    history: History | None = None
    whereabouts: Whereabouts | None = None

    @property
    def located(self) -> Whereabouts:
        return self.whereabouts or Whereabouts.unknown(len(self.values))

    def at(self, sites: slice) -> "AnnualExtremes":
        history = self.history and history_at(self.history, sites)
        own = replace(self, history=history, whereabouts=self.located.at(sites))
        return replace(own, values=self.values[sites], region=self.region[sites])


@dataclass(frozen=True)
class Tally:
    """What happened in each test year, summed over sites."""

    tested: Floats  # (year, period)
    exceeded: Floats  # (year, method, period)
    loss: Floats  # (year, method, period)
    sites: Floats  # (period,)


def random_order(year_count: int, train: int, seed: int, repeat: int) -> Integers:
    """One of a series of random orders of the years.

    Much turns on which side of a split the worst year falls. So each shuffle is used for several
    splits, rotated as in cross-validation, which gives the years nearly equal turns.
    """
    fold = max(min(train, year_count - train), 1)
    shuffle, turn = divmod(repeat, max(year_count // fold, 1))
    return np.roll(np.random.default_rng([seed, shuffle]).permutation(year_count), turn * fold)


def site_groups(
    extremes: AnnualExtremes, models: Iterable[Model], periods: Floats, durations: int = 1
) -> list[slice]:
    """Divide the sites into groups whose levels fit in memory."""
    count, years = extremes.values.shape
    per_site = sum(map(has_covariate, models)) * years * periods.size * durations
    step = max(_MOST_LEVELS // per_site if per_site else count, 1)
    return [slice(first, first + step) for first in range(0, max(count, 1), step)]


@dataclass(frozen=True)
class Holdout:
    """One split of some sites' annual extremes."""

    extremes: AnnualExtremes
    order: Integers
    train: int
    top: int | None = None
    seed: int = 0

    @cached_property
    def _place(self) -> Integers:
        """Each year's place in the order, from 1."""
        return np.argsort(self.order) + 1

    @cached_property
    def last_trained(self) -> Integers:
        """The place of each site's last training year; past the end if it has too few."""
        counts = np.isfinite(self.extremes.values[:, self.order]).cumsum(axis=1)
        return np.asarray((counts < self.train).sum(axis=1) + 1)

    @cached_property
    def held_out(self) -> NDArray[np.bool_]:
        """Which (site, year) are tests."""
        return np.isfinite(self.extremes.values) & (self._place > self.last_trained[:, None])

    @cached_property
    def horizons(self) -> Integers:
        """Each site's horizon, or 0 if it has no year to be tested on."""
        rungs = np.log(np.maximum(self.last_trained / self.train, 1)) // np.log(_LADDER_RATIO)
        horizons = (self.train * _LADDER_RATIO**rungs).astype(np.int64)
        return np.where(self.held_out.any(axis=1), horizons, 0)

    @property
    def horizons_used(self) -> list[int]:
        return np.unique(self.horizons[self.horizons > 0]).tolist()

    @property
    def least_years(self) -> int:
        """With fewer years in sight, a site informs nothing."""
        return min(self.train, _LEAST_SURVEYED_YEARS)

    def at(self, sites: slice) -> "Holdout":
        return replace(self, extremes=self.extremes.at(sites))

    def seen(self, limit: int | Integers, sites: Integers | slice = slice(None)) -> Floats:
        """Some sites' training values up to a place in the order, or one for each; else NaN."""
        is_seen = self._place <= np.minimum(self.last_trained[sites], limit)[:, None]
        return np.where(is_seen, self.extremes.values[sites], np.nan)

    def training(self, horizon: int, method: Method) -> SiteBlock:
        """The sites as a model's stages may see them: the training years within a horizon."""
        samples = self.seen(horizon)
        sites = np.flatnonzero(np.isfinite(samples).sum(axis=1) >= self.least_years)
        return self.block(samples[sites], sites, method)

    def tally(
        self, models: Mapping[str, Model], periods: Floats, fitted: Callable[[str, int], Arrays]
    ) -> Tally:
        """Score each model, with what was `fitted` for its name and each horizon."""
        total: list[Arrays] = []
        for group in map(self.at, site_groups(self.extremes, models.values(), periods)):
            levels = [
                group.levels(model, periods, partial(fitted, name), group.horizons_used)
                for name, model in models.items()
            ]
            total = [add_up([*total, vars(group.score(levels, periods))])]
        return Tally(**total[0])

    def score(self, levels: list[Floats], periods: Floats) -> Tally:
        """Score the `levels` of several models.

        A site counts for a period only if every model answers there, in all its test years.
        """
        values, training = self.extremes.values, self.seen(self.last_trained)
        scored = np.all([np.isfinite(of_model).all(axis=1) for of_model in levels], axis=0)
        levels = [np.broadcast_to(of_model, (*values.shape, periods.size)) for of_model in levels]
        sites = np.asarray(scored.any(axis=1))
        values, training, scored = (a[sites] for a in (values, training, scored))
        # In units of each site's own variability, so that the largest river does not decide.
        deviations = np.abs(training - np.nanmean(training, axis=1, keepdims=True))
        scale = np.nanmean(deviations, axis=1)[:, None, None]
        held_out = self.held_out[sites]
        tested = np.zeros((values.shape[1], periods.size))
        exceeded, loss = np.zeros((2, values.shape[1], len(levels), periods.size))
        for year in np.flatnonzero(held_out.any(axis=0)):
            counted = held_out[:, year, None, None] & scored[:, None]
            of_year = np.stack([of_model[sites, year] for of_model in levels], axis=1)
            excess = np.where(counted, (values[:, year, None, None] - of_year) / scale, 0)
            tested[year] = counted.sum(axis=(0, 1))
            exceeded[year] = (excess > 0).sum(axis=0)
            loss[year] = (excess * ((excess > 0) - 1 / periods)).sum(axis=0)
        return Tally(tested, exceeded, loss, scored.sum(axis=0, dtype=np.float64))

    def levels(
        self,
        model: Model,
        periods: Floats,
        fitted: Callable[[int], Arrays],
        horizons: Collection[int],
    ) -> Floats:
        """Give one model's levels at the sites of some horizons. See `no_levels`."""
        levels = self.no_levels(model, periods)
        for horizon in horizons:
            if (sites := np.flatnonzero(self.horizons == horizon)).size:
                block = self.block(self.seen(self.last_trained[sites], sites), sites, model.method)
                is_test = self.held_out[sites]
                (levels[sites],) = levels_by_year(model, block, fitted(horizon), is_test, periods)
        return levels

    def no_levels(self, model: Model, periods: Floats) -> Floats:
        """NaN as (site, year, period), with one year if the model is stationary."""
        count, years = self.extremes.values.shape
        return np.full((count, years if has_covariate(model) else 1, periods.size), np.nan)

    def block(self, samples: Floats, sites: Integers, method: Method) -> SiteBlock:
        """Rank `samples`, which has a row for each of `sites`."""
        extremes = self.extremes
        draws = draws_from_samples(
            samples,
            top=self.top,
            method=method,
            resolution=extremes.resolution,
            seed=self.seed,
        )
        draws = replace(
            draws,
            region=extremes.region[sites],
            region_count=extremes.region_count,
            packing_step=extremes.packing_step,
            noise=extremes.noise,
        )
        history = extremes.history and history_at(extremes.history, sites)
        return SiteBlock((draws,), extremes.located.at(sites), history=history)
