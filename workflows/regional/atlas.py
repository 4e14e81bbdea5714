"""NOAA Atlas 14's published levels at one gauge, beside those from its annual maxima."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pmdask.common.arrays import Floats
from workflows.climate.common import markdown
from workflows.regional.common import Setup

GAUGE = "60-0068"
INTERVALS = (2, 5, 10, 25, 50, 100, 200, 500, 1000)
#: The customary ratio of the greatest total in any window to that in one fixed reading.
CLOCK_FACTOR = 1.13


def annual_periods(intervals: Sequence[float]) -> Floats:
    """Give 1 ÷ the annual chance of a level that storms pass once in each interval, on average."""
    return -1 / np.expm1(-1 / np.array(intervals, float))


def sources(setup: Setup) -> dict[str, dict[str, Any]]:
    """The maxima that stand for each row of the published table."""
    daily = setup.data / "as_saved" / "dur01d_ams_na14v11_houston.csv"
    return {
        "60-min": setup.table("noaa_atlas14_texas_1h_annmax_long.csv"),
        "24-hr": {"source": daily},
    }


def report(setup: Setup) -> Iterator[str]:
    file = setup.data / "stations" / "atlas14_newcaney_pds_levels_in.csv"
    published, periods = pd.read_csv(file, index_col="duration"), annual_periods(INTERVALS)
    yield f"## Atlas 14 at gauge {GAUGE}"
    yield (
        "Depths are in inches, with 90 % bounds. Atlas 14's are by the recurrence interval R of "
        "the partial-duration series, so ours are for T = 1 / (1 − exp(−1/R)). Atlas 14's are also "
        "for windows that may start at any time. The maxima are used as the files give them, and "
        "the files do not say which are bound to clock hours or days. The last column multiplies "
        f"ours by {CLOCK_FACTOR}, the customary allowance for one fixed reading. It is an upper "
        "limit: a gauge that was read more often needs less, or none."
    )
    for duration, source in sources(setup).items():
        theirs = published.loc[duration, list(map(str, INTERVALS))].to_numpy(float)
        columns: dict[str, Sequence[object]] = {
            "R": INTERVALS,
            "T": [f"{period:.1f}" for period in periods],
            "Atlas 14": [f"{depth:.2f}" for depth in theirs],
        }
        for method in setup.compared:
            result = setup.run(
                f"atlas-{duration}-{method}", method=method, periods=periods, **source
            )
            gauge = result.sel(station=GAUGE)
            curves = [
                gauge[name].values
                for name in ("return_level", "level_lower", "level_upper")
                if name in gauge
            ]
            form = "{:.2f}" + " ({:.2f}–{:.2f})" * (len(curves) > 1)
            columns[f"`{method}`"] = [form.format(*depths) for depths in zip(*curves, strict=True)]
        ratios = curves[0] / theirs
        columns[f"`{setup.method}` ÷ Atlas 14"] = [f"{ratio:.2f}" for ratio in ratios]
        columns[f"× {CLOCK_FACTOR}"] = [f"{CLOCK_FACTOR * ratio:.2f}" for ratio in ratios]
        years, gauges = gauge["record_length"].item(), result.sizes["station"]
        yield f"{duration}, from the gauge's {years:.0f} years, in a network of {gauges}:"
        yield markdown(list(columns), zip(*columns.values(), strict=True))
