"""The stage in which a pooling method learns a prior for each region and duration."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pmdask.common.arrays import Arrays, Integers
from pmdask.methods.base import PoolingMethod, Prior
from pmdask.model.stages import SiteBlock


@dataclass(frozen=True)
class PriorStage:
    method: PoolingMethod

    @property
    def variables(self) -> Mapping[str, str]:
        return self.method.prior_variables

    def survey(self, block: SiteBlock) -> Integers:
        return np.stack([self.method.survey(draws) for draws in block.draws])

    def fit(self, evidence: Integers) -> Arrays:
        priors = [self.method.fit(of_duration) for of_duration in evidence]
        return {name: np.stack([prior[name] for prior in priors]) for name in self.variables}

    def adjust(self, block: SiteBlock, fitted: Arrays) -> SiteBlock:
        return replace(block, priors=self._by_duration(fitted))

    def cautions(self, fitted: Arrays, region_names: list[str]) -> list[str]:
        priors = self._by_duration(fitted)
        return [text for prior in priors for text in self.method.cautions(prior, region_names)]

    def _by_duration(self, fitted: Arrays) -> tuple[Prior, ...]:
        rows = zip(*(fitted[name] for name in self.variables), strict=True)
        return tuple(dict(zip(self.variables, row, strict=True)) for row in rows)
