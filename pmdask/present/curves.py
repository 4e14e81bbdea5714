"""One site's return-level curves, and the events that were observed there."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pmdask.common.arrays import Floats
from pmdask.errors import InputError
from pmdask.extremes.sample import TooFewEventsKept
from pmdask.methods.registry import METHODS
from pmdask.model.estimator import Estimator
from pmdask.options import METHOD_OPTIONS
from pmdask.present.view import View
from pmdask.result import schema

_POINTS = 80
_SHORTEST_ANNUAL_PERIOD = 1.1


@dataclass(frozen=True)
class Curve:
    periods: Floats
    levels: Floats
    lower: Floats | None = None
    upper: Floats | None = None


def observed_events(site: View) -> Curve:
    """The draws that are known, the most extreme first, at their empirical periods."""
    options, values = site.options, site.dataset["top_value"].values
    if site.stored and options.sample == "annual":
        values = site.stored.dataset["kept_value"].isel(site.chosen).values
    values = values[np.isfinite(values)]
    span = float(site.dataset["record_length"]) + (options.sample != "peaks")
    return Curve(span / np.arange(1, len(values) + 1), values)


def stored_curve(site: View) -> Curve:
    names = ("return_period", "return_level", "level_lower", "level_upper")
    return Curve(*(site.dataset[name].values for name in names if name in site.dataset))


def method_curves(site: View, methods: Sequence[str]) -> dict[str, Curve]:
    """The curves of those methods or, given none, of each that the stored values allow."""
    own, curves = site.options.method, {}
    for method in methods or dict.fromkeys([own, *METHODS]):
        if curve := _computed(site, method) or (stored_curve(site) if method == own else None):
            curves[method] = curve
        elif methods:
            raise InputError(
                f"The result does not hold what {method} needs. Give the path of a result that "
                f"was run with `--method {method}`, or leave that method out."
            )
    return curves


def _computed(site: View, method: str) -> Curve | None:
    stored, is_own = site.stored, method == site.options.method
    if stored is None or (METHODS[method].pools and not is_own):
        return None
    asked = site.dataset["return_period"].values
    is_annual = stored.options.sample == "annual"
    shortest = min(_SHORTEST_ANNUAL_PERIOD, asked[0]) if is_annual else stored.options.periods[0]
    periods = np.union1d(np.geomspace(shortest, asked[-1], _POINTS), asked)
    changes = {} if is_own else {"method": method, **dict.fromkeys(("top", *METHOD_OPTIONS))}
    options = stored.options.model_copy(update={"periods": tuple(periods.tolist()), **changes})
    exponents = stored.job.exponents if is_own else None
    positions = (site.chosen[dim] for dim in schema.site_sizes(stored.record))
    box = tuple(slice(position, position + 1) for position in positions)
    summary = stored.summaries.read(stored.estimator.recipe, stored.estimator.with_members(box))
    # It is read here, since a damaged file must not pass for a method that has no answer.
    fitted = stored.fitted
    try:
        estimator = Estimator.build(stored.record, stored.timeline, options, exponents)
        arrays = estimator.levels(estimator.samples(summary, box), box, fitted)
    except (TooFewEventsKept, InputError):
        return None
    duration = site.chosen.get("duration", 0)
    names = ("return_level", "level_lower", "level_upper")
    return Curve(periods, *(arrays[name][:, duration].ravel() for name in names if name in arrays))
