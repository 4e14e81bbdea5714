"""The paper's seven figures."""

from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import pmdask
from pmdask import theory
from pmdask.theory.exponents import RATIOS
from workflows.paper.studies import Studies

_ALTERNATE_RATIOS = tuple(RATIOS[1::2])
_TOWARDS_LIMIT = np.array([-1, -0.5, 0, 0.5, 1, 2, 4, 7, 10, 15])
_ONE_SIDE = np.array([-0.5, 0, 0.5, 1, 2, 3, 4])
_BOTH_SIDES = np.array([-4, -3, -2, -1.5, -1, -0.5, -0.25, 0, 0.25, 0.5, 1, 1.5, 2, 3, 4])
_DISTRIBUTIONS = {
    "uniform": "Uniform",
    "normal": "Normal",
    "half-cauchy": "One-sided Cauchy",
    "cauchy": "Two-sided Cauchy",
    "burr": "Burr",
    "random-burr": "Randomised Burr",
}
_MARKERS = ".+ox"
_TARGET_LINE = {"color": "0.55", "linewidth": 0.7, "linestyle": "--", "zorder": 0}


def heavy_tail(studies: Studies) -> Figure:
    schemes = {
        "heavy-equal-terms": "equal terms",
        "heavy-least-log": "least mean log s",
        "heavy": "equal exponents",
    }
    study = studies.run(
        "heavy", _ALTERNATE_RATIOS, predictor=list(schemes), top=7, shape=_TOWARDS_LIMIT
    )
    figure, (axes,) = _figure(1, 1, "Heavy-tail predictors, N = 7")
    _against_shape(axes, {label: study.sel(predictor=name) for name, label in schemes.items()})
    return figure


def bounded_tail(studies: Studies) -> Figure:
    study = studies.run(
        "bounded", _ALTERNATE_RATIOS, predictor="bounded", top=(3, 7, 15), shape=-_TOWARDS_LIMIT
    )
    figure, (axes,) = _figure(1, 1, "The bounded-tail predictor")
    _against_shape(axes, _by_top(study))
    return figure


def known_shape(studies: Studies) -> Figure:
    figure, panels = _figure(1, 2, "The 1/σ predictors, N = 7")
    for axes, (name, exact) in zip(panels, [("uniform", -1), ("exponential", 0)], strict=True):
        shapes = exact + np.array([-1, -0.5, -0.25, -0.1, 0, 0.1, 0.25, 0.5, 1])
        study = studies.run(name, _ALTERNATE_RATIOS, predictor=name, top=7, shape=shapes)
        _against_shape(axes, {"": study})
        axes.axvline(exact, **_TARGET_LINE)
        axes.set_title(f"{name.capitalize()}: exact at ξ = {exact}".replace("-", "−"))
    return figure


def moderated(studies: Studies) -> Figure:
    figure, panels = _figure(1, 2, "The moderated predictors")
    for axes, (tail, side) in zip(panels, [("bounded", -1), ("heavy", 1)], strict=True):
        name, shapes = f"{tail}-moderated", side * _ONE_SIDE
        study = studies.run(name, _ALTERNATE_RATIOS, predictor=name, top=(3, 7, 15), shape=shapes)
        _against_shape(axes, _by_top(study))
        axes.set_title(f"{tail.capitalize()} tail")
    return figure


def interpolated(studies: Studies) -> Figure:
    study = studies.run("interpolated", tuple(RATIOS), top=(3, 7, 15, 31), shape=_BOTH_SIDES)
    figure, panels = _figure(2, 2, "The interpolated predictor")
    for axes, (label, case) in zip(panels, _by_top(study).items(), strict=True):
        _against_shape(axes, {"": case})
        axes.set_title(label)
    return figure


def extrapolation(_: Studies) -> Figure:
    top, ratios = 15, np.append(1, RATIOS[:8])
    periods = ratios * (top + 1)
    candidates = np.random.default_rng(0).standard_exponential((1001, top))
    levels = pmdask.predict(candidates, periods, top=top)
    # A typical sample: the one whose longest prediction is the median of them all.
    typical = np.argsort(levels[:, -1])[len(levels) // 2]
    sample, record_periods = np.sort(candidates[typical]), (top + 1) / np.arange(top, 0, -1)
    all_periods = np.append(record_periods, periods)
    figure, (axes,) = _figure(1, 1, "Extrapolation from 15 exponential values")
    axes.plot(record_periods, sample, "k.", label="data")
    axes.plot(periods, levels[typical], "+-", label="interpolated predictor")
    bayes = [theory.exponential_level(sample, ratio) for ratio in ratios]
    axes.plot(periods, bayes, "o", fillstyle="none", label="1/σ predictor, knowing ξ = 0")
    axes.plot(all_periods, np.log(all_periods), "--", color="0.4", label="true quantile")
    axes.set(xscale="log", yscale="log", xlabel="return period T", ylabel="level")
    axes.legend()
    return figure


def other_distributions(studies: Studies) -> Figure:
    figure, panels = _figure(3, 2, "The interpolated predictor on the top 7 of M draws")
    for axes, (dist, title) in zip(panels, _DISTRIBUTIONS.items(), strict=True):
        for series, size in enumerate((7, 15, 31, 63)):
            study = studies.run(f"{dist}-{size}", tuple(RATIOS[:10]), dist=dist, top=7, size=size)
            target = np.log2(study["ratio"].values)
            _curve(axes, target, study, series, f"M = {size}")
        axes.plot(target, target, **_TARGET_LINE)
        axes.set(title=title, xlabel="log₂ target r", ylabel="log₂ delivered r")
    panels[0].legend()
    return figure


#: In the paper's order.
FIGURES: tuple[Callable[[Studies], Figure], ...] = (
    heavy_tail,
    bounded_tail,
    known_shape,
    moderated,
    interpolated,
    extrapolation,
    other_distributions,
)


def _figure(rows: int, columns: int, title: str) -> tuple[Figure, list[Axes]]:
    figure = Figure((4.5 + 2.5 * columns, 2 + 2.8 * rows), layout="constrained")
    figure.suptitle(f"{title} (synthetic data)")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def _by_top(study: xr.Dataset) -> dict[str, xr.Dataset]:
    return {f"N = {top}": study.sel(top=top) for top in study["top"].values}


def _against_shape(axes: Axes, cases: Mapping[str, xr.Dataset]) -> None:
    """One curve for each case and target ratio, over a dashed line at each target."""
    for series, (label, case) in enumerate(cases.items()):
        shapes, ratios = case["shape"].values, case["ratio"].values
        for ratio in ratios:
            shown = label if ratio == ratios[0] else ""
            _curve(axes, shapes, case.sel(ratio=ratio), series, shown)
    targets = np.log2(ratios)
    axes.hlines(targets, shapes[0], shapes[-1], **_TARGET_LINE)
    axes.set(xlabel="tail index ξ", ylabel="log₂ delivered r", yticks=targets)
    # A level that is almost never exceeded would flatten every other curve.
    axes.set_ylim(-1 if len(cases) > 1 else 0, min(axes.get_ylim()[1], targets[-1] + 4))
    axes.locator_params("x", nbins=5)
    if len(cases) > 1:
        axes.legend(loc="lower center", ncols=len(cases))


def _curve(axes: Axes, x: np.ndarray, case: xr.Dataset, series: int, label: str) -> None:
    """The delivered ratio, with bars of two standard errors."""
    delivered = np.log2(case["delivered_ratio"] * case["ratio"]).values.ravel()
    error = (2 * case["standard_error"] / case["delivered_ratio"] / np.log(2)).values.ravel()
    axes.errorbar(
        x,
        np.where(np.isfinite(delivered), delivered, np.nan),
        error,
        color=f"C{series}",
        marker=_MARKERS[series],
        markersize=5,
        fillstyle="none",
        linewidth=0.9,
        elinewidth=0.5,
        label=label,
    )
