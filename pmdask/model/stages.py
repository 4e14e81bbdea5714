"""A model is a method, and the stages that must learn from all the sites before it predicts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from pmdask.common.arrays import Arrays, Flags, Floats, Integers
from pmdask.methods.base import Draws, Method, Prediction, Prior
from pmdask.methods.whereabouts import Whereabouts
from pmdask.model.climate.moving import MovingCurve, SiteTrend
from pmdask.model.climate.survival import TABLE_PERIODS
from pmdask.model.durations import DurationOrder
from pmdask.status import Status


@dataclass(frozen=True)
class History:
    """When and in which climate some sites' draws were made. See `Draws.column`."""

    #: The covariate, as (site or 1, column), and the year of each column.
    covariate: Floats
    years: Integers


@dataclass(frozen=True)
class SiteBlock:
    """Some sites as a stage sees them. Each tuple has one entry for each duration."""

    #: The ranked values, with the year of each and the region of each site.
    draws: tuple[Draws, ...]
    #: Without it, the block is all the sites of a job that has no coordinates.
    whereabouts: Whereabouts | None = None
    #: What a stage has learnt about the regions, for the method to use.
    priors: tuple[Prior, ...] = ()
    #: Only with a covariate: what the slope is learnt from, and what was learnt.
    history: History | None = None
    trends: tuple[SiteTrend, ...] = ()

    @property
    def located(self) -> Whereabouts:
        return self.whereabouts or Whereabouts.unknown(len(self.draws[0].top))


class Stage(Protocol):
    """One thing that is learnt from all the sites, and then applied to each block of them."""

    @property
    def variables(self) -> Mapping[str, str]:
        """The name and description of each array of `fit` to store, on (duration, region)."""

    def survey(self, block: SiteBlock) -> Any:
        """Gather a block's evidence. It adds up the same in any order, as whole numbers do."""

    def fit(self, evidence: Any) -> Arrays:
        """Learn from the summed evidence of all the blocks."""

    def adjust(self, block: SiteBlock, fitted: Arrays) -> SiteBlock:
        """Give the block as later stages and the method should see it."""

    def cautions(self, fitted: Arrays, region_names: list[str]) -> list[str]:
        """Say what the user should be told about this fit."""


@dataclass(frozen=True)
class Model:
    """Throughout, `fitted` holds the arrays that the stages have fitted so far."""

    method: Method
    stages: Sequence[Stage] = ()
    #: Only for a method that joins durations, in a job that has several. Its blocks hold them all.
    order: DurationOrder | None = None

    @property
    def variables(self) -> dict[str, str]:
        return {name: text for stage in self.stages for name, text in stage.variables.items()}

    def survey(self, number: int, block: SiteBlock, fitted: Arrays) -> Any:
        """Gather the evidence of one stage, from the block as the earlier stages leave it."""
        return self.stages[number].survey(_adjusted(block, self.stages[:number], fitted))

    def predict(self, block: SiteBlock, fitted: Arrays, periods: Floats) -> list[Prediction]:
        """Give the levels of each duration."""
        inputs = _method_inputs(self.adjusted(block, fitted))
        found = [self.method.predict(draws, periods, prior) for draws, prior in inputs]
        return self.ordered(found, block)

    def ordered(self, predictions: list[Prediction], block: SiteBlock) -> list[Prediction]:
        """Put each duration's levels and bounds in order, if the method joins durations.

        A bad record at one duration must not make the others unsafe. So no level falls below its
        own lower bound, and a site is flagged if some level had to rise far beyond its upper one.
        """
        if self.order is None:
            return predictions
        own, own_lower, own_upper = (
            np.stack([getattr(one, name) for one in predictions])
            for name in ("levels", "lower", "upper")
        )
        levels = self.in_order(own, block, least=own_lower)
        lower, upper = self.in_order(own_lower, block), self.in_order(own_upper, block, own_lower)
        is_far_above = (levels > own_upper + (own_upper - own_lower)).any(axis=0)
        has_conflict = is_far_above.any(axis=tuple(range(1, is_far_above.ndim)))
        conflict = np.where(has_conflict, Status.DURATIONS_CONFLICT, 0)
        return [
            replace(
                one,
                levels=levels[i],
                lower=lower[i],
                upper=upper[i],
                status=(one.status | conflict).astype(np.int16),
                adjustment=levels[i] - own[i],
            )
            for i, one in enumerate(predictions)
        ]

    def in_order(self, levels: Floats, block: SiteBlock, least: Floats | None = None) -> Floats:
        """Order any levels on (duration, site, ...). See `DurationOrder.apply`."""
        if self.order is None:
            return levels
        return self.order.apply(levels, self.order.is_amount(block.draws), least)

    def moving_curves(self, block: SiteBlock, fitted: Arrays) -> list[MovingCurve]:
        """Give each duration's curve for any climate. The model must have a covariate."""
        block = self.adjusted(block, fitted)
        return [
            MovingCurve(self.method.predict(draws, TABLE_PERIODS, prior), trend, draws)
            for (draws, prior), trend in zip(_method_inputs(block), block.trends, strict=True)
        ]

    def invert(
        self, block: SiteBlock, fitted: Arrays, levels: Floats
    ) -> list[tuple[Floats, Flags]]:
        """Give each duration's periods and flags, for `levels` on (duration, site)."""
        inputs = zip(_method_inputs(self.adjusted(block, fitted)), levels, strict=True)
        return [self.method.invert(draws, row, prior) for (draws, prior), row in inputs]

    def adjusted(self, block: SiteBlock, fitted: Arrays) -> SiteBlock:
        """Give the block as the method sees it."""
        return _adjusted(block, self.stages, fitted)


def _method_inputs(block: SiteBlock) -> list[tuple[Draws, Prior | None]]:
    priors = block.priors or [None] * len(block.draws)
    return list(zip(block.draws, priors, strict=True))


def _adjusted(block: SiteBlock, stages: Sequence[Stage], fitted: Arrays) -> SiteBlock:
    for stage in stages:
        block = stage.adjust(block, fitted)
    return block
