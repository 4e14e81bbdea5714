"""One map: a grid's cells or a network's stations, coloured by class."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, MaxNLocator

from pmdask.common.arrays import Array, Flags, Floats
from pmdask.model.climate.attribution import AT_LEAST, AT_MOST
from pmdask.present import wording
from pmdask.present.climates import COMPARISONS
from pmdask.present.colours import DOUBT_NAMES, DOUBTS, NO_LEVEL, Classes
from pmdask.present.geography.canvas import Canvas
from pmdask.present.plots.style import INK, add_notice, set_texts, use_light_frame, use_log_scale
from pmdask.present.plots.titles import map_title
from pmdask.present.view import View
from pmdask.result.borrowing_schema import ADJUSTMENT, SHARE
from pmdask.status import Status

#: More sites than this are more than a picture has pixels for.
_MOST_SITES = 1_500_000
_NEARLY_ONE = 1e-3
_MOST_MARKS, _MOST_NAMES = 1500, 30
_RING: dict[str, Any] = {"facecolors": "none", "edgecolors": "#d7191c", "lw": 0.7}
_LIMITS = {
    AT_LEAST: ("^", "the ratio is at least this"),
    AT_MOST: ("v", "the ratio is at most this"),
}


@dataclass(frozen=True)
class _MapValues:
    """What one map shows, with an entry for each site."""

    values: Floats
    status: Flags
    #: See `ratio_limit`.
    limits: Array
    #: The flags that are marked, in words.
    doubts: str
    #: Where stations overlap, the one with the most of this is on top.
    prominence: Floats
    #: False outside the box or the mask.
    inside: Array


@dataclass(frozen=True)
class Mapper:
    """Draws any variable or period of one layer of a result."""

    view: View

    @classmethod
    def of(cls, view: View) -> "Mapper":
        return cls(view.first_layer().thinned(_MOST_SITES)[0])

    @cached_property
    def canvas(self) -> Canvas | None:
        return Canvas.of(self.view.places)

    def _classes(self, field: xr.DataArray) -> Classes:
        """The colours of one period of a variable, which all its climates share."""
        if field.name == SHARE:
            return Classes.of_shares()
        if field.name == ADJUSTMENT:
            return self._adjustment_classes
        climates = self.view.climates
        if field.name in COMPARISONS and len(climates) > 1 and climates[0] == self.view.reference:
            field = field.isel(climate=slice(1, None))
        values, name = np.ravel(field.values).astype(np.float64), str(field.name)
        if name.startswith("probability_ratio"):
            return Classes.of_ratios(values)
        if name == "trend_slope" or name.startswith("intensity_change"):
            return Classes.of_changes(values)
        return Classes.of(values, minima=self._is_low_extreme(name))

    @cached_property
    def _adjustment_classes(self) -> Classes:
        """All the periods share these, since some may have no move to take a scale from."""
        return Classes.of_moves(np.ravel(self.view.dataset[ADJUSTMENT].values))

    def draw(self, ax: Axes, field: xr.DataArray, climate: int = 0) -> None:
        """Draw one period of a variable, in the climate at that position if it has climates."""
        field = field.compute()
        if self.view.climates and str(field.name).startswith(("return_period", "probability")):
            # A value that is passed every year has a period and a ratio of 1, but for rounding.
            field = field.copy(data=np.where(abs(field - 1) < _NEARLY_ONE, 1, field))
        shown, title = self._values(field, climate), map_title(self.view, field, climate)
        if self.canvas is None:
            compared = np.array([0, 1]) if field.name == SHARE else field.values
            self._draw_list(ax, shown, title, compared)
        else:
            classes = self._classes(field)
            self._draw_sites(ax, self.canvas, shown, classes)
            self._draw_frame(ax, self.canvas, title)
            if classes.breaks:
                _add_colour_bar(ax, classes)
        if np.isnan(shown.values).all():
            add_notice(ax, "No site has a value")

    def _is_low_extreme(self, name: str) -> bool:
        return self.view.options.minima and (not self.view.climates or "level" in name)

    def _values(self, field: xr.DataArray, climate: int) -> "_MapValues":
        def flat(data: xr.DataArray) -> Array:
            data = data.isel(dict.fromkeys(self.view.climate_dims, climate), missing_dims="ignore")
            return np.ravel(data.compute().transpose(*self.view.places.dims).values)

        dataset, status = self.view.dataset, flat(self._status)
        has_limits = field.name == "probability_ratio" and "ratio_limit" in dataset
        limits = flat(dataset["ratio_limit"]) if has_limits else np.zeros_like(status)
        names = DOUBT_NAMES | ({Status.TREND: "unexplained trend"} if self.view.climates else {})
        found = " or ".join(name for flag, name in names.items() if (status & flag).any())
        values = flat(field).astype(np.float64)
        prominence = -values if self._is_low_extreme(str(field.name)) else values
        if field.name in (SHARE, ADJUSTMENT):
            prominence = np.abs(values)
        inside = np.ones(len(status), bool)
        if (selected := self.view.selected) is not None:
            inside = selected.set_dims(self.view.places.sizes).values.ravel()
        return _MapValues(values, status, limits, f"flagged: {found}", prominence, inside)

    @cached_property
    def _status(self) -> xr.DataArray:
        return self.view.dataset["status"].compute()

    @cached_property
    def _outlines(self) -> list[Floats]:
        return [self.canvas.outlines(kind) for kind in ("coast", "borders")] if self.canvas else []

    def _draw_sites(self, ax: Axes, canvas: Canvas, shown: _MapValues, classes: Classes) -> None:
        values, present = shown.values, np.isfinite(shown.values)
        doubted = np.flatnonzero(present & (shown.status & DOUBTS != 0))
        # The sea is left blank.
        failed = ~present & (shown.status & Status.NO_DATA == 0)
        shades = np.where(present, np.digitize(values, classes.breaks), np.nan)
        is_too_rare = (
            "probability_ratio" in self.view.dataset
            and (shown.status[~present] & Status.PERIOD_TOO_LONG).any()
        )
        no_value = "no value, or too rare to tell" if is_too_rare else "no value"
        if mesh := canvas.mesh:
            is_far = (shown.status[failed] & Status.FAR_FROM_GAUGES).all()
            grey = "too far from every gauge" if is_far else f"data, but {no_value}"
            shades = np.r_[np.where(failed, -1, shades), np.nan][mesh.sites]
            ax.pcolormesh(mesh.x_edges, mesh.y_edges, shades, rasterized=True, **_palette(classes))
            if failed.any():
                ax.scatter([], [], marker="s", color=NO_LEVEL, label=grey)
            marked, label = _some_of(doubted, shown.doubts)
            size = float(np.clip(9000 / len(values), 2.5, 12))
            style: dict[str, Any] = {"s": size, "c": INK, "edgecolors": "white", "lw": size / 20}
        else:
            size = float(np.clip(14_000 / len(values), 2, 70))
            if (lacking := ~present & shown.inside).any():
                x, y = canvas.x[lacking], canvas.y[lacking]
                ax.scatter(x, y, 0.6 * size, "#888888", marker="x", lw=0.7, label=no_value)
            order = np.argsort(shown.prominence)[: present.sum()]
            x, y = canvas.x[order], canvas.y[order]
            ax.scatter(x, y, size, shades[order], lw=0, zorder=3, **_palette(classes))
            marked, label = doubted, shown.doubts
            style = {"s": size, **_RING}
        if len(marked):
            ax.scatter(canvas.x[marked], canvas.y[marked], label=label, zorder=4, **style)
        _mark_limits(ax, canvas.x, canvas.y, shown.limits, 3.5 * size)

    def _draw_frame(self, ax: Axes, canvas: Canvas, title: str) -> None:
        coast, borders = self._outlines
        ax.plot(*borders.T, color="#999999", linewidth=0.5)
        # The halo shows the coast on dark cells.
        halo = withStroke(linewidth=1.4, foreground="white", alpha=0.55)
        ax.plot(*coast.T, color="#444444", linewidth=0.5, path_effects=[halo])
        west, east, south, north = canvas.extent
        ax.set(xlim=(west, east), ylim=(south, north))
        # A strip of a few rows would be too thin to see at its true shape.
        ax.set_aspect(canvas.aspect if 0.1 < canvas.height_by_width < 10 else "auto")
        ax.tick_params(labelsize="small", length=2)
        for axis, spell in ((ax.xaxis, wording.longitude), (ax.yaxis, wording.latitude)):
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 3, 5, 10]))
            if canvas.in_degrees:
                axis.set_major_formatter(FuncFormatter(lambda value, _, f=spell: f(value)))
        labels = {} if canvas.in_degrees else {"x": canvas.x_label, "y": canvas.y_label}
        set_texts(ax, title=title, **labels)

    def _draw_list(self, ax: Axes, shown: _MapValues, title: str, compared: Array) -> None:
        """Stations with no coordinates, in order of their values. The axis fits `compared`."""
        values, places, order = shown.values, self.view.places, np.argsort(shown.values)
        ranked, rows = values[order], np.arange(len(values))
        ax.scatter(ranked, rows, 16, "#2c728e", zorder=3)
        if (doubted := (shown.status[order] & DOUBTS != 0) & np.isfinite(ranked)).any():
            ax.scatter(ranked[doubted], rows[doubted], 30, label=shown.doubts, zorder=4, **_RING)
        _mark_limits(ax, ranked, rows, shown.limits[order], 60)
        is_named = len(values) <= _MOST_NAMES
        if is_named:
            names = [places.label(np.unravel_index(i, places.shape))[:28] for i in order]
            ax.set_yticks(rows, names, parse_math=False, fontsize="small")
        ax.set_ylim(-0.5, len(values) - 0.5)
        present = np.sort(compared[np.isfinite(compared)]).astype(np.float64)
        ax.update_datalim([(value, 0) for value in (*present[:1], *present[-1:])])
        ax.autoscale_view(scaley=False)
        if len(present) and 0 < 30 * present[0] < present[-1]:
            use_log_scale(ax, "x", present[0], present[-1])
        if ax.get_xscale() == "log" or np.abs(present).max(initial=0) >= 1000:
            # Beside the stations' names, there is no room for so many digits in a row.
            ax.tick_params(axis="x", labelrotation=60, labelsize="small")
        use_light_frame(ax)
        set_texts(ax, title=title, y="" if is_named else "stations, in order")


def _some_of(sites: Array, label: str) -> tuple[Array, str]:
    """Choose no more sites to mark than can be seen, and say so in the marks' label."""
    step = math.ceil(len(sites) / _MOST_MARKS) or 1
    marked = np.random.default_rng(0).permutation(sites)[::step]
    return marked, label + (f" (1 in {step} marked)" if step > 1 else "")


def _mark_limits(ax: Axes, x: Array, y: Array, limits: Array, size: float) -> None:
    for limit, (marker, meaning) in _LIMITS.items():
        marked, label = _some_of(np.flatnonzero(limits == limit), meaning)
        if len(marked):
            # It is open, so that the site's colour shows.
            style: dict[str, Any] = {"facecolors": "none", "edgecolors": INK, "lw": 0.7}
            ax.scatter(x[marked], y[marked], size, marker=marker, label=label, zorder=5, **style)


def _palette(classes: Classes) -> dict[str, Any]:
    """Colours for class numbers, where -1 is a site with no value."""
    colours = ListedColormap(classes.colours).with_extremes(under=NO_LEVEL)
    return {"cmap": colours, "norm": Normalize(-0.5, len(classes.colours) - 0.5)}


def _add_colour_bar(ax: Axes, classes: Classes) -> None:
    beside = ax.inset_axes((1.03, 0, 0.035, 1))
    bar = ax.figure.colorbar(ScalarMappable(**_palette(classes)), cax=beside)
    marks = classes.marks or dict(enumerate(classes.labels, 1))
    bar.set_ticks([place - 0.5 for place in marks], labels=list(marks.values()))
    beside.tick_params(labelsize="small", length=2)
    beside.spines["outline"].set_visible(False)
