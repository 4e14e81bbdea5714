"""The evidence about the slope: the own slopes of an evenly spread sample of each region's sites.

Each site has a fixed turn, and a sample holds the usable sites whose turns come first. Two samples
therefore merge into the same one in any order, and nothing is rounded.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pmdask.model.climate.own_slopes import OwnSlopes

#: The sites of one region in the sample. A region's slope gains next to nothing from more.
_MOST_SITES = 4096
#: Many regions share this many sites between them, but each has at least the fewest.
_ALL_SITES, _FEWEST_SITES = 2**15, 32
#: Multiples of the golden ratio, wrapped round, are spread evenly over a list or a grid.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class SlopeSample:
    """For each duration, the sampled sites in order of region and then of turn."""

    by_duration: tuple[OwnSlopes, ...]
    region_count: int

    @classmethod
    def of(cls, by_duration: list[OwnSlopes], region_count: int) -> Self:
        most = min(max(_ALL_SITES // region_count, _FEWEST_SITES), _MOST_SITES)
        return cls(tuple(_first_turns(sites, most) for sites in by_duration), region_count)

    def __add__(self, other: Self) -> Self:
        pairs = zip(self.by_duration, other.by_duration, strict=True)
        return self.of([ours.joined(theirs) for ours, theirs in pairs], self.region_count)


def _first_turns(sites: OwnSlopes, most: int) -> OwnSlopes:
    order = np.lexsort((sites.number.astype(np.uint64) * _GOLDEN, sites.region))
    region = sites.region[order]
    place_in_region = np.arange(len(order)) - np.searchsorted(region, region)
    return sites[order[place_in_region < most]]
