"""Hold years out of a block of annual extremes, and score the levels of the rest against them.

A split is one order of the years, the same at all sites. A site trains on its first `train`
usable years in that order, and is tested on its later ones.

Neighbours share storms, so a prior must not have seen, at any site, a year on which this
site is tested. A site with gaps ends its training later than a complete one. It takes the prior
of its *horizon*: a count of years in the order that lies before all its test years. Horizons are
rounded down to a short ladder, so that few priors are needed. The slope on a covariate is learnt
within the same horizons.
"""

from collections.abc import Callable, Mapping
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
    def _last_trained(self) -> Integers:
        """The place of each site's last training year; past the end if it has too few."""
        counts = np.isfinite(self.extremes.values[:, self.order]).cumsum(axis=1)
        return np.asarray((counts < self.train).sum(axis=1) + 1)

    @cached_property
    def held_out(self) -> NDArray[np.bool_]:
        """Which (site, year) are tests."""
        return np.isfinite(self.extremes.values) & (self._place > self._last_trained[:, None])

    @cached_property
    def horizons(self) -> Integers:
        """Each site's horizon, or 0 if it has no year to be tested on."""
        rungs = np.log(np.maximum(self._last_trained / self.train, 1)) // np.log(_LADDER_RATIO)
        horizons = (self.train * _LADDER_RATIO**rungs).astype(np.int64)
        return np.where(self.held_out.any(axis=1), horizons, 0)

    @property
    def horizons_used(self) -> list[int]:
        return np.unique(self.horizons[self.horizons > 0]).tolist()

    def training(self, horizon: int, method: Method) -> SiteBlock:
        """The sites as a model's stages may see them: the training years within a horizon."""
        seen = self._place <= np.minimum(self._last_trained, horizon)[:, None]
        samples = np.where(seen, self.extremes.values, np.nan)
        sites = np.isfinite(samples).sum(axis=1) >= min(self.train, _LEAST_SURVEYED_YEARS)
        return self._sites(samples, sites, method)

    def tally(
        self, models: Mapping[str, Model], periods: Floats, fitted: Callable[[str, int], Arrays]
    ) -> Tally:
        """Score each model, with what was `fitted` for its name and each horizon.

        A site counts for a period only if every model answers there, in all its test years.
        """
        count, years = self.extremes.values.shape
        moving = sum(map(has_covariate, models.values()))
        step = max(_MOST_LEVELS // (moving * years * periods.size), 1) if moving else count
        if count <= step:
            return self._tally(models, periods, fitted)
        total: list[Arrays] = []
        for first in range(0, count, step):
            group = replace(self, extremes=self.extremes.at(slice(first, first + step)))
            total = [add_up([*total, vars(group._tally(models, periods, fitted))])]
        return Tally(**total[0])

    def _tally(
        self, models: Mapping[str, Model], periods: Floats, fitted: Callable[[str, int], Arrays]
    ) -> Tally:
        values = self.extremes.values
        training = np.where(self._place <= self._last_trained[:, None], values, np.nan)
        levels = [
            self._levels(training, model, periods, partial(fitted, name))
            for name, model in models.items()
        ]
        scored = np.all([np.isfinite(of_model).all(axis=1) for of_model in levels], axis=0)
        levels = [np.broadcast_to(of_model, (*values.shape, periods.size)) for of_model in levels]
        sites = np.asarray(scored.any(axis=1))
        values, training, scored = (a[sites] for a in (values, training, scored))
        # In units of each site's own variability, so that the largest river does not decide.
        deviations = np.abs(training - np.nanmean(training, axis=1, keepdims=True))
        scale = np.nanmean(deviations, axis=1)[:, None, None]
        held_out = self.held_out[sites]
        tested = np.zeros((values.shape[1], periods.size))
        exceeded, loss = np.zeros((2, values.shape[1], len(models), periods.size))
        for year in np.flatnonzero(held_out.any(axis=0)):
            counted = held_out[:, year, None, None] & scored[:, None]
            of_year = np.stack([of_model[sites, year] for of_model in levels], axis=1)
            excess = np.where(counted, (values[:, year, None, None] - of_year) / scale, 0)
            tested[year] = counted.sum(axis=(0, 1))
            exceeded[year] = (excess > 0).sum(axis=0)
            loss[year] = (excess * ((excess > 0) - 1 / periods)).sum(axis=0)
        return Tally(tested, exceeded, loss, scored.sum(axis=0, dtype=np.float64))

    def _levels(
        self, training: Floats, model: Model, periods: Floats, fitted: Callable[[int], Arrays]
    ) -> Floats:
        """Give one model's levels as (site, year, period), with one year if it is stationary."""
        years = training.shape[1] if has_covariate(model) else 1
        levels = np.full((len(training), years, periods.size), np.nan)
        for horizon in self.horizons_used:
            sites = self.horizons == horizon
            block = self._sites(training, sites, model.method)
            if block.history and has_covariate(model):
                (curve,) = model.moving_curves(block, fitted(horizon))
                levels[sites] = levels_by_year(curve, block.history, self.held_out[sites], periods)
            else:
                (prediction,) = model.predict(block, fitted(horizon), periods)
                levels[sites, 0] = prediction.levels
        return levels

    def _sites(self, samples: Floats, sites: NDArray[np.bool_], method: Method) -> SiteBlock:
        extremes = self.extremes
        draws = draws_from_samples(
            samples[sites],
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
