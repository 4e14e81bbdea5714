"""One site's return-level curves, and the events that were observed there."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from pmdask.common.arrays import Arrays, Floats
from pmdask.common.boxes import Box, at_sites
from pmdask.errors import InputError
from pmdask.extremes.sample import Sample, TooFewEventsKept
from pmdask.methods.base import BorrowingMethod
from pmdask.methods.registry import METHODS
from pmdask.model.climate.stage import TrendStage
from pmdask.model.estimator import Estimator, build_model
from pmdask.options import METHOD_OPTIONS
from pmdask.present.moving import SiteRecord, site_climates
from pmdask.present.view import View
from pmdask.result import schema
from pmdask.result.borrowing_schema import TAIL
from pmdask.result.kept import TREND_VARIABLES
from pmdask.storage.output import Output

_LEVELS = ("return_level", "level_lower", "level_upper")
_POINTS = 80
_SHORTEST_ANNUAL_PERIOD = 1.1


@dataclass(frozen=True)
class Curve:
    periods: Floats
    levels: Floats
    lower: Floats | None = None
    upper: Floats | None = None


def observed_events(site: View) -> list[Curve]:
    """The draws that are known, the most extreme first, at their empirical periods.

    Here and below, a list has an entry for each climate, or just one if there is no covariate.
    """
    options = site.options
    if site.is_interpolated:
        return [Curve(np.empty(0), np.empty(0))] * max(len(site.climates), 1)
    if site.climates:
        record, order = SiteRecord.of(site), 1 if options.minima else -1
        found = [record.restated(climate)[::order] for climate in site_climates(site)]
        span = len(found[0]) + 1.0
    else:
        values = site.dataset["top_value"].values
        if site.stored and options.sample == "annual":
            values = site.stored.dataset["kept_value"].isel(site.chosen).values
        found = [values[np.isfinite(values)]]
        span = float(site.dataset["record_length"]) + (options.sample != "peaks")
    return [Curve(span / np.arange(1, len(values) + 1), values) for values in found]


def stored_curves(site: View) -> list[Curve]:
    periods = site.dataset["return_period"].values
    held = (site.dataset[name].values for name in _LEVELS if name in site.dataset)
    rows = zip(*(values.reshape(-1, len(periods)) for values in held), strict=True)
    return [Curve(periods, *row) for row in rows]


def method_curves(site: View, methods: Sequence[str]) -> dict[str, list[Curve]]:
    """The curves of those methods or, given none, of each that the stored values allow."""
    own, curves = site.options.method, {}
    if site.is_interpolated and set(methods) - {own}:
        raise InputError("Interpolated levels have no record to fit. Leave `--method` out.")
    for method in methods or dict.fromkeys([own, *METHODS]):
        if found := _computed(site, method) or (stored_curves(site) if method == own else None):
            curves[method] = found
        elif methods:
            raise InputError(
                f"The result does not hold what {method} needs. Give the path of a result that "
                f"was run with `--method {method}`, or leave that method out."
            )
    return curves


def curves_in_climates(site: View, method: str, climates: Floats, periods: Floats) -> list[Curve]:
    """Predict for any values of the covariate. Only a stored result holds what that needs."""
    if not (refit := _Refit.of(site, method, periods)):
        return []
    estimator, options = refit.estimator, site.options
    stage = TrendStage.of(options)
    model = build_model(method, estimator.exponents, order=estimator.model.order)
    slopes, errors, centres = (refit.stored_values(name).reshape(-1, 1) for name in TREND_VARIABLES)
    trends = map(partial(stage.stored_trend, status=np.zeros(1, "i2")), slopes, errors, centres)
    block = estimator.site_block(refit.samples, refit.box)
    curves = model.moving_curves(
        replace(stage.restated_by(block, slopes), trends=tuple(trends)), refit.fitted
    )
    moved = [curve.predict(climates[None], periods) for curve in curves]
    found = model.ordered(moved, block)[site.chosen.get("duration", 0)]
    bounds = (found.upper, found.lower) if options.minima else (found.lower, found.upper)
    arrays = (options.sign * a[0] for a in (found.levels, *bounds) if a is not None)
    return [Curve(periods, *row) for row in zip(*arrays, strict=True)]


def _computed(site: View, method: str) -> list[Curve]:
    if (stored := site.stored) is None:
        return []
    asked = site.dataset["return_period"].values
    is_annual = stored.options.sample == "annual"
    shortest = min(_SHORTEST_ANNUAL_PERIOD, asked[0]) if is_annual else stored.options.periods[0]
    periods = np.union1d(np.geomspace(shortest, asked[-1], _POINTS), asked)
    if site.climates:
        return curves_in_climates(site, method, site_climates(site), periods)
    if not (refit := _Refit.of(site, method, periods)):
        return []
    try:
        arrays = refit.estimator.levels(refit.samples, refit.box, refit.fitted)
    except InputError:
        return []
    duration = site.chosen.get("duration", 0)
    return [Curve(periods, *(arrays[n][:, duration].ravel() for n in _LEVELS if n in arrays))]


@dataclass(frozen=True)
class _Refit:
    """What a method needs to answer for one site of a stored result."""

    estimator: Estimator
    samples: list[Sample]
    box: Box
    fitted: Arrays
    output: Output

    def stored_values(self, name: str) -> Floats:
        return np.asarray(self.output.group()[name][at_sites(self.box)])

    def with_what_was_borrowed(self) -> Self:
        """Take that from the result, since it rests on the other sites."""
        if not isinstance(self.estimator.model.method, BorrowingMethod):
            return self
        tails = self.stored_values(TAIL).reshape(-1, len(self.samples)).T[:, None]
        pairs = zip(self.samples, tails, strict=True)
        samples = [replace(one, draws=replace(one.draws, borrowed=tail)) for one, tail in pairs]
        return replace(self, samples=samples)

    @classmethod
    def of(cls, site: View, method: str, periods: Floats) -> Self | None:
        stored, is_own = site.stored, method == site.options.method
        if stored is None or (METHODS[method].pools and not is_own):
            return None
        changes = {} if is_own else {"method": method, **dict.fromkeys(("top", *METHOD_OPTIONS))}
        options = stored.options.model_copy(update={"periods": tuple(periods.tolist()), **changes})
        exponents = stored.job.exponents if is_own else None
        positions = (site.chosen[dim] for dim in schema.site_sizes(stored.record))
        box = tuple(slice(position, position + 1) for position in positions)
        summary = stored.summaries.read(stored.estimator.recipe, stored.estimator.with_members(box))
        # They are read here, since a damaged file must not pass for a method that has no answer.
        fitted, covariate = stored.fitted, stored.covariate
        try:
            facts = stored.record, stored.timeline, options
            estimator = Estimator.build(*facts, exponents, covariate)
            refit = cls(estimator, estimator.samples(summary, box), box, fitted, stored.output)
        except (TooFewEventsKept, InputError):
            return None
        return refit.with_what_was_borrowed()
