"""What an update changed, counted block by block."""

import json
from collections import Counter
from typing import Any

import numpy as np

from pmdask.common.arrays import Arrays
from pmdask.common.boxes import Box, at_sites
from pmdask.model.estimator import Estimator
from pmdask.storage.output import Output

#: A level that moves by more than this share of itself is counted apart.
LARGE_MOVE = 0.1


def compare_block(previous: Output, estimator: Estimator, box: Box, new: Arrays) -> Counter[str]:
    """Count the sites with a new extreme, with fewer years, and with levels that moved."""
    group, options, shape = previous.group(), estimator.recipe.options, new["status"].shape

    def old(name: str) -> Any:
        return group[name][at_sites(box)].reshape(-1, *shape)

    sign = options.sign
    is_record = sign * new["top_value"][0] > sign * old("top_value")[0]
    _, ours, theirs = np.intersect1d(
        options.periods, group["return_period"][:], return_indices=True
    )
    new_climates, old_climates = _climates_to_compare(group, estimator)
    before = old("return_level").reshape(-1, group["return_period"].size, *shape)
    after = new["return_level"].reshape(-1, len(options.periods), *shape)
    before, after = before[old_climates][:, theirs], after[new_climates][:, ours]
    before, after = before.reshape(-1, *shape), after.reshape(-1, *shape)
    moved = (before != after) & ~(np.isnan(before) & np.isnan(after))
    return Counter(
        records=int(is_record.any(axis=0).sum()),
        shorter=int((new["record_length"] < old("record_length")[0]).any(axis=0).sum()),
        moved=int(moved.any(axis=(0, 1)).sum()),
        moved_far=int((np.abs(after - before) > LARGE_MOVE * np.abs(before)).any((0, 1)).sum()),
    )


def _climates_to_compare(previous: Any, estimator: Estimator) -> tuple[Any, Any]:
    """Give the new and the old positions of the climates in both results, or else of the last."""
    had_covariate = "covariate" in json.loads(previous.attrs["pmdask_options"])
    if estimator.outlook and had_covariate:
        values = estimator.outlook.climates.values
        _, ours, theirs = np.intersect1d(values, previous["climate"][:], return_indices=True)
        if ours.size:
            return ours, theirs
    return [-1], [-1]
