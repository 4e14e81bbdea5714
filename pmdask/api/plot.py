"""The functions of `pmdask.plot`."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes

from pmdask.api.datasets import check_same_units, to_draw, to_write
from pmdask.api.inputs import GivenResult, find_result
from pmdask.api.keywords import Numbers, PathLike, public
from pmdask.errors import InputError
from pmdask.pipeline.options import OutputOptions
from pmdask.present.options import AreaOptions, PlotOptions, Selection
from pmdask.present.plots.calibration import draw_calibration, draw_sharpness
from pmdask.present.plots.figures import figure_of
from pmdask.present.plots.maps import Mapper
from pmdask.present.plots.record import draw_record
from pmdask.present.plots.sites import draw_curves, draw_durations
from pmdask.present.studies import in_one_climate, open_study
from pmdask.present.view import View
from pmdask.result.forms import Result, kind_of
from pmdask.result.interpolated import (
    KIND,
    inputs_of,
    is_interpolated,
    skills_of,
    warn_of_poor_skill,
)
from pmdask.storage.files import format_of, replacing
from pmdask.storage.location import Location

_POOR_SKILL = "The skill at left-out gauges is poor. `pmdask info` says where and why."


@public(renamed={"periods": "period"})
def level_map(
    result: GivenResult,
    period: float | None = None,
    *,
    ax: Axes | None = None,
    var: str | None = None,
    duration: str | None = None,
    select: Mapping[str, Any] | None = None,
    bbox: Numbers | None = None,
) -> Axes:
    """Map the levels of one period, or another variable. `ax.legend()` explains the marks.

    With a covariate, `select={"climate": 2023}` chooses a climate by its year or value. The colours
    are those of all the result's climates, so that their maps compare.
    """
    options = AreaOptions.parse(periods=period, duration=duration, select=select, bbox=bbox)
    mapper = Mapper.of(_view(to_draw(result), options, every_climate=True))
    view, field = mapper.view, mapper.view.variable(var)
    if field.sizes.get("return_period", 1) > 1:
        raise InputError("A map shows one period. Give it, as in level_map(result, 100).")
    wanted = options.select.get("climate")
    has_choice = view.climates and (wanted is not None or "climate" in field.dims)
    climate = view.climate_position(wanted) if has_choice else 0
    ax = _or_current(ax)
    mapper.draw(ax, field.isel(return_period=0, missing_dims="ignore"), climate)
    return ax


@public(renamed={"method": "methods"})
def site_curves(
    result: GivenResult,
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
    `methods` side by side: by default all that its stored values allow. With a covariate, each
    climate has a curve, over the events restated to it.
    """
    options = PlotOptions.parse(site=site, at=at, method=methods, duration=duration, select=select)
    view = _view(to_draw(result), options).one_site(options.site, options.at)
    check_same_units(view.dataset)
    draw_curves(ax := _or_current(ax), view, options.method)
    return ax


@public()
def site_record(
    result: GivenResult,
    *,
    site: str | None = None,
    at: tuple[float, float] | None = None,
    ax: Axes | None = None,
    periods: Sequence[float] | float | None = None,
    duration: str | None = None,
    select: Mapping[str, Any] | None = None,
) -> Axes:
    """Draw one site's annual extremes by year, under levels that move with the covariate.

    A path gives the level of each year's climate. A dataset gives the levels of one of its
    climates, moved by the slope alone. By default the periods are those nearest 2, 10 and 100.
    """
    options = PlotOptions.parse(site=site, at=at, periods=periods, duration=duration, select=select)
    view = View.of(to_draw(result), options).one_site(options.site, options.at)
    check_same_units(view.dataset)
    draw_record(ax := _or_current(ax), view, every_period=bool(options.periods))
    return ax


@public()
def duration_curves(
    result: GivenResult,
    *,
    site: str | None = None,
    at: tuple[float, float] | None = None,
    ax: Axes | None = None,
    periods: Sequence[float] | None = None,
    select: Mapping[str, Any] | None = None,
    intensity: bool = False,
    to_units: str | None = None,
) -> Axes:
    """Draw the table that `pmdask.point` gives: one site's depths, or intensities, by duration."""
    options = PlotOptions.parse(
        site=site, at=at, periods=periods, select=select, intensity=intensity, to_units=to_units
    )
    view = _view(to_draw(result), options).one_site(options.site, options.at)
    check_same_units(view.dataset)
    draw_durations(ax := _or_current(ax), view, options)
    return ax


@public()
def calibration(
    study: GivenResult,
    *,
    ax: Axes | None = None,
    duration: str | None = None,
    select: Mapping[str, Any] | None = None,
) -> Axes:
    """Draw how often the levels were exceeded, from a result of `validate` or `backtest`."""
    scores = open_study(find_result(study), Selection.parse(duration=duration, select=select))
    draw_calibration(ax := _or_current(ax), in_one_climate(scores))
    return ax


@public()
def sharpness(
    study: GivenResult,
    *,
    ax: Axes | None = None,
    duration: str | None = None,
    select: Mapping[str, Any] | None = None,
) -> Axes:
    """Draw how near the levels came to the truth, from a result of `validate` or `backtest`."""
    scores = open_study(find_result(study), Selection.parse(duration=duration, select=select))
    draw_sharpness(ax := _or_current(ax), in_one_climate(scores))
    return ax


@public(PlotOptions, OutputOptions)
def save(
    result: GivenResult,
    file: PathLike,
    *,
    periods: Sequence[float] | float | None = None,
    duration: str | None = None,
    select: Mapping[str, Any] | None = None,
    bbox: Numbers | None = None,
    var: str | None = None,
    site: str | None = None,
    at: tuple[float, float] | None = None,
    intensity: bool = False,
    to_units: str | None = None,
    method: Sequence[str] | str = (),
    title: str | None = None,
    dpi: int = 130,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Write the figure that `pmdask plot` draws: maps, one site's curves, or a study's scores.

    Parameters
    ----------
    result
        A dataset from `run`, `return_levels`, `rarity`, `interpolate`, `validate` or `backtest`,
        or its path.
    file
        The picture to write: .png, .pdf, .svg or .jpg. It is replaced if it exists.
    """
    given = dict(locals())
    options, storage = PlotOptions.take(given), OutputOptions.take(given).storage_options
    shown = to_write(result, storage, takes_studies=True)
    check_same_units(shown)
    format_of(target := Location.of(file, storage), (".png", ".pdf", ".svg", ".jpg", ".jpeg"))
    with replacing(target, inputs_of(shown)) as draft:
        figure = figure_of(shown, options)
        if _is_interpolated(shown):
            attrs = _view(shown, Selection.parse()).dataset.attrs
            if any(skill.is_poor for skill in skills_of(attrs)):
                # A picture is passed on without the warning.
                figure.text(0.5, 0, _POOR_SKILL, ha="center", va="top", color="firebrick")
        figure.savefig(draft, dpi=options.dpi, bbox_inches="tight")


def _is_interpolated(result: Result) -> bool:
    return kind_of(result) == KIND if isinstance(result, Location) else is_interpolated(result)


def _view(result: Result, options: Selection, *, every_climate: bool = False) -> View:
    view = View.of(result, options, every_climate=every_climate)
    warn_of_poor_skill(view.dataset)
    return view


def _or_current(ax: Axes | None) -> Axes:
    if isinstance(ax, Axes):
        return ax
    if ax is not None:
        raise InputError(f"`ax` must be one Matplotlib Axes, not {type(ax).__name__}. Give one.")
    # Importing pyplot chooses a backend, which a program with its own axes may not want.
    from matplotlib import pyplot

    return pyplot.gca()
