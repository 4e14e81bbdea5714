"""What a reader must know before relying on a result's levels."""

import calendar

from pmdask.methods.registry import METHODS
from pmdask.options import Options


def assumptions(options: Options) -> list[str]:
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
    found = [
        meanings[options.sample],
        "The record is taken as stationary: no allowance is made for a changing climate, land use "
        "or gauge. Sites whose extremes have a trend are flagged.",
        METHODS[options.method].assumptions,
        "Each level holds for its own site. The map is not one event, and somewhere on it a rare "
        f"level is {passed} far more often than at any one site.",
        "The values are taken as recorded. One wrong extreme can move a site's levels a long way, "
        "so look at its top events.",
    ]
    if options.months:
        months = ", ".join(calendar.month_name[month] for month in options.months)
        found.append(f"Only these months are used: {months}.")
    if options.durations:
        found.append(f"A duration is a moving {options.accumulate}, dated by its last time step.")
    if options.combine:
        found.append(f"Each {options.combine} counts as further, independent years of one site.")
    return found
