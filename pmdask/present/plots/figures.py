"""Whole figures, as `pmdask plot` draws them."""

import math
import textwrap

import xarray as xr
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.transforms import blended_transform_factory

from pmdask.common.settings import flag
from pmdask.errors import InputError
from pmdask.present import wording
from pmdask.present.options import PlotOptions
from pmdask.present.plots.arranging import arranged
from pmdask.present.plots.calibration import (
    draw_calibration,
    draw_sharpness,
    draw_stationary_calibration,
)
from pmdask.present.plots.maps import Mapper
from pmdask.present.plots.record import draw_record
from pmdask.present.plots.sites import draw_curves, draw_durations
from pmdask.present.plots.titles import main_title
from pmdask.present.studies import STUDY_KINDS, open_study
from pmdask.present.view import View
from pmdask.result.forms import Result, kind_of

#: The options that ask for a site's duration curves alone.
_OF_DURATIONS = ("intensity", "to_units")


def figure_of(result: Result, options: PlotOptions) -> Figure:
    """Scores for a study, curves for one site, and otherwise maps."""
    if kind_of(result) in STUDY_KINDS:
        _refuse(
            options, ("var", "site", "at", "method", "bbox", *_OF_DURATIONS), "a calibration plot"
        )
        return study_figure(open_study(result, options), options.title)
    if options.at or options.site is not None:
        _refuse(options, ("bbox",), "a site's curves")
    view = View.of(result, options)
    is_one_series = math.prod(view.places.shape) == 1 and not (options.var or options.bbox)
    if "return_level" not in view.dataset:
        _refuse(options, ("site", "at", "method", *_OF_DURATIONS), "a result of `pmdask rarity`")
    elif options.at or options.site is not None or is_one_series:
        _refuse(options, ("var",), "a site's curves")
        draw = _duration_figure if options.intensity or options.to_units else _site_figure
        return draw(view.one_site(options.site, options.at), options)
    _refuse(options, ("method", *_OF_DURATIONS), "maps, without `--site` or `--at`")
    return _map_figure(Mapper.of(view), options)


def study_figure(study: xr.Dataset, title: str | None = None) -> Figure:
    """A validation on regions that warm has a row for each climate."""
    climates = study.sizes.get("climate", 1)
    drawers = [draw_calibration, draw_sharpness]
    drawers += [draw_stationary_calibration] * ("stationary_delivered_ratio" in study)
    figure = Figure((5.25 * len(drawers), 4.9 * climates), layout="constrained")
    for climate, row in enumerate(figure.subplots(climates, len(drawers), squeeze=False)):
        for draw, ax in zip(drawers, row, strict=True):
            draw(ax, study.isel(climate=climate, missing_dims="ignore"))
    duration = [f"duration {wording.label(study['duration'])}"] if "duration" in study else []
    _set_title(figure, title or ", ".join([study.attrs["title"], *duration]))
    return figure


def _site_figure(site: View, options: PlotOptions) -> Figure:
    has_durations = site.dataset.sizes.get("duration", 0) > 1
    has_record = bool(site.climates) and not site.is_interpolated
    panels = 1 + has_durations + has_record
    # With a covariate, the legends stand below the axes.
    legend_lines = len(site.climates) * max(len(options.method), 1)
    height = 4.8 + (0.6 + 0.2 * legend_lines if site.climates else 0)
    figure = Figure((1.5 + 5.5 * panels, height), layout="constrained")
    axes = figure.subplots(1, panels, squeeze=False)[0]
    one_duration = site.first_layer()
    draw_curves(axes[0], one_duration, options.method)
    if has_record:
        draw_record(axes[1], one_duration, every_period=bool(options.periods))
    if has_durations:
        draw_durations(axes[-1], site, options)
    _set_site_title(figure, options.title or site.dataset.attrs["title"])
    return figure


def _duration_figure(site: View, options: PlotOptions) -> Figure:
    _refuse(options, ("method",), "duration curves")
    figure = Figure((8, 5.2), layout="constrained")
    draw_durations(figure.subplots(), site, options)
    _set_site_title(figure, options.title or site.dataset.attrs["title"])
    return figure


def _map_figure(mapper: Mapper, options: PlotOptions) -> Figure:
    view = mapper.view
    panels, columns = arranged(view, options)
    shape = min(max(mapper.canvas.height_by_width, 0.35), 1.6) if mapper.canvas else 0.9
    rows = math.ceil(len(panels) / columns)
    width = (7 if len(panels) == 1 else 4.2) / max(shape, 1)
    margin = 1.1 if view.climates else 0.7
    size = (columns * (width + 1.4), rows * (width * shape + margin) + 0.7)
    figure = Figure(size, layout="constrained")
    marks: dict[str, Artist] = {}
    for number, panel in enumerate(panels):
        if panel is None:
            continue
        ax = figure.add_subplot(rows, columns, number + 1)
        mapper.draw(ax, *panel)
        marks |= {label: mark for mark, label in zip(*ax.get_legend_handles_labels(), strict=True)}
    if marks:
        figure.legend(
            marks.values(),
            marks,
            loc="outside lower center",
            ncols=2,
            frameon=False,
            fontsize="small",
        )
    _set_title(figure, options.title or main_title(view, options.var))
    return figure


def _set_title(figure: Figure, title: str) -> None:
    figure.suptitle(textwrap.fill(title, int(10 * figure.get_figwidth())), parse_math=False)


def _set_site_title(figure: Figure, title: str) -> None:
    """A lone panel's legend and labels push it off centre, so the title follows it."""
    if len(figure.axes) > 1:
        _set_title(figure, title)
        return
    over_panel = blended_transform_factory(figure.axes[0].transAxes, figure.transFigure)
    lines = textwrap.fill(title, int(8 * figure.get_figwidth()))
    figure.suptitle(lines, parse_math=False, transform=over_panel)


def _refuse(options: PlotOptions, names: tuple[str, ...], subject: str) -> None:
    for name in names:
        if getattr(options, name) not in (None, (), False):
            raise InputError(f"`{flag(name)}` has no meaning for {subject}. Leave it out.")
