"""Apply a model to one job's summaries, to give the result's values for one box of sites."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pmdask.common.arrays import Array, Arrays, Flags, Floats
from pmdask.common.boxes import Box, box_shape
from pmdask.errors import InputError
from pmdask.extremes.accumulator import close
from pmdask.extremes.recipe import Recipe, SourceFacts
from pmdask.extremes.sample import Sample, take_sample
from pmdask.extremes.summary import Summary
from pmdask.extremes.timeline import Timeline
from pmdask.extremes.years import Years
from pmdask.methods.base import BorrowingMethod, PoolingMethod, Prediction
from pmdask.methods.registry import METHODS
from pmdask.methods.whereabouts import Whereabouts
from pmdask.model.borrowing import BorrowingStage
from pmdask.model.climate.outlook import Outlook
from pmdask.model.climate.stage import TrendStage
from pmdask.model.durations import DurationOrder
from pmdask.model.priors import PriorStage
from pmdask.model.stages import Model, SiteBlock, Stage
from pmdask.model.units import result_units, sums_rate
from pmdask.options import Options
from pmdask.sources.cf.positions import Positions
from pmdask.sources.cf.record import Record
from pmdask.sources.covariates.series import CovariateSeries
from pmdask.status import Status


def build_model(
    name: str,
    exponents: str | None = None,
    trend: TrendStage | None = None,
    order: DurationOrder | None = None,
) -> Model:
    """Load the method of that name, and put before it any trend and the stages that it needs."""
    entry = METHODS[name]
    method = entry.load(exponents if "exponents" in entry.options else None)
    stages: list[Stage] = [trend] if trend else []
    if isinstance(method, PoolingMethod):
        stages.append(PriorStage(method))
    if isinstance(method, BorrowingMethod):
        stages.append(BorrowingStage(method))
    is_joined = order is not None and entry.joins(len(order.lengths))
    return Model(method, tuple(stages), order if is_joined else None)


@dataclass(frozen=True)
class Estimator:
    """A model, with all that it needs to know about one job. Boxes here exclude the members."""

    recipe: Recipe
    model: Model
    #: The text of the exponents that the method was given.
    exponents: str | None
    #: The result's units, and for each duration the factor that turns a window's sum into them.
    units: str | None
    factors: tuple[float, ...]
    #: What is added after the factor, as from kelvin to degrees Celsius.
    offset: float
    #: A sentence for each way in which the source's values were converted.
    conversions: tuple[str, ...]
    packing_step: float | None
    #: Each site's most extreme value among those that its table's reader left out.
    removed_before: Floats | None
    #: Each site's region, -1 for none, and the regions' labels.
    region: NDArray[np.int32] | None
    region_labels: Array
    #: The covariate and the climates, if the job has any.
    outlook: Outlook | None
    #: The sizes of the site dimensions, and where the sites lie if a stage needs to know.
    sites: tuple[int, ...]
    positions: Positions | None

    @classmethod
    def build(
        cls,
        record: Record,
        timeline: Timeline,
        options: Options,
        exponents: str | None,
        covariate: CovariateSeries | None = None,
    ) -> Self:
        options = options.with_durations(record.durations)
        outlook = Outlook.build(record, timeline, options, covariate) if options.covariate else None
        trend = outlook.stage if outlook else None
        model = build_model(options.method, exponents, trend, DurationOrder.of(options))
        source = SourceFacts(
            units=record.attrs.get("units"),
            packing_step=record.packing_step,
            has_range=record.has_range,
            sums_rate=sums_rate(record, timeline, options),
            is_grid=len(record.sites) > 1,
        )
        recipe = Recipe.build(options, timeline, record.dtype, model.method, record.members, source)
        if options.top:
            model.method.check_top(options.top)
        if recipe.capacity > 2**26:
            raise InputError(
                f"These periods need {recipe.capacity:,} values kept for each site. "
                "Choose longer periods, or another `--sample`."
            )
        units = result_units(record, recipe)
        numbers, labels = record.regions(options.regions)
        return cls(
            recipe=recipe,
            model=model,
            exponents=exponents,
            units=units.name,
            factors=units.factors,
            offset=units.offset,
            conversions=units.notes,
            removed_before=_removed_before(record, options),
            packing_step=record.packing_step,
            region=numbers if options.regions else None,
            region_labels=labels,
            outlook=outlook,
            sites=tuple(record.sites.values()),
            # A backtest takes these from its run of any method that pools, for all its methods.
            positions=Positions.of(record) if model.stages else None,
        )

    def with_members(self, box: Box) -> Box:
        members = slice(0, len(self.recipe.shifts))
        return (members, *box) if self.recipe.options.combine else box

    def cautions(self, fitted: Arrays) -> list[str]:
        names = [str(label) for label in self.region_labels]
        found = (text for stage in self.model.stages for text in stage.cautions(fitted, names))
        return list(dict.fromkeys([*(self.outlook.cautions() if self.outlook else ()), *found]))

    def samples(self, whole: Summary, box: Box) -> list[Sample]:
        """Rank the draws of each duration, from the summary of the whole record."""
        closed, method = close(self.recipe, self.with_members(box), whole), self.model.method
        removed = None if self.removed_before is None else self.removed_before[box].reshape(-1)
        samples = [
            take_sample(closed, self.recipe, duration, method, factor, self.offset, removed)
            for duration, factor in enumerate(self.factors)
        ]
        if self.region is None:
            return samples
        return [self._in_regions(sample, self.region[box].reshape(-1)) for sample in samples]

    def site_block(self, samples: list[Sample], box: Box) -> SiteBlock:
        history = self.outlook.history(box) if self.outlook else None
        draws = tuple(sample.draws for sample in samples)
        return SiteBlock(draws, self.whereabouts(box), history=history)

    def whereabouts(self, box: Box) -> Whereabouts:
        number = np.zeros((), np.int64)
        for side, size in zip(box, self.sites, strict=True):
            number = number[..., None] * size + np.arange(side.start, side.stop)
        unknown = np.full((number.size, 3), np.nan)
        return Whereabouts(number.ravel(), self.positions.at(box) if self.positions else unknown)

    def levels(self, samples: list[Sample], box: Box, fitted: Arrays) -> Arrays:
        """Each variable on (its own dimensions, duration, sites). `top_step` is for `top_time`."""
        options, block = self.recipe.options, self.site_block(samples, box)
        if self.outlook is None:
            predictions = self.model.predict(block, fitted, np.array(options.periods))
            arrays = _stacked(list(map(self._variables, samples, predictions)), box)
        else:
            by_duration = self._in_climates(self.outlook, samples, block, box, fitted)
            arrays = _stacked(by_duration, box) | self.outlook.site_climates(box)
        if options.accumulate == "sum":
            arrays["status"] |= _crossing(
                arrays["return_level"].reshape(-1, *arrays["status"].shape)
            )
        return arrays

    def kept_draws(self, samples: list[Sample], box: Box, slopes: Floats | None = None) -> Arrays:
        """Every ranked draw as the method takes it, and its dither, on (rank, duration, sites).

        With a covariate they are restated by `slopes`, which is the box's `trend_slope`.
        """
        sign, count = self.recipe.options.sign, self.recipe.kept_count
        block = self.site_block(samples, box)
        if self.outlook and slopes is not None:
            block = self.outlook.stage.restated_by(block, slopes.reshape(len(samples), -1))
        each = [
            {
                "kept_value": sign * _first(draws.values, count, np.nan) + 0.0,
                "kept_dither": _first(draws.dither, count, 0),
            }
            for draws in block.draws
        ]
        return _stacked(each, box)

    def annual_extremes(self, whole: Summary, box: Box) -> Floats:
        """Each usable year's extreme, on (duration, year, site). Minima stay negated.

        The members of a combined dimension follow one another within each year.
        """
        recipe, sites = self.recipe, math.prod(box_shape(box))
        closed = close(recipe, self.with_members(box), whole)
        extremes = []
        for duration, factor in enumerate(self.factors):
            years = Years.of(closed, recipe, duration)
            values = years.value * factor + recipe.options.sign * self.offset
            extremes.append(np.where(years.is_usable, values, np.nan).T.reshape(-1, sites))
        return np.stack(extremes)

    def _in_climates(
        self, outlook: Outlook, samples: list[Sample], block: SiteBlock, box: Box, fitted: Arrays
    ) -> list[Arrays]:
        model, sign = self.model, self.recipe.options.sign
        inputs = zip(samples, model.moving_curves(block, fitted), self.factors, strict=True)
        used, predictions, further = zip(*(outlook.apply(*one, box) for one in inputs), strict=True)
        if model.order and self.recipe.options.design_life:
            levels = np.stack([sign * each["design_level"].T for each in further])
            # A design level has no bounds, so it may fall as far as the last climate's level may.
            leeway = np.stack([(one.levels - one.lower)[:, -1] for one in predictions])
            levels = model.in_order(levels, block, levels - leeway)
            for each, ordered in zip(further, levels, strict=True):
                each["design_level"] = sign * ordered.T + 0.0
        found = map(self._variables, used, model.ordered(list(predictions), block))
        return [arrays | more for arrays, more in zip(found, further, strict=True)]

    def _in_regions(self, sample: Sample, region: NDArray[np.int32]) -> Sample:
        draws = replace(
            sample.draws,
            top=np.where(region < 0, 0, sample.draws.top),
            region=np.maximum(region, 0),
            region_count=len(self.region_labels),
        )
        unlabelled = np.where(region < 0, Status.NO_REGION, 0).astype(np.int16)
        return replace(sample, draws=draws, status=sample.status | unlabelled)

    def _variables(self, sample: Sample, prediction: Prediction) -> Arrays:
        draws, ranks, sign = sample.draws, self.recipe.top, self.recipe.options.sign
        used = np.arange(ranks)[:, None] < draws.top
        # Adding zero turns the -0.0 of a negated minimum into 0.0.
        arrays = {
            "return_level": sign * _site_last(prediction.levels) + 0.0,
            "status": sample.status | prediction.status,
            "record_length": sample.record_length,
            "top_count": draws.top.astype(np.int16),
            "tail_index": prediction.tail_index,
            "top_value": np.where(used, sign * _first(draws.values, ranks, 0) + 0.0, np.nan),
            "top_step": np.where(used, _first(sample.steps, ranks, 0), -1),
        }
        if prediction.lower is not None and prediction.upper is not None:
            lower, upper = sign * _site_last(prediction.lower), sign * _site_last(prediction.upper)
            if self.recipe.options.minima:
                lower, upper = upper, lower
            arrays |= {"level_lower": lower, "level_upper": upper}
        if prediction.borrowed is not None and prediction.borrowed_share is not None:
            arrays["borrowed_tail"] = prediction.borrowed.T
            arrays["borrowed_share"] = prediction.borrowed_share
        if prediction.adjustment is not None:
            arrays["duration_adjustment"] = sign * _site_last(prediction.adjustment) + 0.0
        return arrays


def _removed_before(record: Record, options: Options) -> Floats | None:
    variable = record.coords.variables.get("left_out_min" if options.minima else "left_out_max")
    if variable is None:
        return None
    return options.sign * np.asarray(variable.set_dims(record.sites).values, np.float64)


def _site_last(array: Floats) -> Floats:
    return np.moveaxis(array, 0, -1)


def _stacked(by_duration: list[Arrays], box: Box) -> Arrays:
    """Join arrays whose last axis is the site into arrays that end with (duration, *box)."""
    arrays = {name: np.stack([one[name] for one in by_duration], -2) for name in by_duration[0]}
    return {name: a.reshape(*a.shape[:-1], *box_shape(box)) for name, a in arrays.items()}


def _first(rows: Array, count: int, padding: float) -> Array:
    """The first `count` of each row, as (rank, site)."""
    missing = max(count - rows.shape[1], 0)
    return np.pad(rows[:, :count], ((0, 0), (0, missing)), constant_values=padding).T


def _crossing(levels: Floats) -> Flags:
    """Flag both durations of any pair in which the longer has the lower total."""
    highest_shorter = np.fmax.accumulate(levels, axis=1)
    lowest_longer = np.fmin.accumulate(levels[:, ::-1], axis=1)[:, ::-1]
    crossed = ((levels < highest_shorter) | (levels > lowest_longer)).any(axis=0)
    return np.where(crossed, Status.DURATIONS_CROSS, 0).astype(np.int16)
