"""Draw results on Matplotlib axes.

Each function takes a dataset or the path of a store, draws on `ax` or on the current axes, and
returns those axes. `select` picks one entry of other dimensions, as in `{"member": "r2"}`.

Examples
--------
>>> figure, (left, right) = plt.subplots(1, 2, layout="constrained")  # doctest: +SKIP
>>> pmdask.plot.level_map("levels.zarr", 100, ax=left)  # doctest: +SKIP
>>> pmdask.plot.site_curves("levels.zarr", at=(50.5, -3.5), ax=right)  # doctest: +SKIP
"""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes

from pmdask.errors import InputError
from pmdask.present.options import PlotOptions, Selection
from pmdask.present.plots.calibration import draw_calibration, draw_sharpness
from pmdask.present.plots.maps import Mapper
from pmdask.present.plots.sites import draw_curves, draw_durations
from pmdask.present.studies import open_study
from pmdask.present.view import Result, View

__all__ = ["calibration", "duration_curves", "level_map", "sharpness", "site_curves"]


def level_map(
    result: Result,
    period: float | None = None,
    *,
    ax: Axes | None = None,
    var: str | None = None,
    duration: str | None = None,
    select: Mapping[str, Any] | None = None,
) -> Axes:
    """Map the levels of one period, or another variable. `ax.legend()` explains the marks."""
    options = Selection.parse(periods=period, duration=duration, select=select)
    mapper = Mapper.of(View.of(result, options))
    field = mapper.view.variable(var)
    if field.sizes.get("return_period", 1) > 1:
        raise InputError("A map shows one period. Give it, as in level_map(result, 100).")
    ax = _or_current(ax)
    mapper.draw(ax, field.isel(return_period=0, missing_dims="ignore"))
    return ax


def site_curves(
    result: Result,
    *,
    site: str | None = None,
    at: tuple[float, float] | None = None,
    ax: Axes | None = None,
    methods: Sequence[str] | None = None,
    duration: str | None = None,
    select: Mapping[str, Any] | None = None,
) -> Axes:
    """Draw the levels of one station, or of the site at (latitude, longitude), over its events.

    A dataset gives its own levels and top values. A path gives every year's extreme, and
    `methods` side by side: by default all that its stored values allow.
    """
    options = PlotOptions.parse(site=site, at=at, method=methods, duration=duration, select=select)
    view = View.of(result, options).one_site(options.site, options.at)
    draw_curves(ax := _or_current(ax), view, options.method)
    return ax


def duration_curves(
    result: Result,
    *,
    site: str | None = None,
    at: tuple[float, float] | None = None,
    ax: Axes | None = None,
    periods: Sequence[float] | None = None,
    select: Mapping[str, Any] | None = None,
) -> Axes:
    """Draw one site's depth-duration-frequency curves."""
    options = PlotOptions.parse(site=site, at=at, periods=periods, select=select)
    view = View.of(result, options).one_site(options.site, options.at)
    draw_durations(ax := _or_current(ax), view)
    return ax


def calibration(study: Result, *, ax: Axes | None = None, duration: str | None = None) -> Axes:
    """Draw how often the levels were exceeded, from a result of `validate` or `backtest`."""
    scores = open_study(study, Selection.parse(duration=duration))
    draw_calibration(ax := _or_current(ax), scores)
    return ax


def sharpness(study: Result, *, ax: Axes | None = None, duration: str | None = None) -> Axes:
    """Draw how near the levels came to the truth, from a result of `validate` or `backtest`."""
    scores = open_study(study, Selection.parse(duration=duration))
    draw_sharpness(ax := _or_current(ax), scores)
    return ax


def _or_current(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    # Importing pyplot chooses a backend, which a program with its own axes may not want.
    from matplotlib import pyplot

    return pyplot.gca()
