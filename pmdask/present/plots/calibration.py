"""Calibration and sharpness, from the results of `validate` and `backtest`."""

from itertools import cycle, product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from pmdask.errors import InputError
from pmdask.methods.registry import BASELINE_METHOD, METHODS
from pmdask.present import wording
from pmdask.present.plots.style import (
    BELOW,
    INK,
    add_notice,
    set_texts,
    use_light_frame,
    use_log_scale,
)
from pmdask.present.studies import climate_of_study

#: Half the width of a 90 % interval, in standard errors.
_NINETY_PERCENT = 1.645
#: The room for a row of a legend, and what an entry takes beside its label, in characters.
_LEGEND_WIDTH, _KEY_WIDTH = 72, 6


def draw_calibration(ax: Axes, study: xr.Dataset) -> None:
    if "delivered_ratio" in study:
        _draw_validation(ax, study, "delivered_ratio", "delivered ÷ target period")
    else:
        _draw_backtest(ax, study, "exceedance_ratio", "observed ÷ expected exceedances")
    _set_title(ax, study, "Calibration: 1 is ideal (bars: 90 % intervals)")


def draw_stationary_calibration(ax: Axes, study: xr.Dataset) -> None:
    """Draw how the same methods fare without the covariate, in regions that warm."""
    _draw_validation(ax, study, "stationary_delivered_ratio", "delivered ÷ target period")
    _set_title(ax, study, "Calibration without the covariate")


def draw_sharpness(ax: Axes, study: xr.Dataset) -> None:
    if "level_ratio" in study:
        _draw_validation(ax, study, "level_ratio", "median level ÷ true quantile")
    elif "score_ratio" in study:
        _draw_backtest(ax, study, "score_ratio", f"quantile score ÷ that of {BASELINE_METHOD}")
    else:
        _draw_backtest(ax, study, "quantile_score", "quantile score")
    ideal = "1 is ideal" if "level_ratio" in study else "lower is better"
    _set_title(ax, study, f"Sharpness: {ideal}")


def _set_title(ax: Axes, study: xr.Dataset, title: str) -> None:
    climate = f"\nin {climate_of_study(study)}" if "climate" in study.coords else ""
    ax.set_title(title + climate, fontsize="medium")


def _draw_validation(ax: Axes, study: xr.Dataset, name: str, y_label: str) -> None:
    """One line for each case: across the shapes or, where there is only one, the ratios."""
    for dim in ("predictor", "top", "ratio", "shape"):
        study = study if dim in study.dims else study.expand_dims(dim)
    across = "shape" if study.sizes["shape"] > 1 else "ratio"
    ratios = study["ratio"].values if across == "shape" else [None]
    cases = list(product(study["predictor"].values, study["top"].values))
    count = max(len(ratios), len(cases) if len(ratios) == 1 else 0)
    colours = colormaps["viridis"](np.linspace(0.05, 0.85, count))
    styles = zip(cases, cycle(["o-", "s--", "^:", "D-.", "v-", "P--", "X:"]), strict=False)
    for number, ((predictor, top), style) in enumerate(styles):
        case, label = study.sel(predictor=predictor, top=top), f"{predictor}, N = {top}"
        for row, ratio in enumerate(ratios):
            line = case.isel(shape=0) if ratio is None else case.sel(ratio=ratio)
            error = _NINETY_PERCENT * line["standard_error"] if name == "delivered_ratio" else None
            colour = colours[row if len(ratios) > 1 else number]
            ax.errorbar(line[across], line[name], error, fmt=style, color=colour, ms=3.5, lw=1.1)
        ax.plot([], [], style, color=INK if len(ratios) > 1 else colour, ms=3.5, lw=1, label=label)
    for ratio, colour in zip(ratios, colours, strict=False):
        if ratio is not None:
            ax.plot([], [], color=colour, lw=4 * (len(ratios) > 1), label=f"r = {ratio:g}")
    if across == "ratio":
        use_log_scale(ax, "x", float(study["ratio"].min()), float(study["ratio"].max()))
    _finish(ax, study[name], study[across].attrs.get("long_name", across), y_label)


def _draw_backtest(ax: Axes, study: xr.Dataset, name: str, y_label: str) -> None:
    if name not in study:
        raise InputError("Give a result of `pmdask validate` or of `pmdask backtest`.")
    study = study if "method" in study.dims else study.expand_dims("method")
    periods, methods = study["return_period"].values, study["method"].values
    for number, method in enumerate(methods):
        plain, _, with_covariate = method.partition("+")
        scores, colour = study.sel({"method": method}), METHODS[plain].colour
        # A method keeps its colour with a covariate, and is then dashed and open without one.
        is_faint = "covariate" in study.attrs and not with_covariate
        style: dict[str, Any] = {"ls": "--", "markerfacecolor": "white"} if is_faint else {}
        # Side by side, so that no interval hides another.
        x = periods * 1.04 ** (number - (len(methods) - 1) / 2)
        ax.plot(x, scores[name], marker="o", color=colour, markersize=4, label=method, **style)
        ax.vlines(x, scores[f"{name}_lower"], scores[f"{name}_upper"], color=colour, linewidth=1)
    use_log_scale(ax, "x", periods[0], periods[-1])
    ax.set_xticks(periods, [wording.label(period) for period in periods])
    ax.set_xlim(periods[0] / 1.3, periods[-1] * 1.3)
    _finish(ax, study[name], "return period (years)", y_label)


def _finish(ax: Axes, shown: xr.DataArray, x_label: str, y_label: str) -> None:
    values = shown.values[np.isfinite(shown.values)]
    if shown.name != "quantile_score":
        ax.axhline(1, color=INK, linewidth=0.8, zorder=1)
    if not len(values):
        add_notice(ax, "There are no scores")
    elif 0 < 5 * values.min() < values.max():
        use_log_scale(ax, "y", values.min(), values.max())
    elif values.min() <= 0 and values.max() > 20:
        ax.set_yscale("symlog", linthresh=1)
    use_light_frame(ax)
    # Matplotlib's search for a free corner does not see the error bars.
    longest = max(map(len, ax.get_legend_handles_labels()[1]))
    columns = min(max(_LEGEND_WIDTH // (longest + _KEY_WIDTH), 1), 4)
    ax.legend(fontsize="small", ncols=columns, columnspacing=1, **BELOW)
    set_texts(ax, x=x_label, y=y_label)
