"""The manual's picture: German daily rain at the gauges, between them, and its doubt."""

from pathlib import Path

from matplotlib.figure import Figure

import pmdask
from workflows.interpolation.archives import ARCHIVES, read


def draw(data: Path, file: Path) -> None:
    maxima = read(data, ARCHIVES["German rain"]).assign_attrs(units="mm")
    gauges = pmdask.return_levels(maxima, periods=[100], method="pooled")
    mapped = pmdask.interpolate(gauges, grid=0.05).squeeze("return_period").compute()
    figure = Figure((12, 5), layout="constrained")
    left, middle, right = figure.subplots(1, 3, sharex=True, sharey=True)
    colours = {"cmap": "viridis_r", "vmin": 60, "vmax": 160}
    levels = gauges["return_level"].squeeze("return_period")
    left.scatter(gauges["lon"], gauges["lat"], 14, levels, linewidths=0, **colours)
    axes = mapped["lon"], mapped["lat"]
    cells = middle.pcolormesh(*axes, mapped["return_level"], **colours)
    figure.colorbar(cells, ax=middle, label="mm", extend="both", shrink=0.8)
    width = 100 * (mapped["level_upper"] - mapped["level_lower"]) / mapped["return_level"]
    cells = right.pcolormesh(*axes, width, cmap="magma_r")
    figure.colorbar(cells, ax=right, label="% of the level", shrink=0.8)
    titles = ("At the gauges, by pooled", "Interpolated", "Width of the 90 % bounds")
    for ax, title in zip((left, middle, right), titles, strict=True):
        ax.set(title=title, aspect=1.6, xlabel="°E")
    left.set_ylabel("°N")
    figure.suptitle("100-year daily rain in Germany, 1951 onwards (data: Deutscher Wetterdienst)")
    figure.savefig(file, dpi=80)
