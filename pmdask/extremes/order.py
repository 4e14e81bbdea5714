"""Whether maxima that came by duration run the way that `--accumulate` says they do."""

from collections.abc import Iterator

import numpy as np

from pmdask.common.arrays import Array, Integers
from pmdask.extremes.summary import Summary
from pmdask.options import Options

#: The name of the counts among the findings of a scan.
RISES_AND_FALLS = "rises_and_falls"
_FEWEST_PAIRS = 10


def count_rises_and_falls(summary: Summary, options: Options) -> Integers:
    """How often a year's extreme rises from one duration to the next, and how often it falls."""
    values = options.sign * summary.annual_value
    shorter, longer = values[:, :-1], values[:, 1:]
    # A total of values that can be negative may well fall.
    counted = np.isfinite(shorter) & np.isfinite(longer) & (shorter > 0) & (longer > 0)
    return np.array([(counted & (longer > shorter)).sum(), (counted & (longer < shorter)).sum()])


def order_cautions(counts: Array, name: str, options: Options) -> Iterator[str]:
    rises, falls = map(int, counts)
    should_rise = options.accumulate == "sum" or options.minima
    right, wrong = (rises, falls) if should_rise else (falls, rises)
    if wrong < max(3 * right, _FEWEST_PAIRS):
        return
    found = (
        f"{name} {'falls' if should_rise else 'rises'} with duration in {wrong:,} of "
        f"{right + wrong:,} cases, which {'totals' if options.accumulate == 'sum' else 'means'} "
        "do not."
    )
    if options.minima:
        yield f"{found} Check the durations' labels, and that the values are minima."
    elif should_rise:
        yield f"{found} If the values are intensities or means, add `--accumulate mean`."
    else:
        yield f"{found} If the values are totals, leave out `--accumulate mean`."
