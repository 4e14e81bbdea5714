"""The units of a result, and how a summary's values are turned into them."""

from pmdask.extremes.recipe import Recipe
from pmdask.sources.cf.record import Record
from pmdask.sources.cf.units import summed


def result_units(record: Record, recipe: Recipe) -> tuple[str | None, tuple[float, ...]]:
    """Give the units, and for each duration the factor that turns a window's sum into them."""
    options, units = recipe.options, record.attrs.get("units")
    if options.durations and options.accumulate == "sum":
        total, factor = summed(units or "", recipe.timeline.spacing)
        return units and total, (factor,) * len(recipe.windows)
    return units, tuple(1 / recipe.windows)
