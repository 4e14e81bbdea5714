"""What a reader must know before relying on a result's levels."""

import calendar

from pmdask.methods.registry import METHODS
from pmdask.options import Options
from pmdask.present.view import CONVERSION, View
from pmdask.sources.choosing.geography import box_text

_OF_INTERPOLATION = (
    "A place's extremes are taken to follow a GEV or, for events, a GPD, whose size, spread and "
    "shape vary smoothly between the gauges. The doubt about those is inside the levels and their "
    "bounds. Doubt about the distribution is not, nor is a ridge that no gauge or field shows."
)


def assumptions(
    options: Options, covariate: str, cautions: list[str], *, is_interpolated: bool = False
) -> list[str]:
    """The covariate's name and the result's own cautions are used only with a covariate."""
    passed = "undercut" if options.minima else "exceeded"
    extreme = "lowest" if options.minima else "highest"
    meanings = {
        "annual": f"A 100-year level has a 1 in 100 chance of being {passed} in any one year. "
        f"The levels come from each year's {extreme} value, and years count as independent. A "
        f"year is used if it has {options.min_coverage:.0%} of its values, and a site if it has "
        f"{options.min_years} such years.",
        "peaks": f"A 100-year level is {passed} once in 100 years on average. The levels come "
        f"from events at least {options.separation or '5D'} apart, which count as independent.",
        "values": f"A 100-draw level is {passed} by 1 draw in 100. Every value is a draw, and "
        "draws count as independent.",
    }
    stationary = (
        "The record is taken as stationary: no allowance is made for a changing climate, land use "
        "or gauge." + " Sites whose extremes have a trend are flagged." * (not is_interpolated)
    )
    found = [
        meanings[options.sample],
        *(_of_covariate(options, covariate, passed) if options.covariate else [stationary]),
        _OF_INTERPOLATION if is_interpolated else METHODS[options.method].assumptions,
        "Each level holds for its own site. The map is not one event, and somewhere on it a rare "
        f"level is {passed} far more often than at any one site.",
        "The values are taken as recorded. One wrong extreme can move a site's levels a long way, "
        f"so look at {'the top events of the gauges' if is_interpolated else 'its top events'}.",
    ]
    if options.months:
        months = ", ".join(calendar.month_name[month] for month in options.months)
        found.append(f"Only these months are used: {months}.")
    if options.has_windows:
        found.append(f"A duration is a moving {options.accumulate}, dated by its last time step.")
    if options.combine:
        found.append(f"Each {options.combine} counts as further, independent years of one site.")
    return [*found, *cautions] if options.covariate else found


def reading_assumptions(view: View) -> list[str]:
    """Which part of the archive was used, and what was done to its values."""
    options, found = view.options, []
    parts = [f"the box {box_text(options.bbox)} (west, south, east, north)"] if options.bbox else []
    if options.mask:
        name = options.mask.rsplit("/", 1)[-1]
        parts.append("a mask" if name.startswith("<") else f"the mask {name}")
    parts += [f"{name} {labels}" for name, labels in options.select.items()]
    if parts:
        found.append(
            f"Only a part of the archive was used: {'; '.join(parts)}. Whatever the sites learn "
            "from each other comes from that part alone."
        )
    if view.bbox:
        found.append(
            f"This report shows only the box {box_text(view.bbox)} (west, south, east, north). The "
            "levels, and any shared slopes or skill, are those of the whole result."
        )
    if options.deaccumulate:
        found.append(
            "The archive holds running totals. Each step's amount is its rise since the step "
            "before, or its own value where the total starts again."
        )
    if options.missing_as is not None:
        found.append(
            f"At a site that has any data, a missing value is taken as {options.missing_as:g}. A "
            "true gap in the record is then not seen as one."
        )
    if options.to_units:
        found.append(f"The values were converted from the archive's units to {options.to_units}.")
    if conversion := view.dataset.attrs.get(CONVERSION):
        found.append(conversion)
    return found


def _of_covariate(options: Options, name: str, passed: str) -> list[str]:
    response = {
        "shift": f"The extremes are taken to shift in a straight line with {name}, rare and common "
        "ones alike, while their spread stays the same.",
        "scale": f"The log of the extremes is taken to follow a straight line in {name}, so rare "
        "and common ones change by the same percentage.",
    }
    found = [
        f"Each level holds for one stated climate, which is a value of the covariate, {name}. Its "
        "period gives the chance in a year of that climate, and is not a time to wait.",
        f"{response[options.trend]} Beyond the climates of the record, nothing has tested that.",
        "A site's slope draws on those of its region and its neighbours. The doubt about it "
        "is included in the levels and any bounds, and grows with the distance from the site's "
        "mean climate. Doubt about the straight line, or about the covariate itself, is not.",
        "The slope describes the record, and does not attribute a cause. Whatever else changed "
        "over those years, such as land use or a gauge, is in it too.",
        "A site is flagged for a trend only if one is left after the covariate's part is removed.",
    ]
    if years := options.design_years:
        found.append(
            f"A 100-year design level has a 1 in 100 chance a year of being {passed}, on average "
            f"from {years[0]} to {years[-1]}, if the covariate takes the values given for them."
        )
    return found
