"""A model is a method, and the stages that must learn from all the sites before it predicts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from pmdask.common.arrays import Arrays, Flags, Floats, Integers
from pmdask.methods.base import Draws, Method, Prediction, Prior


@dataclass(frozen=True)
class SiteBlock:
    """Some sites as a stage sees them. Each tuple has one entry for each duration."""

    #: The ranked values, with the year of each and the region of each site.
    draws: tuple[Draws, ...]
    #: What a stage has learnt about the regions, for the method to use.
    priors: tuple[Prior, ...] = ()


class Stage(Protocol):
    """One thing that is learnt from all the sites, and then applied to each block of them."""

    @property
    def variables(self) -> Mapping[str, str]:
        """The name and description of each array that `fit` gives, on (duration, region)."""

    def survey(self, block: SiteBlock) -> Integers:
        """Gather a block's evidence, as whole numbers that add up the same in any order."""

    def fit(self, evidence: Integers) -> Arrays:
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

    @property
    def variables(self) -> dict[str, str]:
        return {name: text for stage in self.stages for name, text in stage.variables.items()}

    def survey(self, number: int, block: SiteBlock, fitted: Arrays) -> Integers:
        """Gather the evidence of one stage, from the block as the earlier stages leave it."""
        return self.stages[number].survey(_adjusted(block, self.stages[:number], fitted))

    def predict(self, block: SiteBlock, fitted: Arrays, periods: Floats) -> list[Prediction]:
        """Give the levels of each duration."""
        inputs = self._method_inputs(block, fitted)
        return [self.method.predict(draws, periods, prior) for draws, prior in inputs]

    def invert(
        self, block: SiteBlock, fitted: Arrays, levels: Floats
    ) -> list[tuple[Floats, Flags]]:
        """Give each duration's periods and flags, for `levels` on (duration, site)."""
        inputs = zip(self._method_inputs(block, fitted), levels, strict=True)
        return [self.method.invert(draws, row, prior) for (draws, prior), row in inputs]

    def _method_inputs(self, block: SiteBlock, fitted: Arrays) -> list[tuple[Draws, Prior | None]]:
        block = _adjusted(block, self.stages, fitted)
        priors = block.priors or [None] * len(block.draws)
        return list(zip(block.draws, priors, strict=True))


def _adjusted(block: SiteBlock, stages: Sequence[Stage], fitted: Arrays) -> SiteBlock:
    for stage in stages:
        block = stage.adjust(block, fitted)
    return block
