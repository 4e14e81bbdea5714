"""Hold years out of a block of annual extremes, and score the levels of the rest against them.

A split is one order of the years, the same at all sites. A site trains on its first `train`
usable years in that order, and is tested on its later ones.

Neighbours share storms, so a prior must not have seen, at any site, a year on which this
site is tested. A site with gaps ends its training later than a complete one. It takes the prior
of its *horizon*: a count of years in the order that lies before all its test years. Horizons are
rounded down to a short ladder, so that few priors are needed.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pmdask.common.arrays import Arrays, Floats, Integers
from pmdask.methods.base import Draws, Method
from pmdask.methods.samples import draws_from_samples
from pmdask.model.stages import Model, SiteBlock

_LADDER_RATIO = 1.25
#: A site needs this many years within a horizon to inform its prior, as it would in a run.
_LEAST_SURVEYED_YEARS = 10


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

        A site counts for a period only if every model answers there.
        """
        values = self.extremes.values
        training = np.where(self._place <= self._last_trained[:, None], values, np.nan)
        levels = np.full((len(values), len(models), periods.size), np.nan)
        for horizon in self.horizons_used:
            sites = self.horizons == horizon
            for column, (name, model) in enumerate(models.items()):
                block = self._sites(training, sites, model.method)
                (prediction,) = model.predict(block, fitted(name, horizon), periods)
                levels[sites, column] = prediction.levels

        scored = np.isfinite(levels).all(axis=1)
        sites = scored.any(axis=1)
        values, training, levels, scored = (a[sites] for a in (values, training, levels, scored))
        # In units of each site's own variability, so that the largest river does not decide.
        deviations = np.abs(training - np.nanmean(training, axis=1, keepdims=True))
        scale = np.nanmean(deviations, axis=1)[:, None, None]
        held_out = self.held_out[sites]
        tested = np.zeros((values.shape[1], periods.size))
        exceeded, loss = np.zeros((2, values.shape[1], *levels.shape[1:]))
        for year in np.flatnonzero(held_out.any(axis=0)):
            counted = held_out[:, year, None, None] & scored[:, None]
            excess = np.where(counted, (values[:, year, None, None] - levels) / scale, 0)
            tested[year] = counted.sum(axis=(0, 1))
            exceeded[year] = (excess > 0).sum(axis=0)
            loss[year] = (excess * ((excess > 0) - 1 / periods)).sum(axis=0)
        return Tally(tested, exceeded, loss, scored.sum(axis=0, dtype=np.float64))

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
        return SiteBlock((draws,))
