"""Draw the 100-year summer rain of the central USA by both methods, and what each site borrowed."""

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from workflows.regional.archives import ARCHIVES
from workflows.regional.common import Setup

PERIOD = 100


def draw(results: Mapping[str, xr.Dataset]) -> Figure:
    """One map for each method on one scale, and then the share of any that borrows."""
    shares = {name: one for name, one in results.items() if "borrowed_share" in one}
    count = len(results) + len(shares)
    figure = Figure(figsize=(3.2 * count + 0.6, 6.2), layout="constrained")
    (axes,) = figure.subplots(1, count, sharex=True, sharey=True, squeeze=False)
    low, high = np.nanpercentile([one["return_level"] for one in results.values()], [1, 99])
    level = {"vmin": low, "vmax": high, "cmap": "viridis"}
    share = {"vmin": 0, "vmax": 1, "cmap": "cividis"}
    panels = (
        (axes[: len(results)], results, "return_level", level, f"{PERIOD}-year daily rain (mm)"),
        (axes[len(results) :], shares, "borrowed_share", share, "share that a site borrowed"),
    )
    for group, shown, variable, colours, label in panels:
        for ax, (method, result) in zip(group, shown.items(), strict=True):
            dots = ax.scatter(result["lon"], result["lat"], 30, result[variable], **colours)
            aspect = 1 / np.cos(np.radians(result["lat"].mean().item()))
            ax.set(title=method, xlabel="longitude (°E)", aspect=aspect)
        if shown:
            ends = "both" if colours is level else "neither"
            figure.colorbar(
                dots, ax=group, label=label, extend=ends, location="bottom", aspect=20 * len(group)
            )
    axes[0].set_ylabel("latitude (°N)")
    return figure


def report(setup: Setup) -> Iterator[str]:
    table = setup.table(ARCHIVES["rain"].file)
    results = {
        method: setup.run(f"rain-{method}", method=method, periods=PERIOD, **table).squeeze()
        for method in setup.compared
    }
    path = setup.out / "regional-rain.png"
    draw(results).savefig(path, dpi=80)
    yield "## Maps"
    yield f"![The {PERIOD}-year summer daily rain of the central USA]({path})"
    for method, result in results.items():
        for name, digits in (("return_level", 0), ("borrowed_share", 2)):
            if name in result:
                low, median, high = np.nanpercentile(result[name], [5, 50, 95])
                yield (
                    f"`{method}`, `{name}`: median {median:.{digits}f}, and 90 % of gauges within "
                    f"{low:.{digits}f} to {high:.{digits}f}."
                )
