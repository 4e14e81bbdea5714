"""Hold years out of all the durations together, for a model that joins them.

Each duration of a site has the training years, test years and horizon that it would have alone.
But one storm sets the extremes of many durations, so while one is scored, the others at that site
are cut off at its last training year. Durations whose training ends at the same place in the order
share one prediction, and all that have the same horizon share one fit.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pmdask.common.arrays import Arrays, Floats, Integers, add_up
from pmdask.methods.base import Method
from pmdask.model.stages import Model, SiteBlock
from pmdask.validation.backtest.climates import levels_by_year
from pmdask.validation.backtest.holdout import Holdout, site_groups

#: A site has a row for each end of its training, and one prediction takes at most this many rows.
_MOST_ROWS = 2048

#: Gives what was fitted for a model's name, a duration (None for all together) and a horizon.
Fitted = Callable[[str, int | None, int], Arrays]


@dataclass(frozen=True)
class JoinedHoldout:
    """One split of every duration. All have the same sites, though a site may be empty in some."""

    by_duration: tuple[Holdout, ...]

    def training(self, horizon: int, method: Method) -> SiteBlock:
        """The sites as a model's stages may see them: the training years within a horizon."""
        has_enough = [
            np.isfinite(one.seen(horizon)).sum(axis=1) >= one.least_years
            for one in self.by_duration
        ]
        return self._block(np.flatnonzero(np.any(has_enough, axis=0)), horizon, method)

    def tally(
        self,
        models: Mapping[str, Model],
        periods: Floats,
        fitted: Fitted,
        horizons: Collection[int],
    ) -> Arrays:
        """Score the sites of some horizons. Give the fields of `Tally`, each by duration."""
        total: list[Arrays] = []
        extremes, count = self.by_duration[0].extremes, len(self.by_duration)
        for sites in site_groups(extremes, models.values(), periods, count):
            group = JoinedHoldout(tuple(one.at(sites) for one in self.by_duration))
            levels = [
                group._levels(model, periods, partial(fitted, name), horizons)
                for name, model in models.items()
            ]
            each = [
                vars(one.score([of_model[duration] for of_model in levels], periods))
                for duration, one in enumerate(group.by_duration)
            ]
            stacked = {name: np.stack([tally[name] for tally in each]) for name in each[0]}
            total = [add_up([*total, stacked])]
        return total[0]

    def _levels(
        self,
        model: Model,
        periods: Floats,
        fitted: Callable[[int | None, int], Arrays],
        horizons: Collection[int],
    ) -> list[Floats]:
        """Give each duration's levels, as `Holdout.levels` does."""
        holdouts = self.by_duration
        if model.order is None:
            return [
                one.levels(model, periods, partial(fitted, duration), horizons)
                for duration, one in enumerate(holdouts)
            ]
        levels = [one.no_levels(model, periods) for one in holdouts]
        ends = np.stack([one.last_trained for one in holdouts])
        held_out = np.stack([one.held_out for one in holdouts])
        for horizon in horizons:
            is_due = np.stack([one.horizons == horizon for one in holdouts])
            rows = np.unique([np.nonzero(is_due)[1], ends[is_due]], axis=1)
            for first in range(0, rows.shape[1], _MOST_ROWS):
                sites, end = rows[:, first : first + _MOST_ROWS]
                is_scored = is_due[:, sites] & (ends[:, sites] == end)
                is_test = np.asarray((held_out[:, sites] & is_scored[..., None]).any(axis=0))
                block = self._block(sites, end, model.method)
                found = levels_by_year(model, block, fitted(None, horizon), is_test, periods)
                for duration, scored in enumerate(is_scored):
                    levels[duration][sites[scored]] = found[duration][scored]
        return levels

    def _block(self, sites: Integers, limit: int | Integers, method: Method) -> SiteBlock:
        """Give the training years up to a place in the order, or one for each of `sites`."""
        draws = []
        for one in self.by_duration:
            samples = one.seen(limit, sites)
            block = one.block(samples, sites, method)
            # A run skips a duration that has too few years, and keeps the site's others.
            has_enough = np.isfinite(samples).sum(axis=1) >= one.least_years
            draws += [replace(own, top=np.where(has_enough, own.top, 0)) for own in block.draws]
        return replace(block, draws=tuple(draws))
