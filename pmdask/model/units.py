"""The units of a result, and how a summary's values are turned into them."""

from pmdask.errors import InputError
from pmdask.extremes.recipe import Recipe
from pmdask.sources.cf.record import Record
from pmdask.sources.cf.units import is_rate, summed


def result_units(record: Record, recipe: Recipe) -> tuple[str | None, tuple[float, ...]]:
    """Give the units, and for each duration the factor that turns a window's sum into them."""
    options, units = recipe.options, record.attrs.get("units")
    # Such values may be intensities, or totals that kept their series' units: neither is assumed.
    if options.duration_dim and options.accumulate == "sum" and units and is_rate(units):
        raise InputError(
            f"{record.name} is in {units}, which is a rate, and `--duration-dim` takes values as "
            "totals over their durations. Add `--accumulate mean` if they are intensities or "
            f"means. If they are totals, correct the units, as to {summed(units, 1)[0]}."
        )
    if options.has_windows and options.accumulate == "sum":
        total, factor = summed(units or "", recipe.timeline.spacing)
        return units and total, (factor,) * len(recipe.windows)
    return units, tuple(1 / recipe.windows)
