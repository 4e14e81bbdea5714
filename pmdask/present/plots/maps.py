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
from pmdask.present import wording
from pmdask.present.colours import DOUBT_NAMES, DOUBTS, NO_LEVEL, Classes
from pmdask.present.geography.canvas import Canvas
from pmdask.present.plots.style import INK, add_notice, set_texts, use_light_frame, use_log_scale
from pmdask.present.view import View
from pmdask.status import Status

#: More sites than this are more than a picture has pixels for.
_MOST_SITES = 1_500_000
_MOST_MARKS, _MOST_NAMES = 1500, 30
_RING: dict[str, Any] = {"facecolors": "none", "edgecolors": "#d7191c", "lw": 0.7}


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

    def draw(self, ax: Axes, field: xr.DataArray) -> None:
        values = self._flat(field).astype(np.float64)
        name = str(field.name).replace("_", " ")
        if "return_period" in field.coords:
            name = f"{wording.period_name(self.view.dataset, field['return_period'])} {name}"
        title = wording.with_units(name, field)
        if self.canvas is None:
            self._draw_list(ax, values, title)
        else:
            classes = Classes.of(values, minima=self.view.options.minima)
            self._draw_sites(ax, self.canvas, values, classes)
            self._draw_frame(ax, self.canvas, title)
            if classes.breaks:
                _add_colour_bar(ax, classes)
        if np.isnan(values).all():
            add_notice(ax, "No site has a value")

    def _flat(self, field: xr.DataArray) -> Array:
        return np.ravel(field.compute().transpose(*self.view.places.dims).values)

    @cached_property
    def _status(self) -> Flags:
        return self._flat(self.view.dataset["status"])

    @cached_property
    def _doubts(self) -> str:
        found = (name for flag, name in DOUBT_NAMES.items() if (self._status & flag).any())
        return f"flagged: {' or '.join(found)}"

    @cached_property
    def _outlines(self) -> list[Floats]:
        return [self.canvas.outlines(kind) for kind in ("coast", "borders")] if self.canvas else []

    def _draw_sites(self, ax: Axes, canvas: Canvas, values: Floats, classes: Classes) -> None:
        present = np.isfinite(values)
        doubted = np.flatnonzero(present & (self._status & DOUBTS != 0))
        # The sea is left blank.
        failed = ~present & (self._status & Status.NO_DATA == 0)
        shades = np.where(present, np.digitize(values, classes.breaks), np.nan)
        if mesh := canvas.mesh:
            shades = np.r_[np.where(failed, -1, shades), np.nan][mesh.sites]
            ax.pcolormesh(mesh.x_edges, mesh.y_edges, shades, rasterized=True, **_palette(classes))
            if failed.any():
                ax.scatter([], [], marker="s", color=NO_LEVEL, label="data, but no value")
            step = math.ceil(len(doubted) / _MOST_MARKS) or 1
            marked = np.random.default_rng(0).permutation(doubted)[::step]
            size = float(np.clip(9000 / len(values), 2.5, 12))
            style: dict[str, Any] = {"s": size, "c": INK, "edgecolors": "white", "lw": size / 20}
            label = self._doubts + (f" (1 in {step} marked)" if step > 1 else "")
        else:
            size = float(np.clip(14_000 / len(values), 2, 70))
            if not present.all():
                x, y = canvas.x[~present], canvas.y[~present]
                ax.scatter(x, y, 0.6 * size, "#888888", marker="x", lw=0.7, label="no value")
            order = np.argsort(-values if self.view.options.minima else values)[: present.sum()]
            x, y = canvas.x[order], canvas.y[order]
            ax.scatter(x, y, size, shades[order], lw=0, zorder=3, **_palette(classes))
            marked, label = doubted, self._doubts
            style = {"s": size, **_RING}
        if len(marked):
            ax.scatter(canvas.x[marked], canvas.y[marked], label=label, zorder=4, **style)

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

    def _draw_list(self, ax: Axes, values: Floats, title: str) -> None:
        """Stations with no coordinates, in order of their values."""
        places, order = self.view.places, np.argsort(values)
        ranked, rows = values[order], np.arange(len(values))
        ax.scatter(ranked, rows, 16, "#2c728e", zorder=3)
        if (doubted := (self._status[order] & DOUBTS != 0) & np.isfinite(ranked)).any():
            ax.scatter(ranked[doubted], rows[doubted], 30, label=self._doubts, zorder=4, **_RING)
        is_named = len(values) <= _MOST_NAMES
        if is_named:
            names = [places.label(np.unravel_index(i, places.shape))[:28] for i in order]
            ax.set_yticks(rows, names, parse_math=False, fontsize="small")
        ax.set_ylim(-0.5, len(values) - 0.5)
        present = ranked[np.isfinite(ranked)]
        if len(present) and 0 < 30 * present[0] < present[-1]:
            use_log_scale(ax, "x", present[0], present[-1])
        use_light_frame(ax)
        set_texts(ax, title=title, y="" if is_named else "stations, in order")


def _palette(classes: Classes) -> dict[str, Any]:
    """Colours for class numbers, where -1 is a site with no value."""
    colours = ListedColormap(classes.colours).with_extremes(under=NO_LEVEL)
    return {"cmap": colours, "norm": Normalize(-0.5, len(classes.colours) - 0.5)}


def _add_colour_bar(ax: Axes, classes: Classes) -> None:
    beside = ax.inset_axes((1.03, 0, 0.035, 1))
    bar = ax.figure.colorbar(ScalarMappable(**_palette(classes)), cax=beside)
    bar.set_ticks(list(np.arange(len(classes.breaks)) + 0.5), labels=classes.labels)
    beside.tick_params(labelsize="small", length=2)
    beside.spines["outline"].set_visible(False)
