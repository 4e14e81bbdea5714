"""What an update changed, counted block by block."""

from collections import Counter
from typing import Any

import numpy as np

from pmdask.common.arrays import Arrays
from pmdask.common.boxes import Box, at_sites
from pmdask.options import Options
from pmdask.storage.output import Output

#: A level that moves by more than this share of itself is counted apart.
LARGE_MOVE = 0.1


def compare_block(previous: Output, options: Options, box: Box, new: Arrays) -> Counter[str]:
    """Count the sites with a new extreme, with fewer years, and with levels that moved."""
    group = previous.group()

    def old(name: str) -> Any:
        return group[name][at_sites(box)].reshape(-1, *new[name].shape[1:])

    sign = options.sign
    is_record = sign * new["top_value"][0] > sign * old("top_value")[0]
    _, ours, theirs = np.intersect1d(
        options.periods, group["return_period"][:], return_indices=True
    )
    before, after = old("return_level")[theirs], new["return_level"][ours]
    moved = (before != after) & ~(np.isnan(before) & np.isnan(after))
    return Counter(
        records=int(is_record.any(axis=0).sum()),
        shorter=int((new["record_length"] < old("record_length")).any(axis=0).sum()),
        moved=int(moved.any(axis=(0, 1)).sum()),
        moved_far=int((np.abs(after - before) > LARGE_MOVE * np.abs(before)).any((0, 1)).sum()),
    )
