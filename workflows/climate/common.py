"""What the parts share: their folders, the reading of the tables, and Markdown."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import xarray as xr


@dataclass(frozen=True)
class Setup:
    data: Path
    #: The folder for the studies.
    out: Path
    quick: bool = False
    #: The share of the usual number of regions to simulate.
    share: float = 1.0

    def stations(self, name: str) -> xr.DataArray:
        """Read a table with a row for each year and a column for each station, and their places."""
        values = pd.read_csv(self.data / f"{name}.csv", index_col="year")
        places = pd.read_csv(self.data / f"{name}_stations.csv", dtype={"station": str})
        places = places.set_index("station").loc[values.columns]
        coords = {"year": values.index.to_numpy(), "station": values.columns.to_numpy(object)}
        coords |= {axis: ("station", places[axis].to_numpy()) for axis in ("lat", "lon")}
        return xr.DataArray(values.to_numpy(float), coords, ("year", "station"), "extreme")

    def global_temperature(self, name: str = "climate/gmst") -> xr.DataArray:
        table = pd.read_csv(self.data / f"{name}.csv", index_col="year")
        return table["anomaly"].to_xarray().rename("gmst")


def smoothed(temperature: xr.DataArray) -> xr.DataArray:
    """The centred five-year mean. At each end it is the mean of the years that there are."""
    return temperature.rolling(year=5, center=True, min_periods=1).mean()


def markdown(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [f"| {' | '.join(map(str, row))} |" for row in (heading, *rows)]
    return "\n".join([lines[0], "|---" * len(heading) + "|", *lines[1:]])


def listed(values: xr.DataArray, digits: int = 2) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in values.values.ravel())
