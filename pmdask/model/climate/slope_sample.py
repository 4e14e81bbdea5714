"""The evidence about the slope: the own slopes of a sample of each region's usable sites."""

from dataclasses import dataclass
from typing import Self

from pmdask.methods.site_sample import first_turns
from pmdask.model.climate.own_slopes import OwnSlopes


@dataclass(frozen=True)
class SlopeSample:
    """For each duration, the sampled sites in order of region and then of turn."""

    by_duration: tuple[OwnSlopes, ...]
    region_count: int

    @classmethod
    def of(cls, by_duration: list[OwnSlopes], region_count: int) -> Self:
        sampled = (own[first_turns(own.number, own.region, region_count)] for own in by_duration)
        return cls(tuple(sampled), region_count)

    def __add__(self, other: Self) -> Self:
        pairs = zip(self.by_duration, other.by_duration, strict=True)
        return self.of([ours.joined(theirs) for ours, theirs in pairs], self.region_count)
