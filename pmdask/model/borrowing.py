"""The stage in which each site borrows from its region, its neighbours and its other durations."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from pmdask.common.arrays import Arrays
from pmdask.methods.base import BorrowingMethod
from pmdask.model.stages import SiteBlock


@dataclass(frozen=True)
class BorrowingStage:
    method: BorrowingMethod

    @property
    def variables(self) -> Mapping[str, str]:
        """Nothing is stored by region: each site stores what it has borrowed."""
        return {}

    def survey(self, block: SiteBlock) -> Any:
        return self.method.sample(block.draws, block.located)

    def fit(self, evidence: Any) -> Arrays:
        return self.method.learn(evidence)

    def adjust(self, block: SiteBlock, fitted: Arrays) -> SiteBlock:
        # Draws that come from a result bring with them what they borrowed.
        if block.draws[0].borrowed is not None:
            return block
        borrowed = self.method.borrow(block.draws, block.located, fitted)
        pairs = zip(block.draws, borrowed, strict=True)
        return replace(block, draws=tuple(replace(draws, borrowed=rows) for draws, rows in pairs))

    def cautions(self, fitted: Arrays, region_names: list[str]) -> list[str]:
        return []
