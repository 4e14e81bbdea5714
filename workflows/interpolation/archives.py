"""Hide a fifth of the gauges of a real network, and test their levels on years that no gauge gave.

Every gauge trains on the same 31 years, so no storm that is tested has been seen anywhere. Each
split hides five different fifths in turn. The score is the backtest's: the pinball loss, in units
of the gauge's mean absolute deviation.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import pmdask
from pmdask.present import wording
from pmdask.result.interpolated import skills_of
from pmdask.validation.backtest.holdout import random_order
from workflows.climate.common import markdown

PERIODS = np.array([10.0, 100.0, 500.0])
TRAIN, FOLDS = 31, 5
#: A hidden gauge is scored if it has this many of the training years, for a fair fit of its own.
LEAST_TRAINED = 25


@dataclass(frozen=True)
class Archive:
    file: str
    first_year: int = 0
    using: tuple[str, ...] = ()


ARCHIVES = {
    "US rain": Archive("ghcn_centralus_jja_max_precip_mm"),
    "US rain, with elevation": Archive("ghcn_centralus_jja_max_precip_mm", using=("elev_m",)),
    "German rain": Archive("dwd_germany_rx1day_mm", 1951),
    "German rain, with elevation": Archive("dwd_germany_rx1day_mm", 1951, ("elevation",)),
    "US heat": Archive("ushcn_summer_max_temp_degF"),
    "US rivers": Archive("usgs_hcdn_annmax_flow_cfs"),
}


def read(data: Path, archive: Archive) -> xr.DataArray:
    values = pd.read_csv(data / "stations" / f"{archive.file}.csv", index_col="year")
    values = values.loc[archive.first_year :].dropna(axis=1, how="all")
    places = pd.read_csv(data / "stations" / f"{archive.file}_stations.csv", dtype={"station": str})
    places = places.set_index("station").loc[values.columns]
    coords = {name: ("station", places[name].to_numpy()) for name in ("lat", "lon", *archive.using)}
    coords["year"] = values.index.to_numpy()
    return xr.DataArray(values.to_numpy(float), coords, ("year", "station"), "extreme")


def measure(maxima: xr.DataArray, using: tuple[str, ...], splits: int) -> dict[str, np.ndarray]:
    """Sum the tests, exceedances and losses. The last two are for the map, then the gauge's GEV."""
    totals: dict[str, np.ndarray] = {}
    unit = abs(maxima - maxima.mean("year")).mean("year").values
    for split in range(splits):
        order = random_order(maxima.sizes["year"], TRAIN, 0, split)
        is_trained = xr.DataArray(np.argsort(order) < TRAIN, dims="year")
        own = pmdask.return_levels(maxima.where(is_trained), periods=PERIODS, method="gev")
        fold = np.random.default_rng(split).permutation(maxima.sizes["station"]) % FOLDS
        mapped, skills = np.empty(own["return_level"].shape), []
        for hidden in (fold == number for number in range(FOLDS)):
            onto = xr.Dataset(coords=maxima.isel(station=hidden, year=0, drop=True).coords)
            found = pmdask.interpolate(own.isel(station=~hidden), onto=onto, using=using)
            mapped[:, hidden] = found["return_level"].values
            skills += skills_of(found.attrs)
        levels = np.stack([mapped, own["return_level"].values])
        is_fair = own["record_length"].values >= LEAST_TRAINED
        scored = is_fair & np.isfinite(levels).all(axis=(0, 1))
        tests = maxima.values[~is_trained.values][:, scored]
        excess = (tests - levels[:, :, None, scored]) / unit[scored]
        loss = excess * ((excess > 0) - 1 / PERIODS[:, None, None])
        sums = {
            "expected": np.isfinite(tests).sum() / PERIODS,
            "observed": (excess > 0).sum(axis=(2, 3)),
            "loss": np.nansum(loss, axis=(2, 3)),
            "gauges": np.array([scored.sum(), is_fair.sum()]) / splits,
            "skill": np.mean([[one.worth, one.is_poor] for one in skills], axis=0) / splits,
        }
        totals = {name: totals.get(name, 0) + value for name, value in sums.items()}
    return totals


def report(data: Path, splits: int, names: list[str] | None = None) -> Iterator[str]:
    def listed(values: np.ndarray) -> str:
        return ", ".join(f"{value:.2f}" for value in values)

    rows = []
    for name in names or ARCHIVES:
        found = measure(read(data, ARCHIVES[name]), ARCHIVES[name].using, splits)
        worth, poor = found["skill"]
        gauges = "{:.0f} of {:.0f}".format(*found["gauges"])
        ratios = listed(found["observed"][0] / found["expected"])
        scores = listed(found["loss"][0] / found["loss"][1])
        rows.append([name, gauges, ratios, scores, wording.number(worth, 2), f"{100 * poor:.0f}"])
    heading = ["archive", "gauges with a level", "observed ÷ expected", "score ÷ own GEV's"]
    yield f"At T = 10, 100 and 500, over {splits} splits of the years."
    yield markdown([*heading, "worth, years", "warned, %"], rows)
