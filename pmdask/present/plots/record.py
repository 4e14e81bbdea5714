"""One site's annual extremes by year, under the levels that move with the covariate."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pmdask.common.arrays import Floats
from pmdask.errors import InputError
from pmdask.present import wording
from pmdask.present.curves import curves_in_climates
from pmdask.present.moving import SiteRecord, site_climates
from pmdask.present.plots.sites import fit_level_axis
from pmdask.present.plots.style import BELOW, INK, set_texts, use_light_frame
from pmdask.present.view import View
from pmdask.result.interpolated import HAS_NO_RECORD

#: Unless the periods are chosen, the result's nearest to these are drawn.
_USUAL_PERIODS = (2, 10, 100)
_CROWDED = 400


def draw_record(ax: Axes, site: View, *, every_period: bool = False) -> None:
    if site.is_interpolated:
        raise InputError(f"This result {HAS_NO_RECORD}")
    if not site.options.covariate or "return_level" not in site.dataset:
        raise InputError(
            "A moving level needs levels with a covariate. Add one with "
            "`pmdask update OUT --covariate year`."
        )
    site = (site if every_period else site.near_periods(_USUAL_PERIODS)).first_layer()
    record, periods = SiteRecord.of(site), site.dataset["return_period"].values
    levels, meaning = _yearly_levels(site, record)
    colours = colormaps["viridis"](np.linspace(0.75, 0.05, len(periods)))
    for period, line, colour in list(zip(periods, levels.T, colours, strict=True))[::-1]:
        name = wording.period_name(site.dataset, period)
        ax.plot(record.years, line, color=colour, linewidth=1.6, label=name)
    is_known = np.isfinite(record.extremes)
    years = np.broadcast_to(record.years[:, None], is_known.shape)[is_known]
    observed = record.extremes[is_known]
    size, alpha = (4, 0.3) if len(observed) > _CROWDED else (12, 1)
    label = "annual minimum" if site.options.minima else "annual maximum"
    ax.scatter(years, observed, size, INK, alpha=alpha, linewidths=0, zorder=1.5, label=label)
    fit_level_axis(ax, levels.ravel(), observed)
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
    use_light_frame(ax)
    y_label = wording.with_units("value", site.dataset["return_level"])
    set_texts(ax, title=", ".join(site.captions), x="year", y=y_label)
    legend = ax.legend(
        title=meaning,
        ncols=4,
        fontsize="small",
        title_fontsize="small",
        columnspacing=1,
        **BELOW,
    )
    legend.get_title().set_parse_math(False)


def _yearly_levels(site: View, record: SiteRecord) -> tuple[Floats, str]:
    """Give the levels as (year, period), and say what they are."""
    periods, is_known = site.dataset["return_period"].values, np.isfinite(record.climates)
    levels = np.full((len(record.years), len(periods)), np.nan)
    if curves := curves_in_climates(site, site.options.method, record.climates[is_known], periods):
        levels[is_known] = [curve.levels for curve in curves]
        return levels, "Lines: the level in each year's climate"
    # The doubt about the slope adds least to the levels of the climate nearest the site's mean.
    climates = site_climates(site)
    nearest = int(np.argmin(np.abs(climates - float(site.dataset["covariate_mean"]))))
    held = site.dataset["return_level"].isel(climate=nearest).values
    levels = record.moved(held, record.climates[:, None] - climates[nearest])
    return levels, f"Lines: levels of the {site.climates[nearest].name},\nmoved by the slope alone"
