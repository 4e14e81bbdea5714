"""Choose an evenly spread sample of each region's sites, for a stage to learn from.

Each site has a fixed turn, and a sample holds the sites whose turns come first. Two samples
therefore merge into the same one in any order, and nothing is rounded.
"""

import numpy as np

from pmdask.common.arrays import Integers

#: The sites of one region in the sample. What is learnt gains next to nothing from more.
MOST_SITES = 4096
#: Many regions share this many sites between them.
_ALL_SITES = 2**15
#: Multiples of the golden ratio, wrapped round, are spread evenly over a list or a grid.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def first_turns(
    number: Integers, region: Integers, region_count: int, thinning: int = 1, fewest: int = 32
) -> Integers:
    """Give the rows of the sample, in order of region and then of turn.

    Sites that take much memory ask for a sample that is smaller by the factor `thinning`.
    A region that has `fewest` sites keeps at least so many.
    """
    most = max(min(_ALL_SITES // region_count, MOST_SITES) // thinning, fewest)
    order = np.lexsort((number.astype(np.uint64) * _GOLDEN, region))
    in_order = region[order]
    place_in_region = np.arange(len(order)) - np.searchsorted(in_order, in_order)
    return order[place_in_region < most]
