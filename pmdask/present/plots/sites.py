"""One site's return-level curves and depth-duration-frequency curves."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from pmdask.common.arrays import Floats
from pmdask.errors import InputError
from pmdask.methods.registry import METHODS
from pmdask.present import wording
from pmdask.present.curves import Curve, method_curves, observed_events
from pmdask.present.options import SiteOptions
from pmdask.present.plots.style import (
    BELOW,
    INK,
    add_notice,
    set_texts,
    use_light_frame,
    use_log_scale,
)
from pmdask.present.site_levels import SiteLevels
from pmdask.present.view import View

#: The axis ends this many ranges of the observed values beyond them, or at this multiple.
_LINEAR_REACH, _LOG_REACH = 6, 1000
#: Duration curves that span more than this ratio get a logarithmic axis.
_WIDE_RANGE = 8
#: A curve that is only for comparison may widen a linear axis by this share at each end.
_ROOM_TO_COMPARE = 0.25
#: The width of a character in font sizes, and the share of a panel that its durations span.
_CHARACTER_WIDTH, _SPANNED = 0.65, 0.85
_MOST_BANDS = 3


def draw_curves(ax: Axes, site: View, methods: Sequence[str] = ()) -> None:
    site = site.first_layer()
    is_by_climate = len(site.climates) > 1
    events = observed_events(site)
    curves = method_curves(site, methods or ([site.options.method] if is_by_climate else ()))
    if is_by_climate:
        _draw_by_climate(ax, site, curves, events)
    else:
        _draw_by_method(ax, site, curves, events[0])
    asked = site.dataset["return_period"].values
    longest = max([asked[-1], *events[0].periods[:1]])
    shortest = min([asked[0], *events[0].periods[-1:]])
    use_log_scale(ax, "x", shortest, longest)
    ax.set_xlim(shortest / 1.1, longest * 1.2)
    levels = np.concatenate([curve.levels for found in curves.values() for curve in found])
    fit_level_axis(ax, levels, np.concatenate([found.levels for found in events]))
    if not methods and len(curves) > 1 and ax.get_yscale() == "linear":
        _narrow_level_axis(ax, [*curves[site.options.method], *events])
    status = int(site.dataset["status"])
    flags = [words for flag, words in site.flag_words.items() if status & flag]
    # Low flows level off along the foot of the picture, and frosts fall across it.
    place: dict[str, Any] = {"loc": "best" if site.options.minima else "upper left"}
    if is_by_climate:
        # The curves of several climates leave no corner free.
        place = BELOW
    legend = ax.legend(
        title="\n".join(f"Flagged: {words}" for words in flags) or None,
        alignment="left",
        fontsize="small",
        title_fontsize="small",
        **place,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    y_label = wording.with_units("return level", site.dataset["return_level"])
    _label(ax, site, f"return period ({wording.period_unit(site.dataset)}s)", y_label)


def _narrow_level_axis(ax: Axes, kept: list[Curve]) -> None:
    """Let the other curves leave the picture, and not squeeze these into a corner of it."""
    parts = [part for curve in kept for part in (curve.levels, curve.lower, curve.upper)]
    values = np.concatenate([part[np.isfinite(part)] for part in parts if part is not None])
    if len(values) and (room := _ROOM_TO_COMPARE * np.ptp(values)):
        bottom, top = ax.get_ylim()
        ax.set_ylim(max(bottom, values.min() - room), min(top, values.max() + room))


def _draw_by_method(ax: Axes, site: View, curves: dict[str, list[Curve]], events: Curve) -> None:
    for method, (curve,) in curves.items():
        colour = METHODS[method].colour
        style = "o-" if method == site.options.method else "--"
        name = "interpolated" if site.is_interpolated else method
        _draw_curve(ax, site, curve, style, colour, f"{name} ({_last_level(site, curve)})")
        _draw_bounds(ax, curve, colour, f"{name}: 90 % bounds on the true quantile")
    if site.is_interpolated:
        return
    label = "observed, restated to this climate" if site.climates else "observed"
    ax.scatter(events.periods, events.levels, 12, INK, linewidths=0, zorder=3, label=label)


def _draw_by_climate(
    ax: Axes, site: View, curves: dict[str, list[Curve]], events: list[Curve]
) -> None:
    colours = colormaps["plasma"](np.linspace(0.05, 0.75, len(site.climates)))
    dashes = cycle(["--", ":", "-."])
    for method, found in curves.items():
        style = "o-" if method == site.options.method else next(dashes)
        for climate, curve, colour in zip(site.climates, found, colours, strict=True):
            name = "interpolated" if site.is_interpolated else method
            label = f"{climate.name}, {name} ({_last_level(site, curve)})"
            _draw_curve(ax, site, curve, style, colour, label)
            _draw_bounds(ax, curve, colour)
    for restated, colour in zip(events, colours, strict=True):
        ax.scatter(restated.periods, restated.levels, 12, "white", edgecolors=[colour], zorder=3)
    if not site.is_interpolated:
        ax.scatter([], [], 12, "white", edgecolors=INK, label="observed, restated to each climate")
    if any(found[0].lower is not None for found in curves.values()):
        ax.fill([], [], color=INK, alpha=0.15, lw=0, label="90 % bounds on the true quantile")


def _draw_curve(ax: Axes, site: View, curve: Curve, style: str, colour: Any, label: str) -> None:
    ax.plot(
        curve.periods,
        curve.levels,
        style,
        color=colour,
        linewidth=2 if style == "o-" else 1.3,
        markersize=4,
        markevery=np.isin(curve.periods, site.dataset["return_period"].values).tolist(),
        label=label,
    )


def _draw_bounds(ax: Axes, curve: Curve, colour: Any, label: str | None = None) -> None:
    if curve.lower is not None and curve.upper is not None:
        ax.fill_between(
            curve.periods, curve.lower, curve.upper, color=colour, alpha=0.15, lw=0, label=label
        )


def _last_level(site: View, curve: Curve) -> str:
    period = site.dataset["return_period"].values[-1]
    return f"{wording.period_name(site.dataset, period)}: {wording.number(curve.levels[-1])}"


def draw_durations(ax: Axes, site: View, options: SiteOptions) -> None:
    if "duration" not in site.dataset.dims:
        raise InputError(
            "These curves need several durations. Run with `--durations`, as 1D,3D,5D, and do not "
            "choose one."
        )
    site = site.in_climate(site.climate_position()) if site.climates else site
    shown = SiteLevels.of(site, options)
    table = shown.dataset.squeeze(site.climate_dims).transpose(..., "duration")
    hours = table["duration"].values / np.timedelta64(1, "h")
    count = table.sizes["return_period"]
    colours = colormaps["viridis"](np.linspace(0.9, 0.05, count))
    has_bounds = "level_lower" in table and "level_upper" in table
    # More bands would hide each other.
    banded = (range(count) if count <= _MOST_BANDS else (0, count - 1)) if has_bounds else ()
    drawn = [table["return_level"].values.ravel()]
    # The legend lists the curves from the top down.
    for position in range(count) if site.options.minima else reversed(range(count)):
        curve, colour = table.isel(return_period=position), colours[position]
        name = wording.period_name(site.dataset, curve["return_period"])
        # A curve passes over a duration that has no level, and has no dot there.
        is_known = curve["return_level"].notnull().values
        curve, x = curve.isel(duration=is_known), hours[is_known]
        ax.plot(x, curve["return_level"], "o-", color=colour, markersize=4, label=name)
        if position in banded:
            lower, upper = curve["level_lower"].values, curve["level_upper"].values
            drawn += [lower, upper]
            ax.fill_between(x, lower, upper, color=colour, alpha=0.18, lw=0)
    if has_bounds:
        which = "" if len(banded) == count else "\nof the outer curves"
        ax.fill([], [], color=INK, alpha=0.15, lw=0, label=f"90 % bounds{which}")
    _mark_durations(ax, hours, [wording.label(length) for length in table["duration"].values])
    levels = np.concatenate(drawn)
    levels = levels[np.isfinite(levels)]
    if len(levels) and 0 < _WIDE_RANGE * levels.min() < levels.max():
        use_log_scale(ax, "y", levels.min(), levels.max())
    else:
        tops = table["top_value"].values.ravel() if "top_value" in table else levels
        fit_level_axis(ax, levels, tops)
    ax.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    units = "" if shown.units_text in ("", "1") else f" ({shown.units_text})"
    _label(ax, site, "duration", f"return level of the {shown.quantity}{units}")


def _mark_durations(ax: Axes, hours: Floats, labels: list[str]) -> None:
    """Label a logarithmic axis, and turn the labels only if they would touch."""
    ax.set_xscale("log")
    ax.set_xticks(hours, labels)
    ax.set_xticks([], minor=True)
    gaps = np.abs(np.diff(np.log(hours)))
    points = _SPANNED * ax.bbox.width * 72 / ax.figure.dpi
    character = _CHARACTER_WIDTH * float(ax.get_xticklabels()[0].get_fontsize())
    widths = character * np.array([len(label) + 0.5 for label in labels])
    is_crowded = (gaps * points < gaps.sum() * (widths[:-1] + widths[1:]) / 2).any()
    ax.tick_params("x", labelrotation=90 if is_crowded else 0)


def _label(ax: Axes, site: View, x_label: str, y_label: str) -> None:
    use_light_frame(ax)
    lines = [", ".join(site.captions), site.climates[0].name if len(site.climates) == 1 else ""]
    set_texts(ax, title="\n".join(filter(None, lines)), x=x_label, y=y_label)


def fit_level_axis(ax: Axes, levels: Floats, observed: Floats) -> None:
    """Keep the observed events legible, though a curve may then leave the picture."""
    levels, observed = levels[np.isfinite(levels)], observed[np.isfinite(observed)]
    if not len(levels):
        add_notice(ax, "This site has no levels")
    if not len(levels) or not len(observed):
        return
    least, most = observed.min(), observed.max()
    low, high = min(levels.min(), least), max(levels.max(), most)
    reach = _LINEAR_REACH * (most - least)
    if low > 0 and high > most + reach and most > 1.5 * least:
        high = min(high, _LOG_REACH * most)
        use_log_scale(ax, "y", low, high)
        ax.set_ylim(low / 1.2, high * 1.2)
    elif reach and (high > most + reach or low < least - reach):
        low, high = max(low, least - reach), min(high, most + reach)
        ax.set_ylim(low - (high - low) / 25, high + (high - low) / 25)
