"""One site's return-level curves and depth-duration-frequency curves."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from pmdask.common.arrays import Floats
from pmdask.errors import InputError
from pmdask.methods.registry import METHODS
from pmdask.present import wording
from pmdask.present.curves import method_curves, observed_events
from pmdask.present.plots.style import INK, add_notice, set_texts, use_light_frame, use_log_scale
from pmdask.present.view import View
from pmdask.status import PLAIN_WORDS

#: The axis ends this many ranges of the observed values beyond them, or at this multiple.
_LINEAR_REACH, _LOG_REACH = 6, 1000


def draw_curves(ax: Axes, site: View, methods: Sequence[str] = ()) -> None:
    site = site.first_layer()
    curves, events = method_curves(site, methods), observed_events(site)
    asked = site.dataset["return_period"].values
    for method, curve in curves.items():
        colour, is_own = METHODS[method].colour, method == site.options.method
        last = wording.number(curve.levels[-1])
        ax.plot(
            curve.periods,
            curve.levels,
            "o-" if is_own else "--",
            color=colour,
            linewidth=2 if is_own else 1.3,
            markersize=4,
            markevery=np.isin(curve.periods, asked).tolist(),
            label=f"{method} ({wording.period_name(site.dataset, asked[-1])}: {last})",
        )
        if curve.lower is not None and curve.upper is not None:
            label = f"{method}: 90 % bounds on the true quantile"
            ax.fill_between(
                curve.periods, curve.lower, curve.upper, color=colour, alpha=0.15, lw=0, label=label
            )
    ax.scatter(events.periods, events.levels, 12, INK, linewidths=0, zorder=3, label="observed")
    longest = max([asked[-1], *events.periods[:1]])
    shortest = min([asked[0], *events.periods[-1:]])
    use_log_scale(ax, "x", shortest, longest)
    ax.set_xlim(shortest / 1.1, longest * 1.2)
    levels = np.concatenate([curve.levels for curve in curves.values()])
    _fit_level_axis(ax, levels, events.levels)
    status = int(site.dataset["status"])
    flags = [words for flag, words in PLAIN_WORDS.items() if status & flag]
    ax.legend(
        title="\n".join(f"Flagged: {words}" for words in flags) or None,
        alignment="left",
        fontsize="small",
        title_fontsize="small",
        loc="lower left" if site.options.minima else "upper left",
    )
    _label(ax, site, f"return period ({wording.period_unit(site.dataset)}s)")


def draw_durations(ax: Axes, site: View) -> None:
    if "duration" not in site.dataset.dims:
        raise InputError(
            "These curves need several durations. Run with `--durations`, as 1D,3D,5D."
        )
    levels = site.dataset["return_level"].transpose("return_period", "duration").compute()
    hours = levels["duration"].values / np.timedelta64(1, "h")
    colours = colormaps["viridis"](np.linspace(0.9, 0.05, len(levels)))
    for curve, colour in zip(levels[::-1], colours[::-1], strict=True):
        name = wording.period_name(site.dataset, curve["return_period"])
        ax.plot(hours, curve, "o-", color=colour, markersize=4, label=name)
    ax.set_xscale("log")
    ax.set_xticks(hours, [wording.label(length) for length in levels["duration"].values])
    ax.set_xticks([], minor=True)
    _fit_level_axis(ax, levels.values.ravel(), site.dataset["top_value"].values.ravel())
    ax.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    _label(ax, site, "duration")


def _label(ax: Axes, site: View, x_label: str) -> None:
    use_light_frame(ax)
    y_label = wording.with_units("return level", site.dataset["return_level"])
    set_texts(ax, title=", ".join(site.captions), x=x_label, y=y_label)


def _fit_level_axis(ax: Axes, levels: Floats, observed: Floats) -> None:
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
