"""Flood levels for a synthetic network of gauges in two basins, straight from CSV tables."""

import numpy as np
import pandas as pd

import pmdask

random = np.random.default_rng(0)
ids = [f"{number:05d}" for number in range(80)]
gauges = pd.DataFrame({"station": ids, "basin": ["upland", "lowland"] * 40})
gauges[["lat", "lon"]] = random.uniform([45, 5], [48, 10], (80, 2)).round(3)
gauges.to_csv("gauges.csv", index=False)

tail_index = np.where(gauges["basin"] == "upland", 0.2, 0.05)
growth = (random.exponential(size=(50, 80)) ** -tail_index - 1) / tail_index
floods = pd.DataFrame(random.uniform(50, 500, 80) * (1 + 0.3 * growth), range(1971, 2021), ids)
floods.round(1).to_csv("floods.csv", index_label="year")

result = pmdask.run(
    "floods.csv",
    "floods.zarr",
    stations="gauges.csv",
    units="m3 s-1",
    method="pooled",
    regions="basin",
    periods=[100],
    overwrite=True,
)

columns = ["level_lower", "return_level", "level_upper", "tail_index"]
print(result[columns].sel(return_period=100).to_dataframe()[["basin", *columns]].head())
