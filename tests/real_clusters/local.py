"""Write a synthetic archive, and the local results that the clusters must equal."""

import sys

import numpy as np
import xarray as xr

from pmdask.cli.main import main
from pmdask.cluster.connection import connect
from pmdask.cluster.options import ClusterOptions

if __name__ == "__main__":
    time = xr.date_range("1990-01-01", "2019-12-31")
    values = np.random.default_rng(0).standard_exponential((len(time), 32, 32), "f4").round(1)
    rain = xr.DataArray(values, {"time": time, "y": np.arange(32), "x": np.arange(32)}, name="rain")
    rain.to_dataset().to_zarr(
        "rain.zarr", zarr_format=2, encoding={"rain": {"chunks": (365, 16, 32)}}
    )
    with connect(ClusterOptions.parse()):
        commands = (command.split() for command in sys.argv[1:])
        sys.exit(any(main([*words, f"{words[0]}.zarr"]) for words in commands))
