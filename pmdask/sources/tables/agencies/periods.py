"""Put dated values into the years or the hours by which they are counted."""

from dataclasses import replace

import numpy as np

from pmdask.sources.tables.agencies.given import AgencyFile
from pmdask.sources.tables.omissions import LARGEST, SMALLEST
from pmdask.sources.tables.records import Records

HOUR = 3600


def year_remark(first_month: int) -> str:
    if first_month == 1:
        return "one event a calendar year"
    return f"one event a year from month {first_month}, named for its end"


def hourly(given: AgencyFile, station: str, parts: list[tuple[np.ndarray, ...]]) -> Records:
    """One station's stamps, values and lines, as one reading an hour, stamped on the hour.

    Buoys and tide gauges change the minute and the rate of their readings over the years. Left as
    they are, the years at the slower rate would seem to be mostly missing.
    """
    stamps, values, lines = (np.concatenate(column) for column in zip(*parts, strict=True))
    keeps_least = given.options.duplicates == "min"
    hours = stamps - stamps % HOUR
    # A missing value sorts last.
    order = np.lexsort((values if keeps_least else -values, hours))
    records = Records([station], np.zeros(len(hours), np.int64), hours, values, lines).select(order)
    is_first = np.diff(records.times, prepend=records.times[0] - 1) > 0
    kept, others = records.select(is_first), records.select(~is_first)
    differs = others.values != kept.values[np.cumsum(is_first)[~is_first] - 1]
    others = replace(others, values=np.where(differs, others.values, np.nan))
    if count := np.isfinite(others.values).sum():
        which, other = ("smallest", "max") if keeps_least else ("largest", "min")
        given.notes.add(
            "hourly",
            f"Only the {which} reading of each hour is kept, as at station {station!r}, and the "
            f"others are left out. For {other}ima, give `--duplicates {other}`.",
            count,
        )
        given.omissions.keep_extremes(
            others, [LARGEST if keeps_least else SMALLEST], in_years=False
        )
    return kept
