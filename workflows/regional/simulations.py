"""The regional method on synthetic regions: calibration, sharpness, coverage, and their maps."""

from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import pmdask
from workflows.regional.common import REFERENCE, cells
from workflows.regional.fields import Region, simulate

METHODS = ("regional", REFERENCE)
PERIODS = (10, 100, 1000)
REGIONS = {
    "ξ = −0.25": Region(shape=-0.25),
    "ξ = 0": Region(shape=0),
    "ξ = 0.15": Region(shape=0.15),
    "ξ = 0.3": Region(shape=0.3),
    "storms shared in the far tail": Region(max_stable=True),
    "15 years": Region(years=15),
    "12 to 70 years": Region(years=70, uneven=True),
    "no coordinates": Region(has_coordinates=False),
    "a ridge": Region(feature="ridge"),
    "a coast": Region(feature="coast"),
    "two kinds, side by side": Region(feature="halves"),
    "two kinds, mixed": Region(feature="mixed"),
    "heat: ξ = −0.2, wide waves": Region(shape=-0.2, additive=True, storm_length=4),
    "36 sites": Region(gauges=36),
    "9 sites": Region(gauges=9),
}
MAPPED = {"smooth": "", "a ridge": "ridge", "a coast": "coast", "two kinds": "halves"}
#: Each row has about this many sites in all, in at most so many regions.
_SITES, _MOST_REGIONS = 24_000, 200


def levels_of(maxima: xr.DataArray, region: Region, method: str) -> xr.Dataset:
    places = {name: maxima[name] for name in ("lat", "lon")}
    hidden = {} if region.has_coordinates else {"lat": "row", "lon": "column"}
    maxima = maxima.drop_vars(list(hidden)).rename(hidden)
    result = pmdask.return_levels(maxima, method=method, periods=PERIODS)
    result = result[["return_level", "level_lower", "level_upper"]].compute(scheduler="sync")
    return result.rename({new: old for old, new in hidden.items()}).assign_coords(places)


def measure(region: Region, seed: int) -> xr.Dataset:
    """Give one region's means over its sites, by method and period."""
    maxima, truth = simulate(region, seed)
    found = xr.concat([levels_of(maxima, region, method) for method in METHODS], "method")
    periods, levels = found["return_period"], found["return_level"]
    true = truth.quantile(1 / periods)
    passed = truth.chance(levels) * periods
    by_site = {
        "passed": passed,
        "passed_in_feature": passed.where(truth.in_feature),
        "passed_elsewhere": passed.where(~truth.in_feature),
        "covered": (found["level_lower"] <= true) & (true <= found["level_upper"]),
        "squared_error": ((levels - true) / truth.scale) ** 2,
        "height_in_feature": (levels / true).where(truth.in_feature),
    }
    return xr.Dataset(by_site).mean(["lat", "lon"])


def print_tables(regions: dict[str, Region], sites: int) -> None:
    print(
        "| region | observed ÷ expected at T = 10 | 100 | 1000 | `pooled`'s at 1000 "
        "| coverage at 10 | 100 | 1000 | error of the 100-year map ÷ `pooled`'s |"
    )
    print("|---" * 9 + "|")
    features = []
    for name, region in regions.items():
        count = min(max(sites // region.gauges, 2), _MOST_REGIONS)
        each = xr.concat([measure(region, seed) for seed in range(count)], "seed")
        ours, theirs = (each.mean("seed").isel(method=i) for i in range(2))
        row = cells(ours["passed"], 2)
        row[-1] += f" ± {each['passed'].isel(method=0, return_period=-1).std() / count**0.5:.2f}"
        row += [cells(theirs["passed"], 2)[-1], *cells(100 * ours["covered"], 0)]
        row.append(cells(np.sqrt(ours["squared_error"] / theirs["squared_error"]), 2)[1])
        print("|", " | ".join([name, *row]), "|", flush=True)
        if region.feature:
            parts = ("passed_in_feature", "passed_elsewhere", "height_in_feature")
            pairs = [zip(cells(ours[p], 2), cells(theirs[p], 2), strict=True) for p in parts]
            features.append([name, *(f"{a} ({b})" for pair in pairs for a, b in list(pair)[1:2])])
    print(
        "\n| region, at T = 100 | observed ÷ expected in the feature | elsewhere | level ÷ true |"
    )
    print("|---" * 4 + "|")
    for row in features:
        print("|", " | ".join(row), "|")
    print("\nIn brackets are `pooled`'s.\n")


def draw_maps(path: Path, gauges: int) -> None:
    figure = Figure(figsize=(10, 7), layout="constrained")
    axes = figure.subplots(3, len(MAPPED), sharex=True, sharey=True)
    for column, (name, feature) in zip(axes.T, MAPPED.items(), strict=True):
        region = Region(gauges=gauges, feature=feature)
        maxima, truth = simulate(region, seed=0)
        maps = {"truth": truth.quantile(xr.DataArray(0.01))}
        for method in reversed(METHODS):
            maps[method] = levels_of(maxima, region, method)["return_level"].sel(return_period=100)
        low, high = np.quantile(maps["truth"], [0.01, 0.99])
        for ax, (label, levels) in zip(column, maps.items(), strict=True):
            mesh = ax.pcolormesh(levels["lon"], levels["lat"], levels, vmin=low, vmax=1.15 * high)
            ax.set(title=f"{name}: {label}", aspect=1, xticks=[], yticks=[])
        label = "100-year level (synthetic mm)"
        figure.colorbar(mesh, ax=column, location="bottom", label=label, extend="both", pad=0.02)
    figure.savefig(path, dpi=80)


def main(out: Path, quick: bool) -> None:
    regions = {"a ridge": Region(gauges=100, feature="ridge")} if quick else REGIONS
    print_tables(regions, 0 if quick else _SITES)
    draw_maps(out / "regional-fields.png", 100 if quick else 1600)
